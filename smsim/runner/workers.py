"""Who makes the blocks: this thread, joblib's threads or processes, or the caller's backend."""

from __future__ import annotations

import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from joblib import Parallel, ParallelBackendBase, delayed
from threadpoolctl import threadpool_limits

from smsim.processes import Submit, new_processes
from smsim.runner.watch import Call, Watch
from smsim.storage.block import Block

if TYPE_CHECKING:
    from smsim.runner.replication import Replicator

_KEPT_REPLICATORS = 4  # A worker's blocks come scenario by scenario.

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

    @property
    def streams(self) -> bool:
        """Whether results come back one by one, and not all at the end."""
        return bool(self.parallel.return_generator)

    def make(self, tasks: Iterable[Task]) -> Generator[Done]:
        """Each block as soon as it is done."""
        return self._as_done(_work, tasks)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """What `function` makes of each item, in their order."""
        found = dict(self._as_done(partial(_numbered, function), list(enumerate(items))))
        return [found[place] for place in range(len(items))]

    def _as_done(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Generator[Any]:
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
    """Processes for this run alone."""

    def __init__(self, jobs: int, send: Submit) -> None:
        super().__init__(lambda: jobs)
        self.send = send

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self.send(func)
        future.add_done_callback(callback)
        return future


@contextmanager
def process_workers(jobs: int) -> Iterator[Workers]:
    """Workers in `new_processes`."""
    with (
        new_processes(jobs, _become_disposable) as send,
        workers_on(_ProcessBackend(jobs, send), jobs) as workers,
    ):
        yield workers


def _numbered(function: Callable[[Any], Any], item: tuple[int, Any]) -> tuple[int, Any]:
    return item[0], function(item[1])


def _become_disposable() -> None:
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
