"""The E step in scaled numbers: the recursions of `log_passes`, without a logarithm in their loops.

Such numbers can underflow, so a weight below LEAST_WEIGHT is made 0. A sojourn's posterior
probability is its forward weight times its backward weight. The one that was made 0 was therefore
negligible unless the other is above MOST_WEIGHT. Then, or when a whole state falls below
LEAST_STATE, these passes stop and leave the step to those in logs, which take about three times as
long.
"""

import numpy as np
from numba import uint64

from smsim.arrays import Floats, Ints
from smsim.hidden.emission_likelihood import log_emissions
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.log_passes import DONE, NEGLIGIBLE
from smsim.hidden.passes.log_sums import compiled_any_order, dot, make_room
from smsim.hidden.passes.tables import Tables, tabulate

# No product of two weights is subnormal, and one that is made 0 is under 1e-50 of its state.
LEAST_WEIGHT, LEAST_STATE, MOST_WEIGHT = 1e-150, 1e-100, 1e50
_ROUNDING = 1e-15  # of a running sum of probabilities, for each step
OUT_OF_RANGE = -3


def scaled_forward_backward(
    parameters: Parameters, signal: Signal, length: int
) -> tuple[Tables, float, Floats, Floats] | None:
    """The tables, the log-likelihood, the sojourns on each line and the smoothed law; or None."""
    if signal.lacks_contexts:
        return None
    ratio, bounds = log_emissions(parameters.emissions, signal), signal.bounds
    top = ratio.max(axis=0)
    if top.min() == -np.inf:
        return None
    ratio -= top
    if np.min(ratio, where=ratio > -np.inf, initial=0) < np.log(LEAST_STATE):
        return None
    np.exp(ratio, out=ratio)
    entry, scale, ages = np.empty_like(ratio), np.empty_like(top), np.empty(ratio.shape, np.int64)
    tables = tabulate(parameters, length, int(np.diff(bounds).max()), by_age=True)
    lines = tables.first, tables.target, tables.mass
    limits = tables.longest, tables.last_rise, bounds
    if _forward(parameters.initial, *lines, *limits, ratio, entry, scale, ages) != DONE:
        return None
    counts, change = np.zeros_like(tables.mass), np.zeros_like(ratio)
    if _backward(*lines, bounds, entry, ratio, ages, counts, change) != DONE:
        return None
    smoothed = np.cumsum(change[:, ::-1], axis=1, out=entry[:, ::-1])[:, ::-1]
    smoothed *= smoothed > _ROUNDING * (len(top) + 100)  # less than that may be the sum's rounding
    return tables, float(top.sum() + np.log(scale).sum()), counts, smoothed


@compiled_any_order
def _scale(plain: Floats, row: int, head: int, size: int, factor: float) -> float:
    """Multiply a window, and return its sum."""
    total, column = 0.0, uint64(head)
    for age in range(uint64(size)):
        value = plain[row, column + age] * factor
        plain[row, column + age] = value if value > LEAST_WEIGHT else 0.0
        total += value
    return total


@compiled_any_order
def _count(
    plain: Floats, mass: Floats, edge: int, head: int, size: int, youngest: float, factor: float,
    entry: float, counts: Floats, change: Floats, state: int, start: int,
) -> float:  # fmt: skip
    """One step back for an edge's window, in one loop: add an age, multiply, count, and sum."""
    plain[edge, head] = largest = youngest * factor
    total = largest * mass[edge, 0]
    counts[edge, 0] += entry * total
    change[state, start] += entry * total
    column, time = uint64(head), uint64(start)
    for k in range(uint64(size - 1)):
        age = k + uint64(1)
        value = plain[edge, column + age] * factor
        value = value if value > LEAST_WEIGHT else 0.0
        plain[edge, column + age] = value
        term = value * mass[edge, age]
        counts[edge, age] += entry * term
        change[state, time + age] += entry * term
        total += term
        largest += value
    return total if largest < MOST_WEIGHT else np.inf


