"""Markov renewal equations with a right-hand side of their own, solved to a tolerance."""

from collections.abc import Callable

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.accuracy import Accuracy, rounding
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.renewal.interpolation import Stencil
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.richardson import LatticeResult, Read, Schedule
from smsim.arrays import Bools, Floats, Ints

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def from_tables(
    kernel: Kernel,
    times: Floats,
    points: int,
    table: Callable[[Lattice], Floats],
    accuracy: Accuracy,
) -> Answer:
    """Curves that start at 0, from the `table` of their values, by point, on any lattice.

    Entry k belongs to the time k in discrete time, and to k + 1/2 steps in continuous time.
    """

    def reader(schedule: Schedule) -> Read:
        def read(step: float, active: Ints, variance: bool) -> LatticeResult:
            length = Stencil.length(schedule.times[active].max(), step)
            values = table(Lattice.of(kernel, step, length))
            stencil = schedule.stencil(step, active, not kernel.stepped)
            unresolved_error = 0.0 if kernel.estimated else stencil.roughness(values)
            noise = (
                2e-16 * np.abs(values).max(axis=1, keepdims=True) * schedule.times[active] / step
            )
            return LatticeResult(stencil.read(values), None, unresolved_error, noise)

        return read

    value, error = np.zeros((2, points, len(times)))
    with np.errstate(all="ignore"):
        if kernel.discrete:
            nodes = times.astype(np.int64)
            value = table(Lattice.of(kernel, 1.0, int(nodes.max()) + 1))[:, nodes]
            error = rounding(value, nodes)
        elif (later := times > 0).any():
            found = accuracy.refine(kernel, times[later], points, reader, False)
            value[:, later], error[:, later] = found.value, found.error
    notes = () if kernel.estimated else accuracy.shortfall(value, error, times)
    return Answer(value, np.full(value.shape, np.nan), error, notes)


def solve_equation(
    kernel: Kernel,
    forcing: Callable[[Floats], Floats],
    times: Floats,
    kept: Bools,
    accuracy: Accuracy,
) -> Answer:
    """u_i = g_i + the sum over kept j of Q_ij * u_j, with g, by state and time, as `forcing`."""

    def table(lattice: Lattice) -> Floats:
        nodes = np.arange(lattice.length, dtype=np.float64) * lattice.step
        if kernel.discrete:
            given = forcing(nodes)
        else:
            rule = zip((_POINTS + 1) / 2 * lattice.step, _WEIGHTS / 2, strict=True)
            given = sum((weight * forcing(nodes + x) for x, weight in rule), np.zeros(1))
        return lattice.solve(np.array(given, order="C"), kept[kernel.target]) - given

    rest = from_tables(kernel, times, kernel.n_states, table, accuracy)
    value = forcing(times) + rest.value
    return rest._replace(value=value, error=rest.error + 1e-15 * np.abs(value))
