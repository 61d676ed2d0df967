"""Many trajectories laid end to end in a few arrays, for work on all of them at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError
from smsim.trajectories.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd

# The next state of a sojourn whose end was not seen.
CENSORED = -1
_ROWS_BY_BOUNDS = {"bounds": ("states", "times", "durations"), "visit_bounds": ("visits",)}


class TrajectoryList(list[Trajectory]):
    """A list of trajectories, as `simulate` and `read_trajectories` return it.

    Examples
    --------
    >>> import smsim
    >>> path = smsim.Trajectory(("up", "down"), [0, 1], [0, 2], horizon=5)
    >>> TrajectoryList([path]).to_dataframe()[["from", "start", "stop"]]
       from  start  stop
    0    up    0.0   2.0
    1  down    2.0   5.0
    """

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each sojourn: `id`, `from`, `to` (missing if censored), `start` and `stop`.

        Times are calendar times, and a first row starts when its trajectory is first seen. Two
        more columns are there if needed: `entry_age`, the age of the sojourn at `start`, and
        `start_censored`, which is true where that age is unknown.
        """
        return PathTable.from_trajectories(self).to_dataframe()

    def visits_dataframe(self) -> pd.DataFrame:
        """Panel data: `id`, `time` and `state` at each visit and each exactly timed jump."""
        return PathTable.from_trajectories(self).visits_dataframe()