@compiled_any_order
def _forward(
    initial: Floats, first: Ints, target: Ints, mass: Floats, longest: Ints, last_rise: Ints,
    bounds: Ints, ratio: Floats, entry: Floats, scale: Floats, ages: Ints,
) -> int:  # fmt: skip
    """Fill `entry`, `ages` and `scale`, the mean of the emissions in `ratio`, which it divides."""
    n_states, n_edges, length = len(initial), len(target), mass.shape[1]
    plain = np.empty((n_states, 2 * length + 2))
    coming, sums = np.empty(n_states), np.empty(n_edges + n_states)
    size = np.empty(n_states, np.int64)
    for sequence in range(len(bounds) - 1):
        head = length + 1
        for i in range(n_states):
            size[i], coming[i] = 0, initial[i]
        for t in range(bounds[sequence], bounds[sequence + 1]):
            head = (make_room(plain) if head == 0 else head) - 1
            total = 0.0
            for i in range(n_states):
                entry[i, t] = plain[i, head] = coming[i]
                coming[i] = 0.0
                ages[i, t] = size[i] = min(size[i] + 1, longest[i])
                if size[i] > length:
                    return OUT_OF_RANGE
                for k in range(first[i], first[i + 1] + 1):
                    line = k if k < first[i + 1] else n_edges + i
                    sums[line] = dot(plain, i, head, size[i], mass, line)
                total += sums[n_edges + i] * ratio[i, t]
            if not total > 1 / MOST_WEIGHT:
                return OUT_OF_RANGE
            scale[t] = total
            for i in range(n_states):
                ratio[i, t] /= total
                if ratio[i, t] == 0:
                    size[i] = 0
                elif sums[n_edges + i] > 0 and sums[n_edges + i] * ratio[i, t] < LEAST_STATE:
                    return OUT_OF_RANGE
                for edge in range(first[i], first[i + 1]):
                    coming[target[edge]] += sums[edge] * ratio[i, t]
                while size[i] > last_rise[i]:
                    age, matters = size[i] - 1, False
                    for k in range(first[i], first[i + 1] + 1):
                        line = k if k < first[i + 1] else n_edges + i
                        matters |= plain[i, head + age] * mass[line, age] > sums[line] * NEGLIGIBLE
                    if matters:
                        break
                    size[i] = age
                if _scale(plain, i, head, size[i], ratio[i, t]) > MOST_WEIGHT:
                    return OUT_OF_RANGE
    return DONE


@compiled_any_order
def _backward(
    first: Ints, target: Ints, mass: Floats, bounds: Ints, entry: Floats, ratio: Floats,
    ages: Ints, counts: Floats, change: Floats,
) -> int:  # fmt: skip
    """Fill `counts` as `log_passes.backward` does. `change` gets P(Z_t = i) - P(Z_{t+1} = i)."""
    n_states, n_edges, length = len(first) - 1, len(target), mass.shape[1]
    plain = np.empty((n_edges, 2 * length + 2))
    future, later, to_end = np.empty(n_states), np.empty(n_states), np.empty(n_states)
    size = np.empty(n_states, np.int64)
    for sequence in range(len(bounds) - 1):
        head, stop = length + 1, bounds[sequence + 1]
        for i in range(n_states):
            size[i], future[i], to_end[i] = 0, 0.0, 1.0
        for s in range(stop - 1, bounds[sequence] - 1, -1):
            head = (make_room(plain) if head == 0 else head) - 1
            for i in range(n_states):
                later[i], future[i] = future[i], 0.0
            for i in range(n_states):
                n = size[i] + 1
                while n > ages[i, s + n - 1]:
                    n -= 1
                size[i] = n
                if n == stop - s:
                    to_end[i] *= ratio[i, s]
                    future[i] = to_end[i] * mass[n_edges + i, n - 1]
                    counts[n_edges + i, n - 1] += entry[i, s] * future[i]
                    change[i, stop - 1] += entry[i, s] * future[i]
                for edge in range(first[i], first[i + 1]):
                    future[i] += _count(
                        plain, mass, edge, head, n, later[target[edge]], ratio[i, s], entry[i, s],
                        counts, change, i, s,
                    )  # fmt: skip
                if future[i] > MOST_WEIGHT or to_end[i] > MOST_WEIGHT:
                    return OUT_OF_RANGE
                if s > 0:
                    change[i, s - 1] -= entry[i, s] * future[i]
    return DONE
