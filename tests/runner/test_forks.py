"""Copies of the process, which make the replications, the summaries and the figures."""

import errno
import os
import signal
import sys
import threading

import numpy as np
import psutil
import pytest
from scipy import stats

import smsim
from smsim import processes
from smsim.analysis import results as analysis
from smsim.runner import running
from smsim.storage import results
from smsim.study.plan import resolve_study
from tests.runner.lab import assert_same, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def forks(monkeypatch):
    """Lists the forks, which are allowed although the test runner has a thread of its own."""
    made, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: made.append(1) or fork())
    for module in (processes, running):
        monkeypatch.setattr(module, "can_fork", lambda: True)
    return made


def test_forks_give_every_file_as_one_process_does(
    small, tmp_path, forks, eager_workers, monkeypatch
):
    monkeypatch.setattr(results, "_LOADED_BYTES", 0)  # so that they share the open results file
    monkeypatch.setattr(analysis, "_SHARED_ESTIMATES", 0)
    study = small(quantities=["availability", "mttf"], horizons=500, replications=200)
    one = smsim.run(study, tmp_path / "one", jobs=1)
    assert not forks
    assert_same(smsim.run(study, tmp_path / "two", jobs=2), one)
    assert len(forks) >= 6
    for name in ("summary.csv", "verdict.json", "report.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


def test_code_that_a_user_wrote_is_never_run_in_a_fork(small):
    class Triangle(stats.rv_continuous):
        def _cdf(self, x):
            return x * x

    def swinging(law):
        keys = {"time": "continuous", "initial": "uniform", "up": ["1"]}
        return smsim.Model.from_embedded_chain([[0, 1], [1, 0]], sojourn=law, **keys)

    def has_users_code(**changes):
        with resolve_study(small(**changes)) as plan:
            return plan.has_users_code

    own = smsim.define_quantity("own", lambda mttf: 1 / mttf)
    del smsim.analytic.QUANTITIES["own"]
    assert has_users_code(quantities=["mttf", own])
    assert has_users_code(estimators=["empirical", lambda paths, target: 0])
    assert has_users_code(model=swinging(Triangle(a=0, b=1)()))
    assert not has_users_code(model=swinging(stats.lomax(3)), estimators=["smoothed", "markov"])


def test_a_process_with_another_thread_is_not_copied():
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    try:
        assert processes.shared_out(lambda _: os.getpid(), [1, 2], 2) == [os.getpid()] * 2
    finally:
        done.set()


def test_a_forks_exception_or_death_reaches_the_parent_and_no_fork_is_left(forks):
    before = psutil.Process().children()
    assert processes.shared_out(lambda x: x * x, range(7), 3) == [0, 1, 4, 9, 16, 25, 36]
    with pytest.raises(ZeroDivisionError):
        processes.shared_out(lambda x: 1 / x, [1, 0, 2], 2)
    with pytest.raises(processes.WorkerDied):
        processes.shared_out(lambda x: x or os.kill(os.getpid(), signal.SIGKILL), [1, 0, 2], 2)
    assert psutil.Process().children() == before


def test_a_run_outlives_a_killed_fork_and_stops_cleanly_on_ctrl_c(lab, owned):
    lab.edit("study.toml", ', "mine:share_up"', "")
    process = owned(lab.start("--jobs", 2, "--replications", 10**6))
    children = psutil.Process(process.pid).children
    wait_until(lambda: len(children()) == 2, process)
    first = children()
    first[0].kill()
    wait_until(lambda: len(set(children()) - set(first)) == 2, process)
    second, stored = children(), lab.stored()
    wait_until(lambda: lab.stored() > stored, process)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate()[1].splitlines()
    assert process.returncode == 130
    assert [line.partition(":")[0] for line in errors] == ["warning", "stopped"]
    assert not any(child.is_running() for child in (*first, *second))
    assert_same(lab.run(replications=2_000), lab.run(out=None, replications=2_000))


def test_a_fork_that_finds_the_disk_full_says_so_and_the_run_can_go_on(
    small, tmp_path, forks, eager_workers, monkeypatch
):
    parent, savez = os.getpid(), np.savez

    def full_in_forks(*arguments, **keywords):
        if os.getpid() != parent:
            raise OSError(errno.ENOSPC, "No space left on device")
        savez(*arguments, **keywords)

    study = small(horizons=500, replications=200)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="work is kept") as caught:
        patch.setattr(np, "savez", full_in_forks)
        smsim.run(study, tmp_path, jobs=2, report=False)
    assert caught.value.filename.startswith(str(tmp_path / "blocks"))
    assert_same(smsim.run(study, tmp_path, jobs=2, report=False), smsim.run(study, jobs=1))
