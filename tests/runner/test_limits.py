"""Memory stays bounded, and what cannot finish is refused at once."""

import time
import tracemalloc

import joblib
import numpy as np
import pytest

import smsim
from smsim import InputError
from smsim.runner import schedule
from smsim.runner.replication import Replicator
from smsim.runner.store import Store
from smsim.storage import results
from tests.runner.lab import assert_same


def peak_bytes(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_horizon_of_1e8_runs_in_the_memory_of_a_short_one(small):
    smsim.run(small(replications=1))
    short = peak_bytes(lambda: smsim.run(small(horizons=1e3, replications=1)))[1]
    found, peak = peak_bytes(lambda: smsim.run(small(horizons=1e8, replications=1)))
    assert peak < short + 5e6  # the path itself would take 700 MB
    data = found["availability"].dataset
    assert (abs(data["estimate"] - data["truth"]) <= 4 * data["std_error"] + 1e-12).all()
    assert data["std_error"].max() < 1e-4


def test_memory_does_not_follow_the_replications(small, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "BLOCK_BYTES", 1 << 20)
    monkeypatch.setattr(results, "_LOADED_BYTES", 0)
    study = small(times=range(10_000), horizons=10, estimators=lambda _, t: t.rng.random(10_000))
    smsim.run(study, replications=1)
    # A shard is not analysed, so this is the runner alone.
    shard, peak = peak_bytes(
        lambda: smsim.run(study, tmp_path, replications=600, shard="1/2", jobs=1)
    )
    assert peak < shard["availability"].nbytes / 4


def test_workers_do_not_run_far_ahead_of_a_slow_disk(small, monkeypatch):
    study = small(replications=600)
    whole, make, add = smsim.run(study, jobs=1), Replicator.make, Store.add
    each = 2 * sum(node["estimate"].nbytes for node in whole.children.values()) // 600
    made, kept, ahead = [], [], []

    def counted(self, *arguments, **keywords):
        made.append(len((timed := make(self, *arguments, **keywords)).block))
        return timed

    def slow(self, block):
        time.sleep(0.02)
        ahead.append(sum(made) - sum(kept))
        kept.append(len(block))
        add(self, block)

    monkeypatch.setattr(Replicator, "make", counted)
    monkeypatch.setattr(Store, "add", slow)
    monkeypatch.setattr(schedule, "UNKEPT_BYTES", 80 * each)
    monkeypatch.setattr(schedule.Schedule, "_rows", lambda *_: 10)
    with joblib.parallel_config("threading"):
        assert_same(smsim.run(study, jobs=2), whole)
    assert 10 < max(ahead) <= 80


def test_a_study_too_large_for_the_disk_is_refused_with_both_figures(small, tmp_path):
    study = small(replications=4e9, times=range(10_000))
    with pytest.raises(InputError, match=r"need 2,560.3 TB of disk, and [\d.,]+ [MGT]B is free"):
        smsim.run(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="would take 1,280.0 TB of memory.* give `out`"):
        smsim.run(study)


def test_an_extension_too_large_for_the_disk_keeps_the_finished_study(small, tmp_path):
    study = small(times=range(1000), replications=2)
    first = smsim.run(study, tmp_path, report=False)
    with pytest.raises(InputError, match="of disk"):
        smsim.run(study, tmp_path, replications=4e9)
    assert smsim.load_results(tmp_path).identical(first)


def test_a_model_that_would_jump_without_end_is_refused_with_the_figure_and_the_limit(small):
    rates = 1e12 * np.array([[-1, 1], [1, -1]])
    model = smsim.Model.from_generator(rates, initial="uniform", up=["1"])
    with pytest.raises(InputError, match=r"about \S+e\+1\d jumps .* the limit is 1e\+12"):
        smsim.run(small(model=model))


def test_a_continuous_sample_too_large_for_the_memory_is_refused(small, paper_model):
    with pytest.raises(InputError, match="sojourns of one replication would take .* TB of memory"):
        smsim.run(small(model=paper_model("hamlat"), horizons=1e12))
