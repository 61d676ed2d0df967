"""The bandwidth and the smoothed law, against their definitions written out directly."""

import numpy as np
import pytest
from scipy import stats

from smsim import InputError
from smsim.estimators import plug_in_bandwidth
from smsim.estimators.smoothed_law import SmoothedLaw


def unbinned_bandwidth(sample):
    n = len(sample)
    scale = min(sample.std(ddof=1), stats.iqr(sample) / 1.349)
    gaps = sample[:, None] - sample

    def psi(order, pilot):
        hermite = np.polynomial.HermiteE.basis(order)(gaps / pilot)
        return np.mean(hermite * stats.norm.pdf(gaps / pilot)) / pilot ** (order + 1)

    psi_6 = -15 / (16 * np.sqrt(np.pi) * scale**7)
    psi_4 = psi(4, (6 * stats.norm.pdf(0) / (-n * psi_6)) ** (1 / 7))
    psi_2 = psi(2, (2 * stats.norm.pdf(0) / (n * psi_4)) ** (1 / 5))
    return (9 / 35 / (-n * psi_2 / 25)) ** (1 / 3)


def test_the_bandwidth_is_that_of_the_r_package_kerdiest():
    sample = [0.42, 1.37, 0.08, 2.91, 0.77, 1.05, 4.6, 0.31, 1.88, 0.59, 3.24, 0.95]
    assert plug_in_bandwidth(sample) == pytest.approx(1.53167, abs=1e-5)  # its last digit
    assert plug_in_bandwidth(sample) == pytest.approx(unbinned_bandwidth(np.array(sample)))


@pytest.mark.parametrize("law", [stats.expon(), stats.weibull_min(0.5), stats.lomax(0.4)])
def test_binning_changes_the_bandwidth_by_under_a_thousandth(law):
    sample = law.rvs(700, random_state=1)
    assert plug_in_bandwidth(sample) == pytest.approx(unbinned_bandwidth(sample), rel=1e-3)


def test_the_bandwidth_of_a_large_normal_sample_is_the_optimal_one():
    n = 200_000
    sample = 10 + np.random.default_rng(1).standard_normal(n)
    optimal = (9 / 35 * 25 * 4 * np.sqrt(np.pi) / n) ** (1 / 3)
    assert plug_in_bandwidth(sample) == pytest.approx(optimal, rel=0.01)


@pytest.mark.parametrize(("sample", "h"), [([2.5], 2.5), ([4, 1.5], 1.5), ([3, 3, 3], 0)])
def test_a_sample_without_a_spread_follows_the_stated_rule(sample, h):
    assert plug_in_bandwidth(sample) == h


@pytest.mark.parametrize("sample", [[], [1, -1, 2], [1, np.nan], [[1, 2]]])
def test_what_is_no_sample_has_no_bandwidth(sample):
    with pytest.raises(InputError, match="sample"):
        plug_in_bandwidth(sample)


def direct_cdf(sample, h, reflect, t):
    def plain(t):
        z = np.clip((t[:, None] - sample) / h, -1, 1)
        return np.mean(0.5 + 0.75 * z - 0.25 * z**3, axis=1)

    return plain(t) - reflect * plain(-t)


@pytest.mark.parametrize("reflect", [True, False])
def test_the_smoothed_law_is_the_sum_of_its_kernels(reflect):
    rng = np.random.default_rng(2)
    sample, h = np.sort(rng.exponential(size=40)), 0.7
    law = SmoothedLaw(sample, h, reflect)
    t = np.linspace(0, sample[-1] + 1, 40_001)
    survival = 1 - direct_cdf(sample, h, reflect, t)
    shuffled = rng.permutation(len(t))
    np.testing.assert_allclose(law.sf(t), survival, atol=1e-13)
    np.testing.assert_allclose(law.sf(t[shuffled]), survival[shuffled], atol=1e-13)
    np.testing.assert_allclose(law.pdf(t)[1:], -np.gradient(survival, t)[1:], atol=1e-5)
    mean = np.trapezoid(survival, t)
    assert law.mean == pytest.approx(mean, rel=1e-8)
    assert law.variance == pytest.approx(np.trapezoid(2 * t * survival, t) - mean**2, rel=1e-7)
    hats = np.maximum(1 - np.abs(t / 0.25 - np.arange(6)[:, None]), 0)
    masses, beyond = law.on_lattice(0.25, 6)
    np.testing.assert_allclose(masses, np.trapezoid(hats * law.pdf(t), t), atol=1e-7)
    assert masses.sum() + beyond == pytest.approx(survival[0], abs=1e-13)
    assert law.atoms[1].sum() == pytest.approx(1 - survival[0], abs=1e-13)


def test_a_bandwidth_that_is_tiny_beside_the_sojourns_loses_no_digits():
    sample = np.sort(1e6 + np.random.default_rng(3).random(200))
    t = np.linspace(1e6, 1e6 + 1, 500)
    expected = direct_cdf(sample, 0.05, True, t)
    np.testing.assert_allclose(SmoothedLaw(sample, 0.05, True).cdf(t), expected, atol=1e-8)
