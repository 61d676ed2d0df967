"""A quantity as a function of basic curves and means, and the delta method for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.fitted import FittedKernel
from smsim.analytic.renewal.curves import Reading, Solver
from smsim.analytic.renewal.fitted_variance import fitted_variance
from smsim.analytic.renewal.richardson import Schedule
from smsim.analytic.renewal.variance import (
    bulk_variance,
    covariance,
    curve_variance,
    linear_variance,
)
from smsim.arrays import Floats, Ints
from smsim.progress import when_slow

# From so many curves on, their variances may be summed in bulk, which takes one kernel at a time.
MANY_CURVES = 100


class Answer(NamedTuple):
    """A quantity in its own shape. `step` is the finest lattice that it took, if any.

    `variance` is sigma^2 for a model and the squared standard error for an estimate. In
    continuous time, an estimate's `schedule` has the lattice on which each time was last read.
    """

    value: Floats
    variance: Floats
    error: Floats
    notes: tuple[str, ...] = ()
    step: float = np.nan
    schedule: Schedule | None = None


class Linear(NamedTuple):
    """Functions of p and m, with the influence constant[e] + slope[e] x: one column each."""

    value: Floats
    constant: Floats
    slope: Floats
    notes: tuple[str, ...] = ()


class Means(NamedTuple):
    """A function that gives `size` of them."""

    compute: Callable[[Kernel], Linear]
    size: int = 1


@dataclass(frozen=True, eq=False)
class Formula:
    """Points that are a function of terms: one row for each reading, then the rows of `means`.

    `function` takes the terms, by row and time, and the times, and returns the points by time.
    Without it the terms are the points. `gradient`, by point, term and time, is found numerically
    unless given. Without a `function`, `known` may add a part that does not depend on the kernel:
    it takes the times, and returns that part by point and time.
    """

    readings: tuple[Reading, ...] = ()
    means: tuple[Means, ...] = ()
    function: Callable[[Floats, Floats], Floats] | None = None
    gradient: Callable[[Floats, Floats], Floats] | None = None
    notes: tuple[str, ...] = ()
    known: Callable[[Floats], Floats] | None = None

    def linear(self, kernel: Kernel) -> Linear | None:
        """All the means, side by side."""
        parts = [means.compute(kernel) for means in self.means]
        if len(parts) < 2:
            return parts[0] if parts else None
        value, constant, slope, notes = zip(*parts, strict=True)
        return Linear(np.hstack(value), np.hstack(constant), np.hstack(slope), sum(notes, ()))

    def points(self, terms: Floats, times: Floats) -> Floats:
        if self.function is not None:
            return self.function(terms, times)
        return terms if self.known is None else terms + self.known(times)

    def slopes(self, terms: Floats, times: Floats) -> Floats | None:
        """The gradient; None where the terms are the points."""
        if self.function is None:
            return None
        if self.gradient is not None:
            return self.gradient(terms, times)
        # A probability must not be pushed past 0 or 1, where the function may be undefined.
        size = np.where(np.isfinite(terms), np.abs(terms), 1.0)
        steps = np.maximum(1e-5 * np.minimum(size, np.abs(1 - size)), 1e-10 * size)
        steps = np.minimum(steps, np.maximum(np.abs(1 - size) / 16, 2e-16))
        steps[size == 0], steps[size == 1] = 1e-10, 1e-8
        columns = []
        for row, step in enumerate(steps):
            above, below = terms.copy(), terms.copy()
            above[row] += step
            below[row] -= step
            change = self.function(above, times) - self.function(below, times)
            columns.append(np.where(change == 0, 0, change / (above[row] - below[row])))
        return np.stack(columns, axis=1)


def with_means(curves: Floats, linear: Linear | None) -> Floats:
    """The terms of a formula, from its readings by time and its means."""
    if linear is None:
        return curves
    return np.vstack([curves, np.repeat(linear.value[:, None], curves.shape[1], axis=1)])


def _in_bulk(solver: Solver, curves: int, times: int) -> bool:
    """Whether summing so many curves' variances directly would take too long."""
    lattice = solver.lattice
    if curves < MANY_CURVES or times < 200 or len(lattice.kernel.cuts.state):
        return False
    return bool(lattice.reach.mean() * times > 50 * lattice.length)


def formula_variance(
    kernel: Kernel,
    solver: Solver | None,
    formula: Formula,
    linear: Linear | None,
    slopes: Floats | None,
    nodes: Ints,
    ahead: Floats | None = None,
    ended: Floats | None = None,
) -> Floats:
    """The variance of each point at `nodes`, or `ahead` of them where no mass lies between.

    `ended` is that of `curve_variance`.
    """
    readings = formula.readings
    if isinstance(kernel, FittedKernel):
        means = None if linear is None else (linear.constant, linear.slope)
        return fitted_variance(kernel, solver, readings, means, slopes, nodes, ahead)
    if slopes is None and linear is not None:
        return linear_variance(kernel, linear.constant, linear.slope)[:, None]
    if slopes is None and solver is not None and _in_bulk(solver, len(readings), len(nodes)):
        tables: Iterable[Floats] = (solver.influence(r.curve, r.order)[0] for r in readings)
        tables = when_slow(tables, len(readings), "Variances")
        return np.array([bulk_variance(solver.lattice, table, nodes) for table in tables])
    variances = np.zeros((len(readings if slopes is None else slopes), len(nodes)))
    for point, variance in when_slow(enumerate(variances), len(variances), "Variances"):
        if slopes is None:
            terms = [(readings[point], np.ones(len(nodes)))]
        else:
            terms = list(zip(readings, slopes[point], strict=False))
            terms = [term for term in terms if term[1].any()] if len(terms) > 2 else terms
        if ahead is not None:
            terms += [(Reading(r.curve, 0), factor * ahead) for r, factor in terms if r.order == 1]
        curves = None
        if terms and solver is not None:
            influences = [solver.influence(r.curve, r.order) for r, _ in terms]
            factors = np.array([factor for _, factor in terms])
            curves = (solver.lattice, solver.shift, influences, factors, nodes)
            variance += curve_variance(*curves, ended)
        if linear is not None and slopes is not None:
            shares = slopes[point, len(readings) :]
            line = linear.constant @ shares, linear.slope @ shares
            variance += linear_variance(kernel, *line)
            if curves is not None:
                variance += 2 * covariance(*curves, *line)
    return variances
