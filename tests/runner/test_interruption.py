"""Real processes, real signals: whatever stops a run, going on gives the uninterrupted results."""

import os
import re
import resource
import signal
from contextlib import suppress

import psutil
import pytest

import smsim
from smsim.runner import schedule
from tests.runner.lab import assert_same, snapshot, wait_until


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def workers_are_storing(lab, process):
    """Wait until two workers have called the estimator, and a block has come since."""
    wait_until(lambda: len(set(lab.callers()) - {process.pid}) == 2, process)
    before = lab.stored()
    wait_until(lambda: lab.stored() > before, process)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),  # a terminal sends Ctrl-C to the whole group
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
    ],
    ids=["ctrl-c", "sigterm", "sigkill"],
)
def test_a_signalled_run_leaves_no_worker_and_goes_on_where_it_was(
    lab, owned, uninterrupted, send, number, status
):
    process = owned(lab.start("--jobs", 2, sleep=0.1))
    workers_are_storing(lab, process)
    with pytest.raises(smsim.InputError, match="another run is using this folder"):
        lab.run(fresh=number == signal.SIGTERM)
    children = psutil.Process(process.pid).children(recursive=True)
    send(process.pid, number)
    assert process.wait() == status
    wait_until(lambda: not alive(children))
    errors = process.communicate()[1]
    if number != signal.SIGKILL:
        running = r"( while estimator 'share_up' on replication \d+ .*running)?"
        assert re.fullmatch(f"stopped{running}: the finished work is kept; repeat .*\n", errors)
    with pytest.raises(smsim.InputError, match="the run is not finished"):
        smsim.load_results(lab.out)

    stored = lab.stored()
    # At a tenth of a second each, two blocks in the making hold at most three seconds apiece.
    assert len(lab.callers()) - stored <= 2 * 31
    results, computed = lab.counted()
    assert computed == 400 - stored + 1  # one stored replication is made again, as a check
    assert_same(results, uninterrupted)
    assert not (lab.out / "blocks").exists()


def test_a_killed_worker_is_replaced_and_changes_no_number(lab, owned, uninterrupted):
    process = owned(lab.start("--jobs", 2, sleep=0.015))
    wait_until(lambda: set(lab.callers()) - {process.pid}, process)
    (worker, *_) = set(lab.callers()) - {process.pid}
    os.kill(worker, signal.SIGKILL)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert "warning: a worker died" in errors
    assert not [pid for pid in set(lab.callers()) if psutil.pid_exists(pid)]
    assert_same(smsim.load_results(lab.out), uninterrupted)


def test_other_code_that_crashes_every_worker_ends_the_run_with_its_work_kept(
    small, tmp_path, monkeypatch
):
    def observe(trajectories, rng):
        return trajectories if os.getpid() == parent else os._exit(1)

    monkeypatch.setattr(schedule, "MOST_DEATHS", 1)
    parent = os.getpid()
    study = small(observation={"function": observe})
    smsim.run(study, tmp_path, jobs=1, replications=2, report=False)
    with pytest.raises(ChildProcessError, match="a worker died .* at replication 0 or soon after"):
        smsim.run(study, tmp_path, jobs=2)
    assert smsim.check(tmp_path).replications == 2


@pytest.mark.parametrize("most_bytes", [8_000, 45_000], ids=["at a block", "at results.nc"])
def test_a_full_disk_is_explained_and_loses_no_stored_work(lab, owned, uninterrupted, most_bytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    process = owned(lab.start("--jobs", 1, sleep=0, preexec_fn=limit))
    errors = process.communicate()[1]
    assert process.returncode == 2
    assert errors.startswith(f"error: {lab.out}") and errors.count("\n") == 1
    assert "the finished work is kept, so make room on the disk" in errors
    assert not list(lab.out.rglob("*.partial"))
    stored = lab.stored()
    assert stored == 400 if most_bytes > 8_000 else 0 < stored < 400
    results, computed = lab.counted()
    assert computed == 400 - stored + 1
    assert_same(results, uninterrupted)


def test_ctrl_c_that_compiled_code_has_disguised_is_not_stored_as_an_estimators_fault(
    small, tmp_path
):
    def interrupted(trajectories, target):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        smsim.run(small(estimators=interrupted), tmp_path)
    assert not any(snapshot(tmp_path).values())
