"""Models at the edge of the theory get the right answer or a plain reason."""

from fractions import Fraction

import numpy as np
import pytest

import smsim
from tests.analytic.oracles import alternating, assert_honest, exponential, fixed, law, model_of

ONE = exponential(1.0)


def value(model, name, times=None):
    return smsim.solve(model, name, times)["value"].values


def test_a_failure_once_in_a_trillion_cycles_leaves_nine_digits():
    rare = 1e-12
    edges = [
        ("a", "b", 1.0, exponential(0.5)),
        ("b", "a", 1 - rare, exponential(4.0)),
        ("b", "down", rare, exponential(4.0)),
        ("down", "a", 1.0, exponential(0.1)),
    ]
    model = model_of(
        "continuous", edges, states=["down", "b", "a"], initial={"a": 1}, up=["a", "b"]
    )
    holding = [10 * Fraction(rare), Fraction(1, 4), 2]
    assert value(model, "mttf") == pytest.approx(2.25 / rare, rel=1e-11)
    assert value(model, "mut") == pytest.approx(2.25 / rare, rel=1e-11)
    assert value(model, "mdt") == pytest.approx(10, rel=1e-11)
    expected = [float(time / sum(holding)) for time in holding]
    assert value(model, "stationary") == pytest.approx(expected, rel=1e-11, abs=0)
    # Of N cycles a share p fails, so the relative variance of 1 / p is 1 / (N p).
    variance = smsim.solve(model, "mttf")["asymptotic_variance"].item()
    assert variance == pytest.approx((2.25 / rare) ** 2 * 2.25 / rare, rel=1e-9)


def test_an_absorbing_model_has_its_curves_but_no_asymptotic_variance():
    edges = [("well", "ill", 1.0, exponential(0.5)), ("ill", "dead", 1.0, ONE)]
    model = model_of("continuous", edges, up=["well", "ill"])
    found = smsim.solve(model, "reliability", [2.0])
    assert_honest(found, [2 * np.exp(-1) - np.exp(-2)])
    assert found["asymptotic_variance"].isnull().all()
    assert "may end in the absorbing state 'dead'" in found.attrs["notes"]
    assert value(model, "mttf") == pytest.approx(3)
    assert value(model, "mttr") == np.inf
    assert value(model, "stationary") == pytest.approx([0, 0, 1])
    assert value(model, "mean_sojourn") == pytest.approx([2, 1, np.inf])
    assert np.isnan(value(model, "mut")) and "absorbing" in smsim.solve(model, "mut").notes


def test_a_reducible_chain_mixes_its_closed_classes():
    edges = [
        ("start", "a", 0.25, ONE),
        ("start", "c", 0.75, ONE),
        ("a", "b", 1.0, ONE),
        ("b", "a", 1.0, exponential(1 / 3)),
        ("c", "c", 1.0, fixed(2.0)),
    ]
    model = model_of("continuous", edges, states=["start", "a", "b", "c"], up=["a", "c"])
    found = smsim.solve(model, "stationary")
    assert found["value"].values == pytest.approx([0, 1 / 16, 3 / 16, 3 / 4])
    assert "2 closed" in found.notes and found["asymptotic_variance"][1:].isnull().all()
    assert value(model, "steady_availability") == pytest.approx(13 / 16)
    assert value(model, "availability", 60) == pytest.approx(13 / 16, abs=1e-6)
    assert value(model, "mean_recurrence") == pytest.approx([np.inf, 4, 4, 2])
    assert value(model, "mean_first_passage")[:, 2] == pytest.approx([np.inf, 1, 4, np.inf])
    inside = smsim.solve(model.replace(initial={"a": 1.0}), "availability", 1.0)
    assert inside["asymptotic_variance"].item() > 0


def test_a_periodic_chain_swings_for_ever_about_its_long_run_share():
    model = alternating(fixed(2), fixed(1), "discrete")
    assert value(model, "availability", range(996, 1002)).tolist() == [1, 1, 0, 1, 1, 0]
    found = smsim.solve(model, "steady_availability")
    assert found["value"] == pytest.approx(2 / 3) and found["asymptotic_variance"] == 0


