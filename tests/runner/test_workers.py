"""joblib makes every block, on the workers that suit it or that the caller has chosen."""

import os
import threading
import time
from types import SimpleNamespace

import joblib
import numpy as np
import psutil
import pytest
from joblib.parallel import ThreadingBackend

import smsim
from smsim import SmsimWarning
from smsim.processes import new_processes
from smsim.runner.replication import Replicator
from smsim.runner.schedule import Backlog, Job, Schedule
from smsim.runner.workers import Done, workers_on
from smsim.storage.block import Block
from tests.runner.lab import assert_same


@pytest.fixture
def makers(monkeypatch):
    """The thread of each block that is made in this process."""
    threads, make = [], Replicator.make

    def noting(*arguments, **keywords):
        threads.append(threading.get_ident())
        return make(*arguments, **keywords)

    monkeypatch.setattr(Replicator, "make", noting)
    monkeypatch.setattr(os, "fork", None, raising=False)
    return threads


def test_compiled_blocks_run_on_threads_and_give_every_file_as_one_job_does(
    small, tmp_path, makers, eager_workers
):
    study = small(quantities=["availability", "reliability"], horizons=500, replications=200)
    one = smsim.run(study, tmp_path / "one", jobs=1, report=False)
    assert set(makers) == {threading.get_ident()}
    assert_same(smsim.run(study, tmp_path / "two", jobs=2, report=False), one)
    assert len(set(makers)) > 1
    for name in ("summary.csv", "verdict.json"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


def test_the_callers_backend_and_number_of_jobs_are_used(small, makers):
    class Counting(ThreadingBackend):
        jobs = []

        def configure(self, n_jobs=1, *arguments, **keywords):
            self.jobs.append(n_jobs)
            return super().configure(n_jobs, *arguments, **keywords)

    study = small(estimators=lambda paths, target: target.rng.random(2))
    with joblib.parallel_config(Counting(), n_jobs=3):
        results = smsim.run(study)
    assert Counting.jobs == [3] and threading.get_ident() not in makers
    assert_same(results, smsim.run(study, jobs=1))


def test_a_grid_runs_on_processes_while_the_callers_own_generator_is_running(small, paper_model):
    def model(start):
        return paper_model("barbu_limnios").replace(initial=str(start))

    def process(paths, target):
        return [os.getpid() != parent, target.rng.random()]

    parent = os.getpid()
    study = small(model=model, vary={"start": [1, 2, 3]}, estimators=["empirical", process])
    own = joblib.Parallel(2, return_as="generator")(joblib.delayed(abs)(-k) for k in range(50))
    assert next(own) == 0
    there = smsim.run(study, jobs=2)["availability"]["estimate"]
    assert list(own) == list(range(1, 50))
    here = smsim.run(study, jobs=1)["availability"]["estimate"]
    assert there.sel(estimator="process", t=1).all() and there.sel(t=10).equals(here.sel(t=10))


def test_the_jobs_are_capped(small):
    with pytest.warns(SmsimWarning, match=r"jobs=10000 is more than .* running \d+ jobs"):
        smsim.run(small(replications=2), jobs=10_000)


def test_each_estimators_mean_time_is_kept_outside_the_results(small, tmp_path):
    study = small(estimators=["empirical", lambda paths, target: [0, 0]], replications=5)
    results = smsim.run(study, tmp_path, report=False)
    times = smsim.mean_times(results)
    assert times == smsim.mean_times(tmp_path) and times.keys() == {"empirical", "lambda"}
    assert min(times.values()) > 0
    assert_same(smsim.run(study), results)


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_processes_that_end_just_after_they_were_given_work_end_quietly():
    with new_processes(1, int) as submit:
        pid = submit(os.getpid).result()
        futures = [submit(time.sleep, 60) for _ in range(2)]
    assert all(future.exception() for future in futures) and not psutil.pid_exists(pid)


@pytest.mark.parametrize("paused", [1, 2, 3])
def test_a_pause_in_one_of_the_first_blocks_does_not_keep_the_later_ones_small(tmp_path, paused):
    """A replication takes a millisecond, so that a block should soon have a thousand."""
    job = Job("", None, SimpleNamespace(replication_bytes=8))
    backlogs = [Backlog(job, range(20_000), np.zeros(20_000, bool), lambda block: None)]
    schedule, sizes = Schedule(2, tmp_path), []
    schedule._starts[job] = b""
    with workers_on("threading", 2) as pool:
        for task in schedule._round(backlogs, pool):
            seconds = len(task.replications) / 1000 + 0.5 * (len(sizes) == paused)
            schedule._take(backlogs, Done(0, Block(np.array(task.replications), {}), seconds, {}))
            sizes.append(len(task.replications))
    assert backlogs[0].left == 0 and sum(sizes) == 20_000
    assert max(sizes[:8]) >= 990 and len(sizes) < 45
