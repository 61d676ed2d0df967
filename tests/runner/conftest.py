import os
import signal
from contextlib import suppress

import pytest

import smsim
from smsim.runner import schedule
from tests.runner.lab import Lab


@pytest.fixture
def lab(tmp_path):
    return Lab.make(tmp_path)


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The lab's study from one run in one process."""
    return Lab.make(tmp_path_factory.mktemp("whole")).run(out=None)


@pytest.fixture
def small(paper_model):
    """A quick study, with any keys changed."""
    keys = {"horizons": [200, 1000], "replications": 30, "seed": 3, "times": [1, 10]}
    keys |= {"model": paper_model("barbu_limnios"), "quantities": ["availability"]}
    return lambda **changes: smsim.Study(**keys | changes)


@pytest.fixture
def eager_workers(monkeypatch):
    """Workers start however small the study."""
    monkeypatch.setattr(schedule, "WORKER_START_SECONDS", 0)


@pytest.fixture
def owned():
    """Takes a launched process, and ends its group after the test if it is still there."""
    processes = []
    yield lambda process: processes.append(process) or process
    for process in processes:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
