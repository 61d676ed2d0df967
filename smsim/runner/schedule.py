"""Dividing the missing replications into blocks, and choosing who makes them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass

from smsim.arrays import Bools, runs
from smsim.errors import SmsimWarning
from smsim.processes import WorkerDied
from smsim.runner.replication import Replicator
from smsim.runner.workers import Done, Workers
from smsim.storage.block import Block, Receipt
from smsim.storage.results import block_rows

BLOCK_SECONDS = 1.0
# Workers are started only if they will save more than this, and copies a tenth of it.
WORKER_START_SECONDS = 2.0
ROUND_BLOCKS = 32  # for each worker
ROUND_BYTES = 256 << 20  # joblib does not wait for a slow disk, so all of a round may be in memory
MOST_DEATHS = 3


@dataclass
class Schedule:
    """Makes the `wanted` replications that `have` lacks, and hands each block to `keep`.

    Work goes in rounds, each cut up by the pace measured so far. No number depends on the cuts.
    """

    replicator: Replicator
    wanted: range
    have: Bools
    keep: Callable[[Block | Receipt], None]
    timed: int = 0
    seconds: float = 0.0

    def work_here(self, jobs: int, forking: bool = False) -> None:
        """Work in this process until all is done, or until `jobs` workers would be faster.

        The first replication is not timed: it compiles, for the workers too.
        """
        warm, start = False, WORKER_START_SECONDS / (10 if forking else 1)
        while (left := int((~self.have).sum())) and not self._worth(jobs, left, start):
            first = runs(~self.have)[0]
            made = self.replicator.make(self.wanted[first.start : first.stop][: self._rows()])
            self._take(made, timed=warm)
            warm = True

    def work_on(self, start: Callable[[], AbstractContextManager[Workers]]) -> None:
        """Finish on workers, and start them again if one dies."""
        deaths = 0
        while not self.have.all():
            try:
                with start() as workers:
                    while not self.have.all():
                        with closing(workers.make(list(self._round(workers.count())))) as blocks:
                            for made in blocks:
                                self._take(made)
                        deaths = 0
            except WorkerDied:
                deaths += 1
                if deaths == MOST_DEATHS:
                    raise ChildProcessError(
                        f"a worker died {deaths} times in a row, at replication "
                        f"{self.wanted[int(self.have.argmin())]} or soon after: an estimator "
                        "crashes, or memory runs out (try fewer --jobs); the finished work is "
                        "kept, so repeat the command to go on"
                    ) from None
                message = "a worker died; its replications will be made again"
                warnings.warn(message, SmsimWarning, stacklevel=2)

    def _worth(self, jobs: int, left: int, start: float) -> bool:
        if jobs == 1 or not self.timed:
            return False
        saved = left * self.seconds / self.timed * (1 - 1 / min(jobs, left))
        # A few fast replications say little about the pace.
        return saved > start and self.seconds > start / 40

    def _rows(self) -> int:
        """Replications for a block. A pace seen on a few is not trusted for many."""
        if not self.timed:
            return 1
        by_time = int(BLOCK_SECONDS * self.timed / max(self.seconds, 1e-9))
        return max(1, min(by_time, 16 * self.timed, block_rows(self.replicator.replication_bytes)))

    def _round(self, workers: int) -> Iterator[range]:
        """The next blocks. The last ones are smaller, so that the workers finish together."""
        room = max(ROUND_BYTES // self.replicator.replication_bytes, workers)
        rows = self._rows()
        left = min(int((~self.have).sum()), ROUND_BLOCKS * workers * rows, room)
        fewest = max(1, min(rows, left // workers) // 8)
        for run in runs(~self.have):
            rest = self.wanted[run.start : run.stop]
            while rest and left > 0:
                size = min(rows, max(fewest, left // (2 * workers)), len(rest))
                yield rest[:size]
                rest, left = rest[size:], left - size

    def _take(self, done: Done, timed: bool = True) -> None:
        work, seconds = done
        first = self.wanted.index(int(work.replications[0]))
        self.have[first : first + len(work)] = True
        self.keep(work)
        if timed:
            self.timed += len(work)
            self.seconds += seconds
