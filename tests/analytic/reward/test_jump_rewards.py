"""Rewards on jumps, against Markov reward processes, closed forms and counts made by hand."""

import shutil

import numpy as np
import pytest
from scipy import linalg

import smsim
from tests.analytic.oracles import alternating, assert_honest, exponential, fixed, law, model_of

STATES = ("1", "2", "3")
GENERATOR = np.array([[-1.0, 0.7, 0.3], [2.0, -2.5, 0.5], [1.5, 0.0, -1.5]])
RATES, LUMPS = np.array([2.0, 1.0, 0.0]), np.array([[0, -1.0, -6], [0.5, 0, -3], [0, 0, 0]])
REWARD = {"1": 2, "2": 1, "1->2": -1, "1 -> 3": -6, ("2", "1"): 0.5, (2, 3): -3}
MARKOV = smsim.Model.from_generator(GENERATOR, initial="1", reward=REWARD)
STEPS = np.eye(3) + GENERATOR / 3
CHAIN = smsim.Model.from_transition_matrix(STEPS, initial="1", reward=REWARD)


def moments(model, t):
    """The mean and the variance, from the derivatives of E exp(s Y(t)) in one triangular matrix."""
    if model.discrete:
        earned = RATES[:, None] + LUMPS
        blocks = [STEPS, STEPS * earned, STEPS * earned**2 / 2]
    else:
        blocks = [GENERATOR, np.diag(RATES) + GENERATOR * LUMPS, GENERATOR * LUMPS**2 / 2]
    big = sum(np.kron(np.eye(3, k=k), block) for k, block in enumerate(blocks))
    whole = np.linalg.matrix_power(big, int(t)) if model.discrete else linalg.expm(big * t)
    first, half_second = whole[0, 3:6].sum(), whole[0, 6:].sum()
    return first, 2 * half_second - first**2


@pytest.mark.parametrize("model", [MARKOV, CHAIN], ids=["continuous", "discrete"])
def test_the_moments_and_their_limits_are_those_of_the_markov_reward_process(model):
    times = [0, 1, 2, 7]
    exact = np.array([moments(model, t) for t in times]).T
    for name, expected in zip(("mean_reward", "reward_variance"), exact, strict=True):
        assert_honest(smsim.solve(model, name, times, variance=False), expected)
        found = smsim.solve(model, name, times, method="monte-carlo", trajectories=5000, seed=1)
        assert (abs(found["value"] - expected) <= 4.5 * found["std_error"]).all()
    limit = smsim.RewardLimit.from_model(model)
    slopes = np.subtract(moments(model, 41), moments(model, 40))
    assert (limit.rate, limit.variance) == pytest.approx(slopes, rel=1e-8)
    normal = smsim.solve(model, "reward_cdf", [9], levels=[0], method="normal")
    assert normal["mean"].item() == pytest.approx(9 * slopes[0])


def test_moments_alone_give_the_limit_of_a_renewal_reward_process():
    # Cycles of mean 4 and variance 5, each paying 10: the variance is 10^2 5 / 4^3.
    limit = smsim.RewardLimit.from_moments(
        [[0, 1], [1, 0]],
        means=[3, 1],
        variances=[4, 1],
        reward=[0, 0],
        jump_reward=[[0, 10], [0, 0]],
    )
    assert (limit.rate, limit.variance) == pytest.approx((2.5, 500 / 64))


def test_fixed_sojourns_earn_their_reward_at_the_jump_and_not_before():
    edges = [("a", "b", 0.25, fixed(1.5)), ("a", "c", 0.75, fixed(2.0))]
    model, times = model_of("continuous", edges, reward={"a": 1, "a->b": 8}), [1.49, 1.5, 1.7, 3]
    gap = np.array([0, 8, 7.8, 7.5])  # what the path to b has earned more than the other
    assert_honest(smsim.solve(model, "mean_reward", times), np.minimum(times, 2) + gap / 4)
    assert_honest(smsim.solve(model, "reward_variance", times), gap**2 * 3 / 16)