@dataclass(frozen=True, eq=False, repr=False)
class PathTable(Sequence[Trajectory]):
    """A read-only sequence of trajectories, which makes its `Trajectory` objects on first use.

    `simulate` returns one with `cohort=True`. It has the methods of a `TrajectoryList`, and a slice
    of it is one.

    Notes
    -----
    Path k has the rows `bounds[k]` to `bounds[k + 1]` of `states`, `times` and `durations`, and
    the rows `visit_bounds[k]` to `visit_bounds[k + 1]` of `visits`. The other arrays have one
    number for each path. All mean what they do in `Trajectory`, and None stands for its default.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [0, 0]], states=["up", "dead"], initial="up")
    >>> paths = smsim.simulate(model, 100, trajectories=500, seed=1, cohort=True)
    >>> len(paths), paths[0].jumps, len(paths.to_dataframe())
    (500, 1, 1000)
    """

    labels: tuple[str, ...]
    discrete: bool
    states: Ints
    times: Floats
    bounds: Ints
    horizons: Floats
    start_censored: Bools | None = None
    entry: Floats | None = None
    origin: Floats | None = None
    visits: Floats | None = None
    visit_bounds: Ints | None = None
    exact_states: tuple[str, ...] = ()
    durations: Floats | None = None
    names: Sequence[str | None] | None = None
    unrounded: bool = False

    @classmethod
    def from_trajectories(cls, paths: Sequence[Trajectory]) -> PathTable:
        """The table of trajectories that share their labels and their kind of time."""
        if isinstance(paths, PathTable):
            return paths
        if not len(paths):
            raise InputError("there is no trajectory; give at least one")

        def unless_zero(values: list[Any]) -> Any:
            return np.array(values) if any(values) else None

        first = paths[0]
        table = cls(
            tuple(first.labels),
            first.discrete,
            np.concatenate([path.states for path in paths], dtype=np.int64),
            np.concatenate([path.jump_times for path in paths], dtype=np.float64),
            bounds_of([len(path.states) for path in paths]),
            np.array([path.horizon for path in paths], dtype=np.float64),
            start_censored=unless_zero([bool(path.start_censored) for path in paths]),
            entry=unless_zero([float(path.entry) for path in paths]),
            origin=unless_zero([float(path.origin) for path in paths]),
            names=[path.name for path in paths],
            unrounded=all(path.unrounded for path in paths),
        )
        if any(path.durations is not None for path in paths):
            durations = [
                np.diff(path.jump_times, append=path.horizon)
                if path.durations is None
                else path.durations
                for path in paths
            ]
            table = replace(table, durations=np.concatenate(durations, dtype=np.float64))
        visits = [path.visits for path in paths if path.visits is not None]
        if not visits:
            return table
        if len(visits) < len(paths) or len({frozenset(path.exact_states) for path in paths}) > 1:
            raise InputError(
                "the trajectories of one sample must all have visits, with the same exact_states, "
                "or all have none"
            )
        return replace(
            table,
            visits=np.concatenate(visits, dtype=np.float64),
            visit_bounds=bounds_of([len(some) for some in visits]),
            exact_states=tuple(first.exact_states),
        )

    def part(self, first: int, stop: int) -> PathTable:
        """The paths from `first` up to `stop`."""
        if stop - first == len(self):
            return self
        keys, own = dict(vars(self)), slice(first, stop)
        keys.pop("_trajectories", None)
        for key in ("horizons", "start_censored", "entry", "origin", "names"):
            if keys[key] is not None:
                keys[key] = keys[key][own]
        for name, columns in _ROWS_BY_BOUNDS.items():
            if (bounds := keys[name]) is not None:
                keys[name] = bounds[first : stop + 1] - bounds[first]
                for key in columns:
                    if keys[key] is not None:
                        keys[key] = keys[key][bounds[first] : bounds[stop]]
        return PathTable(**keys)

    def heads(self, samples: int, count: int) -> PathTable:
        """Of so many samples of equal size, laid end to end, the first `count` paths of each."""
        each = len(self) // samples
        if count == each:
            return self
        keys = {key: getattr(self, key) for key in self.__dataclass_fields__}
        own = np.arange(len(self)) % each < count
        for key in ("horizons", "start_censored", "entry", "origin"):
            if keys[key] is not None:
                keys[key] = keys[key][own]
        for name, columns in _ROWS_BY_BOUNDS.items():
            if keys[name] is not None:
                lengths = np.diff(keys[name])
                keys[name], rows = bounds_of(lengths[own]), own.repeat(lengths)
                keys |= {key: keys[key][rows] for key in columns if keys[key] is not None}
        keys["names"] = None
        return PathTable(**keys)

    @property
    def first_states(self) -> Ints:
        return self.states[self.bounds[:-1]]

    @property
    def exact(self) -> Bools:
        """For each state, whether it is one of `exact_states`."""
        return np.array([label in self.exact_states for label in self.labels])

    def exits(self) -> tuple[Ints, Floats]:
        """For each sojourn the next state, or `CENSORED`, and the time at which it ends."""
        targets, stops = np.empty_like(self.states), np.empty_like(self.times)
        targets[:-1], stops[:-1] = self.states[1:], self.times[1:]
        last = self.bounds[1:] - 1
        targets[last], stops[last] = CENSORED, self.horizons
        return targets, stops

    def on_first_rows(self, values: Any) -> Any:
        """A column with each path's value on its first sojourn, and 0 on the others."""
        column = np.zeros(len(self.states), dtype=values.dtype)
        column[self.bounds[:-1]] = values
        return column

    def calendar_rows(self) -> tuple[Ints, Floats, Floats]:
        """For each sojourn the next state, and the calendar times between which it is seen."""
        (targets, stops), starts = self.exits(), self.times
        if self.entry is not None:
            starts = starts + self.on_first_rows(self.entry)
        if self.origin is not None:
            shift = np.repeat(self.origin, np.diff(self.bounds))
            starts, stops = starts + shift, stops + shift
        return targets, starts, stops

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each sojourn, as `TrajectoryList.to_dataframe` describes it."""
        import pandas as pd

        columns = self.columns()
        for name in ("from", "to"):
            columns[name] = pd.Categorical.from_codes(columns[name], self.labels)
        return pd.DataFrame(columns)

    def columns(self) -> dict[str, Any]:
        """The columns of `to_dataframe`, with the states as indices into `labels`."""
        targets, starts, stops = self.calendar_rows()
        columns = {
            "id": np.repeat(self._ids(), np.diff(self.bounds)),
            "from": self.states,
            "to": targets,
            "start": starts,
            "stop": stops,
        }
        for name, values in (("entry_age", self.entry), ("start_censored", self.start_censored)):
            if values is not None and values.any():
                columns[name] = self.on_first_rows(values)
        return columns

    def visits_dataframe(self) -> pd.DataFrame:
        """A row for each sighting, as `TrajectoryList.visits_dataframe` describes it."""
        import pandas as pd

        if self.visits is None:
            raise InputError("these trajectories have no visits; take to_dataframe()")
        times = [np.union1d(path.visits, path.jump_times[1:]) for path in self]  # type: ignore[arg-type]
        pairs = list(zip(self, times, strict=True))
        states = [path.states[path.jump_times.searchsorted(at, "right") - 1] for path, at in pairs]
        columns = {
            "id": np.repeat(self._ids(), [len(at) for at in times]),
            "time": np.concatenate([path.origin + at for path, at in pairs]),
            "state": pd.Categorical.from_codes(np.concatenate(states), self.labels),
        }
        return pd.DataFrame(columns)

    def _ids(self) -> Any:
        """The names if each path has its own, and otherwise the numbers from 1."""
        if self.names is not None and len(set(self.names) - {None}) == len(self):
            return np.array(self.names, dtype=object)
        return np.arange(1, len(self) + 1)

    @cached_property
    def _trajectories(self) -> list[Trajectory]:
        def pieces(values: Any, bounds: Any) -> list[Any]:
            ends = bounds.tolist()
            return [values[a:b] for a, b in zip(ends, ends[1:], strict=False)]

        own = {
            "states": pieces(self.states, self.bounds),
            "jump_times": pieces(self.times, self.bounds),
            "horizon": self.horizons.tolist(),
        }
        for key in ("start_censored", "entry", "origin"):
            if (values := getattr(self, key)) is not None:
                own[key] = values.tolist()
        if self.names is not None:
            own["name"] = list(self.names)
        if self.durations is not None:
            own["durations"] = pieces(self.durations, self.bounds)
        if self.visits is not None:
            own["visits"] = pieces(self.visits, self.visit_bounds)
        plain = Trajectory.unchecked(self.labels, self.states, self.times, 0, self.discrete)
        shared = {**vars(plain), "exact_states": self.exact_states, "unrounded": self.unrounded}
        rows = [shared.copy() for _ in range(len(self))]
        for key, column in own.items():
            for row, value in zip(rows, column, strict=True):
                row[key] = value
        paths = [object.__new__(Trajectory) for _ in rows]
        for path, row in zip(paths, rows, strict=True):
            object.__setattr__(path, "__dict__", row)
        return paths

    def __len__(self) -> int:
        return len(self.horizons)

    @overload
    def __getitem__(self, index: int) -> Trajectory: ...
    @overload
    def __getitem__(self, index: slice) -> TrajectoryList: ...
    def __getitem__(self, index: int | slice) -> Trajectory | TrajectoryList:
        if isinstance(index, slice):
            return TrajectoryList(self._trajectories[index])
        return self._trajectories[index]

    def __iter__(self) -> Iterator[Trajectory]:
        return iter(self._trajectories)

    def __add__(self, other: Sequence[Trajectory]) -> TrajectoryList:
        return TrajectoryList([*self, *other])

    def __radd__(self, other: Sequence[Trajectory]) -> TrajectoryList:
        return TrajectoryList([*other, *self])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | PathTable) and self._trajectories == list(other)

    def __repr__(self) -> str:
        return f"PathTable({len(self):,} trajectories, {len(self.states) - len(self):,} jumps)"


def bounds_of(lengths: Any) -> Ints:
    """Where each of some pieces starts when they are laid end to end, and where the last ends."""
    bounds = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=bounds[1:])
    return bounds
