"""What must hold for every model, on seeded random ones."""

import numpy as np
import pytest
from scipy import integrate

import smsim
from tests.analytic.oracles import law, model_of

SEEDS = range(5)
KINDS = ("discrete", "continuous")


def random_model(seed, time, scale=1.0, names="abcd", order=None):
    rng = np.random.default_rng(seed)

    def sojourn():
        a, b = rng.uniform(0.6, 2.5, 2)
        if time == "discrete":
            laws = (
                law("geometric", p=a / 3),
                law("poisson", mean=1 + b),
                law("deterministic", value=2),
            )
        else:
            laws = (
                law("weibull", shape=a, scale=b * scale),
                law("lognormal", mu=np.log(b * scale), sigma=a / 4),
                law("uniform", low=0.5 * scale, high=np.ceil(2 * b) * scale),
                law("deterministic", value=1.5 * scale),
            )
        return laws[rng.integers(len(laws))]

    edges = []
    for i in range(4):
        targets = sorted({(i + 1) % 4, *rng.integers(4, size=2).tolist()})
        shares = rng.dirichlet(np.full(len(targets), 5))
        edges += [(names[i], names[j], p, sojourn()) for j, p in zip(targets, shares, strict=True)]
    initial = dict(zip(names, rng.dirichlet([1, 1]), strict=False))
    return model_of(time, edges, states=order or list(names), up=list(names[:2]), initial=initial)


@pytest.mark.parametrize("time", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_rows_of_the_transition_function_sum_to_one_and_r_is_at_most_a(seed, time):
    model, times = random_model(seed, time), [0, 1, 3, 10]
    rows = smsim.solve(model, "transition_function", times, variance=False)["value"]
    np.testing.assert_allclose(rows.sum("target"), 1, atol=2e-6)
    reliability, availability = (
        smsim.solve(model, name, times)["value"] for name in ("reliability", "availability")
    )
    assert (reliability <= availability + 2e-6).all() and reliability[-1] < availability[-1]


@pytest.mark.parametrize("time", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_reliability_integrates_to_the_mttf(seed, time):
    model = random_model(seed, time)
    mttf = smsim.solve(model, "mttf")["value"].item()
    if model.discrete:
        area = smsim.solve(model, "reliability", range(int(60 * mttf)))["value"].sum()
    else:
        # The curve may jump at the multiples of 0.5, so each stretch between them gets its rule.
        def stretches(x):
            times = (np.arange(0, 25 * mttf, 0.5)[:, None] + x).ravel()
            values = smsim.solve(model, "reliability", times, variance=False)["value"].values
            return values.reshape(-1, len(x)).sum(axis=0)

        area = integrate.fixed_quad(stretches, 0, 0.5, n=12)[0]
    assert area == pytest.approx(mttf, rel=1e-10 if model.discrete else 3e-5)


@pytest.mark.parametrize("time", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_renaming_and_reordering_the_states_changes_nothing(seed, time):
    one, other = (
        random_model(seed, time),
        random_model(seed, time, names="zxyw", order=list("wxyz")),
    )
    for name in ("availability", "mut", "stationary"):
        first, second = (smsim.solve(model, name, [2, 7]) for model in (one, other))
        second = second.sel(state=list("zxyw")) if "state" in second.dims else second
        for key in ("value", "asymptotic_variance"):
            np.testing.assert_allclose(first[key], second[key], rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("scale", [1e-5, 3600.0])
@pytest.mark.parametrize("seed", SEEDS)
def test_another_unit_of_time_changes_only_the_units(seed, scale):
    one, other = random_model(seed, "continuous"), random_model(seed, "continuous", scale)
    times = np.array([1.5, 6.2])
    for name, power in (("reliability", 0), ("operational_time", 1), ("rocof", -1), ("mttf", 1)):
        at = times + 0.1 * (power < 0)
        first, second = smsim.solve(one, name, at), smsim.solve(other, name, at * scale)
        slack = 2e-4 if power < 0 else 2e-6
        np.testing.assert_allclose(second["value"] / scale**power, first["value"], slack, slack)
        variance = second["asymptotic_variance"] / scale ** (2 * power + 1)
        np.testing.assert_allclose(variance, first["asymptotic_variance"], rtol=2e-3)
