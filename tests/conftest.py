import gc
import os

import pytest
from hypothesis import settings

import smsim
from tests.places import STUDIES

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
