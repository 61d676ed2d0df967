"""Resamples that are drawn and solved together, against one at a time."""

from itertools import islice

import numpy as np
import pytest

import smsim
from smsim.analytic import ask_model, evaluate
from smsim.estimators.catalogue import make_estimator
from smsim.estimators.named.product_limit import step_kernel
from smsim.estimators.protocol import Task
from smsim.estimators.resampling import resample, resample_in_batches
from smsim.trajectories.sojourns import Sojourns


@pytest.mark.parametrize("count", [[1, 1, 1, 1, 1], [5, 2, 3, 1, 4], [1, 7, 1, 2, 1]])
def test_batches_draw_state_by_state_and_resample_by_resample_from_the_stream(count):
    source, count = np.array([0, 1, 0, 1, 0]), np.array(count)
    table = Sojourns(("a", "b"), True, source, 1 - source, np.arange(5.0), count)
    rng, expected = np.random.default_rng(4), np.zeros((11, 5), dtype=int)
    for drawn in expected:
        for rows in ([0, 2, 4], [1, 3]):
            if (total := count[rows].sum()) == len(rows):
                drawn[rows] = np.bincount(rng.integers(total, size=total), minlength=total)
            else:
                drawn[rows] = rng.multinomial(total, count[rows] / total)
    batches = resample_in_batches(table, np.random.default_rng(4), 11, 4)
    samples = [sample for batch in batches for sample in batch.samples()]
    assert (expected == [np.bincount(s.duration.astype(int), s.count, 5) for s in samples]).all()


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_a_large_state_and_a_state_of_one_sojourn_take_numpys_own_picks(bits):
    """About a hundred of the large state's draws are rejected, and the small state takes none."""
    totals = [500_001, 1, 3]
    source, ones = np.repeat([0, 1, 2], totals), np.ones(sum(totals), dtype=int)
    table = Sojourns(("a", "b", "c"), False, source, (source + 1) % 3, ones.cumsum() * 1.0, ones)
    ours, numpys = (np.random.Generator(bits(8)) for _ in range(2))
    for sample in islice(resample(table, ours), 2):
        expected = np.hstack([np.bincount(numpys.integers(n, size=n), minlength=n) for n in totals])
        drawn = np.bincount(sample.duration.astype(int) - 1, sample.count, len(ones))
        assert (drawn == expected).all()
    assert ours.random() == numpys.random()


@pytest.mark.parametrize(("name", "horizon"), [("barbu_limnios", 300), ("hamlat", 5000)])
def test_the_percentile_interval_is_that_of_resamples_solved_one_by_one(paper_model, name, horizon):
    model = paper_model(name)
    table = Sojourns.from_trajectories(smsim.simulate(model, horizon, seed=2))
    question = ask_model(model, "availability", [0, 2, 9])
    estimator = make_estimator({"name": "product_limit", "resamples": 19})
    plug_in = estimator.prepare_plug_in(Task(question, intervals=("bootstrap",), level=0.8))
    found = plug_in.estimates(table, lambda: np.random.default_rng(6))["availability"]
    kernels = (
        step_kernel(sample, plug_in.absorbing)
        for sample in islice(resample(table, np.random.default_rng(6)), 19)
    )
    fine = {"variance": False, "step": None if model.discrete else 2.0**-8}
    values = np.sort([evaluate(k, question, **fine)["availability"].value for k in kernels], axis=0)
    # A lattice's error is meant to stay below a twentieth of the standard error.
    allowed = 1e-15 + (0 if model.discrete else 0.05 * found.std_error)
    assert (np.abs(found.bounds["bootstrap"] - values[[1, -2]]) <= allowed).all()
