"""Dividing the missing replications into blocks, and choosing who makes them."""

from __future__ import annotations

import multiprocessing
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib.parallel import LokyBackend

from smsim.arrays import Bools, runs
from smsim.errors import InputError, SmsimWarning, option
from smsim.processes import joblib_settings
from smsim.runner.cluster import cluster_workers
from smsim.runner.replication import Replicator, checked_replicator
from smsim.runner.watch import Call, EstimatorCrashed, overrun, reporting_a_crash, take_calls
from smsim.runner.workers import Done, Task, WorkerDied, Workers, process_workers, workers_on
from smsim.storage.block import Block
from smsim.storage.results import block_rows
from smsim.study.plan import Plan
from smsim.study.user_code import describe_exception, pack

BLOCK_SECONDS = 1.0
LEAST_SHARE = 0.03  # of a block's time. A shorter block would cost more to store than it evens out.
# Processes are started only if they will save more than this, and threads a tenth of it.
WORKER_START_SECONDS = 2.0
ROUND_BLOCKS = 32  # for each worker
# Some backends return blocks only at the end of a round. Their rounds have two blocks for each
# worker until the pace rests on so much work.
_TRUSTED_SECONDS = 0.25
UNKEPT_BYTES = 256 << 20  # joblib does not wait for a slow disk, so a round ends if it lags so far
MOST_DEATHS = 3


@dataclass(eq=False)
class Pace:
    """The replications that were timed, and their seconds."""

    count: int = 0
    seconds: float = 0.0

    def add(self, count: int, seconds: float) -> None:
        """A block larger than all the earlier ones together takes their place.

        Their time was mostly what any block costs, and one pause of the machine could swamp it.
        """
        if count <= self.count:
            count, seconds = self.count + count, self.seconds + seconds
        self.count, self.seconds = count, seconds


@dataclass(eq=False)
class Job:
    """A scenario made ready to run. `label` is its factors in words."""

    label: str
    plan: Plan
    replicator: Replicator
    pace: Pace = field(default_factory=Pace)
    times: dict[str, tuple[float, int]] = field(default_factory=dict)
    _threads: threading.local = field(default_factory=threading.local)

    def for_this_thread(self) -> Replicator:
        """A replicator has buffers, so threads do not share one."""
        if not hasattr(self._threads, "replicator"):
            self._threads.replicator = Replicator(self.plan)
        return self._threads.replicator


@dataclass(eq=False)
class Backlog:
    """The `wanted` replications of a job that `have` lacks. Each block is handed to `keep`."""

    job: Job
    wanted: range
    have: Bools
    keep: Callable[[Block], None]

    @property
    def left(self) -> int:
        return len(self.have) - int(np.count_nonzero(self.have))