def test_a_down_set_out_of_reach_makes_the_mttf_infinite():
    edges = [("a", "b", 1.0, ONE), ("b", "a", 1.0, ONE), ("down", "a", 1.0, ONE)]
    model = model_of("continuous", edges, up=["a", "b"])
    found = smsim.solve(model, "mttf")
    assert found["value"] == np.inf and "may never come" in found.notes
    assert np.isnan(found["asymptotic_variance"])
    curve = smsim.solve(model, "reliability", [1.0, 50.0])
    assert (curve["value"] == 1).all() and (curve["asymptotic_variance"] == 0).all()


def test_a_sojourn_without_a_mean_takes_all_the_time_in_the_long_run():
    model = alternating(ONE, {"scipy": "lomax", "c": 0.8})
    assert value(model, "stationary") == pytest.approx([0, 1])
    assert value(model, "embedded_stationary") == pytest.approx([0.5, 0.5])
    assert [value(model, name) for name in ("mttf", "mut", "mttr", "mdt")] == [1, 1, np.inf, np.inf]
    found = smsim.solve(model, "availability", 1.0)
    assert np.isnan(found["asymptotic_variance"]) and "'down' is infinite" in found.notes


def test_a_sojourn_without_a_variance_spoils_only_the_means_that_use_it():
    model = alternating(ONE, {"scipy": "lomax", "c": 1.5})
    found = smsim.solve(model, "mttr")
    assert found["value"] == pytest.approx(2) and np.isnan(found["asymptotic_variance"])
    assert "infinite variance" in found.notes
    assert smsim.solve(model, "mttf")["asymptotic_variance"] == pytest.approx(3 * 1)
    assert smsim.solve(model, "availability", 1.0)["asymptotic_variance"] > 0


def test_a_self_transition_is_a_jump_but_no_change_of_state():
    edges = [("up", "up", 0.75, ONE), ("up", "down", 0.25, ONE), ("down", "up", 1.0, ONE)]
    model, times = model_of("continuous", edges, up=["up"]), np.array([0.5, 4.0])
    assert_honest(smsim.solve(model, "reliability", times), np.exp(-times / 4))
    assert value(model, "mean_first_passage")[0] == pytest.approx([1.25, 4])


def test_a_start_outside_the_set_is_made_uniform_and_said_to_be():
    found = smsim.solve(alternating(ONE, exponential(0.25)), "mttr")
    assert found["value"] == pytest.approx(4) and "uniform" in found.notes


def test_a_model_that_never_moves_is_solved():
    model = smsim.Model(time="continuous", states=["a"], transitions=[], initial="a", up=["a"])
    assert value(model, "operational_time", [0, 2.5]).tolist() == [0, 2.5]
    assert value(model, "stationary").tolist() == [1] and value(model, "mttf") == np.inf


PLAIN = alternating(law("geometric", p=0.5), fixed(1), "discrete")


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (PLAIN, {"quantity": "reliabilty", "times": 1}, "did you mean 'reliability'"),
        (PLAIN, {"quantity": "reliability"}, "give times"),
        (PLAIN, {"quantity": "reward_cdf", "times": 1}, "give levels"),
        (PLAIN, {"quantity": "reliability", "times": [1, -2]}, "-2 is negative"),
        (PLAIN, {"quantity": "reliability", "times": [1.5]}, "1.5 is not a whole number"),
        (PLAIN, {"quantity": "reliability", "times": [np.nan]}, "not a finite number"),
        (PLAIN, {"quantity": "reliability", "times": []}, "a list of numbers"),
        (PLAIN, {"quantity": "reliability", "times": "1,2"}, "a list of numbers"),
        (PLAIN, {"quantity": "reliability", "times": 1e12}, "past the limit"),
        (PLAIN, {"quantity": "mttf", "tolerance": 0}, "tolerance must be"),
        (PLAIN, {"quantity": "mttf", "method": "montecarlo"}, "did you mean 'monte-carlo'"),
        (PLAIN, {"quantity": "mttf", "seed": 1}, "takes no seed"),
        (PLAIN.replace(up=None), {"quantity": "mttf"}, "which states are up"),
        (PLAIN.replace(up=None), {"quantity": "mean_reward", "times": 1}, "reward rates"),
        (PLAIN.replace(up=["up", "down"]), {"quantity": "mttr"}, "needs a down state"),
        ({"time": "discrete"}, {"quantity": "mttf"}, "give a Model"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(model, arguments, message):
    with pytest.raises(smsim.InputError, match=message):
        smsim.solve(model, **arguments)
