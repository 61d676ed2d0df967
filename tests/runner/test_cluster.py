"""A real scheduler and two worker processes on the loopback interface."""

import json
import os
import signal
import socket
import subprocess

import pytest

import smsim
from tests.places import STUDIES
from tests.runner.lab import assert_same, launch, wait_until

distributed = pytest.importorskip("distributed")
import dask  # noqa: E402

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def test_a_cluster_without_our_files_gives_the_same_numbers_though_a_worker_is_killed(
    lab, owned, uninterrupted, tmp_path_factory
):
    elsewhere = tmp_path_factory.mktemp("cluster")
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    file = elsewhere / "scheduler.json"
    options = ("--port", 0, "--scheduler-file", file)
    scheduler = owned(launch("dask", "scheduler", *LOOPBACK, *options, **quiet))
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), scheduler)
    address = json.loads(file.read_text())["address"]
    variables = {"LAB_LOG": str(lab.log), "LAB_SLEEP": "0.01"}
    options = ("--nthreads", 1, "--no-nanny", "--local-directory", elsewhere)
    workers = [
        owned(launch("dask", "worker", address, *LOOPBACK, *options, variables=variables, **quiet))
        for _ in range(2)
    ]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)

    run = owned(lab.start("--scheduler", address, sleep=0))
    wait_until(lambda: all(lab.callers().count(worker.pid) > 3 for worker in workers), run)
    os.kill(workers[0].pid, signal.SIGKILL)
    assert lab.stored() < 400
    errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert_same(smsim.load_results(lab.out), uninterrupted)
    assert run.pid not in lab.callers()

    grid = smsim.load_study(STUDIES / "censoring.toml").replace(replications=6)
    assert smsim.run(grid, scheduler=address).identical(smsim.run(grid, jobs=1))

    lab.edit("mine.py", "+ SHIFT", "+ float(os.environ.get('LAB_SLEEP', 0))")
    with pytest.raises(smsim.InputError, match="a worker of the cluster gets other results"):
        lab.run(out="other", scheduler=address)


def test_a_scheduler_that_does_not_answer_is_refused_before_any_work(lab):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # held by this test, and not listening
        with pytest.raises(smsim.InputError, match="scheduler: cannot reach 'tcp://127.0.0.1:"):
            lab.run(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not lab.out.exists()
