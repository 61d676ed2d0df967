"""Racing clocks against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from smsim import Model


def race(time, *clocks):
    ways = [{"from": 0, "to": k, "clock": clock} for k, clock in enumerate(clocks, 1)]
    return Model(time=time, states=range(len(clocks) + 1), initial={0: 1}, transitions=ways)


@pytest.mark.parametrize("shape", [0.4, 1, 2])
def test_weibull_clocks_of_one_shape_give_a_weibull_sojourn_whoever_wins(shape):
    scales = np.array([0.3, 0.1, 2.0])
    model = race("continuous", *({"law": "weibull", "shape": shape, "scale": s} for s in scales))
    rates = scales**-shape
    assert_allclose(model.probability, rates / rates.sum(), rtol=1e-10)
    x, scale = np.array([1e-6, 0.01, 0.1, 0.4]), rates.sum() ** (-1 / shape)
    for law in model.sojourns:
        assert_allclose(law.sf(x), np.exp(-((x / scale) ** shape)), rtol=1e-9)
        assert law.mean == pytest.approx(scale * math.gamma(1 + 1 / shape), rel=1e-9)
        second = scale**2 * math.gamma(1 + 2 / shape)
        assert law.variance == pytest.approx(second - law.mean**2, rel=1e-9)


def test_a_rare_winner_keeps_its_digits():
    model = race("continuous", *({"law": "exponential", "rate": rate} for rate in (1, 1e-12)))
    assert model.probability[1] == pytest.approx(1e-12 / (1 + 1e-12), rel=1e-10, abs=0)


def test_a_timeout_wins_if_the_other_clock_is_late():
    timeout = {"law": "deterministic", "value": 2}
    model = race("continuous", {"law": "exponential", "rate": 1}, timeout)
    late = math.exp(-2)
    assert_allclose(model.probability, [1 - late, late], rtol=1e-12)
    assert model.sojourns[0].mean == pytest.approx(1 - 2 * late / (1 - late), rel=1e-12)
    assert_allclose(np.ravel(model.sojourns[1].atoms), [2, 1])


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_tie_is_split_evenly_and_a_late_clock_never_wins(time):
    model = race(time, *({"law": "deterministic", "value": value} for value in (2, 3, 2, 2)))
    assert model.target.tolist() == [1, 3, 4]
    assert_allclose(model.probability, 1 / 3)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.5), (1e-7, 3e-7)])
def test_geometric_clocks_give_a_geometric_sojourn(a, b):
    model = race("discrete", {"law": "geometric", "p": a}, {"law": "geometric", "p": b})
    either = a + b - a * b
    assert model.probability[0] == pytest.approx(a * (1 - b / 2) / either, rel=1e-10)
    assert model.sojourns[1].mean == pytest.approx(1 / either, rel=1e-9)
    assert model.sojourns[0].pdf(3) == pytest.approx(either * (1 - either) ** 2, rel=1e-9)


def test_power_tails_add_their_exponents():
    def sojourn(c):
        return race("continuous", *[{"scipy": "lomax", "c": c / 2}] * 2).sojourns[0]

    assert sojourn(0.9).mean == math.inf
    assert (sojourn(1.1).mean, sojourn(1.1).variance) == (pytest.approx(10, rel=1e-7), math.inf)
    assert sojourn(3).variance == pytest.approx(0.75, rel=1e-8)


@pytest.mark.parametrize(
    ("shift", "a", "b"), [(1000, 0.2, 0.3), (1000, 0.05, 0.1), (1e6, 0.2, 0.3), (0, 0.01, 0.005)]
)
def test_clocks_that_start_together_with_infinite_densities_are_told_apart(shift, a, b):
    model = race("continuous", stats.gamma(a, loc=shift), stats.gamma(b, loc=shift, scale=2))
    # G / (G + H) has a beta law, and G < 2 H says that it is below 2 / 3.
    assert model.probability[0] == pytest.approx(special.betainc(a, b, 2 / 3), abs=1e-8)


def test_shifted_weibull_clocks_win_in_proportion_to_their_hazards():
    scales = np.array([1, 2, 30.0])
    clocks = [stats.weibull_min(0.1, loc=24, scale=scale) for scale in scales]
    model = race("continuous", *clocks, {"law": "deterministic", "value": 25})
    rates = scales**-0.1
    assert_allclose(model.probability[:3], rates / rates.sum() * -np.expm1(-rates.sum()), rtol=1e-9)
    x = 24 + 2.0 ** np.array([-46, -30, -10])
    holding = sum(p * law.cdf(x) for p, law in zip(model.probability, model.sojourns, strict=True))
    assert_allclose(holding, -np.expm1(-rates.sum() * (x - 24) ** 0.1), rtol=1e-8)


def test_clocks_that_end_together_with_infinite_densities_are_told_apart():
    model = race("continuous", stats.beta(1, 0.05, loc=3), stats.beta(1, 0.1, loc=3))
    assert_allclose(model.probability, [1 / 3, 2 / 3], rtol=1e-9)  # The hazards are in proportion.
