"""Missing symbols where a symbol depends on earlier ones, against sums over every filling."""

from itertools import product

import numpy as np
import pytest

import smsim
from smsim.hidden import forecast, infer
from smsim.hidden.fitting.e_step import expectation_step
from smsim.hidden.inference import check_inputs
from smsim.hidden.passes import contexts
from tests.hidden import cases
from tests.hidden.cases import EMISSIONS, INITIAL, KERNELS, close, hidden_model

SEEN = [["x", None, "y", None, None, "x", "y"], [None, "y", "y", "x", None, "x", None]]


def fillings(seen):
    return [list(one) for one in product(*("xy" if y is None else y for y in seen))]


def joint_law(model, seen):
    """Every path, and its probability together with each filling (rows) and what was seen."""
    listed = [cases.enumerate_paths(model, one) for one in fillings(seen)]
    return listed[0][0], np.array([posterior * np.exp(total) for _, posterior, total in listed])


@pytest.mark.parametrize("emissions", ["order 1", "order 2"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_missing_symbols_are_summed_over(kernel, emissions, monkeypatch):
    monkeypatch.setattr(contexts, "_BLOCK_CELLS", 1)  # several blocks, even of so few steps
    model = hidden_model(KERNELS[kernel], EMISSIONS[emissions], INITIAL)
    both = infer(model, SEEN)
    for number, seen in enumerate(SEEN):
        result, (paths, joint) = both.isel(sequence=number), joint_law(model, seen)
        close(result.log_likelihood, np.log(joint.sum()))
        close(result.smoothed, cases.marginals(paths, joint.sum(axis=0) / joint.sum(), 3))
        best = (paths == [model.states.index(z) for z in result.most_likely.values]).all(axis=1)
        assert joint[:, best].max() == pytest.approx(joint.max(), rel=1e-12)
        paths, joint = joint_law(model, seen[:3])
        close(result.filtered[2], cases.marginals(paths, joint.sum(axis=0) / joint.sum(), 3)[-1])


def _long_case():
    """A sojourn that outlives the first tables, and two gaps."""
    edges = {"ab": (1, cases.weibull(0.5, 0.3)), "ba": (1, cases.poisson(6))}
    model = hidden_model(edges, EMISSIONS["order 1"][:2], {"a": 0.6, "b": 0.4}, up=["a"])
    seen = list(cases.observe(model, 600, 2))
    seen[40] = seen[598] = None
    logs = np.array([float(infer(model, one).log_likelihood) for one in fillings(seen)])
    total = np.logaddexp.reduce(logs)
    return model, seen, total, np.exp(logs - total)


def test_statistics_and_forecasts_are_means_over_the_fillings():
    model, seen, total, weights = _long_case()
    point = expectation_step(*check_inputs(model, seen))
    parts = [expectation_step(*check_inputs(model, one)).statistics for one in fillings(seen)]
    close(point.log_likelihood, total)
    close(point.statistics.emitted, np.tensordot(weights, [p.emitted for p in parts], 1), 1e-9)
    close(point.statistics.padded(601), np.tensordot(weights, [p.padded(601) for p in parts], 1))
    curves = [forecast(model, one, [0, 9]).reliability for one in fillings(seen)]
    close(forecast(model, seen, [0, 9]).reliability, weights @ np.array(curves))


def test_a_symbol_that_no_filling_allows_is_refused():
    never = cases.symbols({"x": cases.xy(1.0), "y": cases.xy(1.0)}) * 2
    model = hidden_model({"ab": (1, cases.geometric(0.5))}, never)
    with pytest.raises(smsim.InputError, match="t = 2: .* cannot emit 'y'"):
        infer(model, ["x", None, "y"])
