"""The law of a step function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smsim
from smsim import InputError
from smsim.models import make_law

LAW = {"law": "empirical", "values": [5, 2, 9, 2, 7], "weights": [3, 1, 0, 1, 5]}


@pytest.mark.parametrize("discrete", [True, False])
def test_it_is_the_law_that_scipy_makes_of_the_steps(discrete):
    law, exact = make_law(LAW, discrete), stats.rv_discrete(values=([2, 5, 7], [0.2, 0.3, 0.5]))
    x, levels = np.arange(0, 10, 0.5), np.array([0.01, 0.2, 0.21, 0.5, 0.51, 0.99])
    assert_allclose([law.cdf(x), law.sf(x)], [exact.cdf(x), exact.sf(x)], atol=1e-15)
    assert_allclose(law.pdf(x), exact.pmf(x) * discrete)
    assert law.ppf(levels).tolist() == law.isf(1 - levels).tolist() == [2, 2, 5, 5, 7, 7]
    assert_allclose([law.mean, law.variance], exact.stats())
    assert make_law({"law": "empirical", "values": [1, 2, 6]}, discrete).mean == pytest.approx(3)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_model_with_it_is_saved_solved_and_simulated(time, tmp_path):
    ways = [{"from": a, "to": b, "probability": 1} for a, b in ("ab", "ba")]
    model = smsim.Model(time=time, states=["a", "b"], up=["a"], initial="a", transitions=ways,
                        sojourn=LAW)  # fmt: skip
    model.save(tmp_path / "model.toml")
    assert smsim.load_model(tmp_path / "model.toml") == model
    # Up at 4 or 5: the first sojourn goes on, or the first two were both 2.
    assert_allclose(smsim.solve(model, "availability", [1, 4, 5])["value"], [1, 0.84, 0.54])
    (path,) = smsim.simulate(model, 20_000, seed=1)
    assert (path.sojourns == 5).mean() == pytest.approx(0.3, abs=4 * 0.46 / path.jumps**0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"values": []}, "a list of numbers"),
        ({"values": [1, 0]}, "entry 2 of values must be a whole number of at least 1"),
        ({"values": [1.5]}, "entry 1 of values must be a whole number"),
        ({"values": [1, float("nan")]}, "entry 2 of values must be a finite number"),
        ({"values": [1, 2], "weights": [1]}, "2 values and 1 weights"),
        ({"values": [1, 2], "weights": [2, -1]}, "weights must be at least 0"),
        ({"weights": [1]}, "values is missing"),
    ],
)
def test_bad_steps_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        make_law({"law": "empirical"} | keys, discrete=True)