@pytest.mark.filterwarnings("ignore:.*are censored")
@pytest.mark.parametrize("estimator", ["empirical", "product_limit", "markov", "aalen_johansen"])
@pytest.mark.parametrize("model", [MARKOV, CHAIN], ids=["continuous", "discrete"])
def test_an_estimate_is_the_sum_of_its_parts(model, estimator):
    # A reward of 1 for each failure and -1 for each repair is the chance of being down.
    data, keys = smsim.simulate(model, 30, 25, seed=2), {"up": ["1", "2"], "estimator": estimator}
    reward = {"1->3": 1, "2->3": 1, "3->1": -1}
    found = smsim.estimate(data, "mean_reward", [1, 4], reward=reward, **keys)
    down = smsim.estimate(data, "unavailability", [1, 4], **keys)
    assert (abs(found["estimate"] - down["estimate"]) < 0.1 * down["std_error"]).all()
    np.testing.assert_allclose(found["std_error"], down["std_error"], rtol=0.03)


def test_the_variance_includes_the_covariance_of_the_rates_and_the_jumps():
    laws = law("discrete_weibull", q=0.8, beta=1.3), law("geometric", p=0.5)
    model = alternating(*laws, "discrete", reward={"up": 3, "up->down": -7})
    profit = smsim.define_quantity(
        "profit",
        lambda operational_time, expected_failures: 3 * operational_time - 7 * expected_failures,
    )
    found, expected = (smsim.solve(model, name, [1, 5, 20]) for name in ("mean_reward", profit))
    del smsim.analytic.QUANTITIES["profit"]
    for part in ("value", "asymptotic_variance"):
        np.testing.assert_allclose(found[part], expected[part], rtol=1e-7)


def test_without_censoring_aalen_johansen_is_the_mean_of_the_paths_rewards():
    edges = [("a", "a", 0.5, exponential(2)), ("a", "b", 0.5, fixed(1)), ("b", "a", 1, fixed(0.5))]
    model = model_of("continuous", edges, reward={"a": 1, "a->a": 2, "a->b": -5})
    data = smsim.simulate(model, 5, 30, seed=3)
    earned = np.array([path.reward(model.reward, [1, 4]) for path in data])
    found = smsim.estimate(
        data, "mean_reward", [1, 4], reward=model.reward, estimator="aalen_johansen"
    )
    np.testing.assert_allclose(found["estimate"], earned.mean(axis=0))
    np.testing.assert_allclose(found["std_error"], earned.std(axis=0) / 30**0.5)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_path_passes_a_level_by_a_jump_or_before_a_loss(discrete):
    path = smsim.Trajectory(("up", "down"), [0, 1, 0], [0, 4, 5], horizon=8, discrete=discrete)
    reward = {"up": 1, "up->down": -10, "down->up": 20}
    assert path.reward(reward, [3, 4, 5, 8]).tolist() == [3, -6, 14, 17]
    expected = [3, 5, 5, 7, np.inf] if discrete else [2.5, 3.5, 5, 6, np.inf]
    assert path.crossing_time(reward, [2.5, 3.5, 10, 15, 17]).tolist() == expected


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_simulation_finds_the_peak_just_before_a_loss(time):
    model = alternating(fixed(4), fixed(1), time, reward={"up": 1, "up->down": -10})
    keys = {"levels": [2.5, 3.5, 4.5], "method": "monte-carlo", "trajectories": 2, "seed": 0}
    not_passed = smsim.solve(model, "level_crossing", [6], **keys)["value"].values
    assert not_passed.tolist() == [[0, time == "discrete", 1]]


@pytest.mark.parametrize("name", ["reward_cdf", "level_crossing"])
def test_the_exact_law_refuses(name):
    with pytest.raises(smsim.InputError, match=r"from '1' to '2' has a reward.*monte-carlo"):
        smsim.solve(CHAIN, name, [3], levels=[1])
    with pytest.raises(smsim.InputError, match="has a reward"):
        smsim.estimate(smsim.simulate(CHAIN, 50, seed=1), name, [3], levels=[1], reward=REWARD)


