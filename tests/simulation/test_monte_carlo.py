"""Direct simulation against the solver, with which it shares no code, and against closed forms."""

import subprocess
import sys

import numpy as np
import pytest

from smsim import InputError, Model, simulate, solve
from smsim.analytic import QUANTITIES
from smsim.simulation.functionals import Batch

DENSITIES = ["failure_rate", "failure_rate_rg", "rocof"]
CURVES = [name for name, q in QUANTITIES.items() if "t" in q.dims and "x" not in q.dims]
CASES = [("barbu_limnios", name) for name in CURVES]
CASES += [("spiky", name) for name in CURVES if name not in DENSITIES and "pmf" not in name]
PATHS = 20_000


def simulated(model, quantity, times, **more):
    more = {"trajectories": PATHS, "seed": 1} | more
    return solve(model, quantity, times, method="monte-carlo", **more)


@pytest.mark.parametrize(("name", "quantity"), CASES)
def test_a_curve_is_within_4_5_standard_errors_of_the_solver(name, quantity, paper_model):
    model, times = paper_model(name), [0, 2, 3, 12]
    exact = solve(model, quantity, times, variance=False)["value"]
    found = simulated(model, quantity, times)
    assert found["value"].dims == exact.dims
    assert np.array_equal(found["value"].isnull(), exact.isnull())
    # An event too rare to be seen more than a few times has no usable standard error.
    assert not (abs(found["value"] - exact) > 4.5 * found["std_error"] + 5 / PATHS).any()


@pytest.mark.parametrize("quantity", ["mean_reward", "reward_variance", "failure_rate_rg"])
def test_the_standard_error_is_the_spread_over_seeds(quantity, paper_model):
    model = paper_model("barbu_limnios").replace(reward={1: 1, 2: -1})
    runs = [simulated(model, quantity, [6], trajectories=2000, seed=seed) for seed in range(150)]
    values, errors = np.array([(run["value"].item(), run["std_error"].item()) for run in runs]).T
    assert abs(values.std(ddof=1) / errors.mean() - 1) < 4 / np.sqrt(2 * 149)


def test_with_losses_a_crossing_counts_though_the_reward_falls_back():
    model = Model.from_generator([[-1, 1], [0, 0]], initial="1", reward={1: 1, 2: -5})
    levels = np.array([0.5, 1, 2])
    found = simulated(model, "level_crossing", [50], levels=levels)
    assert (abs(found["value"] - (1 - np.exp(-levels))) < 4.5 * found["std_error"]).all()


def test_a_jump_at_the_very_time_counts_whatever_the_rounding():
    law = {"law": "deterministic", "value": 0.1}
    model = Model.from_embedded_chain(
        [[0, 1], [1, 0]], time="continuous", initial="1", up=["1"], sojourn=law
    )
    assert simulated(model, "availability", [0.3, 0.29])["value"].values.tolist() == [0, 1]
    law = simulated(model, "reward_cdf", [0.6], levels=[0.3, 0.299])["value"]
    assert law.values.tolist() == [[1, 0]]


def test_a_batch_agrees_with_its_paths_one_by_one(paper_model):
    model, times = paper_model("spiky"), np.array([0, 3.5, 40])
    paths = simulate(model, 40, 30, seed=2)
    ends = (np.concatenate([getattr(p, key) for p in paths]) for key in ("states", "jump_times"))
    batch, rates = Batch(*ends, times, False), np.array([*model.reward.values()])
    assert np.allclose(batch.reward(rates), [path.reward(model.reward, times) for path in paths])
    assert np.array_equal(np.array(model.states)[batch.state], [p.state_at(times) for p in paths])


def test_it_does_not_import_the_solver():
    code = "import sys, smsim.simulation.monte_carlo; sys.exit('smsim.analytic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("quantity", "times", "words"), [("mttf", None, "not simulated"), ("rocof", [1], "a density")]
)
def test_what_paths_cannot_give_is_refused(quantity, times, words, paper_model):
    with pytest.raises(InputError, match=words):
        simulated(paper_model("hamlat"), quantity, times)
