"""A batch of replications gives each one the sample and the bits that it has alone."""

import numpy as np
import pytest

import smsim
from smsim.analytic.renewal import continuous, curves, recursion
from smsim.estimators.plug_in import PreparedPlugIn
from smsim.runner.replication import Replicator
from smsim.simulation import walks
from smsim.simulation.generator import Cohort, Sampler
from smsim.study.bulk_seeds import path_streams
from smsim.study.plan import resolve_scenarios
from smsim.study.samples import Design, Size
from smsim.study.seeds import LARGEST_SEED, MOST_REPLICATIONS, path_stream
from smsim.trajectories.sojourns import CENSORED, Tally


def three_states(time, *sojourns):
    """Up in a and b. The way through c is rare, so some samples lack its edges."""
    ways = zip("abbc", "baca", (1, 0.9, 0.1, 1), sojourns, strict=True)
    transitions = [{"from": i, "to": j, "probability": p, "sojourn": law} for i, j, p, law in ways]
    keys = {"states": ["a", "b", "c"], "up": ["a", "b"], "initial": {"a": 0.7, "b": 0.3}}
    return smsim.Model(time=time, transitions=transitions, **keys)


GEOMETRIC, EXPONENTIAL = {"law": "geometric", "p": 0.5}, {"law": "exponential", "mean": 1}
WEIBULL = {"law": "weibull", "shape": 1.5, "scale": 2}
SHARP = {"law": "gamma", "shape": 100, "scale": 0.002}
MODELS = {
    "discrete": three_states("discrete", *[GEOMETRIC, {"law": "poisson", "mean": 3}] * 2),
    # The first law is tabled past the counters, and the second is too wide for a table.
    "long sojourns": three_states(
        "discrete",
        {"law": "geometric", "p": 0.02},
        {"law": "geometric", "p": 0.001},
        *[GEOMETRIC] * 2,
    ),
    "continuous": three_states("continuous", *[EXPONENTIAL, WEIBULL] * 2),
    "swinging": three_states("continuous", SHARP, SHARP | {"scale": 0.01}, SHARP, SHARP),
    "fixed repair": three_states(
        "continuous", EXPONENTIAL, WEIBULL, WEIBULL, {"law": "deterministic", "value": 0.75}
    ),
}


def replicator(model, **keys):
    keys = {"quantities": ["reliability", "availability"], "times": [3, 0, 1, 8]} | keys
    with resolve_scenarios(smsim.Study(MODELS[model], replications=9, seed=3, **keys)) as (plan,):
        return Replicator(plan)


def rows_of(table):
    return list(zip(table.source, table.target, table.duration, table.count, strict=True))


def assert_same_bits_alone(made, count=7):
    block = made.make(range(count), catching=False).block
    for row in range(len(block)):
        for column, alone in made.one(row).values.items():
            np.testing.assert_array_equal(block.values[column][:, :, row], alone[:, :, 0])
    return block


@pytest.mark.parametrize("seed", [0, 2**32, LARGEST_SEED])
def test_streams_made_in_bulk_are_numpys(seed):
    replications = range(5, MOST_REPLICATIONS, MOST_REPLICATIONS // 40)
    expected = [path_stream(seed, r, k).bit_generator for r in replications for k in range(3)]
    seeds, words = path_streams(seed, replications, 3)
    assert (seeds == [bits.seed_seq.generate_state(4, np.uint64) for bits in expected]).all()
    assert (words == [bits.random_raw(4) for bits in expected]).all()


@pytest.mark.parametrize("cohort", [False, True])
@pytest.mark.parametrize("name", ["discrete", "long sojourns", "continuous"])
def test_walks_taken_together_give_the_rows_of_each_path_taken_alone(name, cohort, monkeypatch):
    monkeypatch.setattr(walks, "_MOST_LISTED", 100)
    model, scale = MODELS[name], 1000 if name == "long sojourns" else 1
    sizes = [Size(9 * scale, n) for n in (1, 4, 300)] if cohort else []
    sizes = sizes or [Size(horizon * scale, 3) for horizon in (2, 40, 2000)]
    sampler = Sampler(model)
    batches = Design(sampler, sizes, cohort, 5, False, True).batches(range(2, 6))
    for (horizon, count), batch in zip(sizes, batches, strict=True):
        for replication, found in enumerate(batch.samples(), 2):
            tally = Tally(model.states, model.discrete)
            if cohort:
                Cohort(sampler, path_stream(5, replication, 0), horizon).extend(count, tally)
            streams = [path_stream(5, replication, k) for k in range(0 if cohort else count)]
            paths = [sampler.trajectory(rng, horizon) for rng in streams]
            for path in paths:
                tally.add(path.states[:-1], path.states[1:], np.diff(path.jump_times))
            in_progress = [(p.states[-1], CENSORED, horizon - p.jump_times[-1], 1) for p in paths]
            assert rows_of(found) == rows_of(tally.sojourns()) + in_progress


def test_discrete_samples_with_gaps_missing_edges_and_faded_curves_keep_their_bits():
    quantities = ["reliability", "failure_rate", "operational_time", "first_passage", "mttf"]
    keys = {"estimators": ["empirical", "product_limit"], "times": [3, 0, 1, 400]}
    block = assert_same_bits_alone(
        replicator("discrete", horizons=[6, 120], quantities=quantities, **keys), 12
    )
    last = block.values["reliability", "estimate", ""][1, :, :, -1]
    assert np.isnan(last).any() and (last < 1e-3).any() and (last > 1e-3).any()


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("continuous", {"horizons": [40, 900]}),
        ("continuous", {"horizons": [9], "trajectories": [150]}),
        ("fixed repair", {"horizons": [80]}),
        ("swinging", {"horizons": [9, 400], "times": [1, 8, 60]}),
        ("continuous", {"horizons": [200], "observation": {"rounding": 0.25}}),
    ],
)
def test_continuous_samples_keep_their_bits(model, keys):
    assert_same_bits_alone(replicator(model, estimators=["product_limit"], **keys), 5)


