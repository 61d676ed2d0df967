"""Worker processes on this machine, and what a worker anywhere does with a task."""

from __future__ import annotations

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from joblib import Parallel
from joblib.parallel import LokyBackend
from threadpoolctl import threadpool_limits

if TYPE_CHECKING:
    from smsim.runner.replication import Made

_PR_SET_PDEATHSIG = 1
_unpacked = threading.local()


class WorkerDied(Exception):
    """A worker's process ended in the middle of a block."""


@dataclass(frozen=True)
class Workers:
    """A joblib backend, and the pickled function that gives a worker its `Replicator`."""

    parallel: Parallel
    payload: bytes
    count: Callable[[], int]

    def make(self, blocks: Iterable[range]) -> Generator[Made]:
        """Make the blocks, and give each as soon as it is done."""
        made = self.parallel((_work, (self.payload, block), {}) for block in blocks)
        try:
            for one in made:  # noqa: UP028  `yield from` would close `made` outside the filter
                yield one
        except BrokenExecutor as error:
            raise WorkerDied from error
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib regrets the unused blocks
                made.close()


def parallel_on(backend: Any, jobs: int) -> Parallel:
    return Parallel(jobs, backend, return_as="generator_unordered", batch_size=1)


@contextmanager
def local_workers(payload: bytes, jobs: int) -> Iterator[Workers]:
    """Processes that end with the block of code, or with this process however it ends."""
    backend = LokyBackend(
        nesting_level=0, inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)
    )
    with parallel_on(backend, jobs) as parallel:
        try:
            yield Workers(parallel, payload, lambda: jobs)
        finally:
            if isinstance(parallel._backend, LokyBackend):  # in a daemon there are no processes
                backend.abort_everything(ensure_ready=False)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a worker that never lets go of the GIL.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _work(payload: bytes, replications: range) -> Made:
    """Each thread sets the study up once. One BLAS thread keeps the order of every sum fixed."""
    if getattr(_unpacked, "payload", None) != payload:
        start = pickle.loads(payload)
        threadpool_limits(1)
        _unpacked.replicator = start()
        _unpacked.payload = payload
    return _unpacked.replicator.make(replications)
