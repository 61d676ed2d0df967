import gc
import os
import signal
import sys
from contextlib import suppress

import pytest
from hypothesis import settings

import smsim
from tests.places import STUDIES
from tests.runner.lab import Lab

# The tests already run one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The libraries and the compiler make millions of objects, which each collection would walk.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper_model():
    """Load one of the models in studies/ by name."""
    return lambda name: smsim.load_model(STUDIES / f"{name}.toml")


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
    monkeypatch.setattr("smsim.runner.schedule.WORKER_START_SECONDS", 0)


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


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def save_and_read(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return smsim.read_trajectories(path, **options)

    return save_and_read


@pytest.fixture(autouse=True)
def built_in_quantities_stay_as_they_are():
    """A test may define a quantity of its own under a built-in name, as the manual does."""
    yield
    if catalogue := sys.modules.get("smsim.analytic.catalogue"):
        catalogue.QUANTITIES.update(catalogue.BUILT_IN)
