"""Discrete time, against the Markov chain of (state, age) and its numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

import smsim
from smsim.analytic import QUANTITIES
from tests.analytic.oracles import alternating, assert_honest, by_age, law, model_of, table_model

LAST = 12
INITIAL, UP = np.array([0.4, 0.1, 0.3, 0.2]), np.array([True, True, False, False])
REWARD = np.array([2.0, 0.5, -1.0, 0.0])
Q = np.random.default_rng(5).random((4, 4, 3))
Q[[0, 1, 2, 3, 3], [3, 1, 2, 1, 3]] = 0
Q /= Q.sum(axis=(1, 2), keepdims=True)
MODEL = table_model(
    Q,
    initial=dict(zip("0123", INITIAL, strict=True)),
    up=["0", "1"],
    reward=dict(zip("0123", REWARD, strict=True)),
)


def oracle(q):
    found = by_age(q, INITIAL, UP, REWARD, LAST)
    return found | {name: function(**{key: found[key] for key in inputs})
                    for name, (function, inputs, _) in DEFINED.items()}  # fmt: skip


DEFINED = {
    "repaired": (lambda availability, reliability: availability - reliability,
                 ["availability", "reliability"], ()),
    "mean_ratio": (lambda mttf, mttr: mttf / mttr, ["mttf", "mttr"], ()),
    "excess": (lambda operational_time, mut, reliability: operational_time / mut + reliability**2,
               ["operational_time", "mut", "reliability"], ()),
    "odds": (lambda stationary: stationary / (1 - stationary), ["stationary"], ["state"]),
    "mixed": (lambda sojourn_cdf, holding_cdf, rocof: sojourn_cdf[0, 1] * holding_cdf[2] - rocof,
              ["sojourn_cdf", "holding_cdf", "rocof"], ()),
}  # fmt: skip
EXPECTED = oracle(Q)


def solved(name):
    if name in DEFINED:
        function, _, dims = DEFINED[name]
        name = smsim.define_quantity(name, function, dims=dims)
    return smsim.solve(MODEL, name, range(LAST + 1))


@pytest.fixture(scope="module")
def variances():
    """sum_i mu_ii E_i[influence^2], each influence by moving a little mass to one sojourn."""
    sums = dict.fromkeys(EXPECTED, 0.0)
    for i, j, k in np.argwhere(Q):
        towards = np.zeros_like(Q)
        towards[i] = -Q[i]
        towards[i, j, k] += 1
        steps = {h: oracle(Q + h * 1e-4 * towards) for h in (-2, -1, 1, 2)}
        for name in sums:
            slope = (
                8 * (steps[1][name] - steps[-1][name]) - steps[2][name] + steps[-2][name]
            ) / 12e-4
            sums[name] += EXPECTED["mean_recurrence"][i] * Q[i, j, k] * slope**2
    return sums


def test_the_oracle_knows_every_quantity_that_has_a_variance():
    built_in = {name for name, q in smsim.analytic.catalogue.BUILT_IN.items() if q.has_variance}
    assert built_in == EXPECTED.keys() - DEFINED.keys() and built_in <= QUANTITIES.keys()


@pytest.mark.parametrize("name", EXPECTED)
def test_each_value_is_that_of_the_chain_of_state_and_age(name):
    np.testing.assert_allclose(solved(name)["value"], EXPECTED[name], rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_variance_is_that_of_the_numerical_derivatives(variances, name):
    found = solved(name)["asymptotic_variance"]
    np.testing.assert_allclose(found, variances[name], rtol=1e-8, atol=1e-12)


def test_a_long_lattice_of_slow_geometric_sojourns_has_the_closed_form():
    fail, mend, times = 1e-4, 4e-4, np.arange(60_001)
    model = alternating(law("geometric", p=fail), law("geometric", p=mend), "discrete")
    expected = (mend + fail * (1 - fail - mend) ** times) / (fail + mend)
    assert_honest(smsim.solve(model, "availability", times, variance=False), expected, 1e-10)


@pytest.mark.parametrize("name", ["availability", "operational_time", "average_availability"])
def test_the_variance_by_fft_is_the_one_added_up_directly(name):
    model = alternating({"scipy": "zipf", "a": 3.2}, law("geometric", p=0.002), "discrete")
    some = [0, 1, 500, 1023, 1024, 1025, 7000, 12_000]
    every = smsim.solve(model, name, range(12_001))["asymptotic_variance"].values
    direct = smsim.solve(model, name, some)["asymptotic_variance"].values
    np.testing.assert_allclose(every[some], direct, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", ["transition_function", "first_passage", "renewal_function"])
def test_the_variances_of_a_large_matrix_are_those_added_up_directly(name):
    slow = law("discrete_weibull", q=0.7, beta=0.7)
    edges = [(str(i), str((i + d) % 10), 0.5, slow) for i in range(10) for d in (1, 3)]
    model, some = model_of("discrete", edges), [0, 1, 2, 5, 40, 300]
    every = smsim.solve(model, name, range(301))["asymptotic_variance"].sel(t=some)
    direct = smsim.solve(model, name, some)["asymptotic_variance"]
    np.testing.assert_allclose(every, direct, rtol=1e-8, atol=1e-12 if name[0] != "r" else 1e-9)


def test_the_failure_rate_keeps_its_digits_long_after_the_reliability_has_none():
    model = alternating(law("geometric", p=0.2), law("geometric", p=0.5), "discrete")
    times = np.array([1, 10, 200, 1000])
    found = smsim.solve(model, "failure_rate", times)
    np.testing.assert_allclose(found["value"], 0.2, rtol=1e-11)
    # It is a share of the sojourns that reach k, of which there is one in 7 / 0.8^(k - 1) steps.
    expected = 7 * 0.2 * 0.8 / 0.8 ** (times - 1.0)
    np.testing.assert_allclose(found["asymptotic_variance"], expected, rtol=1e-8)
    np.testing.assert_allclose(
        smsim.solve(model, "reliability", 1000)["value"], 0.8**1000, rtol=1e-10
    )
    assert smsim.solve(model, "failure_rate", [2500, 9000])["value"].values == pytest.approx(
        [0.2, np.nan], nan_ok=True
    )


def test_the_failure_rate_is_one_at_the_last_step_and_then_undefined():
    model = alternating(law("uniform", low=1, high=3), law("geometric", p=0.5), "discrete")
    found = smsim.solve(model, "failure_rate", range(6))["value"].values
    assert found == pytest.approx([0, 1 / 3, 1 / 2, 1, np.nan, np.nan], nan_ok=True)


def test_a_sparse_ring_of_fifty_states_counts_binomial_steps():
    step = law("geometric", p=0.3)
    ring = [(str(i), str((i + 1) % 50), 1.0, step) for i in range(50)]
    model = model_of("discrete", ring, up=[str(i) for i in range(25)])
    times, moves = np.arange(1001), np.arange(1001)[:, None]
    found = smsim.solve(model, "availability", times)
    assert_honest(
        found, (stats.binom.pmf(moves, times, 0.3) * (moves % 50 < 25)).sum(axis=0), 1e-10
    )
    assert (found["asymptotic_variance"][25:] > 0).all()
