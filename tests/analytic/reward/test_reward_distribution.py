"""The law of the reward against closed forms, a count over all paths, and direct simulation."""

import math
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import smsim
from smsim import InputError, Model, solve
from smsim.analytic.reward import discrete, refinement


def gamma(shape, mean):
    return {"law": "gamma", "shape": shape, "rate": shape / mean}


def fixed(value):
    return {"law": "deterministic", "value": value}


def alternating(up, down, time="continuous"):
    laws = {1: up, 2: down}
    return Model.from_embedded_chain(
        [[0, 1], [1, 0]], time=time, initial="1", up=["1"], sojourn_from=laws
    )


def takacs(up, down, t, x):
    """The uptime by t is at most x if the repairs before it passes x take t - x or more."""
    n = np.arange(30_000)

    def within(law, count, time, slack):
        if "value" in law:
            return (count * law["value"] <= time + slack) * 1.0
        total = special.gammainc(np.maximum(count, 1) * law["shape"], law["rate"] * time)
        return np.where(count == 0, 1, total)

    if x >= t:
        return 1.0
    repairs = within(up, n, x, 1e-9) - within(up, n + 1, x, 1e-9)
    return repairs @ (1 - within(down, n, t - x, -1e-9))


def assert_within_its_error(answer, expected, tolerance=1e-3):
    assert (np.abs(answer["value"].values - expected) <= answer["error"].values + 1e-13).all()
    assert answer["error"].max() <= tolerance


@pytest.mark.parametrize(
    ("up", "down", "times", "levels"),
    [
        pytest.param(gamma(1, 2), gamma(1, 1), [0, 0.01, 1, 8], np.arange(17) / 2, id="markov"),
        pytest.param(gamma(0.5, 2), gamma(0.4, 1), [5], [0, 0.01, 2, 4.99, 5], id="singular"),
        pytest.param(gamma(1, 3), fixed(0.1), [2, 2.05], np.arange(42) / 20, id="fixed repair"),
        pytest.param(
            fixed(0.7), gamma(1, 0.3), [43.4], np.arange(570, 630, 7) / 20, id="fixed life"
        ),
        pytest.param(
            fixed(0.3), fixed(0.1), [0.3, 0.4, 10], [0.29, 0.3, 7.49, 7.5], id="all fixed"
        ),
        pytest.param(fixed(12.11), fixed(18.85), [3000], [1170, 1180, 2990], id="many cycles"),
        pytest.param(gamma(1, 1), gamma(1e4, 1), [100], np.arange(48, 52, 0.3), id="nearly fixed"),
        pytest.param(gamma(1, 2e3), gamma(2, 4), [8760], [8700, 8750, 8759, 8760], id="a year"),
        pytest.param(gamma(5.6, 3.5), gamma(4.8, 4.5), [114_000], [49_700, 50_000], id="engine"),
    ],
)
def test_the_uptime_of_an_alternating_process_follows_takacs_formula(up, down, times, levels):
    answer = solve(alternating(up, down), "reward_cdf", times, levels=levels)
    assert_within_its_error(answer, [[takacs(up, down, t, x) for x in levels] for t in times])


def test_a_tighter_tolerance_is_met_on_a_two_state_markov_process():
    # A Poisson sum of exponential repairs is a non-central chi-square with 0 degrees of freedom.
    levels, t, failure, repair = np.linspace(0.5, 9.5, 7), 10, 0.5, 2
    expected = stats.ncx2.cdf(2 * failure * levels, 2, 2 * repair * (t - levels))
    model = Model.from_generator([[-failure, failure], [repair, -repair]], initial="1", up=["1"])
    answer = solve(model, "reward_cdf", [t], levels=levels, tolerance=1e-5)
    assert_within_its_error(answer, expected, 1e-5)


