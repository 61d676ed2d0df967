"""Paths that grow: one from horizon to horizon, or a cohort by more and more paths."""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.models import Model
from smsim.simulation.generator_cost import expected_jumps, refuse_endless
from smsim.simulation.generator_loop import Jumps
from smsim.simulation.generator_tables import make_tables
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.sojourns import CENSORED, Tally
from smsim.trajectories.trajectory import Trajectory

_CHUNK = 2**13


class Sampler:
    """A model made ready for simulation. Its paths come from `Walk` and `Cohort`.

    With `met_in`, they start in each state with these chances, in the middle of a sojourn. Such
    paths must be kept, and be read by `Walk.trajectory` or `Cohort.table`.
    """

    def __init__(self, model: Model, met_in: Floats | None = None) -> None:
        self.model, self.start_censored = model, met_in is not None
        self.tables = make_tables(model, met_in)
        self._expected: dict[float, float] = {}

    def expected_jumps(self, horizon: float) -> float:
        """About the mean number of jumps of one path."""
        if horizon not in self._expected:
            self._expected[horizon] = expected_jumps(self.model, horizon)
        return self._expected[horizon]

    def check(self, horizon: float, trajectories: int = 1, *, kept: bool = False) -> None:
        """Refuse paths that would jump all but without end, or, if `kept`, not fit in memory."""
        refuse_endless(self.model, horizon, trajectories * self.expected_jumps(horizon), kept=kept)

    def trajectory(self, rng: np.random.Generator, horizon: float) -> Trajectory:
        """The path that a `Walk` on the same stream takes."""
        walk = Walk(self, rng)
        walk.advance(horizon)
        return walk.trajectory()

    def table(self, states: Ints, times: Floats, horizon: float) -> PathTable:
        """Paths that were drawn end to end, each starting with the time 0."""
        starts, begun = np.flatnonzero(times == 0), None
        if self.start_censored:
            states[starts] %= len(self.model.states)
            begun = np.ones(len(starts), dtype=bool)
        paths = states, times, np.append(starts, len(times)), np.full(len(starts), float(horizon))
        model = self.model
        return PathTable(model.states, model.discrete, *paths, begun, unrounded=True)


@lru_cache(maxsize=8)
def sampler_of(model: Model) -> Sampler:
    """The sampler of a model, built once."""
    return Sampler(model)


class _Paths:
    """Entries (state, time) in a buffer, which grows if they are kept and else is used again."""

    def __init__(self, sampler: Sampler, rng: np.random.Generator, keep: bool) -> None:
        self._sampler, self._keep = sampler, keep
        self._jumps = Jumps(sampler.tables, rng)
        self._states, self._times = np.empty(0, dtype=np.int64), np.empty(0)
        self._count = 0

    def _chunks(self, horizon: float, expected: float) -> Iterator[tuple[Ints, Floats]]:
        """The new entries in pieces. Each piece begins with the last entry before it, if any."""
        room = int(1.02 * expected + 4 * math.sqrt(expected)) + 16
        done = False
        while not done:
            if self._keep:
                refuse_endless(self._sampler.model, horizon, self._count, kept=True)
            elif self._count > 1:
                last = self._count - 1
                self._states[0], self._times[0] = self._states[last], self._times[last]
                self._count = 1
            first = max(self._count - 1, 0)
            if len(self._states) < (length := room if self._keep else min(room, _CHUNK)):
                self._enlarge(length)
            self._count, done = self._jumps.fill(horizon, self._states, self._times, self._count)
            yield self._states[first : self._count], self._times[first : self._count]
            room = 2 * len(self._states)

    def _enlarge(self, length: int) -> None:
        # One block, which malloc keeps for the next path. It would give two back to the system,
        # and fresh pages cost as much as the jumps.
        block, used = np.empty((2, length)), slice(self._count)
        states, times = block[0].view(np.int64), block[1]
        states[used], times[used] = self._states[used], self._times[used]
        self._states, self._times = states, times

    def entries(self) -> tuple[Ints, Floats]:
        """The states and jump times of the kept paths, laid end to end."""
        if not self._keep:
            raise RuntimeError("the path was not kept; pass keep=True")
        return self._states[: self._count], self._times[: self._count]


class Walk(_Paths):
    """One whole path, which goes on from horizon to horizon.

    It starts by the model's initial law, or else with the `entry` into a state at a time.
    """

    def __init__(
        self,
        sampler: Sampler,
        rng: np.random.Generator,
        *,
        entry: tuple[int, float] | None = None,
    ) -> None:
        super().__init__(sampler, rng, keep=True)
        self.horizon = 0.0
        if entry is not None:
            self._jumps.state, self._jumps.time = entry
            self._states, self._times, self._count = np.array(entry[:1]), np.array(entry[1:]), 1

    def advance(self, horizon: float) -> None:
        """Go on to `horizon`."""
        self.horizon = horizon = float(horizon)
        deque(self._chunks(horizon, self._sampler.expected_jumps(horizon)), maxlen=0)

    def trajectory(self) -> Trajectory:
        """The path up to the horizon."""
        model, (states, times) = self._sampler.model, self.entries()
        if begun := self._sampler.start_censored:
            states[0] %= len(model.states)
        return Trajectory.unchecked(
            model.states, states, times, self.horizon, model.discrete, begun, unrounded=True
        )


class Cohort(_Paths):
    """Independent paths up to one horizon, from one stream, at no cost a path but its jumps.

    Fewer paths are the first of more. Another horizon gives other paths, the first apart.
    """

    def __init__(
        self, sampler: Sampler, rng: np.random.Generator, horizon: float, *, keep: bool = False
    ) -> None:
        super().__init__(sampler, rng, keep)
        self.horizon, self.size = float(horizon), 0

    def sojourns(self, size: int) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Go on to `size` paths, giving their sojourns in pieces as (state, next, entry, exit).

        A path's first sojourn has the entry 0. Its last has the next state `CENSORED`, and its exit
        is the horizon. The arrays hold only until the next piece.
        """
        if size <= self.size:
            return
        stale = self.size > 0
        for states, times in self._grow(size):
            if stale and len(states) > 1:  # The last sojourn of the paths so far is known already.
                states, times, stale = states[1:], times[1:], False
            ends = times[1:] == 0
            exits = np.where(ends, self.horizon, times[1:])
            yield states[:-1], np.where(ends, CENSORED, states[1:]), times[:-1], exits
        yield states[-1:], np.array([CENSORED]), times[-1:], np.array([self.horizon])

    def _grow(self, size: int) -> Iterator[tuple[Ints, Floats]]:
        self._jumps.restarts, self.size = size - max(self.size, 1), size
        return self._chunks(self.horizon, size * (1 + self._sampler.expected_jumps(self.horizon)))

    def extend(self, size: int, tally: Tally | None = None) -> None:
        """Go on to `size` paths, and add their sojourns to `tally`, the censored ones too."""
        if tally is not None:
            for source, target, entries, exits in self.sojourns(size):
                tally.add(source, target, exits - entries)
        elif size > self.size:
            deque(self._grow(size), maxlen=0)

    def table(self) -> PathTable:
        """The paths so far."""
        return self._sampler.table(*self.entries(), self.horizon)
