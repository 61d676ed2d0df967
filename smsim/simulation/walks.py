"""The sojourns of many samples, whose paths are walked together in a few compiled calls.

Each walk has its own stream, and takes the path that a `Walk` or a `Cohort` takes on that stream.
Python is needed only to refill the pools of variates, which is done for all walks in turn.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.simulation.generator import Sampler
from smsim.simulation.generator_loop import DONE, FULL, check_variates, draw_size, enlarged, jump
from smsim.simulation.generator_tables import BEFORE_START, Clocks
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import CENSORED

Words = NDArray[np.uint64]

# Jumps are made so many at a time, which stay in the fastest cache until they are counted.
_CHUNK = 512
# A call returns after so many chunks, so that Ctrl-C is heard.
_MOST_CHUNKS = 2**14
# In discrete time, sojourns below this length have a counter each, if a sample then has no more
# than `_MOST_COUNTERS`. Others are listed, and merged whenever `_MOST_LISTED` have gathered.
_SHORT, _MOST_COUNTERS, _MOST_LISTED = 128, 2**14, 2**18


class Streams(NamedTuple):
    """For each walk, the first four outputs of its PCG64, and that generator after them.

    The second has the upper and the lower half of the state, then those of the increment.
    """

    words: Words
    states: Words


class Walks:
    """One walk for each of `streams`. Each `per_sample` in a row belong to one sample."""

    def __init__(self, sampler: Sampler, streams: Streams, per_sample: int) -> None:
        self._sampler, self._streams, self._per_sample = sampler, streams, per_sample
        model, count = sampler.model, len(streams.words)
        self._state = np.full(count, len(sampler.tables.rows) - 1)
        self._time, self._horizon, self._paths = np.full(count, BEFORE_START), 0.0, 1
        self._places = np.zeros((count, len(sampler.tables.pools), 3), dtype=np.int64)
        self._variates, self._winners, self._used = np.empty(0), np.empty(0, np.int64), 0
        self._rng: np.random.Generator | None = None
        self._resumed: dict[int, Mapping[str, Any]] = {}
        # A kind of sojourn is a state with the next state, or with CENSORED in column 0.
        self._kind, self._source, self._target = _kinds(sampler)
        short = min(_SHORT, _MOST_COUNTERS // len(self._source)) if model.discrete else 0
        self._counts = np.zeros((count // per_sample, short, len(self._source)), dtype=np.int64)
        # The listed sojourns: each one's walk, kind and length. The first stand for several each.
        self._listed = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        self._n_listed, self._repeats = 0, np.empty(0, np.int64)

    def advance(self, horizon: float, paths: int = 1) -> None:
        """Go on to `horizon`; or, as a cohort at one horizon, until each walk has made `paths`."""
        count, discrete = len(self._state), self._sampler.model.discrete
        restarts, stops = np.full(count, paths - self._paths), np.full(count, FULL)
        self._horizon, self._paths = float(horizon), paths
        expected = 0 if discrete else count * paths * (1 + self._sampler.expected_jumps(horizon))
        while True:
            if len(self._listed[0]) < self._n_listed + _CHUNK:
                self._make_room(int(1.1 * expected))
            self._n_listed = _advance(
                *self._sampler.tables[:5], self._streams.words, self._places, self._variates,
                self._winners, self._state, self._time, self._horizon, restarts, stops,
                self._kind, self._counts, *self._listed, self._n_listed,
            )  # fmt: skip
            if (stops == DONE).all():
                return
            if len(waiting := np.flatnonzero(stops >= 0)):
                self._refill(waiting, stops[waiting])
                stops[waiting] = FULL

    def _make_room(self, expected: int) -> None:
        if self._sampler.model.discrete and self._n_listed > _MOST_LISTED:
            walk, kind, length, count = self._listed_rows()
            walk, kind, length, self._repeats = _merged(walk, kind, length, count)
            self._listed, self._n_listed = (walk, kind, length), len(walk)
        room = max(expected, 2 * self._n_listed) + 4 * _CHUNK
        walk, kind, length = (enlarged(column[: self._n_listed], room) for column in self._listed)
        self._listed = walk, kind, length

    @np.errstate(over="ignore")  # A sojourn too long for a float is rightly infinite.
    def _refill(self, walks: Ints, numbers: Ints) -> None:
        """Fill the pool with each of `numbers` for its walk, from that walk's own stream."""
        pools = self._sampler.tables.pools
        _, ends, starts = self._places[walks, numbers].T
        sizes = draw_size(ends - starts, len(pools))
        moved = np.where(sizes > ends - starts, sizes, 0)
        starts = np.where(moved, self._used + moved.cumsum() - moved, starts)
        self._used += int(moved.sum())
        if self._used > len(self._variates):
            self._variates = enlarged(self._variates, 2 * self._used)
            if any(isinstance(pool, Clocks) for pool in pools):
                self._winners = enlarged(self._winners, 2 * self._used)
        self._places[walks, numbers] = np.array([starts, starts + sizes, starts]).T
        self._rng = rng = self._rng or np.random.Generator(np.random.PCG64(0))
        bits, resumed, drawn = rng.bit_generator, self._resumed, []
        columns = walks, numbers, starts, sizes, self._streams.states[walks]
        for walk, number, start, size, first in zip(*(c.tolist() for c in columns), strict=True):
            bits.state = resumed.get(walk) or _pcg64_state(*first)
            pool, place = pools[number], slice(start, start + size)
            if isinstance(pool, Clocks):
                self._winners[place], variates = pool.sample(rng, size)
            else:
                variates = pool.sample(rng, size)
            self._variates[place], resumed[walk] = variates, bits.state
            drawn.append(variates)
        if not np.concatenate(drawn).min() >= 0:
            for number, variates in zip(numbers, drawn, strict=True):
                check_variates(pools[number], variates)

    def _listed_rows(self) -> tuple[Ints, Ints, Floats, Ints]:
        """The walk, kind, length and count of the listed sojourns."""
        walk, kind, length = (column[: self._n_listed] for column in self._listed)
        count = np.ones(len(walk), dtype=np.int64)
        count[: len(self._repeats)] = self._repeats
        if self._sampler.model.discrete:  # Their order is that of length, whatever the walk.
            walk = walk - walk % self._per_sample
        return walk, kind, length, count

    def sojourns(self, cohort: bool) -> SojournBatch:
        """The sojourns so far, with those in progress as censored ones.

        The order of the rows decides the rounding of sums and the bootstrap's resamples, so it is
        fixed. It is that of `Tally`: by path and time, or in discrete time by length and kind.
        Those in progress come last, except in a discrete `cohort`, which counts them as the others.
        """
        model, each, walks = self._sampler.model, self._per_sample, np.arange(len(self._state))
        in_progress = self._kind[self._state, 0], self._horizon - self._time, np.ones_like(walks)
        parts = [self._listed_rows(), (walks - walks % each + each - 1, *in_progress)]
        if model.discrete:
            cells = np.flatnonzero(self._counts > 0)
            sample, length, kind = np.unravel_index(cells, self._counts.shape)
            counted = sample * each, kind, length.astype(float), self._counts.take(cells)
            if cohort:
                parts = [_merged(*_joined([counted, *parts]))]
            else:  # The listed sojourns are longer than the counted ones.
                parts[:1] = [counted, _merged(*parts[0])] if self._n_listed else [counted]
        walk, kind, length, count = _joined(parts)
        # Keys of one or two bytes are sorted by counting.
        order = walk.astype(np.min_scalar_type(len(walks))).argsort(kind="stable")
        start, kind = np.append(walks[::each], len(walks)), kind[order]
        return SojournBatch(
            model.states,
            model.discrete,
            self._source[kind],
            self._target[kind],
            length[order],
            count[order] if model.discrete else count,
            start=walk.searchsorted(start, sorter=order),
        )


