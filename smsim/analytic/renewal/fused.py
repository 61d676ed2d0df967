"""The commonest job of a study, in few calls: short curves of a discrete, uncensored sample.

The arithmetic is that of `curves` and `variance`. At this size the interpreter would take three
quarters of their time, so here one compiled call solves all the curves of a question.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.curves import DIRECT_LENGTH, convolve, edge_gains, first_jumps
from smsim.analytic.renewal.delta_method import Answer, Formula
from smsim.analytic.renewal.discrete import FADED
from smsim.analytic.renewal.recursion import describe, recur
from smsim.analytic.renewal.variance import ROUNDING
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled

_ORDERS = (-1, 0, 1)


@dataclass(frozen=True)
class ShortCurves:
    """The distinct curves of some formulas, and for each formula its rows among their orders.

    `vectors` has, by curve, the system's five vectors and the start; `scalars` the offset, and
    the level at which the curve has faded too far for this way.
    """

    nodes: Ints
    length: int
    vectors: Floats
    scalars: Floats
    entries: tuple[tuple[str, Formula, Ints, Floats], ...]
    ones: Floats
    errors: Floats

    @classmethod
    def plan(
        cls, formulas: dict[str, Formula], bounds: dict[str, tuple[Any, Any]], times: Floats
    ) -> "ShortCurves | None":
        """For those of `formulas` that are one curve each; None if there is none."""
        if times.max() >= DIRECT_LENGTH:
            return None
        number: dict[bytes, int] = {}
        vectors: list[list[Floats]] = []
        scalars, entries = [], []
        for name, formula in formulas.items():
            single = formula.gradient is not None or formula.function is None
            if formula.means or not single or len({r.curve.key for r in formula.readings}) != 1:
                continue
            curve = formula.readings[0].curve
            if number.setdefault(curve.key, len(number)) == len(vectors):
                vectors.append([*curve.system.vectors, curve.start])
                scalars.append([curve.offset, FADED * curve.offset if curve.fading else -np.inf])
            first = number[curve.key] * len(_ORDERS)
            rows = np.array([first + _ORDERS.index(r.order) for r in formula.readings])
            limits = np.array([np.full(len(times), end, dtype=float) for end in bounds[name]])
            entries.append((name, formula, rows, limits))
        if not entries:
            return None
        nodes, ones = times.astype(np.int64), np.ones((1, len(times)))
        errors = np.broadcast_to(0.0, len(times))
        packed = np.array(vectors, dtype=float), np.array(scalars)
        return cls(nodes, int(nodes.max()) + 1, *packed, tuple(entries), ones, errors)

    def answers(self, kernel: Kernel, times: Floats, variance: bool) -> dict[str, Answer]:
        """The answers by name; none if a curve fades so far that it needs the careful way."""
        mass, beyond = kernel.lattice(1.0, self.length)
        curves = self.vectors, self.scalars, self.nodes, variance
        faded, values, tables, survival = _solve(
            mass, beyond, kernel.source, kernel.target, *curves
        )
        answers: dict[str, Answer] = {}
        sojourns = self.nodes, mass, survival, kernel.first_edge, kernel.weight
        for name, formula, rows, limits in () if faded else self.entries:
            if formula.function is None or formula.gradient is None:
                value, factors = values[rows[0]].copy(), self.ones
            else:
                terms = values.take(rows, axis=0)
                value = formula.function(terms, times)[0]
                factors = formula.gradient(terms, times)[0]
            _clip(value, limits)
            spread = _variance(tables, rows, factors, *sojourns) if variance else value * np.nan
            answers[name] = Answer(value, spread, self.errors, formula.notes)
        return answers


@compiled()
def _clip(values: Floats, limits: Floats) -> None:
    for t in range(len(values)):
        if values[t] < limits[0, t]:
            values[t] = limits[0, t]
        elif values[t] > limits[1, t]:
            values[t] = limits[1, t]


@compiled()
def _solve(
    mass: Floats,
    beyond: Floats,
    source: Ints,
    target: Ints,
    vectors: Floats,
    scalars: Floats,
    nodes: Ints,
    influence: bool,
) -> tuple[bool, Floats, Floats, Floats]:
    """Whether a curve faded; by curve and order, the values and G; and the survival."""
    count, size, length = len(vectors), len(beyond), mass.shape[1]
    reach, survival, _ = describe(mass, beyond, source)
    values, whole = np.empty((3 * count, len(nodes))), np.empty((3, 1, length))
    tables = np.empty((3 * count, len(source) * influence, length))
    nothing, first = np.empty((0, 0)), np.int64(0)
    for c in range(count):
        gains, going_on = edge_gains(source, target, vectors[c])
        later, start = first_jumps(mass, source, gains, size), vectors[c, 5]
        recur(mass, reach, source, target, going_on, nothing, later, first, length)
        steps = np.zeros((1, length))
        for i in range(size):
            for k in range(length):
                steps[0, k] += start[i] * later[i, k]
        _add_up(steps, scalars[c, 0], whole)
        if whole[1, 0, length - 1] < scalars[c, 1] or not scalars[c, 1]:
            return True, values, tables, survival
        for order in range(3):
            for t in range(len(nodes)):
                values[3 * c + order, t] = whole[order, 0, nodes[t]]
        if influence:
            visits = np.zeros((size, length))
            for i in range(size):
                visits[i, 0] = start[i]
            recur(mass, reach, target, source, going_on, nothing, visits, first, length)
            moved = convolve(visits, later, source, target, gains, going_on)
            _add_up(moved, 0.0, tables[3 * c : 3 * c + 3])
    return False, values, tables, survival


@compiled()
def _add_up(steps: Floats, offset: float, orders: Floats) -> None:
    for row in range(len(steps)):
        total = area = 0.0
        for k in range(steps.shape[1]):
            total += steps[row, k]
            orders[0, row, k], orders[1, row, k] = steps[row, k], total + offset
            orders[2, row, k] = area
            area += total + offset


@compiled()
def _variance(
    tables: Floats,
    rows: Ints,
    factors: Floats,
    nodes: Ints,
    mass: Floats,
    survival: Floats,
    first_edge: Ints,
    weight: Floats,
) -> Floats:
    """The variance of one or two rows times their factors, for all nodes at once."""
    length = np.uint64(mass.shape[1])
    work = np.zeros((5, mass.shape[1]))
    one, two, mean, spread, total = work[0], work[1], work[2], work[3], work[4]
    a, b = rows[0], rows[-1]
    for t in range(len(nodes)):
        one[nodes[t]], two[nodes[t]] = factors[0, t], factors[-1, t] if len(rows) > 1 else 0.0
    for i in range(len(weight)):
        for k in range(length):
            mean[k] = spread[k] = 0.0
        for e in range(first_edge[i], first_edge[i + 1]):
            for x in range(length):
                share = mass[e, x]
                for k in range(length - x if share else length - length):
                    g = one[x + k] * tables[a, e, k] + two[x + k] * tables[b, e, k]
                    mean[x + k] += share * g
        for e in range(first_edge[i], first_edge[i + 1]):
            for x in range(length):
                share = mass[e, x]
                for k in range(length - x if share else length - length):
                    g = one[x + k] * tables[a, e, k] + two[x + k] * tables[b, e, k]
                    spread[x + k] += share * (g - mean[x + k]) ** 2
        for k in range(length):
            own = spread[k] + survival[i, k] * mean[k] ** 2
            total[k] += weight[i] * own if own > ROUNDING * mean[k] ** 2 else 0.0
    variances = np.empty(len(nodes))
    for t in range(len(nodes)):
        variances[t] = total[nodes[t]]
    return variances