def test_a_model_keeps_the_rewards_of_its_transitions(tmp_path):
    keys = {"initial": "1", "reward": {"1": 1, "1->3": -6}, "parameters": {"cost": 4}}
    model = smsim.Model.from_generator(GENERATOR, **keys).replace(reward={("1", "2"): "-cost"})
    assert model.reward["1", "2"] == -4 and model.reward["1", "3"] == -6
    model.save(tmp_path / "model.toml")
    assert smsim.load_model(tmp_path / "model.toml") == model == smsim.Model(**model.to_dict())
    assert smsim.load_model(tmp_path / "model.toml", {"cost": 5}).reward["1", "2"] == -5
    assert model.replace(reward={"2": 1}).reward["1", "2"] == -4
    assert model.replace(reward=model.reward) == model
    fitted = smsim.fit(smsim.simulate(model, 50, seed=1), "exponential", reward=model.reward)
    assert fitted.model.reward == model.reward


@pytest.mark.parametrize(
    ("reward", "words"),
    [
        ({"3->2": 1}, "no transition makes the jump from '3' to '2'"),
        ({"1->4": 1}, "unknown state '4'"),
        ({"1->2": 1, ("1", "2"): 2}, "listed twice"),
        ({"1->2->3": 1}, "a jump is"),
        ({"1->2": np.nan}, "the reward of the jump"),
    ],
)
def test_a_wrong_jump_is_refused(reward, words):
    with pytest.raises(smsim.InputError, match=words):
        MARKOV.replace(reward=reward)


def test_the_bootstrap_and_a_returned_model_count_them():
    data = smsim.simulate(CHAIN, 2000, seed=4)
    found = smsim.estimate(data, "mean_reward", [7], reward=REWARD, interval="bootstrap")
    # With 999 resamples the width has a relative standard error of about 3%.
    width = (found["upper"] - found["lower"]) / found["std_error"]
    assert width.item() == pytest.approx(2 * 1.96, rel=0.15)
    assert found["lower"] < found["estimate"] < found["upper"]
    plain = smsim.Model.from_transition_matrix(STEPS, initial="1")
    found = smsim.estimate(data, "mean_reward", [7], reward=REWARD, estimator=lambda *_: plain)
    assert found["estimate"].item() == pytest.approx(moments(CHAIN, 7)[0])


def test_a_fitted_hidden_model_keeps_them():
    emissions = {state: {"law": "poisson", "mean": 3**k} for k, state in enumerate(STATES)}
    model = CHAIN.replace(emissions=emissions)
    seen = smsim.simulate(model, 300, seed=1)
    assert smsim.hidden.fit(seen, model, tolerance=1, progress=False).model.reward == model.reward


def passes_on(trajectories, target):
    keys = {"reward": target.reward, "initial": target.initial, "estimator": "empirical"}
    return smsim.estimate(trajectories, target.quantity, target.times, **keys)


def test_a_study_counts_them_in_batches_and_in_a_users_target():
    study = smsim.Study(
        CHAIN, quantities=["mean_reward"], times=[2, 7], horizons=[300], replications=8,
        estimators=["empirical", passes_on],
    )  # fmt: skip
    found = smsim.run(study, jobs=1, progress=False)["mean_reward"]
    np.testing.assert_allclose(found["truth"], [moments(CHAIN, t)[0] for t in (2, 7)])
    for part in ("estimate", "std_error"):
        np.testing.assert_allclose(*(found[part].isel(estimator=k) for k in (0, 1)), rtol=1e-12)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_gets_a_jump_by_its_name(tmp_path):
    (tmp_path / "f.R").write_text('f <- function(data, target) target$reward[["1->3"]]\n')
    data = smsim.simulate(CHAIN, 20, seed=1)
    keys = {"reward": REWARD, "estimator": f"{tmp_path / 'f.R'}:f"}
    assert smsim.estimate(data, "mean_reward", [1], **keys)["estimate"].item() == -6
