"""Functionals of many paths at once, each by path and time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.models import Model
from smsim.progress import when_slow
from smsim.simulation.generator import Cohort, sampler_of
from smsim.trajectories.path_table import PathTable

# What gives the paths of a model up to a horizon in place of the built-in simulation.
Draw = Callable[[Model, np.random.Generator, float, int], PathTable]

# Sojourns of 0.1 and 0.2 end at the time 0.3, and not just after it.
TIE = 1e-9
_BATCH = 2**18


@dataclass(frozen=True)
class Batch:
    """Paths laid end to end, each starting with the entry 0, and seen at the rising `times`."""

    states: Ints
    entries: Floats
    times: Floats
    discrete: bool

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.entries == 0)

    @cached_property
    def _cell(self) -> Ints:
        """For each visit, its path and the first of `times` by which it has begun, as one index."""
        slot = (self.times * (1 + TIE * (not self.discrete))).searchsorted(self.entries)
        return (np.cumsum(self.entries == 0) - 1) * len(self.times) + slot

    def count(self, visits: Bools) -> Ints:
        """How many of the chosen visits have begun."""
        cells = np.bincount(self._cell[visits], minlength=len(self.starts) * len(self.times))
        return cells.reshape(len(self.starts), -1).cumsum(axis=1)

    @cached_property
    def _visit(self) -> Ints:
        return self.starts[:, None] + self.count(self.entries > 0)

    @cached_property
    def state(self) -> Ints:
        return self.states[self._visit]

    def jumps(self, out_of: Bools, into: Bools) -> Bools:
        """The visits that begin with a jump between these sets of states."""
        return np.roll(out_of[self.states], 1) & into[self.states] & (self.entries > 0)

    def _lumps(self, jumps: Floats) -> Floats:
        """The reward of the jump with which each visit begins."""
        return jumps[np.roll(self.states, 1), self.states] * (self.entries > 0)

    def _earned(self, rates: Floats, jumps: Floats | None) -> Floats:
        """The reward at the start of each visit, that of its own jump included."""
        gains = np.append(0, rates[self.states[:-1]] * np.maximum(np.diff(self.entries), 0))
        if jumps is not None:
            gains += self._lumps(jumps)
        # Each path takes back what the one before earned, so that the sum keeps its digits.
        gains[self.starts[1:]] = -np.add.reduceat(gains, self.starts)[:-1]
        running = np.cumsum(gains)
        return running - running[self.starts][self._cell // len(self.times)]

    def reward(self, rates: Floats, jumps: Floats | None = None) -> Floats:
        since = self.times - self.entries[self._visit]
        return self._earned(rates, jumps)[self._visit] + rates[self.state] * since

    def highest_reward(self, rates: Floats, jumps: Floats | None = None) -> Floats:
        """The most that the reward has been at any jump so far, or just before one."""
        earned = self._earned(rates, jumps)
        if jumps is not None:
            last_step = self.discrete * rates[np.roll(self.states, 1)] * (self.entries > 0)
            earned = np.maximum(earned, earned - self._lumps(jumps) - last_step)
        peaks = np.zeros(len(self.starts) * len(self.times))
        np.maximum.at(peaks, self._cell, earned)
        return np.maximum.accumulate(peaks.reshape(len(self.starts), -1), axis=1)


def batches(
    model: Model,
    times: Floats,
    paths: int,
    rng: np.random.Generator,
    width: int = 1,
    draw: Draw | None = None,
) -> Iterator[Batch]:
    """`paths` paths in batches whose memory is bounded, with `width` numbers a path and time."""
    sampler, horizon = sampler_of(model), times[-1] * (1 + TIE * (not model.discrete))
    sampler.check(horizon, kept=True)
    sampler.check(horizon, paths)
    size = int(_BATCH / (sampler.expected_jumps(horizon) + width * len(times))) + 1
    for done in when_slow(range(0, paths, size), -(-paths // size), "Batches of paths"):
        count = min(size, paths - done)
        if draw is not None:
            table = draw(model, rng, float(horizon), count)
            yield Batch(table.states, table.times, times, model.discrete)
            continue
        cohort = Cohort(sampler, rng, horizon, keep=True)
        cohort.extend(count)
        yield Batch(*cohort.entries(), times, model.discrete)
