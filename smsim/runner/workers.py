"""Worker processes on this machine, and what a worker anywhere does with a task."""

from __future__ import annotations

import os
import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any

from joblib import Parallel
from joblib.parallel import LokyBackend
from threadpoolctl import threadpool_limits

from smsim.processes import WorkerDied, follow, in_forks, signals_held
from smsim.storage.block import Block, Receipt

if TYPE_CHECKING:
    from smsim.runner.replication import Made, Replicator

Done = tuple[Block | Receipt, float]  # with the seconds that it took

_unpacked = threading.local()


@dataclass(frozen=True)
class Workers:
    """`make` gives each of some blocks as soon as it is done."""

    make: Callable[[Sequence[range]], Generator[Done]]
    count: Callable[[], int]


def make_on(parallel: Parallel, payload: bytes, blocks: Sequence[range]) -> Generator[Made]:
    """`payload` is the pickled function that gives a worker its `Replicator`."""
    with signals_held():  # Ctrl-C would make a worker that is still loading print a traceback.
        made = parallel((_work, (payload, block), {}) for block in blocks)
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
def fresh_workers(payload: bytes, jobs: int) -> Iterator[Workers]:
    """New processes that end with the block of code, or with this process however it ends."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting it later would undo `signals_held`.
    backend = LokyBackend(
        nesting_level=0, inner_max_num_threads=1, initializer=follow, initargs=(os.getpid(),)
    )
    with parallel_on(backend, jobs) as parallel:
        try:
            yield Workers(partial(make_on, parallel, payload), lambda: jobs)
        finally:
            if isinstance(parallel._backend, LokyBackend):  # in a daemon there are no processes
                backend.abort_everything(ensure_ready=False)


@contextmanager
def forked_workers(
    replicator: Replicator, save: Callable[[Block], Receipt], jobs: int
) -> Iterator[Workers]:
    """Copies of this process. They must run no user's code, which may not survive a fork.

    Each saves its own blocks: sending them through a pipe costs up to a tenth of its time.
    """

    def work(replications: range) -> Done:
        block, seconds = replicator.make(replications)
        return save(block), seconds

    def make(blocks: Sequence[range]) -> Generator[Done]:
        with closing(in_forks(work, blocks, jobs)) as finished:
            yield from (done for _, done in finished)

    yield Workers(make, lambda: jobs)


def _work(payload: bytes, replications: range) -> Made:
    """Each thread sets the study up once. One BLAS thread keeps the order of every sum fixed."""
    if getattr(_unpacked, "payload", None) != payload:
        start = pickle.loads(payload)
        threadpool_limits(1)
        _unpacked.replicator = start()
        _unpacked.payload = payload
    return _unpacked.replicator.make(replications)
