"""The sojourns of several samples in one table, so that they can be estimated from together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smsim.arrays import Bools, Ints
from smsim.trajectories.counting import count_sojourns
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.sojourns import Sojourns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SojournBatch(Sojourns):
    """Tables laid end to end: sample b has the rows from `start[b]` up to `start[b + 1]`.

    It has neither `begun_before` nor `panel`.
    """

    start: Ints

    @classmethod
    def of(cls, tables: Sequence[Sojourns]) -> SojournBatch:
        """The batch of tables over the same states."""
        names, entry = ("source", "target", "duration", "count"), None
        source, target, duration, count = (
            np.concatenate([getattr(table, key) for table in tables]) for key in names
        )
        if any(table.entry is not None for table in tables):
            ages = (np.zeros(len(t.count)) if t.entry is None else t.entry for t in tables)
            entry = np.concatenate(list(ages))
        start = np.cumsum([0, *(len(table.count) for table in tables)])
        labels, discrete = tables[0].states, tables[0].discrete
        return cls(labels, discrete, source, target, duration, count, entry=entry, start=start)

    @classmethod
    def from_paths(cls, paths: PathTable, samples: int) -> SojournBatch:
        """The batch of so many samples of equal size, whose paths are laid end to end."""
        each = len(paths) // samples
        if not paths.discrete:
            parts = (paths.part(b * each, (b + 1) * each) for b in range(samples))
            return cls.of([Sojourns.from_trajectories(part) for part in parts])
        source, target, duration, count, entry, start = count_sojourns(paths, samples)
        return cls(paths.labels, True, source, target, duration, count, entry=entry, start=start)

    @classmethod
    def joined(cls, batches: Sequence[SojournBatch]) -> SojournBatch:
        """The samples of all `batches` in one."""
        whole = cls.of(batches)
        starts = [
            batch.start[:-1] + rows for batch, rows in zip(batches, whole.start, strict=False)
        ]
        return replace(whole, start=np.concatenate([*starts, whole.start[-1:]]))

    @classmethod
    def weighted(cls, table: Sojourns, counts: Ints) -> SojournBatch:
        """One sample for each row of `counts`, which says how often it has each row of `table`."""
        cells, size = np.flatnonzero(counts > 0), len(table.count)
        origins = np.arange(len(counts) + 1) * size
        start = cells.searchsorted(origins)
        rows = cells - origins[:-1].repeat(np.diff(start))
        columns = table.source[rows], table.target[rows], table.duration[rows], counts.take(cells)
        entry = None if table.entry is None else table.entry[rows]
        return cls(table.states, table.discrete, *columns, entry=entry, start=start)

    @property
    def n_samples(self) -> int:
        return len(self.start) - 1

    def samples(self) -> Iterator[Sojourns]:
        """The table of each sample."""
        ends = self.start.tolist()
        return (Sojourns.select(self, rows) for rows in map(slice, ends, ends[1:]))  # type: ignore[arg-type]

    def select(self, rows: Bools) -> SojournBatch:
        start = self.start - np.flatnonzero(~rows).searchsorted(self.start)
        return SojournBatch(**vars(super().select(rows)), start=start)
