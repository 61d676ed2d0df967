"""The sojourns of many samples, whose paths are walked together in a few compiled calls.

Each walk has its own stream, and takes the path that a `Walk` or a `Cohort` takes on that stream.
Python is needed only to refill the pools of variates, which is done for all walks in turn.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.simulation.generator import Sampler
from smsim.simulation.generator_loop import DONE, FULL, check_variates, draw_size, enlarged, jump
from smsim.simulation.generator_tables import BEFORE_START, Clocks
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import CENSORED

Words = NDArray[np.uint64]
# Sojourns by their walk, kind, length and count.
Rows = tuple[Ints, Ints, Floats, Ints]
_NO_ROWS = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)

# Jumps are made so many at a time, which stay in the fastest cache until they are counted.
_CHUNK = 512
# A call returns after so many chunks, so that Ctrl-C is heard.
_MOST_CHUNKS = 2**14
# In discrete time, sojourns below this length have a counter each, if a sample then has no more
# than `_MOST_COUNTERS`. Others are listed, and merged whenever `_MOST_LISTED` have gathered.
_SHORT, _MOST_COUNTERS, _MOST_LISTED = 128, 2**14, 2**18


class Streams(NamedTuple):
    """For each walk, the four words that seed its PCG64, and the first four that it gives."""

    seeds: Words
    words: Words


class _GivenSeed(ISeedSequence):
    def __init__(self, words: Words) -> None:
        self.words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Words:
        return self.words


class Walks:
    """One walk for each of `streams`. Each `per_sample` in a row belong to one sample."""

    def __init__(self, sampler: Sampler, streams: Streams, per_sample: int) -> None:
        self._sampler, self._streams, self._per_sample = sampler, streams, per_sample
        count = len(streams.words)
        self._state = np.full(count, len(sampler.tables.rows) - 1)
        self._time, self._horizon, self._paths = np.full(count, BEFORE_START), 0.0, 1
        self._places = np.zeros((count, len(sampler.tables.pools), 3), dtype=np.int64)
        self._variates, self._winners, self._used = np.empty(0), np.empty(0, np.int64), 0
        self._generators: dict[int, np.random.Generator] = {}
        self._kinds = kinds = _kinds_of(sampler)
        shape = count // per_sample, 1 + kinds.short * len(kinds.source)
        self._counters = np.zeros(shape, dtype=np.int64)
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
                *self._kinds[:4], self._counters, *self._listed, self._n_listed,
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
        in_use, self._used = self._used, self._used + int(moved.sum())
        if self._used > len(self._variates):
            self._variates = enlarged(self._variates[:in_use], 2 * self._used)
            if any(isinstance(pool, Clocks) for pool in pools):
                self._winners = enlarged(self._winners[:in_use], 2 * self._used)
        self._places[walks, numbers] = np.array([starts, starts + sizes, starts]).T
        generators, columns = self._generators, (walks, numbers, starts, sizes)
        for walk, number, start, size in zip(*(column.tolist() for column in columns), strict=True):
            if (rng := generators.get(walk)) is None:
                bits = np.random.PCG64(_GivenSeed(self._streams.seeds[walk]))  # type: ignore[arg-type]
                generators[walk] = rng = np.random.Generator(bits.advance(4))
            pool, place = pools[number], slice(start, start + size)
            if isinstance(pool, Clocks):
                self._winners[place], self._variates[place] = pool.sample(rng, size)
            else:
                self._variates[place] = pool.sample(rng, size)
        if (bad := _first_bad_draw(self._variates, starts, sizes)) >= 0:
            check_variates(pools[numbers[bad]], self._variates[starts[bad] :][: sizes[bad]])

    def _listed_rows(self) -> Rows:
        """The walk, kind, length and count of the listed sojourns."""
        (walk, kind, length), rows = self._listed, slice(self._n_listed)
        walk, kind, length = walk[rows], kind[rows], length[rows]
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
        kinds = self._kinds
        kind = kinds.number[self._state, 0].astype(np.int64)
        in_progress = kind, self._horizon - self._time, np.ones_like(walks)
        parts = [self._listed_rows(), (walks - walks % each + each - 1, *in_progress)]
        if model.discrete:
            self._counters[:, 0] = 0
            cells = np.flatnonzero(self._counters > 0)
            sample, counter = np.divmod(cells, self._counters.shape[1])
            length, kind = np.divmod(counter - 1, len(kinds.source))
            counted = sample * each, kind, length.astype(float), self._counters.take(cells)
            if cohort:
                parts = [_merged(*_joined([counted, *parts]))]
            else:  # The listed sojourns are longer than the counted ones.
                parts[:1] = [counted, _merged(*parts[0])] if self._n_listed else [counted]
        three = (*parts, _NO_ROWS, _NO_ROWS)[:3]  # Each number of parts would be compiled anew.
        found = _by_walk(three, kinds.source, kinds.target, len(walks))
        source, target, length, count, start = found
        return SojournBatch(
            model.states, model.discrete, source, target, length, count, start=start[::each].copy()
        )


class _Kinds(NamedTuple):
    """A kind of sojourn is a state with the next state or `CENSORED`: `number[state, next + 1]`.

    One of a length below `short` has the counter 1 + length * (the number of kinds) + kind. The
    generator itself counts those that its tables hold, which are at most `tabled[kind]` long.
    `counter_of` has the counter for each outcome of the tables, and 0 for all other sojourns.
    """

    number: NDArray[np.int32]
    short: int
    tabled: Floats
    counter_of: Ints
    source: Ints
    target: Ints


@lru_cache(maxsize=8)
def _kinds_of(sampler: Sampler) -> _Kinds:
    model, tables = sampler.model, sampler.tables
    index = {state: i for i, state in enumerate(model.states)}
    pairs = {(index[way.source], index[way.target]) for way in model.transitions}
    source, target = np.array(sorted(pairs | {(i, CENSORED) for i in index.values()})).T
    number = np.zeros((len(index), len(index) + 1), dtype=np.int32)
    number[source, target + 1] = np.arange(len(source))
    short = min(_SHORT, _MOST_COUNTERS // len(source)) if model.discrete else 0
    state = np.arange(len(tables.rows)).repeat(2 << (tables.rows % 64).astype(np.int64))
    held = (tables.sojourn >= 0) & (tables.sojourn < short) & (state < len(index))
    kind, length = number[state[held], tables.target[held] + 1], tables.sojourn[held]
    counter_of, tabled = np.zeros(len(held), dtype=np.int64), np.full(len(source), -1.0)
    counter_of[held] = 1 + length * len(source) + kind
    np.maximum.at(tabled, kind, length)
    return _Kinds(number, short, tabled, counter_of, source, target)


def _joined(parts: list[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _merged(walk: Ints, kind: Ints, length: Floats, count: Ints) -> Rows:
    """Equal rows as one, in the order of walk, length and kind."""
    order = np.lexsort((kind, length, walk))
    walk, kind, length = walk[order], kind[order], length[order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = (walk[1:] != walk[:-1]) | (kind[1:] != kind[:-1]) | (length[1:] != length[:-1])
    first = np.flatnonzero(new)
    return walk[first], kind[first], length[first], np.add.reduceat(count[order], first)


@compiled()
def _first_bad_draw(variates: Floats, starts: Ints, sizes: Ints) -> int:
    """The first draw with a negative or undefined sojourn, or -1."""
    for draw in range(len(starts)):
        sound = True
        for k in range(np.uint64(starts[draw]), np.uint64(starts[draw] + sizes[draw])):
            sound &= variates[k] >= 0
        if not sound:
            return draw
    return -1


@compiled()
def _by_walk(
    parts: tuple[Rows, ...], source: Ints, target: Ints, walks: int
) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    """The rows' source, target, length and count, sorted stably by walk; and where each starts."""
    u, start = np.uint64, np.zeros(walks + 1, np.int64)
    for part in parts:
        for own in part[0]:
            start[u(own + 1)] += 1
    for own in range(walks):
        start[own + 1] += start[own]
    free, lengths = start.copy(), np.empty(start[-1])
    sources, targets = np.empty(start[-1], np.int64), np.empty(start[-1], np.int64)
    counts = np.empty(start[-1], np.int64)
    for walk, kind, length, count in parts:
        for row in range(len(walk)):
            place = u(free[u(walk[row])])
            free[u(walk[row])] += 1
            sources[place], targets[place] = source[u(kind[row])], target[u(kind[row])]
            lengths[place], counts[place] = length[row], count[row]
    return sources, targets, lengths, counts, start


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
    short: int,
    tabled: Floats,
    counter_of: Ints,
    counters: Ints,
    listed_walk: Ints,
    listed_kind: Ints,
    listed_length: Floats,
    listed: int,
) -> int:
    """Move each walk whose stop is `FULL` on, until it is done or one of its pools is empty.

    Returns the number of listed sojourns, and does so early if the list has no more room.
    """
    u, per_sample, chunks = np.uint64, len(state) // len(counters), 0
    states, times = np.empty(_CHUNK, np.int64), np.empty(_CHUNK)
    for walk in range(len(state)):
        own = counters[walk // per_sample]
        while stops[walk] == FULL:
            chunks += 1
            if listed + _CHUNK > len(listed_walk) or chunks > _MOST_CHUNKS:
                return listed
            states[0], times[0], own[0] = state[walk], time[walk], -1
            stops[walk], count, state[walk], time[walk], restarts[walk] = jump(
                rows, threshold, target, onward, sojourn, words[walk], places[walk], variates,
                winners, state[walk], time[walk], horizon, restarts[walk], states, times,
                np.int64(1), counter_of, own,
            )  # fmt: skip
            if not own[0]:  # All have been counted.
                continue
            for k in range(u(2 if times[0] == BEFORE_START else 1), u(count)):
                column, length = states[k] + 1, times[k] - times[k - u(1)]
                if times[k] == 0:  # A new path starts, so the last one has met the horizon.
                    column, length = 0, horizon - times[k - u(1)]
                kind = kinds[u(states[k - u(1)]), u(column)]
                if length <= tabled[u(kind)]:
                    continue
                if length < short:
                    own[u(1 + np.int64(length) * len(tabled) + kind)] += 1
                else:
                    listed_walk[u(listed)], listed_kind[u(listed)] = walk, kind
                    listed_length[u(listed)] = length
                    listed += 1
    return listed
