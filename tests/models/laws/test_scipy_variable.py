"""SciPy's newer distribution objects and poisson_binom, against equal laws of the older kind."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smsim
from smsim import InputError
from smsim.models import make_law

pytestmark = pytest.mark.filterwarnings("error")

Gamma, Lomax = stats.make_distribution(stats.gamma), stats.make_distribution(stats.lomax)
HALVES = [stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=4)]
PAIRS = {
    "scaled": (3 * Gamma(a=2.0), stats.gamma(2, scale=3)),
    "truncated": (stats.truncate(Gamma(a=1.0), lb=1), stats.expon(1)),
    "narrow": (
        stats.truncate(stats.Normal(mu=9, sigma=0.1), lb=0),
        stats.truncnorm(-90, 90, 9, 0.1),
    ),
    "transformed": (stats.exp(stats.Normal(mu=0, sigma=2)), stats.lognorm(2)),
    "mixture": (stats.Mixture(HALVES, weights=[0.25, 0.75]), stats.uniform(0, 4)),
    "no variance": (stats.truncate(Lomax(c=1.5), lb=1), stats.pareto(1.5, -1, 2)),
    "no mean": (stats.truncate(Lomax(c=0.9), lb=1), stats.pareto(0.9, -1, 2)),
}


def machine(up_time, time="continuous"):
    repair = (
        {"law": "exponential", "rate": 1}
        if time == "continuous"
        else {"law": "geometric", "p": 0.5}
    )
    return smsim.Model.from_embedded_chain(
        [[0, 1], [1, 0]], time=time, initial="1", up=["1"], sojourn_from={"1": up_time, "2": repair}
    )


@pytest.mark.parametrize(("variable", "frozen"), PAIRS.values(), ids=PAIRS)
def test_a_random_variable_is_the_same_law_as_its_frozen_twin(variable, frozen):
    law, levels = make_law(variable, False), np.array([1e-6, 0.1, 0.6, 1 - 1e-6])
    assert (law.mean, law.variance) == pytest.approx((frozen.mean(), frozen.var()), rel=1e-9)
    x = frozen.ppf(levels)
    assert_allclose(
        [law.cdf(x), law.pdf(x), law.ppf(levels)], [levels, frozen.pdf(x), x], rtol=1e-7
    )
    assert stats.kstest(law.sample(np.random.default_rng(1), 2000), frozen.cdf).pvalue > 1e-4


def test_a_mixture_is_solved_simulated_and_sent_to_a_worker():
    fast, slow = (scale * Gamma(a=1.0) for scale in (0.5, 4.0))
    model = machine(stats.Mixture([fast, slow], weights=[0.3, 0.7]))
    assert pickle.loads(cloudpickle.dumps(model)) == model
    # The same process with a state for each component is a Markov process.
    chain = smsim.Model.from_generator(
        [[-2, 0, 2], [0, -0.25, 0.25], [0.3, 0.7, -1]], initial={"1": 0.3, "2": 0.7}, up=["1", "2"]
    )
    found, expected = (smsim.solve(m, "availability", [1, 5])["value"] for m in (model, chain))
    assert_allclose(found, expected, atol=2e-6)
    (path,) = smsim.simulate(model, 4000, seed=1)
    lengths = np.diff(path.jump_times)[::2]
    assert abs(lengths.mean() - 2.95) < 4 * lengths.std() / math.sqrt(len(lengths))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="discrete objects came with SciPy 1.16")
def test_a_discrete_random_variable_is_a_law_unless_it_has_mass_at_0():
    law = make_law(stats.make_distribution(stats.geom)(p=0.3), True)
    assert_allclose([law.mean, law.sf(4), law.pdf(2), law.isf(0.1)], [1 / 0.3, 0.7**4, 0.21, 7])
    with pytest.raises(InputError, match="mass at 0"):
        make_law(stats.Binomial(n=5, p=0.5), True)


def test_poisson_binom_is_a_law_that_a_file_can_name(tmp_path):
    model = machine(stats.poisson_binom([0.2, 0.5], loc=1), "discrete")
    assert_allclose(
        smsim.solve(model, "reliability", [0, 1, 2, 3])["value"], [1, 0.6, 0.1, 0], atol=1e-14
    )
    model.save(tmp_path / "model.toml")
    assert smsim.load_model(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("law", "discrete", "message"),
    [
        (stats.Normal(mu=5, sigma=1), False, "mass below 0.*truncate"),
        (Gamma, False, "call it with its parameters"),
        (Gamma(a=[1.0, 2.0]), False, "array of laws"),
        (Gamma(a=-1.0), False, "out of range"),
        (Gamma(a=1.0), True, "is a continuous law"),
        ({"scipy": "poisson_binom", "p": [0.5, 0.5]}, True, "mass at 0"),
        ({"scipy": "poisson_binom", "p": 0.5, "loc": 1}, True, "p must be a list"),
        ({"scipy": "poisson_binom", "p": [0.5, 2], "loc": 1}, True, "each entry of p"),
    ],
)
def test_what_is_no_sojourn_law_is_refused(law, discrete, message):
    with pytest.raises(InputError, match=message):
        make_law(law, discrete)
