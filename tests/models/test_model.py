"""The ways to state a model in Python."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smsim import InputError, Model

CHAIN = [[0, 1, 0], [0.9, 0, 0.1], [1, 0, 0]]


def fixed(value):
    return {"law": "deterministic", "value": value}


def means(model):
    return [law.mean for law in model.sojourns]


def embedded(**keys):
    return Model.from_embedded_chain(CHAIN, time="discrete", initial="uniform", **keys)


def test_a_generator_gives_exponential_sojourns_and_its_jump_chain():
    model = Model.from_generator([[-3, 1, 2], [4, -4, 0], [0, 0, 0]], initial="1")
    assert (model.time, model.absorbing) == ("continuous", ("3",))
    assert_allclose(model.probability, [1 / 3, 2 / 3, 1])
    assert_allclose([law.sf(1) for law in model.sojourns], np.exp([-3, -3, -4]))


def test_a_transition_matrix_gives_geometric_sojourns():
    matrix = [[0.5, 0.2, 0.3], [1, 0, 0], [0, 0, 1]]
    model = Model.from_transition_matrix(matrix, states=["a", "b", "c"], initial="a")
    assert (model.time, model.absorbing) == ("discrete", ("c",))
    assert_allclose(model.probability, [0.4, 0.6, 1])
    assert_allclose([law.sf(3) for law in model.sojourns], [0.125, 0.125, 0])


@pytest.mark.parametrize("states", [None, ["up", "down"], ["down", "up"]])
def test_a_data_frame_is_read_by_its_labels(states):
    frame = pd.DataFrame([[2, -2], [-1, 1]], index=["down", "up"], columns=["up", "down"])
    model = Model.from_generator(frame, states=states, initial="up")
    assert dict(zip(model.states, means(model), strict=True)) == {"up": 1, "down": 0.5}


def test_laws_come_per_transition_per_source_per_target_or_once():
    by_state = {state: fixed(state) for state in (1, 2, 3)}
    assert means(embedded(sojourn=fixed(7))) == [7, 7, 7, 7]
    assert means(embedded(sojourn_from=by_state)) == [1, 2, 2, 3]
    assert means(embedded(sojourn_to=by_state)) == [2, 1, 3, 1]
    grid = [[fixed(10 * i + j) for j in (1, 2, 3)] for i in (1, 2, 3)]
    assert means(embedded(sojourns=grid)) == [12, 21, 23, 31]
    assert means(embedded(sojourns={(2, 3): fixed(5)}, sojourn=fixed(7))) == [7, 7, 5, 7]


def test_the_reward_is_one_on_the_up_states_unless_it_is_given():
    model = embedded(sojourn=fixed(1), up=[1, 2])
    assert model.reward == {"1": 1, "2": 1, "3": 0}
    assert model.replace(up=["3"]).reward == {"1": 0, "2": 0, "3": 1}
    assert model.replace(reward={2: -4}).replace(up=["3"]).reward == {"1": 0, "2": -4, "3": 0}


def test_a_model_with_a_scipy_law_pickles_and_prints():
    model = embedded(sojourn=stats.zipf(2.5))
    assert pickle.loads(pickle.dumps(model)) == model
    assert "2 -> 3: 0.1, zipf(a=2.5)" in repr(model)


@pytest.mark.parametrize(
    ("make", "matrix", "words"),
    [
        (Model.from_generator, [[-1, 2], [1, -1]], "row of '1' sums to 1"),
        (Model.from_generator, [[1, -1], [1, -1]], "rate from '1' to '2' is -1"),
        (Model.from_generator, [[-1, 1]], "square matrix"),
        (Model.from_transition_matrix, [[0.5, 0.4], [0, 1]], "row of '1' sums to 0.9"),
        (Model.from_transition_matrix, [[np.nan, 1], [0, 1]], "finite numbers"),
    ],
)
def test_a_bad_matrix_is_refused(make, matrix, words):
    with pytest.raises(InputError, match=words):
        make(matrix, initial="uniform")
