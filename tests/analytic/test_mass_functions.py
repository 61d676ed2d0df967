"""The mass functions of discrete time, as estimates. Their exact values are in test_discrete."""

import numpy as np
import pytest

import smsim
from smsim.analytic import QUANTITIES
from tests.analytic.oracles import alternating, exponential, law

CUMULATIVE = {
    "kernel_pmf": "kernel",
    "sojourn_pmf": "sojourn_cdf",
    "holding_pmf": "holding_cdf",
    "renewal_pmf": "renewal_function",
    "first_passage_pmf": "first_passage",
}
MODEL = alternating(law("geometric", p=0.3), law("geometric", p=0.6), "discrete")


@pytest.fixture(autouse=True)
def restore_the_catalogue():
    before = dict(QUANTITIES)
    yield
    QUANTITIES.clear()
    QUANTITIES.update(before)


@pytest.mark.parametrize("estimator", ["empirical", "product_limit", "markov"])
@pytest.mark.parametrize("name", CUMULATIVE)
def test_the_estimated_masses_add_up_to_the_estimated_curve(name, estimator):
    data = smsim.simulate(MODEL, 200, seed=1)
    masses, curve = (
        smsim.estimate(data, each, range(6), estimator=estimator)
        for each in (name, CUMULATIVE[name])
    )
    summed = masses["estimate"].cumsum("t", skipna=False)
    np.testing.assert_allclose(summed, curve["estimate"], atol=1e-13)
    # At the first step the two are one number.
    np.testing.assert_allclose(*(x["std_error"].sel(t=1) for x in (masses, curve)), atol=1e-7)


def test_a_censored_mass_has_the_variance_of_the_product_of_its_hazards():
    # h(k) = l_k prod_{x < k} (1 - l_x), and the l_x are uncorrelated binomial shares.
    ends, censored = np.array([1, 1, 2, 2, 2, 3, 4, 4, 5]), np.array([1, 2, 2, 3, 4])
    paths = [smsim.Trajectory(("a", "b"), [0, 1], [0, x], horizon=9, discrete=True) for x in ends]
    paths += [smsim.Trajectory(("a", "b"), [0], [0], horizon=x, discrete=True) for x in censored]
    steps = np.arange(1, 5)
    at_risk = (np.append(ends, censored) >= steps[:, None]).sum(axis=1)
    hazard = (ends == steps[:, None]).sum(axis=1) / at_risk
    mass = hazard * np.append(1, np.cumprod(1 - hazard)[:-1])
    greenwood = np.append(0, np.cumsum(hazard / (1 - hazard) / at_risk)[:-1])
    variance = mass**2 * (greenwood + (1 - hazard) / hazard / at_risk)
    for name, at in (("holding_pmf", 0), ("sojourn_pmf", (0, 1)), ("first_passage_pmf", (0, 1))):
        found = smsim.estimate(paths, name, steps, absorbing="b")
        np.testing.assert_allclose(found["estimate"][at], mass, rtol=1e-12)
        np.testing.assert_allclose(found["std_error"][at] ** 2, variance, rtol=1e-10)


def test_a_far_mass_keeps_its_digits():
    found = smsim.solve(MODEL, "holding_pmf", [200])["value"].sel(state="up").item()
    assert found == pytest.approx(0.3 * 0.7**199, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", CUMULATIVE)
def test_continuous_time_is_refused_with_the_curve_to_take(name):
    model = alternating(exponential(1), exponential(2))
    with pytest.raises(smsim.InputError, match=f"needs discrete time.*take {CUMULATIVE[name]} "):
        smsim.solve(model, name, [1])


def test_a_mass_function_is_an_input_and_a_name_that_a_user_may_take():
    twice = smsim.define_quantity("twice", lambda renewal_pmf: 2 * renewal_pmf[0, 0])
    assert smsim.solve(MODEL, twice, [0, 1, 2])["value"].values == pytest.approx([2, 0, 0.36])
    smsim.define_quantity("kernel_pmf", lambda mttf: 2 * mttf)
    model = alternating(exponential(1), exponential(2))
    assert smsim.solve(model, "kernel_pmf")["value"].item() == pytest.approx(2)
