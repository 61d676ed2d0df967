"""The embedded-chain algorithm: draw the next state and the sojourn, until the horizon.

What is drawn, and in which order, depends on the path so far and never on the horizon or on the
size of a buffer. So a shorter path is a prefix of a longer one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.errors import InputError
from smsim.simulation.generator_tables import BEFORE_START, WINNER, Clocks, Pool, Tables

DONE, FULL = -1, -2
_FIRST_DRAW, _LARGEST_DRAW, _POOLED_IN_ALL = 32, 2**14, 2**20
_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, dtype=np.int64)


class Jumps:
    """A stream of jumps, with the state that it has reached and the time at which it got there."""

    def __init__(self, tables: Tables, rng: np.random.Generator) -> None:
        self.state, self.time = len(tables.rows) - 1, BEFORE_START
        self.restarts = 0
        self._tables, self._rng = tables, rng
        self._words = rng.bit_generator.random_raw(4)
        if not isinstance(rng.bit_generator, np.random.PCG64):  # Some give only 32 bits a word.
            self._words = rng.integers(2**64, size=4, dtype=np.uint64)
        # Each pool's next variate, its end and its start, as places in the two arrays below.
        self._places = np.zeros((len(tables.pools), 3), dtype=np.int64)
        self._variates, self._winners, self._used = _NO_FLOATS, _NO_INTS, 0

    def fill(self, horizon: float, states: Ints, times: Floats, count: int) -> tuple[int, bool]:
        """Write the entries up to `horizon` from row `count` on; a path starts with the time 0.

        At the horizon a new path starts, `restarts` times over. Returns the number of rows now
        written, and whether that is all, which it is not if the arrays are full.
        """
        while True:
            stop, count, self.state, self.time, self.restarts = jump(
                *self._tables[:5], self._words, self._places, self._variates, self._winners,
                self.state, self.time, horizon, self.restarts, states, times, count,
                _NO_INTS, None,
            )  # fmt: skip
            if stop < 0:
                return count, stop == DONE
            self._refill(stop)

    @np.errstate(over="ignore")  # A sojourn too long for a float is rightly infinite.
    def _refill(self, index: int) -> None:
        _, end, start = self._places[index].tolist()
        size = int(draw_size(end - start, len(self._places)))
        if size > end - start:
            start, self._used = self._used, self._used + size
            if self._used > len(self._variates):
                self._variates = enlarged(self._variates, 2 * self._used + 8 * _FIRST_DRAW)
        pool, place = self._tables.pools[index], slice(start, start + size)
        if isinstance(pool, Clocks):
            if len(self._winners) < place.stop:
                self._winners = enlarged(self._winners, len(self._variates))
            self._winners[place], self._variates[place] = pool.sample(self._rng, size)
        else:
            self._variates[place] = pool.sample(self._rng, size)
        check_variates(pool, self._variates[place])
        self._places[index] = start, start + size, start


def draw_size(last: Any, pools: int) -> Any:
    """How many variates to draw for one of so many `pools`, after a draw of `last`.

    Draws grow, so that a short path wastes little and a long one seldom needs a new one.
    """
    largest = min(_LARGEST_DRAW, _POOLED_IN_ALL // pools)
    return np.maximum(np.minimum(4 * last, largest), _FIRST_DRAW)


def check_variates(pool: Pool, variates: Floats) -> None:
    """Refuse a negative or undefined sojourn."""
    if not (least := variates.min()) >= 0:
        raise InputError(f"{pool!r} drew the sojourn {least:g}; check its parameters")


def enlarged(values: NDArray, length: int) -> NDArray:
    """An array of `length` entries that begins with `values`."""
    larger = np.empty(length, dtype=values.dtype)
    larger[: len(values)] = values
    return larger


@compiled()
def jump(
    rows: NDArray[np.uint64],
    threshold: NDArray[np.uint64],
    target: Ints,
    onward: NDArray[np.uint64],
    sojourn: Floats,
    words: NDArray[np.uint64],
    places: Ints,
    variates: Floats,
    winners: Ints,
    state: int,
    time: float,
    horizon: float,
    restarts: int,
    states: Ints,
    times: Floats,
    count: int,
    counter_of: Ints,
    counters: Ints | None,
) -> tuple[int, int, int, float, int]:
    """Jump until done, full, or a pool is empty, which the first number returned tells.

    A jump that cannot be made now leaves its random numbers unused, so the next call draws it
    again. `words` is the state of NumPy's SFC64, stepped here because handing a Generator to
    compiled code costs as much as thousands of jumps. Unsigned indices spare a test for sign.

    If there are `counters`, each jump adds 1 to the one that is `counter_of` its outcome, and the
    call adds 1 to the first. Counting is done one jump late, when no load need wait for it.
    """
    u = np.uint64
    a, b, c, counter = words[0], words[1], words[2], words[3]
    stop, row, due = FULL, rows[state], u(0)
    while count < len(states):
        word = a + b + counter
        bits = row & u(63)
        cell = (row >> u(6)) + (word >> (u(64) - bits))
        outcome = cell + cell + u((word << bits) >= threshold[cell])
        following, length, row = target[outcome], sojourn[outcome], onward[outcome]
        pool = -1
        if length < 0:
            pool = int(-1 - length)
            place = places[u(pool), 0]
            if place == places[u(pool), 1]:
                stop = pool
                break
            length = variates[u(place)]
            if following == WINNER:
                following = winners[u(place)]
                row = rows[u(following)]
        later = time + length
        if later <= time:  # A sojourn below the clock's resolution still moves it on.
            later = np.nextafter(time, np.inf)
        if later <= horizon:
            if counters is not None:
                counters[due] += 1
                due = u(counter_of[outcome])
            state, time = following, later
            states[u(count)], times[u(count)] = state, time
            count += 1
        elif restarts:
            state, time, restarts = len(rows) - 1, BEFORE_START, restarts - 1
            row = rows[state]
        else:
            stop = DONE
            break
        if pool >= 0:
            places[u(pool), 0] += 1
        a, b, c = b ^ (b >> u(11)), c + (c << u(3)), ((c << u(24)) | (c >> u(40))) + word
        counter += u(1)
    if counters is not None:
        counters[due] += 1
    words[0], words[1], words[2], words[3] = a, b, c, counter
    return stop, count, state, time, restarts
