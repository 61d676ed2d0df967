"""A model as the generator reads it: for each state, one alias table over what can happen next.

An outcome is a next state with a sojourn. Where a law has few likely values, each of them is an
outcome, and so is the tail beyond them. Any other sojourn is taken from a pool of variates that
are drawn in bulk. The method is Walker's, built as in Vose, "A linear algorithm for generating
random numbers with a given distribution".
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints
from smsim.models import Law, Model
from smsim.models.laws.race import Race, RaceLaw
from smsim.simulation.residual_life import Residual

# A path starts in an extra state, which it enters at this time and leaves at 0 by the initial law.
BEFORE_START = -1.0
# The next state of an outcome whose pool also says where to go.
WINNER = -1

_TAIL = 1e-7
_FINE_STEPS = 64  # Then about one draw of a residual life in a thousand needs its law.
_MOST_VALUES, _MOST_CELLS = 4096, 2**17


@dataclass(frozen=True)
class Tail:
    """A discrete law, given that it exceeds `last`."""

    law: Law
    last: float

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        levels = (1 - rng.random(size)) * self.law.sf(self.last)
        return np.maximum(self.law.isf(levels), self.last + 1)


@dataclass(frozen=True)
class Clocks:
    """A race, with the state that each clock leads to. It is run, not drawn from its sums.

    The rest of a sojourn in progress also draws its end and its next state together.
    """

    race: Race | Residual
    targets: tuple[int, ...]

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
        """The next states and the sojourns."""
        winners, sojourns = self.race.run(rng, size)
        return np.take(self.targets, winners), sojourns


Pool = Law | Tail | Clocks


class Tables(NamedTuple):
    """A state with 2^bits cells, from the cell `start` on, has the row 64 start + bits.

    Cell c gives outcome 2c with the probability `threshold[c]` / 2^64, and else outcome 2c + 1.
    A `sojourn` of -1 - k stands for the next variate of `pools[k]`. `onward` is
    `rows[target]`, which takes one look-up off the path from each jump to the next.
    """

    rows: NDArray[np.uint64]
    threshold: NDArray[np.uint64]
    target: Ints
    onward: NDArray[np.uint64]
    sojourn: Floats
    pools: tuple[Pool, ...]


def make_tables(model: Model, met_in: Floats | None = None) -> Tables:
    """With `met_in`, a path starts in each state with these chances, in the middle of a sojourn.

    That sojourn in state i is then the extra state i + the number of states.
    """
    pools: dict[Hashable, int] = {}
    outcomes = _outcomes(model, pools)
    if met_in is not None:
        outcomes[-1:] = _first_outcomes(model, met_in, pools)
    rows, thresholds, chosen, start = [], [], [], 0
    for row in outcomes:
        row = row[row[:, 0] > 0]
        bits = max((len(row) - 1).bit_length(), 1)
        threshold, pairs = _alias(row[:, 0], 2**bits)
        rows.append(64 * start + bits)
        thresholds += threshold
        chosen.append(row[pairs])
        start += 2**bits
    _, target, sojourn = np.concatenate(chosen).T
    packed, following = np.array(rows, dtype=np.uint64), target.astype(np.int64)
    return Tables(
        packed,
        np.array(thresholds, dtype=np.uint64),
        following,
        packed[following],
        sojourn.copy(),
        tuple(pools),  # type: ignore[arg-type]
    )


def _outcomes(model: Model, pools: dict[Hashable, int]) -> list[Floats]:
    """For each state and then for the start, rows of (probability, next state, sojourn)."""

    def pooled(pool: Pool) -> float:
        return -1.0 - pools.setdefault(pool, len(pools))

    room = min(_MOST_VALUES, _MOST_CELLS // max(len(model.source), 1))
    spread: dict[Law, tuple[Floats, Floats]] = {}
    exits: list[list[Floats]] = [[] for _ in model.states]
    index = {state: i for i, state in enumerate(model.states)}
    edges = zip(model.source, model.target, model.probability, model.sojourns, strict=True)
    for source, target, probability, law in edges:
        if isinstance(law, RaceLaw):
            if not exits[source]:
                ways = (way for way in model.transitions if index[way.source] == source)
                clocks = Clocks(law.race, tuple(sorted(index[way.target] for way in ways)))
                exits[source].append(np.array([[1.0, WINNER, pooled(clocks)]]))
            continue
        if law not in spread:
            values = _likely_values(law, room)
            if not len(values):
                spread[law] = np.ones(1), np.array([pooled(law)])
            elif law.discrete and (rest := law.sf(values[-1])) > 0:
                tail = pooled(Tail(law, values[-1]))
                spread[law] = np.append(law.pdf(values), rest), np.append(values, tail)
            else:
                spread[law] = law.pdf(values) if law.discrete else np.ones(1), values
        masses, values = spread[law]
        exits[source].append(np.c_[probability * masses, np.full(len(values), target), values])
    stays = [np.array([[1.0, i, math.inf]]) for i in range(len(exits))]
    start = [(share, i, -BEFORE_START) for i, share in enumerate(model.initial.values())]
    rows = [np.concatenate(ways) if ways else stay for ways, stay in zip(exits, stays, strict=True)]
    return [*rows, np.array(start)]


def _first_outcomes(model: Model, met_in: Floats, pools: dict[Hashable, int]) -> list[Floats]:
    """The rows of the extra states, and then that of the start."""
    size, rows = len(model.states), []
    for state, share in enumerate(met_in):
        if share > 0 and model.states[state] not in model.absorbing:
            pools[Clocks(Residual(model, state, _FINE_STEPS), tuple(range(size)))] = number = len(
                pools
            )
            rows.append(np.array([[1.0, WINNER, -1.0 - number]]))
        else:
            rows.append(np.array([[1.0, state, math.inf]]))
    return [*rows, np.c_[met_in, size + np.arange(size), np.full(size, -BEFORE_START)]]


def _likely_values(law: Law, room: int) -> Floats:
    """All values up to a thin tail, or none if there is no room for them."""
    low, high = law.support
    if low == high:
        return np.array([low])
    if not law.discrete or law.sf(low + room - 1) > _TAIL:
        return np.empty(0)
    values = np.arange(room, dtype=float) + low
    return values[: np.argmax(law.sf(values) <= _TAIL) + 1]


def _alias(masses: Floats, size: int) -> tuple[list[int], list[int]]:
    """The threshold of each of `size` cells, and its two outcomes as indices into `masses`."""
    scaled = (masses * (size / masses.sum())).tolist() + [0.0] * (size - len(masses))
    small = [cell for cell, mass in enumerate(scaled) if mass < 1]
    large = [cell for cell, mass in enumerate(scaled) if mass >= 1]
    threshold, pairs = [0] * size, [min(k // 2, len(masses) - 1) for k in range(2 * size)]
    while small and large:
        cell, donor = small.pop(), large[-1]
        threshold[cell], pairs[2 * cell + 1] = int(scaled[cell] * 2.0**64), donor
        scaled[donor] = (scaled[donor] - 1) + scaled[cell]
        if scaled[donor] < 1:
            small.append(large.pop())
    return threshold, pairs
