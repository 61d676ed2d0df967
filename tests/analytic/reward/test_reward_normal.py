"""The variance of the reward and its normal limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smsim import InputError, Model, RewardLimit, solve

SWITCH = [[0, 1], [1, 0]]
ENGINE = {"means": [3.48, 4.5], "variances": [2.15, 4.21], "reward": [1, 0]}


def test_the_plane_engine_reaches_its_limit_when_leboukh_says():
    life = RewardLimit.from_moments(SWITCH, **ENGINE).crossing_time(50_000)
    assert (round(life.mean, 2), round(life.sd, 1)) == (114_655.17, 334.9)
    assert life.sf(life.mean - 3 * life.sd) == pytest.approx(0.99865, abs=1e-6)


def test_the_variance_of_markov_uptime_has_its_closed_form():
    failure, repair, t = 0.5, 2.0, np.array([0, 0.01, 1, 30, 1000])
    rate, up = failure + repair, repair / (failure + repair)
    model = Model.from_generator(
        [[-failure, failure], [repair, -repair]], initial={1: up, 2: 1 - up}, up=["1"]
    )
    slope = 2 * up * (1 - up) / rate
    expected = slope * (t + np.expm1(-rate * t) / rate)
    assert_allclose(solve(model, "reward_variance", t)["value"], expected, rtol=1e-6, atol=1e-6)
    limit = RewardLimit.from_model(model)
    assert_allclose([limit.rate, limit.variance], [up, slope], rtol=1e-13)


@pytest.mark.parametrize("name", ["barbu_limnios", "spiky", "ouhbi"])
def test_the_limit_is_the_slope_of_the_exact_mean_and_variance(name, paper_model):
    model, limit = paper_model(name), RewardLimit.from_model(paper_model(name))
    for quantity, slope in (("mean_reward", limit.rate), ("reward_variance", limit.variance)):
        curve = solve(model, quantity, [1000, 1500], variance=False)["value"].values
        assert np.diff(curve)[0] / 500 == pytest.approx(slope, rel=1e-4)


def test_moments_by_transition_give_the_limit_of_the_model(paper_model):
    model = paper_model("spiky")
    chain, means, variances = np.zeros((3, 4, 4))
    chain[model.source, model.target] = model.probability
    means[model.source, model.target] = [law.mean for law in model.sojourns]
    variances[model.source, model.target] = [law.variance for law in model.sojourns]
    rates = [*model.reward.values()]
    limit = RewardLimit.from_moments(chain, means=means, variances=variances, reward=rates)
    assert limit.variance == pytest.approx(RewardLimit.from_model(model).variance)


@pytest.mark.parametrize("quantity", ["reward_cdf", "level_crossing"])
def test_the_error_of_the_normal_approximation_falls_as_one_over_root_t(quantity, paper_model):
    model, errors = paper_model("hamlat"), []
    for t in (500, 5_000, 50_000):
        law = RewardLimit.from_model(model).reward(t)
        asked = {"times": [t], "levels": law.mean + law.sd * np.linspace(-2, 1, 13)}
        gap = solve(model, quantity, **asked, method="normal") - solve(model, quantity, **asked)
        errors.append(abs(gap["value"]).max().item())
    assert_allclose(np.divide(errors[:-1], errors[1:]), 10**0.5, rtol=0.25)


def test_transient_states_do_not_matter_and_fixed_sojourns_leave_no_spread():
    chain = [[0, 1, 0], [0, 0, 1], [0, 1, 0]]
    limit = RewardLimit.from_moments(chain, means=[9, 1, 3], variances=[9, 0, 0], reward=[9, 4, 0])
    assert (limit.rate, limit.variance) == (1, 0)
    assert limit.reward(8).cdf([7.9, 8]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("chain", "law", "words"),
    [
        ([[0, 1], [0, 0]], stats.expon(), "absorbing state '2'"),
        ([[1, 0], [0, 1]], stats.expon(), "2 closed sets"),
        (SWITCH, stats.lomax(1.5), "infinite variance"),
    ],
)
def test_a_model_without_a_normal_limit_is_refused(chain, law, words):
    keys = {"time": "continuous", "initial": "uniform", "up": ["1"], "sojourn": law}
    with pytest.raises(InputError, match=words):
        RewardLimit.from_model(Model.from_embedded_chain(chain, **keys))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"means": [1, 2, 3]}, "means: give 2 numbers"),
        ({"means": [0, 2]}, "above 0"),
        ({"variances": [-1, 2]}, "variances: give finite numbers"),
        ({"reward": [1]}, "a rate for each state"),
        ({"reward": [1, -5]}, "no normal limit"),
    ],
)
def test_bad_moments_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        RewardLimit.from_moments(SWITCH, **ENGINE | change).crossing_time(5)
