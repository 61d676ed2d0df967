"""The samples of one replication. Each is the beginning of the next."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from smsim.simulation.generator import Sampler
from smsim.simulation.generator_tables import Tail
from smsim.simulation.kept_walks import KeptWalks
from smsim.simulation.sample_paths import with_observations
from smsim.simulation.walks import Walks
from smsim.study.bulk_seeds import path_streams
from smsim.study.seeds import emission_stream
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.path_table import PathTable, TrajectoryList
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory

# A batch takes some hundredths of a second and some megabytes at the most.
_BATCH_JUMPS, _BATCH_ROWS, _BATCH_WALKS = 1e7, 2**18, 2**14
# Replications that are estimated one by one are drawn so many ahead.
_REPLICATIONS_AHEAD, _SOJOURNS_AHEAD = 64, 2**17
# Few Trajectory objects are made ahead, since Python's collector walks those that live long.
_PATHS_AHEAD = 256
# About the distinct sojourns of a long path in discrete time.
_DISCRETE_ROWS = 256


class Size(NamedTuple):
    """How much is observed."""

    horizon: float
    trajectories: int


class Sample(NamedTuple):
    """What an estimator is given. It has only the views that some estimator of the study reads."""

    counted: Sojourns | None
    paths: Sequence[Trajectory]

    @property
    def sojourns(self) -> Sojourns:
        assert self.counted is not None
        return self.counted

    @property
    def trajectories(self) -> list[Trajectory]:
        return TrajectoryList(self.paths)


@dataclass(frozen=True)
class Design:
    """Rising sizes: growing horizons, or in a `cohort` ever more paths up to one horizon.

    The sojourns are counted as they are drawn, so a longer horizon goes on from the counts of the
    shorter. Paths are drawn apart, from the same streams: an estimator that needs them then
    changes no bit of the others' sojourns.
    """

    sampler: Sampler
    sizes: Sequence[Size]
    cohort: bool
    seed: int
    with_paths: bool
    with_sojourns: bool

    @property
    def _sojourns_in_a_sample(self) -> float:
        horizon, count = self.sizes[-1]
        return count * (1 + self.sampler.expected_jumps(horizon))

    @property
    def rows_in_a_sample(self) -> float:
        """About the number of rows in the largest sample's table."""
        if not self.sampler.model.discrete:
            return self._sojourns_in_a_sample
        return min(self._sojourns_in_a_sample, _DISCRETE_ROWS + self._walks_in_a_sample)

    @property
    def _walks_in_a_sample(self) -> int:
        return 1 if self.cohort else self.sizes[-1].trajectories

    @property
    def largest_batch(self) -> int:
        """The most replications to draw together."""
        by_jumps = _BATCH_JUMPS / self._sojourns_in_a_sample
        by_rows = _BATCH_ROWS / self.rows_in_a_sample / len(self.sizes)
        return max(int(min(by_jumps, by_rows, _BATCH_WALKS / self._walks_in_a_sample)), 1)

    @property
    def draws_without_python(self) -> bool:
        """Whether the generator's tables hold the sojourns, but for their rare tails."""
        return all(isinstance(pool, Tail) for pool in self.sampler.tables.pools)

    def batches(self, replications: range) -> Iterator[SojournBatch]:
        """For each size, the sojourns of all these replications."""
        each = self._walks_in_a_sample
        walks = Walks(self.sampler, path_streams(self.seed, replications, each), each)
        for horizon, count in self.sizes:
            walks.advance(horizon, count if self.cohort else 1)
            yield walks.sojourns(self.cohort)

    def replicate(self, replications: range) -> Iterator[Iterable[Sample]]:
        """The samples of each replication."""
        ahead = min(self.largest_batch, _REPLICATIONS_AHEAD)
        for start in range(0, len(replications), ahead):
            some = replications[start : start + ahead]
            tables: Iterable[Iterable[Sojourns | None]] = [[None] * len(self.sizes)] * len(some)
            if self.with_sojourns and len(some) == 1:  # Large samples are made one at a time.
                tables = [(next(batch.samples()) for batch in self.batches(some))]
            elif self.with_sojourns:
                tables = zip(*(batch.samples() for batch in self.batches(some)), strict=True)
            yield from map(self._samples, self._paths_of(some), tables)

    def _samples(
        self, paths: list[Trajectory], tables: Iterable[Sojourns | None]
    ) -> Iterator[Sample]:
        for (horizon, count), sojourns in zip(self.sizes, tables, strict=True):
            cut = [p if p.horizon == horizon else p.until(horizon) for p in paths[:count]]
            yield Sample(sojourns, cut)

    def paths(self, replication: int) -> list[Trajectory]:
        """The largest sample, which no estimator can change for the next."""
        return next(replace(self, with_paths=True)._paths_of(range(replication, replication + 1)))

    def _paths_of(self, replications: range) -> Iterator[list[Trajectory]]:
        """The largest sample of each replication. Small ones are drawn together."""
        if not self.with_paths:
            yield from ([] for _ in replications)
            return
        count = self.sizes[-1].trajectories
        together = max(int(_SOJOURNS_AHEAD / self._sojourns_in_a_sample), 1)
        for first in range(0, len(replications), together):
            some = replications[first : first + together]
            table, ahead = self._drawn(some), count * max(_PATHS_AHEAD // count, 1)
            read_only(table)
            parts = (table.part(k, min(k + ahead, len(table))) for k in range(0, len(table), ahead))
            paths = chain.from_iterable(parts)
            for replication in some:
                yield list(self._emitting(list(islice(paths, count)), replication))

    def _drawn(self, replications: range) -> PathTable:
        """The largest samples of these replications, laid end to end."""
        (horizon, count), walks = self.sizes[-1], self._walks_in_a_sample
        drawn = KeptWalks(self.sampler, path_streams(self.seed, replications, walks), walks)
        return drawn.table(horizon, count // walks)

    def _emitting(self, paths: Sequence[Trajectory], replication: int) -> Sequence[Trajectory]:
        """The paths with what a hidden model emits along them, unless they have that already."""
        model = self.sampler.model
        if model.emissions is None or paths[0].observations is not None:
            return paths
        stream = partial(emission_stream, self.seed, replication)
        return read_only([with_observations(p, model, stream(k)) for k, p in enumerate(paths)])


def read_only(paths: Sequence[Trajectory]) -> Sequence[Trajectory]:
    """No function or estimator can then change what the next one sees."""
    for holder in [paths] if isinstance(paths, PathTable) else paths:
        for values in vars(holder).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False
    return paths
