"""What is seen of simulated paths under an observation scheme.

The steps come in this order: rounding, entry and censoring, visits, the user's function. Each draws
from a stream of its own, path by path. So no step changes the paths or another step's draws, and
fewer paths are the first of more.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError
from smsim.io.text import shown
from smsim.models import Law, Model
from smsim.simulation import observation_loops as loops
from smsim.simulation.generator import Cohort, Sampler
from smsim.simulation.schemes import MOST_VISITS, Scheme, Visits, function_name
from smsim.trajectories.path_table import PathTable, TrajectoryList, bounds_of
from smsim.trajectories.trajectory import Trajectory

# A scheme under which fewer than one path in this many is ever seen is taken for a mistake.
_RAREST_SEEN = 10_000
_FIRST_DRAW = 32


class Purpose(IntEnum):
    """The streams of a scheme. Stored results depend on these numbers."""

    CENSORING = 0
    ENTRY = 1
    REPLACEMENTS = 2
    VISITS = 3
    FUNCTION = 4


Streams = Callable[[Purpose], np.random.Generator]


class _Draws:
    """Variates of a law, of which the first do not depend on how many are taken."""

    def __init__(self, law: Law, rng: np.random.Generator) -> None:
        self._law, self._rng, self._values = law, rng, law.sample(rng, _FIRST_DRAW)

    def first(self, count: int) -> Floats:
        while len(self._values) < count:
            more = self._law.sample(self._rng, min(3 * len(self._values), len(self._values) + 2048))
            self._values = np.concatenate([self._values, more])
        return self._values[:count]


@dataclass(frozen=True)
class Observer:
    """A scheme made ready for a model. `generator` is a user's replacement for its simulation."""

    sampler: Sampler
    scheme: Scheme
    generator: Callable[..., Any] | None = None

    @property
    def model(self) -> Model:
        return self.sampler.model

    def cohort(self, rng: np.random.Generator, horizon: float, count: int) -> PathTable:
        """Paths from one stream, fully observed."""
        if self.generator is not None:
            paths = generate(self.generator, self.model, horizon, count, rng)
            return self.table(paths)
        cohort = Cohort(self.sampler, rng, horizon, keep=True)
        cohort.extend(count)
        return cohort.table()

    def whole_paths(
        self, model: Model, rng: np.random.Generator, horizon: float, count: int
    ) -> PathTable:
        """The generator's paths for a Monte Carlo truth, which must show all up to the horizon."""
        assert self.generator is not None
        paths = PathTable.from_trajectories(generate(self.generator, model, horizon, count, rng))
        ended = self._absorbing[paths.states[paths.bounds[1:] - 1]]
        hidden = paths.entry is not None or paths.visits is not None
        if hidden or not (ended | (paths.horizons >= horizon * (1 - 1e-12))).all():
            raise InputError(
                'truth: "monte-carlo" needs paths that are seen from 0 to the horizon, and the '
                "generator's are not; leave censoring, entry and visits to [observation]"
            )
        if (
            model is not self.model
            and not np.take([*model.initial.values()], paths.first_states).all()
        ):
            raise InputError(
                'truth: "monte-carlo" needs paths from other starts for this quantity, so the '
                "generator must draw each first state from `model.initial`"
            )
        return paths

    def table(self, paths: Sequence[Trajectory]) -> PathTable:
        """The table of a generator's paths, if the built-in steps can take them."""
        if any(
            p.entry or p.origin or p.visits is not None or p.observations is not None for p in paths
        ):
            raise InputError(
                "generator: its trajectories have entry, visits or observations already, so "
                "[observation] can have only the key function"
            )
        return PathTable.from_trajectories(paths)

    def observe(self, paths: PathTable, horizon: float, streams: Sequence[Streams]) -> PathTable:
        """The built-in steps, on paths that may go on past the horizon.

        The paths are samples of equal size laid end to end, each of which has its own `streams`.
        """
        scheme, count = self.scheme, len(paths) // len(streams)
        censoring, entry = (
            [] if law is None else [_Draws(law, own(purpose)) for own in streams]
            for law, purpose in (
                (scheme.censoring, Purpose.CENSORING),
                (scheme.entry, Purpose.ENTRY),
            )
        )
        if entry:
            windows = self._entered(paths, horizon, entry, censoring, streams)
        else:
            ends = self._ends(paths, horizon, [draws.first(count) for draws in censoring])
            states, times, bounds = self._rounded(paths, ends)
            windows = _Windows(states, times, bounds[:-1], bounds[1:], np.zeros(len(paths)), ends)
        states, times, bounds, origins = loops.cut_to_window(*vars(windows).values())
        seen = PathTable(
            paths.labels,
            paths.discrete,
            states,
            times,
            bounds,
            windows.ends - origins,
            start_censored=paths.start_censored,
            entry=windows.entries - origins if entry else None,
            origin=origins if entry else None,
            unrounded=paths.unrounded and scheme.rounding is None,
        )
        if scheme.visits is None:
            return seen
        planned = _planned_visits(scheme.visits, count, horizon, paths.discrete, streams)
        states, times, bounds, visits, visit_bounds = loops.inspect(
            states, times, bounds, windows.entries, windows.ends, origins, *planned, self._exact
        )
        return replace(
            seen,
            states=states,
            times=times,
            bounds=bounds,
            horizons=seen.horizons if scheme.exact_states else visits[visit_bounds[1:] - 1],
            visits=visits,
            visit_bounds=visit_bounds,
            exact_states=scheme.exact_states,
            unrounded=False,
        )

    def apply_function(self, paths: Sequence[Trajectory], streams: Streams) -> Sequence[Trajectory]:
        """The last step: the user's own function, if there is one."""
        if (function := self.scheme.function) is None:
            return paths
        arguments = TrajectoryList(paths), streams(Purpose.FUNCTION)
        return _call("observation: function", function, arguments, self.model)

    @cached_property
    def _exact(self) -> Bools:
        return np.array([state in self.scheme.exact_states for state in self.model.states])

    @cached_property
    def _absorbing(self) -> Bools:
        return np.array([state in self.model.absorbing for state in self.model.states])

    def _ends(self, paths: PathTable, horizon: float, drawn: list[Floats]) -> Floats:
        """In discrete time the last step that is seen is the one at or before the draw."""
        ends = np.minimum(paths.horizons, horizon)
        if not drawn:
            return ends
        censored_at = np.concatenate(drawn)
        return np.minimum(ends, np.floor(censored_at) if paths.discrete else censored_at)

    def _rounded(self, paths: PathTable, ends: Floats) -> tuple[Ints, Floats, Ints]:
        if self.scheme.rounding is None:
            return paths.states, paths.times, paths.bounds
        return loops.round_up(paths.states, paths.times, paths.bounds, ends, self.scheme.rounding)

    def _entered(
        self,
        paths: PathTable,
        horizon: float,
        entry: list[_Draws],
        censoring: list[_Draws],
        streams: Sequence[Streams],
    ) -> _Windows:
        """Each path that is never seen gives its place to the next of a reserve that is seen."""

        def candidates(table: PathTable, samples: slice, parity: int) -> tuple[_Windows, Bools]:
            # The paths take the even draws and the reserve the odd, so neither shifts the other.
            size = 2 * len(table) // len(entry[samples])
            entries = np.concatenate([draws.first(size)[parity::2] for draws in entry[samples]])
            entries = np.ceil(entries) if table.discrete else entries
            drawn = [draws.first(size)[parity::2] for draws in censoring[samples]]
            ends = self._ends(table, horizon, drawn)
            states, times, bounds = self._rounded(table, ends)
            seen = loops.ever_seen(states, times, bounds, entries, ends, self._absorbing)
            return _Windows(states, times, bounds[:-1], bounds[1:], entries, ends), seen

        def reserve(sample: int, wanted: int) -> tuple[_Windows, Ints]:
            size = min(int(1.3 * wanted * (count + 1) / (count - wanted + 1)) + 2, 16 * wanted)
            while True:
                self.sampler.check(horizon, size, kept=True)
                table = self.cohort(streams[sample](Purpose.REPLACEMENTS), horizon, size)
                others, seen = candidates(table, slice(sample, sample + 1), 1)
                if len(chosen := np.flatnonzero(seen)) >= wanted:
                    return others, chosen[:wanted]
                if size > _RAREST_SEEN * (len(chosen) + 30):
                    raise InputError(
                        f"observation: entry: only {len(chosen)} of {size:,} trajectories are ever "
                        "seen. The others are absorbed or censored before they enter, or enter "
                        "after the horizon; take a law of earlier times"
                    )
                size *= 3

        if paths.start_censored is not None:
            raise InputError(
                "observation: entry needs the age of the first sojourn, which start_censored hides"
            )
        count, (windows, seen) = len(paths) // len(streams), candidates(paths, slice(None), 0)
        vacant = np.flatnonzero(~seen)
        wanted = np.bincount(vacant // count).tolist()
        reserves = [reserve(sample, number) for sample, number in enumerate(wanted) if number]
        return windows.replaced(vacant, reserves) if reserves else windows


@dataclass(frozen=True)
class _Windows:
    """Path k has the rows `starts[k]` to `stops[k]`, and is seen from `entries[k]` to `ends[k]`."""

    states: Ints
    times: Floats
    starts: Ints
    stops: Ints
    entries: Floats
    ends: Floats

    def replaced(self, places: Ints, reserves: list[tuple[_Windows, Ints]]) -> _Windows:
        """These paths, with the chosen ones of each reserve in turn in the given `places`."""
        starts, stops = self.starts.copy(), self.stops.copy()
        entries, ends = self.entries.copy(), self.ends.copy()
        rows = len(self.states)
        for other, chosen in reserves:
            own, places = places[: len(chosen)], places[len(chosen) :]
            starts[own], stops[own] = other.starts[chosen] + rows, other.stops[chosen] + rows
            entries[own], ends[own] = other.entries[chosen], other.ends[chosen]
            rows += len(other.states)
        states = np.concatenate([self.states, *(other.states for other, _ in reserves)])
        times = np.concatenate([self.times, *(other.times for other, _ in reserves)])
        return _Windows(states, times, starts, stops, entries, ends)


def _planned_visits(
    visits: Visits, count: int, horizon: float, discrete: bool, streams: Sequence[Streams]
) -> tuple[Floats, Ints, Ints]:
    """Calendar times of visits, and where those of each path start and stop among them."""
    paths = count * len(streams)
    if visits.gaps is not None:
        size = int(1.1 * count * visits.about(horizon)) + 16
        draws = (_Draws(visits.gaps, own(Purpose.VISITS)) for own in streams)
        drawn = [_after_gaps(gaps, size, count, horizon, discrete) for gaps in draws]
        bounds = bounds_of(np.concatenate([np.diff(own) for _, own in drawn]))
        return np.concatenate([times for times, _ in drawn]), bounds[:-1], bounds[1:]
    times = visits.planned(horizon, discrete)
    if not visits.jitter:
        return times, np.zeros(paths, dtype=np.int64), np.full(paths, len(times))
    moved = np.empty((paths, len(times)))
    for sample, own in enumerate(streams):
        own(Purpose.VISITS).random(out=moved[sample * count : (sample + 1) * count])
    loops.jitter(moved, times, visits.jitter, horizon, discrete)
    if 2 * visits.jitter > visits.every:
        moved.sort(axis=1)
    bounds = len(times) * np.arange(paths + 1)
    return moved.ravel(), bounds[:-1], bounds[1:]


def _after_gaps(
    draws: _Draws, size: int, count: int, horizon: float, discrete: bool
) -> tuple[Floats, Ints]:
    """The visits of `count` paths and their bounds, for which about `size` gaps should do."""
    while size < 4 * MOST_VISITS:
        gaps = np.ceil(draws.first(size)) if discrete else draws.first(size)
        times, bounds = loops.renewal_times(gaps, count, horizon)
        if bounds[-1] >= 0:
            return times, bounds
        size *= 2
    raise InputError(f"observation: visits: a sample has over {MOST_VISITS:.0e} of them")


def generate(
    generator: Callable[..., Any],
    model: Model,
    horizon: float,
    count: int,
    rng: np.random.Generator,
) -> TrajectoryList:
    """The trajectories of a user's `generator`, checked and cut at the horizon."""
    given = int(horizon) if model.discrete else horizon
    paths = _call("generator", generator, (model, given, count, rng), model)
    if len(paths) != count:
        raise InputError(
            f"generator: {function_name(generator)} was asked for {count:,} trajectories, and "
            f"returned {len(paths):,}"
        )
    return TrajectoryList(
        path
        if path.origin + path.horizon <= horizon * (1 + 1e-12)
        else path.until(horizon - path.origin)
        for path in paths
    )


def _call(place: str, function: Any, arguments: tuple[Any, ...], model: Model) -> list[Trajectory]:
    """Call a user's function that is to return trajectories of the model's states."""
    place = f"{place}: {function_name(function)}"
    try:
        found = function(*arguments)
        paths = list(found) if isinstance(found, Iterable) else [found]
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{place} raised {type(error).__name__}: {error}") from error
    if not paths:
        raise InputError(f"{place} returned no trajectory; return at least one")
    for path in paths:
        if not isinstance(path, Trajectory):
            raise InputError(f"{place} must return a list of smsim.Trajectory, not {shown(path)}")
        if path.labels != model.states or path.discrete != model.discrete:
            raise InputError(
                f"{place} returned a trajectory that is not of the model's kind; make it with "
                f"labels={model.states} and discrete={model.discrete}"
            )
    return paths
