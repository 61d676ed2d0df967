"""The lattice's error is small beside an estimate's own standard error, however small that is."""

import numpy as np
import pandas as pd
import pytest

import smsim
from tests.analytic.oracles import alternating, exponential, law
from tests.analytic.renewal.test_shared_errors import ring


def fitted_and_solved(model, horizon, laws, quantity, t, **keys):
    paths = smsim.simulate(model, horizon, seed=1)
    found = smsim.estimate(paths, quantity, t, up=model.up, estimator="parametric", laws=laws)
    fitted = smsim.fit(paths, laws).model.replace(up=model.up)
    exact = smsim.solve(fitted, quantity, t, variance=False, **keys)["value"].item()
    assert abs(found["estimate"].item() - exact) < 0.1 * found["std_error"].item()
    return found


def test_a_fitted_ring_swings_as_its_model_does():
    model = ring(12, 100, range(6))
    found = fitted_and_solved(model, 20_000, ["gamma"], "availability", 2403, tolerance=1e-4)
    assert abs(found["estimate"].item() - 0.5) > 0.01


@pytest.mark.parametrize("quantity", ["availability", "unavailability"])
def test_a_fitted_unavailability_of_5e_8_is_not_lost(quantity):
    model = alternating(law("weibull", shape=2, scale=1e6), exponential(10.0))
    found = fitted_and_solved(model, 4.5e7, ["weibull"], quantity, 175_200, tolerance=1e-10)
    assert 1e-9 < found["std_error"] < 5e-8 and "standard error of 0" not in found.notes


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_pooling_that_changes_no_law_changes_no_estimate(seed):
    model = alternating(law("weibull", shape=1.5, scale=1000), law("gamma", shape=4, rate=2))
    paths = smsim.simulate(model, 90_000, seed=seed)
    plain = smsim.estimate(paths, "availability", [500, 1500], up=["up"])
    pooled = smsim.estimate(
        paths, "availability", [500, 1500], up=["up"], pool="source", resamples=2
    )
    np.testing.assert_array_less(
        np.abs(pooled["estimate"] - plain["estimate"]), 0.1 * plain["std_error"] + 1e-12
    )


def test_resamples_of_a_stiff_sample_spread_as_the_formula_says():
    model = alternating(law("weibull", shape=1.5, scale=1000), law("gamma", shape=4, rate=2))
    paths = smsim.simulate(model, 2e6, seed=1)
    plain = smsim.estimate(paths, "availability", 500, up=["up"])
    pooled = smsim.estimate(paths, "availability", 500, up=["up"], pool="source", resamples=100)
    # The standard deviation of 100 resamples has a standard error of 7%.
    assert pooled["std_error"].item() == pytest.approx(plain["std_error"].item(), rel=3 * 0.07)


@pytest.mark.parametrize("size", [30, 400])
def test_the_standard_error_is_binomial_on_either_side_of_each_failure(size):
    lifetimes = np.sort(10 * np.random.default_rng(0).weibull(1.5, size))
    data = smsim.read_trajectories(
        pd.DataFrame({"time": lifetimes, "failed": 1}), layout="lifetimes"
    )
    times = np.outer([1 + 1e-6, 1 - 1e-6], lifetimes[np.r_[:8, -8:0]]).ravel()
    found = smsim.estimate(data, "reliability", times, up=["up"])
    share = (lifetimes > times[:, None]).mean(axis=1)
    np.testing.assert_allclose(found["std_error"], np.sqrt(share * (1 - share) / size), rtol=1e-8)


@pytest.mark.parametrize("t", [25.5, 25.75, 40.0])
def test_after_a_fixed_sojourn_two_lattices_do_not_agree_on_a_blur(t):
    """The system is down at t if its k-th failure came after a life from t - k - 1 to t - k.

    The reference counts the sums of up to three of the sample's lifetimes.
    """
    model = alternating(exponential(0.002), law("deterministic", value=1)).replace(initial="down")
    gaps = []
    for seed in range(12):
        (path,) = smsim.simulate(model, 1e6, seed=seed)
        lives = np.sort(path.sojourns[path.states[:-1] == path.labels.index("up")])
        sums, down, early = np.zeros(1), 0.0, lives[lives < t]
        for k in (1, 2, 3):
            sums = (sums[:, None] + early).ravel()
            sums = sums[sums < t]
            down += ((t - 1 < sums + k) & (sums + k <= t)).sum() / len(lives) ** k
        found = smsim.estimate(path, "availability", t, up=["up"], initial="down")
        gaps.append((1 - down - found["estimate"].item()) / max(found["std_error"].item(), 1e-4))
    assert np.sqrt(np.mean(np.square(gaps))) < 0.15
