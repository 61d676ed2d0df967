"""The bootstrap around a user's function."""

from itertools import islice

import numpy as np
import pytest

import smsim
from smsim import InputError
from smsim.estimators.path_resampling import resample_paths

MODEL = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])


def lives(trajectories):
    return np.concatenate([path.sojourns[path.states[:-1] == 0] for path in trajectories])


def mean_life(trajectories, target):
    return lives(trajectories).mean()


def estimate(data, function=mean_life, **options):
    return smsim.estimate(data, "mttf", up=["1"], estimator=function, **options)


def resamples(paths, count):
    return list(islice(resample_paths(paths, np.random.default_rng(0)), count))


def test_one_long_trajectory_gets_the_standard_error_of_a_mean():
    data = smsim.simulate(MODEL, 600, seed=1)
    exact = lives(data).std() / np.sqrt(len(lives(data)))
    # A standard deviation of B draws has the relative error 1 / sqrt(2 B); four are allowed.
    assert estimate(data, resamples=800)["std_error"] == pytest.approx(exact, rel=4 / 40)


def test_many_trajectories_are_drawn_whole_which_keeps_their_frailty():
    scales = np.geomspace(0.2, 5, 40)
    data = [
        smsim.Trajectory(("1", "2"), np.arange(21) % 2, np.arange(21) * scale, 21 * scale, name="x")
        for scale in scales
    ]
    exact = scales.std() / np.sqrt(40)
    assert estimate(data, resamples=800)["std_error"] == pytest.approx(exact, rel=4 / 40)
    assert resamples(data, 1)[0].to_dataframe()["id"].nunique() == 40


def test_rebuilt_paths_follow_the_product_limit_law():
    # In state a: 1 (six times), 3 (six times), and twice censored at 2. Those two go to the 3s.
    times = np.cumsum([0, 1, 1, 3, 1, 1, 1, 3, 1, 1, 1, 3, 1])
    path = smsim.Trajectory(("a", "b"), np.arange(13) % 2, times, times[-1] + 2)
    drawn = [rebuilt for pair in resamples([path, path], 1500) for rebuilt in pair]
    first = np.array([rebuilt.sojourns[0] for rebuilt in drawn])
    assert set(first) == {1, 3} and {rebuilt.horizon for rebuilt in drawn} == {path.horizon}
    assert (first == 3).mean() == pytest.approx(8 / 14, abs=4 * 0.5 / np.sqrt(3000))


def test_a_long_censored_sojourn_at_the_end_traps_no_rebuilt_path():
    path = smsim.Trajectory(("a", "b"), np.arange(101) % 2, np.arange(101), 102)
    assert min(rebuilt.jumps for (rebuilt,) in resamples([path], 50)) >= 100


def test_a_rebuilt_path_keeps_an_unseen_start_and_the_emissions_of_its_sojourns():
    times = np.cumsum([0, 9, *np.random.default_rng(1).integers(1, 5, 30)])
    states, steps = np.arange(32) % 2, np.arange(times[-1] + 3)
    emitted = states[times.searchsorted(steps, "right") - 1]
    path = smsim.Trajectory(("0", "1"), states, times, steps[-1], True, True, emitted)
    for (rebuilt,) in resamples([path], 20):
        assert rebuilt.start_censored and rebuilt.sojourns[0] == 9 > rebuilt.sojourns[1:].max()
        assert rebuilt.observations.tolist() == rebuilt.state_at(steps).astype(int).tolist()


@pytest.mark.parametrize("gives_errors", [True, False])
def test_every_interval_that_a_study_asks_for_is_made(gives_errors):
    def function(trajectories, target):
        x = lives(trajectories)
        return (x.mean(), x.std() / len(x) ** 0.5) if gives_errors else x.mean()

    intervals = ["wald", "bootstrap", "studentized", "band"]
    keys = {"horizons": 400, "replications": 2, "quantities": "mttf", "intervals": intervals}
    study = smsim.Study(MODEL, estimators={"name": function, "resamples": 59}, **keys)
    found = smsim.run(study, jobs=1)["mttf"]
    assert sorted(found["interval"].values) == sorted(intervals[1:])
    # The mean of some 270 exponential lives has the standard error 0.06.
    widths = (found["upper"] - found["lower"]) / (2 * 1.96 * 0.06)
    assert ((widths > 0.5) & (widths < 2)).all() and (found["std_error"] < 0.1).all()


def test_nothing_is_resampled_unless_asked_and_an_own_argument_is_passed_on():
    seen = []

    def own(trajectories, target, resamples=0):
        seen.append(resamples)
        return mean_life(trajectories, target)

    data = smsim.simulate(MODEL, 50, seed=1)
    assert np.isnan(estimate(data, own, resamples=7)["std_error"]) and seen == [7]
    assert estimate(data, own, resamples=40, interval="bootstrap")["upper"] > 0
    assert seen == [7] + [40] * 41


def test_a_resample_that_raises_is_undefined_and_is_counted():
    data = smsim.simulate(MODEL, 50, seed=1)

    def fragile(trajectories, target):
        if trajectories[0] is not data[0] and target.rng.random() < 0.5:
            raise ArithmeticError
        return mean_life(trajectories, target)

    found = estimate(data, fragile, resamples=50)
    assert found["std_error"] == np.inf and "gave no finite estimate" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("count", "words"), [(10, "needs at least 39"), (1, "at least 2"), ("many", "whole number")]
)
def test_too_few_resamples_are_refused_before_the_study_starts(count, words):
    keys = {"horizons": 9, "replications": 2, "quantities": "mttf", "intervals": "bootstrap"}
    with pytest.raises(InputError, match=words):
        smsim.Study(MODEL, estimators={"name": mean_life, "resamples": count}, **keys)
