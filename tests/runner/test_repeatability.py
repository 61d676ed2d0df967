"""Replication r depends on the study, the seed and r, and on nothing else."""

import os
import pickle
import random

import numpy as np
import psutil
import pytest
import threadpoolctl

import smsim
from smsim.analytic import QUANTITIES
from smsim.runner import replication
from smsim.study.seeds import path_stream
from tests.runner.lab import assert_same


def noise(trajectories, target):
    return target.rng.random(len(target.times))


def last_jumps(trajectories, target):
    return np.full(len(target.times), sum(path.jump_times[-1] for path in trajectories))


def test_two_jobs_give_one_jobs_numbers_for_lambdas_closures_and_notebook_functions(
    small, paper_model, eager_workers, tmp_path
):
    cell = {"__name__": "__main__", "np": np}
    exec("def notebook(paths, target): return np.sqrt(target.times + paths[0].jumps)", cell)

    def closure(trajectories, target):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        (tmp_path / f"{os.getpid()} {threads}").touch()
        if trajectories[0].jumps % 7 == 0:
            raise ArithmeticError(f"{trajectories[0].jumps} jumps")
        return noise(trajectories, target)

    risk = smsim.define_quantity("risk", lambda reliability: 1 - reliability)
    del QUANTITIES["risk"]
    study = small(
        model=paper_model("hamlat"),
        quantities=[risk, "operational_time"],
        estimators=["empirical", cell["notebook"], closure, lambda _, t: noise(_, t)],
    )
    before = set(psutil.Process().children())
    with pytest.warns(smsim.SmsimWarning, match="'closure' raised an exception"):
        two, one = (smsim.run(study, jobs=jobs) for jobs in (2, 1))
    assert_same(two, one)
    callers = dict(map(int, path.name.split()) for path in tmp_path.iterdir())
    assert len(callers) > 1 and set(callers.values()) == {1}
    assert not {child.pid for child in set(psutil.Process().children()) - before} & set(callers)


def test_a_small_study_of_a_function_starts_no_workers_unless_jobs_are_asked_for(small):
    callers = set()
    smsim.run(small(estimators=lambda *_: callers.add(os.getpid()) or [0.5, 0.5], replications=5))
    assert callers == {os.getpid()}


def test_a_study_that_cannot_be_pickled_runs_in_one_process(small, eager_workers):
    stream = (k for k in range(1))
    study = small(estimators=lambda paths, target: stream and noise(paths, target))
    with pytest.warns(smsim.SmsimWarning, match="cannot be sent to workers.*in one process"):
        assert_same(smsim.run(study, jobs=2), smsim.run(study, jobs=1))


def test_blocks_handed_in_unfinished_change_no_number(small, monkeypatch):
    whole = smsim.run(small())
    monkeypatch.setattr(replication, "LONGEST_BLOCK_SECONDS", 0)
    assert_same(smsim.run(small()), whole)


@pytest.mark.parametrize("model", ["barbu_limnios", "hamlat"])
@pytest.mark.parametrize("trajectories", [1, 3])
def test_another_estimator_or_horizon_changes_no_bit_of_the_rest(
    small, paper_model, model, trajectories
):
    study = small(model=paper_model(model), trajectories=trajectories, replications=6)
    many = study.replace(horizons=[50, 200, 1000], estimators=[last_jumps, noise, "empirical"])
    expected = smsim.run(many)["availability"].dataset.sel(horizon=200)
    for estimator in many.estimators:
        few = smsim.run(study.replace(horizons=200, estimators=estimator))["availability"]
        for name in ("estimate", "std_error"):
            alone = expected[name].sel(estimator=few["estimator"])
            np.testing.assert_array_equal(few[name].squeeze(), alone.squeeze())


@pytest.mark.parametrize("seed", [0, 1, 2**32, 2**128 - 1])
def test_a_paths_stream_is_numpys_child_of_the_seed(seed):
    child = np.random.SeedSequence(seed).spawn(6)[5].spawn(1)[0].spawn(3)[2]
    assert path_stream(seed, 5, 2).random() == np.random.default_rng(child).random()


def test_no_two_seeds_replications_horizons_or_estimators_share_random_numbers(small):
    estimators = [{"name": noise, "label": label} for label in "ab"]
    seeds = (0, 1, 2, 2**32, 2**64)
    runs = [smsim.run(small(seed=seed, estimators=estimators)) for seed in seeds]
    draws = np.array([results["availability"]["estimate"] for results in runs])
    assert len(np.unique(draws)) == draws.size


def test_no_two_trajectories_are_alike_and_a_shorter_horizon_is_a_prefix(small, paper_model):
    seen = []
    study = small(
        model=paper_model("hamlat"),
        trajectories=3,
        estimators=lambda paths, target: seen.append(paths) or [0, 0],
    )
    for seed in (1, 2):
        smsim.run(study.replace(seed=seed), jobs=1)
    assert len({path.jump_times[1] for paths in seen[1::2] for path in paths}) == 2 * 30 * 3
    for short, long in zip(seen[::2], seen[1::2], strict=True):
        assert [path.until(200) for path in long] == short and long[0].horizon == 1000


def test_global_random_state_is_neither_read_nor_changed(small, tmp_path):
    found = []
    for seed in (1, 2):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
        study = small(estimators=["empirical", noise])
        found.append(smsim.run(study, tmp_path / str(seed), report=False))
        assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002
    assert_same(*found)
