"""The mass that the product-limit estimator gives to each sojourn, for a batch of samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# Counts may be fractions. A risk set below this share of a state's sojourns is their rounding.
_EMPTY = 1e-13


class Rows(NamedTuple):
    """Sojourns, of which sample b has those from `start[b]` up to `start[b + 1]`."""

    source: Ints
    target: Ints
    duration: Floats
    counts: Floats
    entry: Floats | None
    start: Ints

    def select(self, samples: Sequence[int]) -> "Rows":
        """The rows of some of the samples."""
        parts = [slice(self.start[b], self.start[b + 1]) for b in samples]
        rows = parts[0] if len(parts) == 1 else np.r_[tuple(parts)]
        columns = self.source[rows], self.target[rows], self.duration[rows], self.counts[rows]
        entry = None if self.entry is None else self.entry[rows]
        start = np.array([0] + [part.stop - part.start for part in parts]).cumsum()
        return Rows(*columns, entry, start)


def product_limit(rows: Rows, absorbing: Bools) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each row's mass; then the kernel's weight, leftover, known_until, and the rows of its cuts.

    A sojourn that ends at the age x weighs S(x-) / Y(x), S being its state's survival and Y the
    number at risk. That is 1 / N at first. It grows whenever a censored sojourn hands its weight on
    to the longer ones, and falls whenever one enters late, so only these ages need sorting. While
    none is at risk, S stays as it is (Andersen, Borgan, Gill and Keiding, "Statistical Models Based
    on Counting Processes", section IV.3).
    """
    source, target, duration, counts, entry, start = rows
    size, changing = len(absorbing), np.flatnonzero(target < 0)
    if entry is not None:  # One that is censored as it enters is never at risk.
        counts = np.where((entry > 0) & (duration <= entry), 0.0, counts)
    changing = changing[counts[changing] != 0]
    age, change = duration[changing], -counts[changing]
    if entry is not None:
        late = np.flatnonzero(entry > 0)
        # The sort is stable, so at one age the entries come before the censorings.
        changing, age = np.append(late, changing), np.append(entry[late], age)
        change = np.append(counts[late], change)
    state = (start.searchsorted(changing, side="right") - 1) * size + source[changing]
    order = np.lexsort((age, state))
    first_change = state[order].searchsorted(np.arange((len(start) - 1) * size + 1))
    changes = first_change, age[order], change[order]
    return _masses(source, target, duration, counts, start, absorbing, *changes)


@compiled()
def _masses(
    source: Ints,
    target: Ints,
    duration: Floats,
    counts: Floats,
    start: Ints,
    absorbing: Bools,
    first_change: Ints,
    age: Floats,
    change: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The ages at which a state's risk set gains or loses by `change` divide it into spans.

    A span includes its end, and span k + s is the one that ends with change k of the state s.
    """
    u, size, states = np.uint64, len(absorbing), len(first_change) - 1
    total, ended = np.zeros(states), np.zeros(len(age) + states)
    share, span = np.zeros(len(ended) + 1), np.empty(len(source), np.int64)
    for b in range(len(start) - 1):
        for row in range(u(start[b]), u(start[b + 1])):
            s, span[row] = b * size + source[row], len(ended)  # That span has no mass.
            if counts[row] <= 0 or absorbing[u(source[row])]:
                continue
            total[u(s)] += counts[row]
            if target[row] >= 0:
                low, width = first_change[u(s)], first_change[u(s + 1)] - first_change[u(s)]
                while width > 1:
                    low += (width // 2) * (age[u(low + width // 2 - 1)] < duration[row])
                    width -= width // 2
                span[row] = s + low + (age[u(low)] < duration[row] if width else False)
                ended[u(span[row])] += counts[row]
    weight, leftover, known_until = np.zeros(states), np.zeros(states), np.empty(states)
    cuts, n_cuts = np.empty((4, len(age))), 0
    for s in range(states):
        known_until[s] = np.inf
        if absorbing[s % size]:
            continue
        at_risk, rounding, last = total[s], _EMPTY * total[s], first_change[s + 1]
        for k in range(first_change[s], last):
            at_risk -= max(change[k], 0.0)
        each, leftover[s] = (1 / at_risk, 0.0) if at_risk > rounding else (0.0, 1.0)
        for k in range(first_change[s], last + 1):
            if ended[k + s]:
                share[k + s], weight[s] = each, weight[s] or each
                at_risk -= ended[k + s]
            if k == last or not change[k]:
                continue
            survival = each * at_risk if at_risk > rounding else leftover[s]
            at_risk += change[k]
            if change[k] > 0:
                leftover[s], known_until[s] = 0.0, np.inf
            if not survival:
                each = 0.0
            elif at_risk <= rounding:
                leftover[s], known_until[s] = survival, age[k]
            else:
                before, each = each, survival / at_risk
                if weight[s]:
                    cuts[0, n_cuts], cuts[1, n_cuts] = s, age[k]
                    cuts[2, n_cuts], cuts[3, n_cuts] = each - before, survival
                    n_cuts += 1
        if not weight[s]:
            leftover[s], known_until[s] = 1.0, -np.inf
    mass = np.empty(len(source))
    for row in range(len(source)):
        mass[row] = share[u(span[row])] * counts[row]
    return mass, weight, leftover, known_until, cuts[:, :n_cuts]
