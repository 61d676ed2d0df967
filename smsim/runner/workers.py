"""Who makes the blocks: this thread, joblib's threads or processes, or the caller's backend."""

from __future__ import annotations

import os
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from joblib import Parallel, ParallelBackendBase, delayed
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from smsim.processes import signals_held, tie_to_parent
from smsim.runner.watch import Call, Watch
from smsim.storage.block import Block

if TYPE_CHECKING:
    from smsim.runner.replication import Replicator

_KEPT_REPLICATORS = 4  # A worker's blocks come scenario by scenario.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_worker = threading.local()


class WorkerDied(ChildProcessError):
    """A worker's process ended in the middle of its work."""


class Task(NamedTuple):
    """A block to make. `start`, or the function pickled in it, gives the scenario's replicator."""

    backlog: int
    replications: range
    start: bytes | Callable[[], Replicator]
    scenario: str
    notes: Path | None
    failures: Mapping[Call, Exception]


class Done(NamedTuple):
    """A block, the seconds that it took, and each estimator's seconds and calls in it."""

    backlog: int
    block: Block
    seconds: float
    times: Mapping[str, tuple[float, int]]


@dataclass(frozen=True)
class Workers:
    """joblib on some backend. `count` may change, as a cluster's workers come and go."""

    parallel: Parallel
    count: Callable[[], int]

    def make(self, tasks: Sequence[Task]) -> Generator[Done]:
        """Each block as soon as it is done."""
        return self._as_done(_work, tasks)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """What `function` makes of each item, in their order."""
        found = dict(self._as_done(partial(_numbered, function), list(enumerate(items))))
        return [found[place] for place in range(len(items))]

    def _as_done(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Generator[Any]:
        made: Any = ()
        try:
            made = self.parallel(delayed(function)(item) for item in items)
            for one in made:  # noqa: UP028  `yield from` would close `made` outside the filter
                yield one
        except BrokenExecutor as error:
            raise WorkerDied from error
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib regrets the unused blocks
                getattr(made, "close", list)()


@contextmanager
def workers_on(backend: Any, jobs: int) -> Iterator[Workers]:
    """Workers of a joblib backend, given by its name or as itself."""
    streams = getattr(backend, "supports_return_generator", True)
    form = "generator_unordered" if streams else "list"
    with Parallel(jobs, backend, return_as=form, batch_size=1, max_nbytes=None) as parallel:
        yield Workers(parallel, lambda: jobs)


class FuturesBackend(ParallelBackendBase):
    """A joblib backend on anything that gives futures. It never computes in this process."""

    supports_retrieve_callback = True

    def __init__(self, count: Callable[[], int]) -> None:
        super().__init__(nesting_level=0)
        self.count = count

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(2, self.count())

    def retrieve_result_callback(self, future: Any) -> Any:
        return future.result()


class _ProcessBackend(FuturesBackend):
    """joblib's loky processes, for this run alone.

    joblib's own backend shares one pool among all callers. A run would wait for ever on that of a
    caller whose generator is still running, and could not end its workers.
    """

    def __init__(self, jobs: int) -> None:
        super().__init__(lambda: jobs)
        self.pool = ProcessPoolExecutor(
            jobs, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        with signals_held():  # Ctrl-C would make a worker that is still loading print a traceback.
            future = self.pool.submit(func)
        future.add_done_callback(callback)
        return future


@contextmanager
def process_workers(jobs: int) -> Iterator[Workers]:
    """New processes that end with the block of code, or with this process however it ends."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting it later would undo `signals_held`.
    backend = _ProcessBackend(jobs)
    try:
        with workers_on(backend, jobs) as workers:
            yield workers
    finally:
        backend.pool.shutdown(kill_workers=True)


def _numbered(function: Callable[[Any], Any], item: tuple[int, Any]) -> tuple[int, Any]:
    return item[0], function(item[1])


def _start_worker(parent: int) -> None:
    tie_to_parent(parent)
    sys.stdout = sys.stderr
    _worker.disposable = True


def _work(task: Task) -> Done:
    replicator = _unpacked(task.start) if isinstance(task.start, bytes) else task.start()
    disposable = getattr(_worker, "disposable", False)
    watch = Watch(task.scenario, task.notes, replicator.time_limit, disposable)
    watch.failures = task.failures
    with watch.block():
        block, seconds = replicator.make(task.replications, watch=watch)
    return Done(task.backlog, block, seconds, watch.times)


def _unpacked(payload: bytes) -> Replicator:
    """Each thread sets a scenario up once. One BLAS thread keeps the order of every sum fixed."""
    kept = vars(_worker).setdefault("replicators", {})
    if payload not in kept:
        start = pickle.loads(payload)
        if not kept:
            threadpool_limits(1)
        if len(kept) == _KEPT_REPLICATORS:
            del kept[next(iter(kept))]
        kept[payload] = start()
    return kept[payload]
