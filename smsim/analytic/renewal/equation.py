"""Markov renewal equations with a right-hand side of their own, solved to a tolerance."""

from collections.abc import Callable

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.accuracy import Accuracy, rounding
from smsim.analytic.renewal.coarse_lattice import irregularity, lost_lag
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.renewal.forcing import Forcing
from smsim.analytic.renewal.interpolation import Stencil
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.richardson import LatticeResult, Read, Schedule
from smsim.analytic.renewal.swings import Paths
from smsim.arrays import Bools, Floats, Ints


def from_tables(
    kernel: Kernel,
    times: Floats,
    points: int,
    table: Callable[[Lattice], Floats],
    accuracy: Accuracy,
    going_on: Bools | None = None,
    least_size: float = 0.0,
) -> Answer:
    """Curves that start at 0, from the `table` of their values, by point, on any lattice.

    Entry k belongs to the time k in discrete time, and to k + 1/2 steps in continuous time. The
    paths go on along all edges, or those of `going_on`. A jump moves a curve by no more than its
    largest value or `least_size`, which bounds a swing that a lattice misses.
    """
    every = np.ones(len(kernel.source), dtype=bool)
    paths = Paths(np.ones(kernel.n_states, dtype=bool), every if going_on is None else going_on)

    def reader(schedule: Schedule) -> Read:
        def read(step: float, active: Ints, variance: bool) -> LatticeResult:
            length = Stencil.length(schedule.times[active].max(), step)
            values = table(lattice := Lattice.of(kernel, step, length))
            stencil = schedule.stencil(step, active, not kernel.stepped)
            if kernel.estimated:
                return LatticeResult(stencil.read(values))
            size = np.maximum.accumulate(np.abs(values), axis=1)[:, stencil.nodes[:, -1]]
            swings = np.maximum(size, least_size) * schedule.swings.missed(step, active, 0)
            lag = lost_lag(kernel, paths, schedule.times[active], step)
            drift = np.abs(stencil.read(values, derivative=True)) * lag
            unresolved_error = stencil.roughness(values) + swings + drift
            noise = (
                2e-16 * np.abs(values).max(axis=1, keepdims=True) * schedule.times[active] / step
            )
            return LatticeResult(
                stencil.read(values), None, unresolved_error, noise, False, irregularity(lattice)
            )

        return read

    value, error = np.zeros((2, points, len(times)))
    with np.errstate(all="ignore"):
        if kernel.discrete:
            nodes = times.astype(np.int64)
            value = table(Lattice.of(kernel, 1.0, int(nodes.max()) + 1))[:, nodes]
            error = rounding(value, nodes)
        elif (later := times > 0).any():
            found = accuracy.refine(kernel, times[later], points, reader, False, paths)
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
    going_on, g = kept[kernel.target], None
    if not kernel.discrete and times.any():
        g = Forcing(forcing, times[times > 0], kernel.breaks)

    def table(lattice: Lattice) -> Floats:
        if g is None:
            given = forcing(np.arange(lattice.length, dtype=np.float64))
        else:
            given = g.cell_means(lattice.step, lattice.length)
        return lattice.solve(np.array(given, order="C"), going_on) - given

    rest = from_tables(
        kernel, times, kernel.n_states, table, accuracy, going_on, g.largest if g else 0.0
    )
    value = forcing(times) + rest.value
    return rest._replace(value=value, error=rest.error + 1e-15 * np.abs(value))
