"""A user's own equation, a user's own quantity, and the command."""

import json
import pickle

import numpy as np
import pytest
from typer.testing import CliRunner

import smsim
from smsim.analytic import ask_model
from smsim.cli.app import app
from tests.analytic.oracles import alternating, assert_honest, exponential, fixed, law, model_of
from tests.places import STUDIES

POISSON = model_of("continuous", [("a", "a", 1.0, exponential(2.0))])
REPAIRABLE = alternating(exponential(0.5), exponential(4.0))


def test_a_poisson_process_adds_its_rate_times_the_integral_of_g():
    times = np.array([0, 0.01, 1, 40])
    found = smsim.solve_renewal(POISSON, np.cos, times)
    assert found["value"].dims == ("state", "t")
    assert_honest(found, [np.cos(times) + 2 * np.sin(times)])


def test_an_equation_kept_to_some_states_stops_at_the_others():
    times = np.array([0.5, 3.0])
    found = smsim.solve_renewal(REPAIRABLE, {"down": 1.0}, times, kept=["down"])
    assert_honest(found, [1 - np.exp(-times / 2), [1, 1]])


def test_a_discrete_equation_counts_geometric_renewals():
    model = model_of("discrete", [("a", "a", 1.0, law("geometric", p=0.3))])
    found = smsim.solve_renewal(model, {"a": np.ones_like}, range(50))
    assert_honest(found, [1 + 0.3 * np.arange(50)], 1e-10)


def test_an_equation_with_a_fixed_sojourn_is_continuous_from_the_right():
    model = model_of("continuous", [("a", "a", 1.0, fixed(0.7))])
    assert_honest(smsim.solve_renewal(model, {"a": 1}, [0.69, 0.7, 2.1]), [[1, 2, 4]])


@pytest.mark.parametrize(
    ("g", "message"),
    [
        ({"b": 1}, "unknown state 'b'"),
        (lambda t: [1, 2, 3], "that many numbers"),
        (lambda t: np.where(t > 0.5, np.inf, 0), "not finite at t = 0.5"),
        (3, "give a function"),
    ],
)
def test_a_right_hand_side_that_makes_no_sense_is_refused(g, message):
    with pytest.raises(smsim.InputError, match=message):
        smsim.solve_renewal(POISSON, g, [1, 2])


def test_a_defined_quantity_is_solved_by_name_with_the_delta_method():
    smsim.define_quantity("hazard", lambda reliability, t: -np.log(reliability) / t)
    times = np.array([0.5, 3.0])
    found = smsim.solve(REPAIRABLE, "hazard", times)
    assert_honest(found, [0.5, 0.5])
    expected = 2.25 * np.expm1(times / 2) / times**2
    np.testing.assert_allclose(found["asymptotic_variance"], expected, rtol=1e-3)


def test_a_curve_and_a_mean_in_one_quantity_keep_their_covariance():
    smsim.define_quantity("misfit", lambda reliability, mttf, t: reliability - np.exp(-t / mttf))
    found, x = smsim.solve(REPAIRABLE, "misfit", 3.0), 1.5
    # The variance of a test of exponentiality: that of the share, less that of the fitted curve.
    expected = 2.25 * (np.exp(-x) * (1 - np.exp(-x)) - (x * np.exp(-x)) ** 2)
    assert found["asymptotic_variance"].item() == pytest.approx(expected, rel=1e-3)


def test_a_defined_quantity_is_estimated_and_built_on():
    smsim.define_quantity("downtime", lambda operational_time, t: t - operational_time)
    smsim.define_quantity("cost", lambda spent: 100 * spent, inputs=["downtime"])
    data = smsim.simulate(REPAIRABLE, 2000, seed=1)
    keys = {"times": [4.0], "up": ["up"], "initial": {"up": 1.0}}
    cost, spent = (smsim.estimate(data, name, **keys) for name in ("cost", "operational_time"))
    assert cost["estimate"].item() == pytest.approx(100 * (4 - spent["estimate"].item()))
    assert cost["std_error"].item() == pytest.approx(100 * spent["std_error"].item())


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("mttf", lambda mut: mut, "built-in"),
        ("two words", lambda mut: mut, "a word such as"),
        ("typo", lambda availabilty: 1, "did you mean 'availability'"),
        ("empty", lambda t: t, "takes no quantity"),
        ("summed", lambda reliability: reliability.sum(), "returned the shape"),
    ],
)
def test_a_definition_that_makes_no_sense_is_refused(name, function, message):
    with pytest.raises(smsim.InputError, match=message):
        smsim.solve(REPAIRABLE, smsim.define_quantity(name, function), [1.0, 2.0])


def test_a_question_that_has_been_used_can_be_pickled():
    question = ask_model(REPAIRABLE, ["failure_rate", "mttf"], [1.0])
    assert question.formulas
    assert pickle.loads(pickle.dumps(question)).quantities == question.quantities


def test_the_command_prints_the_reference_values():
    arguments = [str(STUDIES / "barbu_limnios.toml"), "reliability", "--times", "1:2"]
    result = CliRunner().invoke(app, ["solve", *arguments, "--format", "json"])
    rows = json.loads(result.stdout)
    assert [(row["t"], row["value"]) for row in rows] == [(1, 1), (2, pytest.approx(0.98))]
    assert rows[1]["asymptotic_variance"] == pytest.approx(0.054919304322)
