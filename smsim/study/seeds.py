"""The random streams of a replication.

Each stream is named by what it is for, never by its place in a list, so no stream depends on
which other estimators, horizons or replications a study has. Every part of a name is one 32-bit
word: SeedSequence would split a larger number into several, and two names could then coincide.
"""

import hashlib
import struct

import numpy as np

MOST_REPLICATIONS = 2**32 - 1
LARGEST_SEED = 2**128 - 1

PATH, _EMISSIONS, _ESTIMATOR, _SCHEME, _TRUTH = range(5)


def path_stream(seed: int, replication: int, trajectory: int) -> np.random.Generator:
    """The stream of one trajectory's states and sojourns."""
    return _stream(seed, replication, PATH, trajectory)


def emission_stream(seed: int, replication: int, trajectory: int) -> np.random.Generator:
    """The stream of what one trajectory of a hidden model emits."""
    return _stream(seed, replication, _EMISSIONS, trajectory)


def scheme_stream(seed: int, replication: int, purpose: int) -> np.random.Generator:
    """The stream of one step of the observation scheme."""
    return _stream(seed, replication, _SCHEME, purpose)


def truth_stream(seed: int) -> np.random.Generator:
    """The stream of the paths from which `truth = "monte-carlo"` is taken."""
    return _stream(seed, 0, _TRUTH)


def estimator_stream(
    seed: int, replication: int, label: str, horizon: float, trajectories: int
) -> np.random.Generator:
    """The stream that one estimator may draw from, for one sample."""
    digest = hashlib.sha256(struct.pack("<dq", horizon, trajectories) + label.encode()).digest()
    return _stream(seed, replication, _ESTIMATOR, *struct.unpack("<4I", digest[:16]))


def _stream(seed: int, *name: int) -> np.random.Generator:
    """The stream of `SeedSequence(seed, spawn_key=name)`, which is slow to make these words."""
    words = np.frombuffer(seed.to_bytes(16, "little") + struct.pack(f"<{len(name)}I", *name), "<u4")
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(words)))