def test_an_error_that_cannot_be_met_is_reported(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_WORK", 1e6)
    up, down = gamma(67, 0.05), fixed(0.13)
    answer = solve(alternating(up, down), "reward_cdf", [0.9], levels=[0.25])
    assert_within_its_error(answer, takacs(up, down, 0.9, 0.25), 1)
    assert answer["error"].item() > 1e-3
    assert "tolerance" in answer.attrs["notes"]


def test_a_path_at_the_level_and_still_earning_has_crossed_it():
    model, levels = alternating(gamma(1, 2), fixed(0.5)), [1.5, 2, 2.5]
    below = solve(model, "reward_cdf", [2], levels=levels)["value"][0]
    later = solve(model, "level_crossing", [2], levels=levels)["value"][0]
    one_repair = 0.5 * 1.5 * math.exp(-0.5 * 1.5)
    assert_allclose(below - later, [one_repair, math.exp(-1), 0], atol=1e-4)
    assert solve(model, "level_crossing", [0], levels=[0, 1])["value"].values.tolist() == [[0, 1]]


def test_the_reward_until_absorption_is_of_phase_type():
    rates, levels = np.array([[-1, 0.5, 0.5], [1, -1.1, 0.1], [0, 0, 0]]), [0, 0.1, 1, 5, 20]
    model = Model.from_generator(rates, initial="1", reward={1: 2, 2: 1})
    expected = [1 - linalg.expm(rates[:2, :2] / [[2], [1]] * x)[0].sum() for x in levels]
    assert_within_its_error(solve(model, "level_crossing", [1e3, 1e6], levels=levels), expected)


def count_paths(model, t):
    """The mass of each (final state, steps spent in each state), step by step."""
    size = len(model.states)
    masses = {(i, 0, (0,) * size): share for i, share in enumerate(model.initial.values()) if share}
    ages = np.arange(t + 1)
    kernel = [p * law.pdf(ages) for p, law in zip(model.probability, model.sojourns, strict=True)]
    left = [1 - np.cumsum(np.dot(model.source == i, kernel)) for i in range(size)]
    for _ in range(t):
        masses, before = defaultdict(float), masses
        for (i, age, spent), mass in before.items():
            spent = tuple(steps + (j == i) for j, steps in enumerate(spent))
            masses[i, age + 1, spent] += mass * left[i][age + 1] / left[i][age]
            for edge in np.flatnonzero(model.source == i):
                masses[model.target[edge], 0, spent] += mass * kernel[edge][age + 1] / left[i][age]
    states, _, spent = zip(*masses, strict=True)
    return np.array(states), np.array(spent), np.array([*masses.values()])


@pytest.fixture(scope="module")
def counted(paper_model):
    model = paper_model("barbu_limnios").replace(initial={1: 0.6, 3: 0.4})
    states, spent, mass = count_paths(model, 24)

    def compare(rates, levels, tolerance):
        joint = (spent @ rates <= levels[:, None] + 1e-9) * mass @ (states[:, None] == range(3))
        earning = model.replace(reward=dict(zip(model.states, rates, strict=True)))
        answer = solve(earning, "reward_cdf", [24], levels=levels, by_state=True)
        assert_within_its_error(answer, joint, tolerance)

    return compare


@pytest.mark.parametrize("rates", [[1, 1, 0], [3, -2, 7], [1, 0.35, -0.2], [2, 2, 2]])
def test_the_discrete_law_is_exact(rates, counted):
    counted(rates, np.arange(-50, 170, 0.5), 1e-9)


@pytest.mark.parametrize("rates", [[1, 0, math.pi], [math.sqrt(2), 0.1234567, -math.e]])
def test_irrational_rates_are_enclosed_with_their_atoms_sharp(rates, counted):
    counted(rates, np.arange(-20.0, 40), 1e-3)


def test_the_fourier_bounds_for_long_times_enclose_the_exact_law(paper_model, monkeypatch):
    model, levels = paper_model("leboukh_discrete"), np.arange(150, 450, 10)
    model = model.replace(reward=dict(zip(model.states, [0, 0.5, 1, 2.5], strict=True)))
    exact = solve(model, "reward_cdf", [300], levels=levels)
    assert exact["error"].max() < 1e-9 and np.ptp(exact["value"].values) > 0.9
    monkeypatch.setattr(discrete, "_MOST_FOR_A_GRID", 0)
    bounded = solve(model, "reward_cdf", [300], levels=levels)
    assert bounded["error"].max() > 1e-9
    assert_within_its_error(bounded, exact["value"].values)


def test_in_discrete_time_crossing_is_the_law_and_its_moments_are_the_curves(paper_model):
    model, times, levels = paper_model("barbu_limnios"), [0, 1, 30, 500], np.arange(501)
    law = solve(model, "reward_cdf", times, levels=levels)["value"].values
    assert np.array_equal(solve(model, "level_crossing", times, levels=levels)["value"], law)
    mean = (1 - law).sum(axis=1)
    assert_allclose(mean, solve(model, "mean_reward", times)["value"], atol=1e-8)
    variance = (1 - law) @ (2 * levels + 1) - mean**2
    assert_allclose(variance, solve(model, "reward_variance", times)["value"], atol=1e-5)


def test_the_mean_of_the_continuous_law_is_the_mean_reward(paper_model):
    model, levels = paper_model("spiky"), np.arange(-40, 20, 0.02) + 0.01
    law = solve(model, "reward_cdf", [20], levels=levels)["value"].values[0]
    assert 20 - 0.02 * law.sum() == pytest.approx(
        solve(model, "mean_reward", [20])["value"].item(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "quantity", "levels"),
    [
        ("spiky", "reward_cdf", [-10, -1, 0, 3, 5, 12, 20]),
        ("barbu_limnios", "reward_cdf", [0, 3, 5, 12, 19]),
        ("ouhbi", "level_crossing", [0.5, 4.9, 5, 12, 19.9]),
    ],
)
def test_the_joint_law_with_the_final_state_matches_simulation(name, quantity, levels, paper_model):
    asked = {"times": [5, 20], "levels": levels, "by_state": True}
    exact = solve(paper_model(name), quantity, **asked)
    simulated = solve(paper_model(name), quantity, **asked, method="monte-carlo", seed=1)
    std_error = np.sqrt(exact["value"] * (1 - exact["value"]) / 100_000)
    assert (abs(exact["value"] - simulated["value"]) <= 4.5 * std_error + exact["error"]).all()


def test_level_crossing_refuses_losses_and_points_to_simulation(paper_model):
    with pytest.raises(InputError, match="'failed' is -2.*monte-carlo"):
        solve(paper_model("spiky"), "level_crossing", [5], levels=[1])


@pytest.mark.parametrize("estimator", ["empirical", "smoothed", "product_limit"])
def test_an_estimate_is_near_the_truth_and_keeps_a_fixed_repair_sharp(estimator):
    up, down, levels = gamma(2, 3), fixed(0.5), [3.99, 4, 4.49, 4.5, 5]
    data = smsim.simulate(alternating(up, down), 20_000, seed=2)
    asked = {"levels": levels, "up": ["1"], "initial": {"1": 1}, "estimator": estimator}
    found = smsim.estimate(data, "reward_cdf", [5], **asked, resamples=20)
    truth = [takacs(up, down, 5, x) for x in levels]
    assert (abs(found["estimate"] - truth) <= 4.5 * found["std_error"] + 1e-12).all()
    assert 1e-3 < found["std_error"].max() < 1e-2


def test_an_estimate_is_nan_past_the_longest_sojourn_if_that_is_censored():
    path = smsim.Trajectory(["a", "b"], [0, 1, 0, 1, 0], [0, 1, 2, 4, 5], 9, discrete=True)
    asked = {"levels": [1], "up": ["a"], "initial": "a", "resamples": 20}
    found = smsim.estimate(path, "reward_cdf", [2, 4, 5], **asked)["estimate"].values.ravel()
    assert_allclose(found, [1 / 3, 0, np.nan], atol=1e-9)
