"""Formulas on a kernel whose mass lies on a lattice already, as all does in discrete time."""

import numpy as np

from smsim.analytic.renewal.curves import Solver
from smsim.analytic.renewal.delta_method import Formula, Linear, formula_variance, with_means
from smsim.arrays import Floats, Ints

# Below these a fading curve has lost too many digits to the 1 that it started from. The careful
# way costs the square of the lattice's length, so a long lattice takes it only for a ratio.
FADED, _FADED_LONG, _LONG = 1e-3, 1e-5, 4096


def on_lattice(
    solver: Solver,
    formula: Formula,
    linear: Linear | None,
    times: Floats,
    nodes: Ints,
    variance: bool,
) -> tuple[Floats, Floats | None]:
    """The points of `formula` by time, and their variances if wanted."""
    kernel, readings = solver.kernel, formula.readings
    short = solver.lattice.length <= _LONG
    curves = np.empty((len(readings), len(nodes)))
    ahead = None if kernel.discrete else times - nodes * solver.lattice.step
    for row, (curve, order, relative) in enumerate(readings):
        values = solver.values(curve, order)
        if curve.fading and order == 0 and (short or relative) and not solver.direct:  # noqa: SIM102
            if values[-1] < (FADED if short else _FADED_LONG) * curve.offset:
                return on_lattice(solver.careful, formula, linear, times, nodes, variance)
        curves[row] = values[nodes]
        if ahead is not None and order == 1:
            curves[row] += ahead * solver.values(curve, 0)[nodes]
        elif ahead is not None and order == -1:
            curves[row] = np.where((curves[row] != 0) & (ahead <= 0), np.nan, 0)
    terms = with_means(curves, linear)
    points = formula.points(terms, times)
    if not variance:
        return points, None
    slopes = formula.slopes(terms, times)
    return points, formula_variance(kernel, solver, formula, linear, slopes, nodes, ahead)
