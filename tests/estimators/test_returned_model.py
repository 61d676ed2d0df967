"""An estimator that returns a Model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smsim
from smsim import InputError
from studies.methods.pump_methods import step_kernel

QUANTITIES = ["reliability", "availability", "mttf", "kernel"]


@pytest.mark.parametrize(("name", "share"), [("barbu_limnios", 1e-9), ("hamlat", 0.05)])
def test_the_step_kernel_gives_the_empirical_estimates_from_one_call(
    small, paper_model, name, share
):
    calls = []

    def reordered(trajectories, target):
        calls.append(target.quantity)
        return step_kernel(trajectories, target).replace(states=target.states[::-1])

    estimators = ["empirical", {"name": reordered, "claims_variance": True}, step_kernel]
    study = small(model=paper_model(name), quantities=QUANTITIES, estimators=estimators)
    results = smsim.run(study.replace(horizons=[2000]), replications=3, jobs=1)
    assert calls == ["reliability"] * 3
    for quantity in QUANTITIES:
        estimates, errors = (results[quantity][part].values for part in ("estimate", "std_error"))
        assert (np.abs(estimates[1:] - estimates[0]) <= share * errors[0] + 1e-12).all()
        assert_allclose(errors[1], errors[0], rtol=share, atol=1e-7)
        assert np.isnan(errors[2]).all()


@pytest.mark.parametrize("name", ["barbu_limnios", "hamlat"])
def test_no_bit_depends_on_the_models_that_are_solved_together(small, paper_model, name):
    study = small(model=paper_model(name), estimators=step_kernel, replications=6)
    together = smsim.run(study, jobs=1)["availability"]["estimate"].sel(replication=4)
    alone = smsim.replay(study.replace(horizons=1000), 4).estimates["availability"]["estimate"]
    assert together.values[0, 1].tobytes() == alone.values[0, 0].tobytes()


def returning(up, down, **keys):
    transitions = [
        {"from": "up", "to": "down", "probability": 1, "sojourn": up},
        {"from": "down", "to": "up", "probability": 1, "sojourn": down},
    ]
    keys = {"time": "continuous", "states": ["up", "down"], "initial": "up"} | keys
    model = smsim.Model(**{"transitions": transitions} | keys)
    return lambda trajectories, target: model


PATH = smsim.Trajectory(("up", "down"), np.arange(2001) % 2, np.arange(2001), horizon=2001)
REPAIR = {"law": "exponential", "rate": 2}


def estimate(function, quantity, times=None):
    found = smsim.estimate(PATH, quantity, times, up=["up"], estimator=function)
    return found["estimate"].values


def test_smooth_laws_and_the_models_own_start_give_the_closed_form():
    function = returning({"law": "exponential", "rate": 1}, REPAIR, initial="down")
    exact = 2 / 3 * (1 - np.exp(-3 * np.array([0.2, 1])))
    assert_allclose(estimate(function, "availability", [0.2, 1]), exact, atol=5e-4)


def test_a_step_function_beside_a_smooth_law_keeps_its_large_step_sharp():
    values = np.append(np.linspace(1.05, 1.95, 200), 1)
    law = {"law": "empirical", "values": values, "weights": [1] * 200 + [200]}
    times = np.array([0.999, 1.0, 1.5, 1.99])
    # Before t = 2 there is one failure at most, and the repair after it is exponential.
    waited = times[:, None] - values
    exact = 1 - np.where(waited >= 0, np.exp(-2 * waited), 0) @ law["weights"] / 400
    assert_allclose(estimate(returning(law, REPAIR), "availability", times), exact, atol=2e-3)


def test_a_state_that_the_model_never_leaves_is_unknown_and_not_final():
    one_way = [{"from": "up", "to": "down", "probability": 1, "sojourn": REPAIR}]
    function = returning(None, None, transitions=one_way)
    assert np.isnan(estimate(function, "availability", [1]))
    assert estimate(function, "mttf") == pytest.approx(0.5)


def test_a_model_that_cannot_answer_is_refused():
    step = {"law": "empirical", "values": [1, 2]}
    with pytest.raises(InputError, match="a step function, which has no rocof"):
        estimate(returning(step, REPAIR), "rocof", [1])
    with pytest.raises(InputError, match="a Model in discrete time"):
        estimate(returning(step, step, time="discrete"), "mttf")
    with pytest.raises(InputError, match="the state 'idle'"):
        estimate(returning(step, step, states=["up", "down", "idle"]), "mttf")