@pytest.mark.parametrize("interval", ["bootstrap", "studentized", "band"])
def test_a_bootstrap_of_samples_fitted_together_is_that_of_each_alone(interval, monkeypatch):
    keys = {"horizons": [15, 200], "intervals": [interval], "times": [0, 3, 60]}
    keys["quantities"] = ["reliability", "failure_rate"] + ["mttf"] * (interval == "bootstrap")
    keys["estimators"] = [{"name": "product_limit", "resamples": 39}]
    together = replicator("discrete", **keys).make(range(5), catching=False).block
    monkeypatch.setattr(PreparedPlugIn, "takes_batches", False)
    alone = replicator("discrete", **keys).make(range(5), catching=False).block
    assert together.values.keys() == alone.values.keys()
    assert np.isfinite(together.values["reliability", "lower", interval]).any()
    for column, values in alone.values.items():
        np.testing.assert_array_equal(together.values[column], values)


def test_samples_that_take_the_fft_or_outgrow_their_batch_keep_their_bits(monkeypatch):
    made = replicator("continuous", horizons=[100])
    direct = made.make(range(4)).block
    monkeypatch.setattr(recursion, "_DIRECT_REACH", 600)
    monkeypatch.setattr(curves, "_DIRECT_LENGTH", 600)
    monkeypatch.setattr(continuous, "_BATCH_CELLS", 12_000)
    for column, values in assert_same_bits_alone(made, 4).values.items():
        np.testing.assert_allclose(values, direct.values[column], atol=1e-12)


def test_a_sample_that_raises_in_a_batch_costs_only_its_own_estimate(monkeypatch):
    made = replicator("discrete", horizons=[30])
    before, kernel = made.make(range(6)).block, smsim.estimators.named.product_limit.step_kernel

    def failing(table, absorbing):
        if (table.source == 2).any():
            raise ValueError("state c")
        return kernel(table, absorbing)

    monkeypatch.setattr(smsim.estimators.named.product_limit, "step_kernel", failing)
    block = made.make(range(6)).block
    lost = np.isin(np.arange(6), [entry.replication for entry in block.raised])
    assert 0 < lost.sum() < 6
    for column, values in block.values.items():
        assert np.isnan(values[:, :, lost]).all()
        np.testing.assert_array_equal(values[:, :, ~lost], before.values[column][:, :, ~lost])


def test_a_block_releases_the_gil_only_if_python_handles_no_single_sample(monkeypatch):
    assert not replicator("continuous", horizons=[50]).releases_gil
    for keys in ({"quantities": ["reliability", "mttf"]}, {"intervals": ["bootstrap"]}):
        assert not replicator("discrete", horizons=[50], **keys).releases_gil
    made = replicator("discrete", horizons=[50], estimators=["empirical", "product_limit"])
    monkeypatch.delattr(PreparedPlugIn, "__call__")
    assert made.releases_gil and not made.make(range(20)).block.raised
