import numpy as np
import pytest
from scipy import stats

import smsim
from tests.hidden.cases import EMISSIONS, KERNELS, geometric, hidden_model, normals, symbols, xy

KERNEL = KERNELS["sojourns that depend on the next state"]


def simulated(emissions, steps=30_000):
    (path,) = smsim.simulate(hidden_model(KERNEL, EMISSIONS[emissions]), horizon=steps, seed=1)
    return path.state_at(np.arange(steps + 1)), path.observations


def test_numbers_follow_the_law_of_their_state():
    states, seen = simulated("normal")
    for state, entry in zip("abc", EMISSIONS["normal"], strict=True):
        law = stats.norm(entry["mean"], entry["sd"])
        assert stats.kstest(seen[states == state], law.cdf).pvalue > 1e-4
    states, seen = simulated("poisson")
    for state, entry in zip("abc", EMISSIONS["poisson"], strict=True):
        own = seen[states == state]
        assert abs(own.mean() - entry["mean"]) <= 4 * np.sqrt(entry["mean"] / len(own))


@pytest.mark.parametrize(
    ("state", "before", "chance"),
    [("a", "xx", 0.9), ("a", "xy", 0.2), ("a", "yx", 0.65), ("b", "yx", 0.15), ("c", "xy", 0.44)],
)
def test_a_symbol_follows_its_state_and_the_symbols_before_it(state, before, chance):
    states, seen = simulated("order 2")
    own = seen[2:][(states[2:] == state) & (seen[:-2] == before[0]) & (seen[1:-1] == before[1])]
    assert abs((own == "x").mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(own))


@pytest.mark.parametrize("emissions", EMISSIONS)
def test_a_model_file_reads_back_and_a_shorter_horizon_is_a_prefix(emissions, tmp_path):
    model = hidden_model(KERNEL, EMISSIONS[emissions])
    model.save(tmp_path / "model.toml")
    assert smsim.load_model(tmp_path / "model.toml") == model
    assert list(simulated(emissions, 40)[1]) == list(simulated(emissions, 90)[1][:41])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (symbols({"x": 0.5, "y": 0.4})[0], "emissions.b.pmf: the probabilities sum to 0.9"),
        (symbols({"x": xy(0.5)})[0], "nothing says what follows 'y'"),
        (normals((0, 1))[0], "give every state the same law"),
        ({"law": "categorial"}, "did you mean 'categorical'"),
        ({"law": "categorical"}, "needs pmf"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_place(entry, words):
    with pytest.raises(smsim.InputError, match=words):
        hidden_model({"ab": (1, geometric(0.5))}, [*symbols(xy(0.5)), entry])
