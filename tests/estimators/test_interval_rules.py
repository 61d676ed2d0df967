"""The interval formulas and the resampling, on numbers whose answer is known."""

import numpy as np
import pytest
from scipy.special import expit, logit

from smsim.estimators.intervals import interval_bounds
from smsim.estimators.resampling import resample
from smsim.trajectories.sojourns import CENSORED, Sojourns

Z = 1.959963984540054


def test_the_wald_interval_may_leave_the_range():
    bounds = interval_bounds("wald", 0.99, 0.02, 0.95, 0, 1)
    assert bounds == pytest.approx((0.99 - Z * 0.02, 0.99 + Z * 0.02))


def test_the_transformed_interval_is_the_logit_between_two_ends():
    p, se = np.array([0.01, 0.5, 0.99]), 0.02
    expected = [expit(logit(p) + sign * Z * se / (p * (1 - p))) for sign in (-1, 1)]
    np.testing.assert_allclose(interval_bounds("transformed", p, se, 0.95, 0, 1), expected)
    scaled = interval_bounds("transformed", 3 + 10 * p, 10 * se, 0.95, 3, 13)
    np.testing.assert_allclose(scaled, 3 + 10 * np.array(expected))


def test_the_transformed_interval_is_the_log_beside_one_end_and_wald_without_any():
    expected = 5 * np.exp(np.array([-Z, Z]) * 4 / 5)
    np.testing.assert_allclose(interval_bounds("transformed", 5, 4, 0.95, 0, np.inf), expected)
    np.testing.assert_allclose(interval_bounds("transformed", 5, 4, 0.95), [5 - 4 * Z, 5 + 4 * Z])


def test_an_estimate_on_an_end_or_without_error_keeps_an_interval():
    lower, upper = interval_bounds("transformed", [1, 0, 0.3, np.nan], [0, 0.1, 0, 1], 0.95, 0, 1)
    np.testing.assert_allclose(lower, [1, 0, 0.3, np.nan])
    np.testing.assert_allclose(upper, [1, 0.1 * Z, 0.3, np.nan])


@pytest.mark.parametrize("count", [[1, 1, 1, 1, 1], [5, 2, 3, 1, 4]])
def test_resamples_draw_within_each_state_and_keep_censoring(count):
    count, source = np.array(count), np.array([0, 0, 0, 1, 1])
    target = np.array([1, 1, CENSORED, 0, 0])
    table = Sojourns(("a", "b"), True, source, target, np.arange(1.0, 6), count)
    drawn = np.zeros((2000, 5))
    for row, sample in zip(drawn, resample(table, np.random.default_rng(1)), strict=False):
        index = sample.duration.astype(int) - 1
        assert (sample.target == target[index]).all()
        row[index] = sample.count
    totals = np.bincount(source, count)[source]
    assert (drawn[:, :3].sum(axis=1) == totals[0]).all()
    binomial_sd = np.sqrt(count * (1 - count / totals))
    assert (np.abs(drawn.mean(axis=0) - count) < 4 * binomial_sd / np.sqrt(2000)).all()
    np.testing.assert_allclose(drawn.std(axis=0), binomial_sd, rtol=4 / np.sqrt(2 * 2000))
