"""The functionals of one path, against sums worked by hand and a step-by-step count."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smsim import InputError, Trajectory, simulate

FIELDS = {"labels": ["a", "b", "c", "d"], "states": [0, 1, 2, 0], "jump_times": [0, 2, 3, 7]}
PATH = Trajectory(**FIELDS, horizon=10)
RATES = {"a": 1.5, "c": 0.5}


def test_the_path_is_right_continuous():
    assert PATH.state_at([0, 1.99, 2, 7, 10]).tolist() == ["a", "a", "b", "a", "a"]


def test_reward_and_occupation_are_exact_integrals():
    assert PATH.reward(RATES, [0, 1, 2.5, 4, 10]).tolist() == [0, 1.5, 3, 3.5, 9.5]
    assert PATH.occupation() == {"a": 5, "b": 1, "c": 4, "d": 0}
    assert PATH.occupation([2.5, 8])["a"].tolist() == [2, 3]


def test_first_passage_is_zero_from_inside_and_infinite_if_not_seen():
    assert [PATH.first_passage(s) for s in ("a", ["c", "b"], "d")] == [0, 2, math.inf]
    assert PATH.first_passage("a", by_jump=True) == 7


def test_a_level_is_crossed_when_it_is_exceeded_not_when_it_is_reached():
    crossings = PATH.crossing_time(RATES, [-1, 0, 1.5, 3, 4, 9.5])
    assert crossings.tolist() == [0, 0, 1, 3, 5, math.inf]


def test_with_losses_the_first_crossing_counts():
    assert_allclose(PATH.crossing_time({"a": 2, "b": -3}, [3, 4, 6]), [1.5, 8.5, 9.5])


def test_discrete_functionals_match_a_count_step_by_step(paper_model):
    (path,) = simulate(paper_model("barbu_limnios"), 300, seed=1)
    tenths = np.repeat(
        np.array([1, 3, -2])[path.states], np.diff([*path.jump_times, 300]).astype(int)
    )
    earned, rates = np.append(0, np.cumsum(tenths)), {"1": 0.1, "2": 0.3, "3": -0.2}
    assert_allclose(path.reward(rates, range(301)), earned / 10, atol=1e-12)
    levels = np.arange(earned.max())
    expected = (earned > levels[:, None]).argmax(axis=1)
    assert np.array_equal(path.crossing_time(rates, levels / 10), expected)


def test_durations_from_a_file_keep_their_ties():
    path = Trajectory(["a"], [0, 0, 0], [0, 0.1, 0.1 + 0.2], 0.5, durations=[0.1, 0.2, 0.2])
    assert path.sojourns.tolist() == [0.1, 0.2]
    assert path.until(0.2).durations.tolist() == [0.1, 0.1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"states": [0, 1, 4, 0]}, "indices into labels"),
        ({"states": [0, 1]}, "2 states and 4 jump_times"),
        ({"jump_times": [1, 2, 3, 7]}, "count time from 0"),
        ({"jump_times": [0, 3, 2, 7]}, "2 follows 3"),
        ({"horizon": 6}, "at least the last jump time 7"),
        ({"horizon": 7.5, "discrete": True}, "whole numbers"),
        ({"durations": [1, 1, 1, 1]}, "gaps between"),
    ],
)
def test_an_impossible_path_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        Trajectory(**FIELDS | {"horizon": 10} | change)


def test_a_time_beyond_the_horizon_is_refused():
    with pytest.raises(InputError, match="11 is not observed"):
        PATH.reward(RATES, [1, 11])
