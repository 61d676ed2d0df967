"""Continuous time, against matrix exponentials, Laplace inversion and closed forms."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import smsim
from tests.analytic.oracles import (
    alternating,
    assert_honest,
    exponential,
    fixed,
    inverted,
    law,
    markov_curves,
    model_of,
)

RATES = np.array([[0, 0.1, 0.002, 0], [30, 0, 1.0, 0.5], [0.2, 0, 0, 3.0], [0.7, 0.1, 0, 0]])
GENERATOR = RATES - np.diag(RATES.sum(axis=1))
INITIAL, UP = np.array([0.5, 0.2, 0.3, 0.0]), np.array([True, True, False, False])
REWARD = np.array([3.0, 1.0, -2.0, 0.5])
KEYS = {
    "states": list("abcd"),
    "initial": dict(zip("abcd", INITIAL, strict=True)),
    "up": ["a", "b"],
    "reward": dict(zip("abcd", REWARD, strict=True)),
}
TIMES = [0, 0.01, 1, 37.3, 1000]
MARKOV = [markov_curves(GENERATOR, INITIAL, UP, REWARD, t) for t in TIMES]


@pytest.mark.parametrize("name", MARKOV[0])
def test_a_stiff_markov_process_has_the_curves_of_its_matrix_exponential(name):
    model = smsim.Model.from_generator(GENERATOR, **KEYS)
    found = smsim.solve(model, name, TIMES, variance=False)
    tolerance = 1e-4 if name in ("failure_rate", "rocof") else 1e-6
    assert_honest(found, np.stack([at[name] for at in MARKOV], axis=-1), tolerance, oracle=1e-11)


def test_racing_exponential_clocks_are_that_markov_process():
    edges = [("abcd"[i], "abcd"[j], None, exponential(RATES[i, j])) for i, j in np.argwhere(RATES)]
    found = smsim.solve(model_of("continuous", edges, **KEYS), "availability", TIMES[:4])
    assert_honest(found, [at["availability"] for at in MARKOV[:4]])


def test_a_tighter_tolerance_is_met():
    model = smsim.Model.from_generator(GENERATOR, **KEYS)
    found = smsim.solve(model, "availability", TIMES[:4], tolerance=1e-10, variance=False)
    assert_honest(found, [at["availability"] for at in MARKOV[:4]], 1e-10, oracle=1e-13)


@pytest.mark.parametrize("t", [0.5, 6.0])
def test_the_variance_of_a_markov_availability_is_the_integral_of_its_squared_influence(t):
    rates = np.array([0.4, 9.0])
    generator = np.array([[-1, 1], [1, -1]]) * rates[:, None]

    def influence(i, left):
        """What a sojourn in i that ends `left` before t adds to A(t), over all the entries to i."""

        def after(s):
            return linalg.expm(generator * s)[1 - i, 0] - (i == 0)

        def entering(s):
            return linalg.expm(generator * s)[0, 1 - i] * rates[1 - i]

        nodes, weights = np.polynomial.legendre.leggauss(24)
        inner = [entering(s) * after(left - s) for s in (nodes + 1) * left / 2]
        return (i == 0) * after(left) + weights @ inner * left / 2

    def moments(x, i):
        return influence(i, t - x) ** np.array([1, 2]) * rates[i] * np.exp(-rates[i] * x)

    expected = 0
    for i in range(2):
        first, second = integrate.quad_vec(moments, 0, t, epsrel=1e-6, args=(i,))[0]
        expected += (1 / rates).sum() * (second - first**2)
    found = smsim.solve(alternating(*map(exponential, rates)), "availability", t)
    assert found["asymptotic_variance"].item() == pytest.approx(expected, rel=1e-3)


def gamma(shape, rate):
    return law("gamma", shape=shape, rate=rate), lambda s: (1 + s / rate) ** -shape


HARD_LAWS = {
    "infinite densities": (gamma(0.3, 0.1), gamma(0.5, 2.0)),
    "stiff": (gamma(2.0, 0.02), gamma(1.5, 150.0)),
    "no mean": (({"scipy": "levy", "scale": 0.5}, lambda s: np.exp(-np.sqrt(s))), gamma(2.0, 1.0)),
}


@pytest.mark.parametrize("name", ["availability", "operational_time", "expected_failures", "rocof"])
@pytest.mark.parametrize("case", HARD_LAWS)
def test_hard_laws_give_the_inverse_of_their_laplace_transform(case, name):
    (up, f), (down, g) = HARD_LAWS[case]
    transform = {
        "availability": lambda s: (1 - f(s)) / s,
        "operational_time": lambda s: (1 - f(s)) / s**2,
        "expected_failures": lambda s: f(s) / s,
        "rocof": f,
    }[name]
    times = [0.01, 1, 23.7, 1000]
    expected = inverted(lambda s: transform(s) / (1 - f(s) * g(s)), times)
    found = smsim.solve(alternating(up, down), name, times, variance=False)
    assert_honest(found, expected, 1e-4 if name == "rocof" else 1e-6, oracle=1e-9)


@pytest.mark.parametrize("shape", [0.5, 2.0])
@pytest.mark.parametrize("repair", [0.5, np.pi])
def test_a_fixed_repair_makes_jumps_that_stay_sharp(repair, shape):
    model = alternating(law("gamma", shape=shape, rate=1.0), fixed(repair), initial={"down": 1.0})
    times = repair * np.array([0.5, 1 - 1e-6, 1, 1 + 1e-3, 2, 2.5, 3, 20])
    # Up for the n-th time: n repairs and n - 1 lives are over, and the next life is not.
    n = np.arange(1, 30)[:, None]
    left = np.round(times - n * repair, 12)
    begun = np.where(n == 1, left >= 0, stats.gamma.cdf(left, np.maximum(n - 1, 1e-9) * shape))
    expected = (begun - stats.gamma.cdf(left, n * shape)).sum(axis=0)
    assert_honest(smsim.solve(model, "availability", times), expected)


def test_fixed_sojourns_with_no_common_unit_jump_at_their_very_sums():
    edges = [
        ("a", "b", 0.5, fixed(1.0)),
        ("a", "failed", 0.5, exponential(1.0)),
        ("b", "failed", 1.0, fixed(np.sqrt(2))),
    ]
    times = 1 + np.sqrt(2) + np.array([-1e-7, 0, 1e-7])
    found = smsim.solve(model_of("continuous", edges, up=["a", "b"]), "reliability", times)
    assert_honest(found, 0.5 * np.exp(-times) + [0.5, 0, 0])


@pytest.mark.parametrize("down", [0.3, np.sqrt(0.1)])
def test_a_cycle_of_fixed_sojourns_never_blurs(down):
    times = np.array([0, 0.99, 1, 1.3, 3 * (1 + down), 500.25, 1000])
    cycles, phase = np.divmod(times + 1e-11, 1 + down)
    model = alternating(fixed(1.0), fixed(down))
    assert_honest(smsim.solve(model, "availability", times), phase < 1)
    found = smsim.solve(model, "operational_time", times)
    assert_honest(found, cycles + np.minimum(phase, 1), oracle=1e-10)


def test_the_swings_of_an_almost_periodic_process_are_not_washed_out():
    up, down, rate, times = 800, 200, 1000, np.array([100.3, 100.9])
    model = alternating(law("gamma", shape=up, rate=rate), law("gamma", shape=down, rate=rate))
    phases = np.arange(95_000, 106_000)[:, None]
    expected = (stats.poisson.pmf(phases, rate * times) * (phases % 1000 < up)).sum(axis=0)
    assert np.ptp(expected) > 0.05
    assert_honest(smsim.solve(model, "availability", times, variance=False), expected, oracle=1e-9)


def test_uniform_sojourns_have_the_renewal_function_of_the_textbooks():
    model = model_of("continuous", [("a", "a", 1.0, law("uniform", low=0.0, high=1.0))])
    times = np.array([0.3, 1, 1 + 1e-4, 1.5, 2])
    expected = np.exp(times) - np.maximum(times - 1, 0) * np.exp(times - 1)
    assert_honest(smsim.solve(model, "renewal_function", times), expected[None, None])


def test_the_failure_rate_holds_where_the_reliability_is_tiny():
    edges = [("a", "b", 1.0, exponential(1.0)), ("b", "failed", 1.0, exponential(1.0))]
    times = np.array([1, 30, 200])
    found = smsim.solve(model_of("continuous", edges, up=["a", "b"]), "failure_rate", times)
    assert_honest(found, times / (1 + times), 1e-4)


def test_the_failure_rate_of_a_stiff_model_holds_on_a_lattice_too_long_to_solve_directly():
    model, t = smsim.Model.from_generator(GENERATOR, **KEYS), 20_000
    found = smsim.solve(model, "failure_rate", t, step=1.0)
    assert found["value"].item() == pytest.approx(-np.linalg.eigvals(GENERATOR[:2, :2]).max(), 1e-4)


def test_a_tolerance_out_of_reach_is_reported_with_an_error_that_holds():
    (up, f), (down, g) = HARD_LAWS["infinite densities"]
    found = smsim.solve(alternating(up, down), "availability", 3, tolerance=1e-14, variance=False)
    expected = inverted(lambda s: (1 - f(s)) / s / (1 - f(s) * g(s)), [3])
    assert "The tolerance 1e-14 is not met at t = 3" in found.attrs["notes"]
    assert abs(found["value"] - expected) < found["error"] + 1e-10


def test_halving_one_fixed_step_quarters_its_error():
    model = smsim.Model.from_generator(GENERATOR, **KEYS)
    coarse, fine = (
        smsim.solve(model, "reliability", 1, step=step)["value"].item() - MARKOV[2]["reliability"]
        for step in (1 / 256, 1 / 512)
    )
    assert coarse / fine == pytest.approx(4, rel=0.01)
