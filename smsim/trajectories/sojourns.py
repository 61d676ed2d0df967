"""The sojourns of a sample: all that most estimators need to know of its trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.trajectories.counting import count_sojourns
from smsim.trajectories.panel import Panel
from smsim.trajectories.path_table import CENSORED as CENSORED
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.ties import tie_intervals, tie_near_equal
from smsim.trajectories.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Sojourns:
    """A table in which row k stands for `count[k]` sojourns of one length and one transition.

    `source` and `target` index `states`. The target `CENSORED` says that the sojourn lasted
    longer than `duration`. First sojourns that began before the observation follow another law,
    so they are kept apart, in `begun_before`.

    With delayed entry, row k came under observation at the age `entry[k]`, and is at risk on
    (entry, duration]. Where the states were seen at visits only, the rows take those visits for
    the times of the jumps, and `panel` has what was really seen.
    """

    states: tuple[str, ...]
    discrete: bool
    source: Ints
    target: Ints
    duration: Floats
    count: Ints
    begun_before: Sojourns | None = None
    entry: Floats | None = None
    panel: Panel | None = None

    @classmethod
    def from_trajectories(cls, trajectories: Sequence[Trajectory]) -> Sojourns:
        """Tabulate trajectories that share their labels and their kind of time."""
        paths = PathTable.from_trajectories(trajectories)
        before, panel = None, Panel.from_table(paths)
        if not paths.discrete or paths.start_censored is not None:
            table = cls._listed(paths)
        if paths.start_censored is not None:
            unknown_age, tally = (
                paths.on_first_rows(paths.start_censored),
                Tally(paths.labels, paths.discrete),
            )
            tally.add_table(table.select(unknown_age))
            table, before = table.select(~unknown_age), tally.sojourns()
        if paths.discrete:
            source, target, duration, count, entry, _ = count_sojourns(paths)
            return cls(paths.labels, True, source, target, duration, count, before, entry, panel)
        return replace(table, begun_before=before, panel=panel)

    @classmethod
    def _listed(cls, paths: PathTable) -> Sojourns:
        """One row for each sojourn of the table, with near-equal lengths and ages tied."""
        (target, stops), entry = paths.exits(), None
        duration = stops - paths.times if paths.durations is None else paths.durations
        if paths.entry is not None and paths.entry.any():
            entry = paths.on_first_rows(paths.entry)
        if not (paths.discrete or paths.unrounded):
            if entry is None:
                (duration,) = tie_near_equal(duration)
            else:
                entry, duration = tie_intervals(entry, duration)
        count = np.ones(len(target), dtype=np.int64)
        return cls(paths.labels, paths.discrete, paths.states, target, duration, count, entry=entry)

    @property
    def censored(self) -> Bools:
        return self.target == CENSORED

    def select(self, rows: Bools) -> Sojourns:
        """The table of the chosen rows alone."""
        return Sojourns(
            self.states,
            self.discrete,
            self.source[rows],
            self.target[rows],
            self.duration[rows],
            self.count[rows],
            entry=None if self.entry is None else self.entry[rows],
        )

    def completed(self) -> Sojourns:
        """The sojourns whose end was seen."""
        done = self.target != CENSORED
        return self if done.all() else self.select(done)

    def transition_counts(self) -> Ints:
        """N_ij, the number of completed sojourns in i that ended with a jump to j."""
        done, size = self.completed(), len(self.states)
        cells = np.bincount(done.source * size + done.target, done.count, minlength=size * size)
        return cells.astype(np.int64).reshape(size, size)

    def __repr__(self) -> str:
        censored = int(self.count[self.censored].sum())
        return (
            f"Sojourns({int(self.count.sum()) - censored:,} completed, {censored:,} censored, "
            f"{len(self.states)} states, {'discrete' if self.discrete else 'continuous'} time)"
        )


class Tally:
    """Collects sojourns as they come, at a cost that does not depend on those before.

    In discrete time equal sojourns share one counter, so memory follows the number of distinct
    lengths, however long the horizon or heavy the tail.
    """

    def __init__(self, states: tuple[str, ...], discrete: bool) -> None:
        self.states = states
        self.discrete = discrete
        self._pieces: list[tuple[Ints, Ints, Floats]] = []
        self._cells = np.zeros((_FIRST_CAPACITY if discrete else 0, 2), dtype=np.int64)
        self._used = 0

    def add(self, source: Ints, target: Ints, duration: Floats) -> None:
        """Add sojourns. The arrays are not kept, so the caller may fill them again."""
        if self.discrete:
            self._count(source, target, duration, _ONCE)
        else:
            self._pieces.append((source.copy(), target.copy(), duration.copy()))

    def add_table(self, table: Sojourns) -> None:
        """Add the sojourns of a table over the same states."""
        if self.discrete:
            self._count(table.source, table.target, table.duration, table.count)
        else:
            rows = np.repeat(np.arange(len(table.count)), table.count)
            self.add(table.source[rows], table.target[rows], table.duration[rows])

    def sojourns(self) -> Sojourns:
        """All sojourns so far. The tally is left as it was, so that it can go on."""
        if self.discrete:
            # Sorted, so that the table does not depend on the order in which the sojourns came.
            keys = np.sort(self._cells[:, 0])[len(self._cells) - self._used :]
            columns = _decode(self._cells, keys, len(self.states))
            return Sojourns(self.states, True, *columns)
        if len(self._pieces) > _MOST_PIECES:
            self._pieces = [_joined(self._pieces)]
        source, target, duration = _joined([_NO_PIECE, *self._pieces])
        count = np.ones(len(source), dtype=np.int64)
        return Sojourns(self.states, False, source, target, duration, count)

    def _count(self, source: Ints, target: Ints, duration: Floats, count: Ints) -> None:
        row = 0
        while True:
            row, self._used = _insert(
                self._cells, self._used, len(self.states), source, target, duration, count, row
            )
            if row == len(source):
                return
            so_far = self.sojourns()
            self._cells, self._used = np.zeros((2 * len(self._cells), 2), dtype=np.int64), 0
            self.add_table(so_far)


def _joined(pieces: Sequence[tuple[Ints, Ints, Floats]]) -> tuple[Ints, Ints, Floats]:
    source, target, duration = zip(*pieces, strict=True)
    return np.concatenate(source), np.concatenate(target), np.concatenate(duration)


_MOST_PIECES = 16
_FIRST_CAPACITY = 512
_ONCE = np.empty(0, dtype=np.int64)
_NO_PIECE = (_ONCE, _ONCE, np.empty(0))


@compiled()
def _home(key: int, capacity: int) -> np.uint64:
    """The first place to look for `key` in a hash table, by Fibonacci hashing."""
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    return mixed * np.uint64(capacity) >> np.uint64(32)


@compiled()
def _insert(
    cells: Ints,
    used: int,
    size: int,
    source: Ints,
    target: Ints,
    duration: Floats,
    count: Ints,
    start: int,
) -> tuple[Any, int]:
    """Count rows from `start` on, once each if `count` is empty, until the table is half full.

    `cells` is a hash table of (key, count) with the key 0 for empty, and its length is a power
    of two. Returns the row reached and the number of cells in use.
    """
    mask = np.uint64(len(cells) - 1)
    for row in range(np.uint64(start), np.uint64(len(source))):
        key = (np.int64(duration[row]) * size + source[row]) * (size + 1) + target[row] + 2
        slot = _home(key, len(cells))
        while cells[slot, 0] != key:
            if cells[slot, 0]:
                slot = (slot + np.uint64(1)) & mask
            elif 2 * used < len(cells):
                cells[slot, 0] = key
                used += 1
            else:
                return np.int64(row), used
        cells[slot, 1] += count[row] if len(count) else 1
    return len(source), used


@compiled()
def _decode(cells: Ints, keys: Ints, size: int) -> tuple[Ints, Ints, Floats, Ints]:
    rows = len(keys)
    source, target = np.empty(rows, dtype=np.int64), np.empty(rows, dtype=np.int64)
    duration, count = np.empty(rows), np.empty(rows, dtype=np.int64)
    for k in range(len(keys)):
        rest = (keys[k] - 1) // (size + 1)
        target[k] = keys[k] - 2 - rest * (size + 1)
        source[k], duration[k] = rest % size, rest // size
        slot = np.int64(_home(keys[k], len(cells)))
        while cells[slot, 0] != keys[k]:
            slot = (slot + 1) % len(cells)
        count[k] = cells[slot, 1]
    return source, target, duration, count