def _kinds(sampler: Sampler) -> tuple[NDArray[np.int32], Ints, Ints]:
    """The number of each kind by state and next state + 1, and the two states of each number."""
    index = {state: i for i, state in enumerate(sampler.model.states)}
    pairs = {(index[way.source], index[way.target]) for way in sampler.model.transitions}
    source, target = np.array(sorted(pairs | {(i, CENSORED) for i in index.values()})).T
    kind = np.zeros((len(index), len(index) + 1), dtype=np.int32)
    kind[source, target + 1] = np.arange(len(source))
    return kind, source, target


def _pcg64_state(high: int, low: int, add_high: int, add_low: int) -> dict[str, Any]:
    state = {"state": high << 64 | low, "inc": add_high << 64 | add_low}
    return {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}


def _joined(parts: list[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _merged(walk: Ints, kind: Ints, length: Floats, count: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Equal rows as one, in the order of walk, length and kind."""
    order = np.lexsort((kind, length, walk))
    walk, kind, length = walk[order], kind[order], length[order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = (walk[1:] != walk[:-1]) | (kind[1:] != kind[:-1]) | (length[1:] != length[:-1])
    first = np.flatnonzero(new)
    return walk[first], kind[first], length[first], np.add.reduceat(count[order], first)


@compiled()
def _advance(
    rows: Words,
    threshold: Words,
    target: Ints,
    onward: Words,
    sojourn: Floats,
    words: Words,
    places: Ints,
    variates: Floats,
    winners: Ints,
    state: Ints,
    time: Floats,
    horizon: float,
    restarts: Ints,
    stops: Ints,
    kinds: NDArray[np.int32],
    counts: Ints,
    listed_walk: Ints,
    listed_kind: Ints,
    listed_length: Floats,
    listed: int,
) -> int:
    """Move each walk whose stop is `FULL` on, until it is done or one of its pools is empty.

    Returns the number of listed sojourns, and does so early if the list has no more room.
    """
    u, per_sample, chunks = np.uint64, len(state) // len(counts), 0
    states, times = np.empty(_CHUNK, np.int64), np.empty(_CHUNK)
    for walk in range(len(state)):
        sample = u(walk // per_sample)
        while stops[walk] == FULL:
            chunks += 1
            if listed + _CHUNK > len(listed_walk) or chunks > _MOST_CHUNKS:
                return listed
            states[0], times[0] = state[walk], time[walk]
            stops[walk], count, state[walk], time[walk], restarts[walk] = jump(
                rows, threshold, target, onward, sojourn, words[walk], places[walk], variates,
                winners, state[walk], time[walk], horizon, restarts[walk], states, times,
                np.int64(1),
            )  # fmt: skip
            for k in range(u(2 if times[0] == BEFORE_START else 1), u(count)):
                column, length = states[k] + 1, times[k] - times[k - u(1)]
                if times[k] == 0:  # A new path starts, so the last one has met the horizon.
                    column, length = 0, horizon - times[k - u(1)]
                kind = kinds[u(states[k - u(1)]), u(column)]
                if length < counts.shape[1]:
                    counts[sample, u(np.int64(length)), u(kind)] += 1
                else:
                    listed_walk[u(listed)], listed_kind[u(listed)] = walk, kind
                    listed_length[u(listed)] = length
                    listed += 1
    return listed
