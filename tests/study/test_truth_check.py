"""A study holds its exact values against direct Monte Carlo."""

import numpy as np
import pytest
from scipy import stats

import smsim
from smsim.analytic import ask_model, evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.simulation.monte_carlo import SIMULATED
from smsim.study import truth_check
from tests.analytic.oracles import alternating, exponential, law, model_of


class Inconsistent(stats.rv_continuous):
    """Its draws are a fifth longer than its distribution function says."""

    def _sf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _pdf(self, x):
        return np.exp(-x)

    def _ppf(self, q):
        return -np.log1p(-q)

    def _stats(self):
        return 1.0, 1.0, None, None

    def _rvs(self, size=None, random_state=None):
        return 1.2 * random_state.standard_exponential(size)


def test_a_truth_that_simulation_contradicts_makes_the_verdict_inconclusive():
    model = alternating(Inconsistent(a=0)(), exponential(2.0))
    keys = {"horizons": [200], "replications": 20, "seed": 1, "times": [1]}
    results = smsim.run(smsim.Study(model=model, quantities=["reliability"], **keys), jobs=1)
    assert f"at t = 1.0 is {np.exp(-1):.6g}" in results["reliability"].attrs["truth_fault"]
    verdict = smsim.check(results)
    assert verdict.status == "inconclusive"
    assert [each.cause for each in verdict.diagnoses] == ["truth_fault"]


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(truth_check, "_SCREENING_WORK", 0)
    monkeypatch.setattr(truth_check, "_DECIDING_WORK", 6e5)


def faults(model, names, times, levels=None, change=lambda value: value):
    question = ask_model(model, names, times, levels)
    answers = evaluate(ModelKernel(model), question, variance=False)
    answers = {name: one._replace(value=change(one.value)) for name, one in answers.items()}
    return truth_check.truth_faults(model, question, answers, seed=0)


@pytest.mark.parametrize("name", SIMULATED)
def test_each_simulated_quantity_passes_when_right_and_not_when_halved(name, small_samples):
    model = alternating(law("geometric", p=0.4), law("geometric", p=0.5), "discrete")
    assert not faults(model, [name], [0, 1, 4], [2])
    assert name in faults(model, [name], [0, 1, 4], [2], lambda value: value / 2)


def test_a_burst_of_failures_that_no_path_shows_is_no_fault(small_samples):
    # One path in a million fails 10,000 times, which is nine tenths of the mean.
    fast = exponential(1e5)
    edges = [
        ("new", "good", 1 - 1e-6, fast),
        ("new", "up", 1e-6, fast),
        ("good", "dead", 1.0, exponential(0.005)),
        ("up", "down", 1.0, fast),
        ("down", "up", 1.0, fast),
    ]
    model = model_of("continuous", edges, up=["new", "good", "up"])
    assert not faults(model, ["expected_failures", "unavailability"], [0.2])
