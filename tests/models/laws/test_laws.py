"""The named laws against scipy.stats and closed forms, and scipy.stats laws as sojourns."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from smsim.models import LAWS, make_law

CONTINUOUS = [
    ({"law": "exponential", "rate": 0.4}, stats.expon(scale=2.5)),
    ({"law": "exponential", "mean": 0.4}, stats.expon(scale=0.4)),
    ({"law": "weibull", "shape": 0.5, "scale": 3}, stats.weibull_min(0.5, scale=3)),
    ({"law": "weibull", "shape": 25, "scale": 3}, stats.weibull_min(25, scale=3)),
    ({"law": "gamma", "shape": 0.7, "rate": 4}, stats.gamma(0.7, scale=0.25)),
    ({"law": "gamma", "shape": 3, "scale": 4}, stats.gamma(3, scale=4)),
    ({"law": "lognormal", "mu": 0.5, "sigma": 1.2}, stats.lognorm(1.2, scale=math.exp(0.5))),
    ({"law": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"law": "normal", "mean": -6, "sd": 2}, stats.truncnorm(3, np.inf, -6, 2)),
    ({"law": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
    ({"scipy": "lomax", "c": 3.0, "scale": 2.0}, stats.lomax(3, scale=2)),
]
STEPS = np.arange(1, 40_000)
DISCRETE = [
    ({"law": "geometric", "p": 0.3}, stats.geom(0.3)),
    (
        {"law": "discrete_weibull", "q": 0.3, "beta": 0.5},
        stats.rv_discrete(values=(STEPS, 0.3 ** np.sqrt(STEPS - 1) - 0.3 ** np.sqrt(STEPS))),
    ),
    ({"law": "poisson", "mean": 4.5}, stats.poisson(3.5, loc=1)),
    ({"law": "negative_binomial", "size": 2.5, "p": 0.3}, stats.nbinom(2.5, 0.3, loc=1)),
    (
        {"law": "table", "pmf": [0, 0.25, 0, 0.75]},
        stats.rv_discrete(values=([2, 4], [0.25, 0.75])),
    ),
    ({"law": "uniform", "low": 2, "high": 8}, stats.randint(2, 9)),
    ({"law": "deterministic", "value": 3}, stats.randint(3, 4)),
    ({"scipy": "zipf", "a": 4.5}, stats.zipf(4.5)),
    ({"scipy": "logser", "p": 0.6}, stats.logser(0.6)),
]
LEVELS = np.array([0.001, 0.11, 0.52, 0.93, 0.9993])


def test_every_named_law_is_among_the_cases():
    assert {spec.get("law") for spec, _ in DISCRETE} >= set(LAWS["discrete"])
    assert {spec.get("law") for spec, _ in CONTINUOUS} >= {*LAWS["continuous"]} - {"deterministic"}


@pytest.mark.parametrize(("spec", "reference"), CONTINUOUS)
def test_a_continuous_law_is_that_of_scipy(spec, reference):
    law, x = make_law(spec, False), np.append(reference.ppf(LEVELS), -1)
    for function in ("cdf", "sf", "logsf", "pdf"):
        assert_allclose(getattr(law, function)(x), getattr(reference, function)(x), rtol=1e-9)
    assert_allclose(law.ppf(LEVELS), x[:-1], rtol=1e-9)
    assert_allclose(law.isf(1 - LEVELS), x[:-1], rtol=1e-9)
    assert_allclose([law.mean, law.variance], reference.stats(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(("spec", "reference"), DISCRETE)
def test_a_discrete_law_is_that_of_scipy(spec, reference):
    law, x = make_law(spec, True), np.array([0, 1, 2, 3, 4, 9])
    assert_allclose(law.pdf(x), reference.pmf(x), rtol=1e-10)
    assert_allclose(law.cdf(x + 0.5), reference.cdf(x), rtol=1e-10)
    assert_allclose(law.sf(x), reference.sf(x), rtol=1e-9, atol=1e-15)
    assert law.pdf(1.5) == 0
    assert law.ppf(LEVELS).tolist() == law.isf(1 - LEVELS).tolist() == list(reference.ppf(LEVELS))
    assert_allclose([law.mean, law.variance], reference.stats(), rtol=1e-9)


@pytest.mark.parametrize(("spec", "reference"), CONTINUOUS + DISCRETE)
def test_variates_follow_the_law(spec, reference):
    law, size = make_law(spec, hasattr(reference, "pmf") and (spec, reference) in DISCRETE), 40_000
    points = reference.ppf(LEVELS)
    shares = (law.sample(np.random.default_rng(1), size)[:, None] <= points).mean(axis=0)
    chance = reference.cdf(points)
    assert (np.abs(shares - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / size)).all()


def test_a_fixed_sojourn_is_one_atom():
    law = make_law({"law": "deterministic", "value": 0.5}, False)
    assert law.cdf([0.499, 0.5]).tolist() == [0, 1]
    assert (law.mean, law.variance, *np.ravel(law.atoms)) == (0.5, 0, 0.5, 1)


def test_log_survival_goes_on_where_survival_underflows():
    gamma = make_law({"law": "gamma", "shape": 2, "rate": 1}, False)
    assert gamma.logsf(2000) == pytest.approx(math.log(2001) - 2000, rel=1e-13)
    poisson = make_law({"law": "poisson", "mean": 3}, True)
    expected = special.logsumexp(stats.poisson(2).logpmf(np.arange(400, 500)))
    assert poisson.logsf(400) == pytest.approx(expected, rel=1e-12)


def test_the_moments_of_a_long_discrete_weibull_tail_match_the_plain_sums():
    k = np.arange(2_000_000.0)
    survival = 0.5 ** (k**0.3)
    law = make_law({"law": "discrete_weibull", "q": 0.5, "beta": 0.3}, True)
    assert law.mean == pytest.approx(survival.sum(), rel=1e-11)
    assert law.variance == pytest.approx((2 * k + 1) @ survival - law.mean**2, rel=1e-10)


def test_moments_that_diverge_are_infinite():
    assert make_law(stats.lomax(1.5), False).variance == math.inf
    assert make_law(stats.lomax(0.5), False).mean == math.inf
    assert make_law(stats.zipf(1.5), True).mean == math.inf


class Tent(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


def test_a_law_with_only_a_density_is_drawn_in_bulk_and_survives_pickling():
    law = make_law(Tent(a=0, b=1)(), False)
    variates = law.sample(np.random.default_rng(2), 50_000)
    assert stats.kstest(variates**2, "uniform").statistic < 2 / math.sqrt(50_000)
    assert pickle.loads(pickle.dumps(law)).cdf(0.5) == pytest.approx(0.25)