class Schedule:
    """Makes backlogs in this process at first, and on workers once those would be faster.

    Work goes in rounds of blocks, cut by the pace measured so far. No number depends on the cuts.
    An `isolated` schedule calls no estimator in this process, and so outlives a crash. `notes` is
    the folder in which each worker says what it is doing.
    """

    def __init__(self, jobs: int, notes: Path, isolated: bool = False) -> None:
        self.jobs, self.notes = jobs, notes
        self.isolated = isolated and not multiprocessing.current_process().daemon
        self._pace, self._warm = Pace(), False
        self._kept_bytes = 0
        self._stack = ExitStack()
        self._workers: Workers | None = None
        self._open: Callable[[], Any] | None = None  # how to start workers, once that is decided
        self._start: Callable[[Job], Any] = lambda job: job.for_this_thread
        self._starts: dict[Job, Any] = {}
        self._local = True  # whether the workers can write to `notes`
        self._failures: dict[Call, Exception] = {}
        self._suspects: set[tuple[str, int]] = set()

    def close(self) -> None:
        """End the workers."""
        self._workers = None
        self._stack.close()

    def use_cluster(self, client: Any, job: Job, replication: int) -> None:
        """Work on a dask cluster, each of whose workers first has to match this replication."""
        reference = job.plan, self.one(job, replication)
        self._choose(partial(cluster_workers, client), local=False)
        self._start = lambda job: _packed(partial(checked_replicator, job.plan, *reference))

    def one(self, job: Job, replication: int) -> Block:
        """A single replication."""
        made: list[Block] = []
        wanted = range(replication, replication + 1)
        self.complete([Backlog(job, wanted, np.zeros(1, dtype=bool), made.append)])
        return made[0]

    def complete(self, backlogs: Sequence[Backlog]) -> None:
        """Make all that the backlogs lack. Workers go from one to the next without a pause."""
        if self._open is None:
            self._work_here(backlogs)
        # The study is pickled here, because joblib asks for later blocks from a thread of its own.
        for job in [each.job for each in backlogs if each.left and each.job not in self._starts]:
            self._starts[job] = self._start(job)
        deaths = 0
        while any(backlog.left for backlog in backlogs):
            if self._workers is None:
                assert self._open is not None
                self._workers = self._stack.enter_context(self._open())
            suspect = self._suspect(backlogs)
            tasks = suspect or self._round(backlogs, self._workers)
            try:
                with closing(self._workers.make(self._while_kept(backlogs, tasks))) as blocks:
                    for done in blocks:
                        self._take(backlogs, done)
                        deaths = 0
            except WorkerDied:
                self.close()
                if self._blame(backlogs[0].job.replicator.time_limit, alone=bool(suspect)):
                    deaths = 0
                else:
                    deaths += 1
                    self._tell_of_death(backlogs, deaths)

    def _work_here(self, backlogs: Sequence[Backlog]) -> None:
        """Work in this thread until all is done, or until workers are chosen."""
        with workers_on("sequential", 1) as here, ExitStack() as stack:
            watched, workers_may_help = False, True
            for number, backlog in enumerate(backlogs):
                while backlog.left:
                    if workers_may_help:
                        try:
                            if self._choose_workers(backlogs[number:]):
                                return
                        except InputError as error:
                            message = f"{error}; running in one process"
                            warnings.warn(message, SmsimWarning, stacklevel=2)
                            self.jobs, self.isolated, workers_may_help = 1, False, False
                    if backlog.job.plan.has_users_code and not watched:
                        watched = stack.enter_context(reporting_a_crash(self.notes)) is None
                    first = runs(~backlog.have)[0]
                    rows = backlog.wanted[first.start : first.stop][: self._rows(backlog.job)]
                    task = self._task(number, backlog.job, rows, lambda: backlog.job.replicator)  # noqa: B023
                    (done,) = here.make([task])
                    self._take(backlogs, done)

    def _choose_workers(self, backlogs: Sequence[Backlog]) -> bool:
        """Decide on workers if the run needs them, or if they would now be faster."""
        if self.jobs == 1 and not self.isolated:
            return False
        settings, job = joblib_settings(), backlogs[0].job
        backend = settings.get("backend")
        if type(backend) is LokyBackend:  # The run's own processes are that backend's.
            backend, settings = None, {"prefer": "processes"}
        if backend is not None and self.jobs > 1:
            threads = getattr(backend, "uses_threads", False)
            start = partial(workers_on, backend, self.jobs)
        else:
            free = job.replicator.releases_gil and not self.isolated
            threads = settings.get("prefer", "threads" if free else "") == "threads"
            threads = self.jobs > 1 and (threads or settings.get("require") == "sharedmem")
            cost = WORKER_START_SECONDS / (10 if threads else 1)
            if not (self.isolated or self._saves(backlogs, cost)):
                return False
            if not threads and multiprocessing.current_process().daemon:
                return False
            start = partial(workers_on, "threading", self.jobs)
            start = start if threads else partial(process_workers, self.jobs)
        payload = None if threads else _packed(partial(Replicator, job.plan))
        self._choose(start, local=threads or backend is None)
        if not threads:
            self._starts[job] = payload
            self._start = lambda job: _packed(partial(Replicator, job.plan))
        return True

    def _choose(self, start: Callable[[], Any], local: bool) -> None:
        self.close()
        self._open, self._local, self._starts = start, local, {}

    def _saves(self, backlogs: Sequence[Backlog], start_seconds: float) -> bool:
        # A few fast replications say little about the pace.
        if not self._pace.count or self._pace.seconds <= start_seconds / 40:
            return False
        left, seconds = 0, 0.0
        for backlog in backlogs:
            pace = backlog.job.pace if backlog.job.pace.count else self._pace
            left, seconds = left + backlog.left, seconds + backlog.left * pace.seconds / pace.count
        return seconds * (1 - 1 / min(self.jobs, left)) > start_seconds

    def _rows(self, job: Job, share: float = 1.0) -> int:
        """Replications for a block, or for a `share` of its time.

        A pace seen on a few is not trusted for many.
        """
        pace = job.pace if job.pace.count else self._pace
        if not pace.count:
            return 1
        by_time = int(share * BLOCK_SECONDS * pace.count / max(pace.seconds, 1e-9))
        return max(
            1, min(by_time, 16 * self._pace.count, block_rows(job.replicator.replication_bytes))
        )

    def _round(self, backlogs: Sequence[Backlog], pool: Workers) -> Iterator[Task]:
        """The next blocks, each cut by the pace at the moment when joblib asks for it.

        The last ones are smaller, so that the workers finish together.
        """
        left, workers = sum(backlog.left for backlog in backlogs), pool.count()
        paced = pool.streams or self._pace.seconds > _TRUSTED_SECONDS
        blocks: float = workers * (ROUND_BLOCKS if paced else 2)
        for number, backlog in enumerate(backlogs):
            job = backlog.job
            # joblib takes up to three blocks for each worker, and another may wait to be kept.
            most = max(UNKEPT_BYTES // (4 * workers * job.replicator.replication_bytes), 1)
            for run in runs(~backlog.have) if backlog.left else ():
                rest = backlog.wanted[run.start : run.stop]
                while rest:
                    rows = min(self._rows(job), most)
                    tail = int(min(left, blocks * rows)) // (2 * workers)
                    size = min(rows, max(self._rows(job, LEAST_SHARE), tail), len(rest))
                    yield self._task(number, job, rest[:size], self._starts[job])
                    rest, left, blocks = rest[size:], left - size, blocks - size / rows
                    if blocks <= 0:
                        return

    def _while_kept(self, backlogs: Sequence[Backlog], tasks: Iterable[Task]) -> Iterator[Task]:
        """The tasks, until too much has been handed out that is not yet kept."""
        assert self._workers is not None
        handed_out, workers = self._kept_bytes, self._workers.count()
        for task in tasks:
            each = backlogs[task.backlog].job.replicator.replication_bytes
            if handed_out - self._kept_bytes >= max(UNKEPT_BYTES, workers * each):
                return
            handed_out += each * len(task.replications)
            yield task

    def _task(self, number: int, job: Job, replications: range, start: Any) -> Task:
        notes = self.notes if self._local else None
        return Task(number, replications, start, job.label, notes, self._failures)

    def _take(self, backlogs: Sequence[Backlog], done: Done) -> None:
        backlog, block = backlogs[done.backlog], done.block
        first = backlog.wanted.index(int(block.replications[0]))
        backlog.have[first : first + len(block)] = True
        backlog.keep(block)
        self._kept_bytes += len(block) * backlog.job.replicator.replication_bytes
        for pace in (backlog.job.pace, self._pace) if self._warm else ():
            pace.add(len(block), done.seconds)
        self._warm = True  # The first block is not timed: it compiles, for the workers too.
        for label, (seconds, calls) in done.times.items():
            total, count = backlog.job.times.get(label, (0.0, 0))
            backlog.job.times[label] = total + seconds, count + calls

    def _blame(self, time_limit: float | None, alone: bool) -> bool:
        """Note the calls that surely ended a worker, and say whether there were any.

        A fault or an overrun names its call. After any other death, the calls that were under way
        are suspects, and are made again one at a time.
        """
        calls, known = take_calls(self.notes), len(self._failures)
        for call, fault in calls.items():
            if fault.startswith("Timeout") and time_limit is not None:
                self._failures[call] = overrun(time_limit)
            elif fault:
                cause = fault.rpartition(": ")[2].lower()
                self._failures[call] = EstimatorCrashed(f"it ended its process ({cause})")
            elif alone and call[:2] in self._suspects:
                cause = "it exited, was killed or ran out of memory"
                self._failures[call] = EstimatorCrashed(f"it ended its process twice ({cause})")
        if len(self._failures) == known:
            self._suspects |= {(call.scenario, call.replication) for call in calls}
        return len(self._failures) > known

    def _suspect(self, backlogs: Sequence[Backlog]) -> list[Task]:
        """The task of one suspect replication that is still missing, if there is any."""
        for label, replication in sorted(self._suspects):
            for number, backlog in enumerate(backlogs):
                with suppress(ValueError):
                    job, place = backlog.job, backlog.wanted.index(replication)
                    if job.label == label and not backlog.have[place]:
                        rows = backlog.wanted[place : place + 1]
                        return [self._task(number, job, rows, self._starts[job])]
        self._suspects.clear()
        return []

    def _tell_of_death(self, backlogs: Sequence[Backlog], deaths: int) -> None:
        if deaths < MOST_DEATHS:
            message = "a worker died; its replications will be made again"
            warnings.warn(message, SmsimWarning, stacklevel=2)
            return
        first = next(backlog for backlog in backlogs if backlog.left)
        where = f" of the scenario {first.job.label}" if first.job.label else ""
        raise ChildProcessError(
            f"a worker died {deaths} times in a row, at replication "
            f"{first.wanted[int(first.have.argmin())]}{where} or soon after: the study's code "
            f"crashes, or memory runs out (try fewer {option('jobs')}); the finished work is kept, "
            "so repeat the command to go on"
        ) from None


def _packed(start: Callable[[], Replicator]) -> bytes:
    try:
        return pack(start)
    except Exception as error:
        raise InputError(
            f"the study cannot be sent to workers ({describe_exception(error)}), so keep locks "
            "and open files out of what its functions refer to"
        ) from error
