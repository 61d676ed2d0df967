"""Formulas on a kernel whose mass lies on a lattice already, as all does in discrete time."""

import numpy as np

from smsim.analytic.renewal.curves import Solver
from smsim.analytic.renewal.delta_method import Formula, Linear, formula_variance, with_means
from smsim.arrays import Bools, Floats, Ints
from smsim.progress import when_slow

# Below these a fading curve has lost too many digits to the 1 that it started from. The careful
# way costs the square of the lattice's length, so a long lattice takes it only for a ratio.
_FADED, _FADED_LONG, _LONG = 1e-3, 1e-5, 4096


def on_lattice(
    solver: Solver,
    formula: Formula,
    linear: Linear | None,
    times: Floats,
    nodes: Ints,
    variance: bool,
) -> tuple[Floats, Floats | None]:
    """The points of `formula` by time, and their variances if wanted.

    In a batch, `times` has the same times for each sample in turn.
    """
    curves, faded = _readings(solver, formula, times, nodes)
    if faded.all():
        return on_lattice(solver.careful, formula, linear, times, nodes, variance)
    terms, variances = with_means(curves, linear), None
    points = formula.points(terms, times)
    if variance:
        slopes, ahead = formula.slopes(terms, times), _past_node(solver, times, nodes)
        variances = formula_variance(solver.kernel, solver, formula, linear, slopes, nodes, ahead)
    if faded.any():
        careful, spread = on_lattice(solver.careful, formula, linear, times, nodes, variance)
        chosen = faded.repeat(len(times) // len(faded))
        points = np.where(chosen, careful, points)
        if variances is not None and spread is not None:
            variances = np.where(chosen, spread, variances)
    return points, variances


def _readings(solver: Solver, formula: Formula, times: Floats, nodes: Ints) -> tuple[Floats, Bools]:
    """The readings by time, and the samples in which one has faded too far for this solver."""
    lattice, readings = solver.lattice, formula.readings
    short = lattice.lengths[0] <= _LONG
    curves, faded = np.empty((len(readings), len(nodes))), np.zeros(len(lattice.lengths), bool)
    ahead = _past_node(solver, times, nodes)
    for row, (curve, order, relative) in when_slow(enumerate(readings), len(readings), "Curves"):
        summed = readings[row].is_summed(solver.kernel)
        values = solver.occupation(curve) if summed else solver.values(curve, order)
        if curve.fading and order == 0 and (short or relative) and not solver.direct:
            least = (_FADED if short else _FADED_LONG) * curve.offset
            faded |= values[lattice.start[1:] - 1] < least
        values.take(nodes, out=curves[row], mode="clip")  # That mode needs no buffer.
        if ahead is not None and order == 1:
            curves[row] += ahead * solver.values(curve, 0)[nodes]
        elif ahead is not None and order == -1:
            curves[row] = np.where((curves[row] != 0) & (ahead <= 0), np.nan, 0)
    return curves, faded


def _past_node(solver: Solver, times: Floats, nodes: Ints) -> Floats | None:
    """In continuous time, how far each time lies past its node."""
    if solver.kernel.discrete:
        return None
    return times - nodes % solver.lattice.lengths[0] * solver.lattice.step
