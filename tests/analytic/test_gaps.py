"""A censored longest sojourn leaves undefined only what its unassigned mass can change."""

import numpy as np
import pytest

import smsim


def unit(states, times, horizon=100):
    return smsim.Trajectory(tuple("uvde"), ["uvde".index(s) for s in states], times, horizon)


def test_the_mean_down_time_needs_no_mean_up_time():
    data = [unit("ududu", [0, 10, 12, 30, 34]), unit("udu", [0, 15, 18])]
    found = smsim.estimate(data, "mdt", up=["u", "v"])
    assert found["estimate"] == pytest.approx(3)
    assert found["std_error"] == pytest.approx(np.std([2, 4, 3]) / np.sqrt(3))
    assert np.isnan(smsim.estimate(data, "mut", up=["u", "v"])["estimate"])
    assert smsim.estimate(data, "mut", up=["d"])["estimate"] == pytest.approx(3)


def test_it_holds_by_whichever_up_states_the_one_down_state_is_reached():
    data = unit("uvdududu", [0, 5, 9, 11, 20, 24, 30, 33])
    assert smsim.estimate(data, "mdt", up=["u", "v"])["estimate"] == pytest.approx(3)


def test_it_is_undefined_where_the_censored_life_may_end_in_either_of_two_repairs():
    found = smsim.estimate(unit("udueu", [0, 10, 12, 30, 39]), "mdt", up=["u", "v"])
    assert np.isnan(found["estimate"]) and "is censored" in found.notes
