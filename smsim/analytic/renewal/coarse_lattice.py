"""Errors of a lattice that is coarse beside some sojourn, which halving its step does not show."""

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.shapes import shapes_of
from smsim.analytic.renewal.swings import Paths
from smsim.arrays import Floats

# The mean number of jumps by t is at most e times that by an exponential time of mean t.
_DISCOUNT_MARGIN = np.e


def lost_lag(kernel: Kernel, paths: Paths, times: Floats, step: float) -> Floats:
    """By time, a bound on the delay that the lattice loses with the sojourns shorter than a step.

    Each curve lags by the mean age of the sojourn in progress, sum nu E[X^2] / (2 nu . m): that is
    the constant in the renewal function's expansion (Feller, volume 2, chapter XI). A sojourn X
    below the step h keeps only its mean, and its E[X^2] becomes h E[X] on every such lattice.
    """
    pieces, location, *_ = shapes_of(kernel)
    short = (location[pieces.edge] < step) & (pieces.centre < step)
    if not short.any():
        return np.zeros(len(times))
    size, edges = kernel.n_states, len(kernel.source)
    squares = short * pieces.mass * (pieces.centre**2 + pieces.radius**2 / 3)
    lost = kernel.by_state(kernel.probability * np.bincount(pieces.edge, squares, edges)) / 2
    # The visits vary slowly with t, so they are counted once for each octave.
    octaves, which = np.unique(2.0 ** np.ceil(np.log2(times)), return_inverse=True)
    totals = []
    for horizon in octaves:
        ending = np.bincount(pieces.edge, pieces.mass * -np.expm1(-pieces.centre / horizon), edges)
        matrix = np.eye(size)
        going_on = paths.going_on * (1 - np.maximum(ending, 1e-14))
        matrix[kernel.source, kernel.target] -= kernel.probability * going_on
        totals.append(np.linalg.solve(matrix, lost)[paths.start].max(initial=0))
    return _DISCOUNT_MARGIN * np.array(totals)[which] / times


def irregularity(lattice: Lattice) -> float:
    """The share, up to 1, of a model's second-order error that may be erratic in the step.

    Splitting a mass at the fraction u of its cell adds u (1 - u) h^2 to the variance. For a law
    that is smooth over a cell that averages h^2 / 6. For a sharp one it depends on where the nodes
    fall, by about as much as the second differences of its lattice, unless it begins on a node.
    """
    kernel, worst = lattice.kernel, 0.0
    for edge, law in enumerate(kernel.laws):  # type: ignore[attr-defined]
        places = law.breaks[law.breaks < lattice.step * lattice.length] / lattice.step
        if len(places) and (np.abs(places - np.rint(places)) <= SAME_TIME * places).all():
            continue
        mass = lattice.mass[edge, 1 : lattice.reach[0, edge] + 2]
        worst = max(worst, np.abs(np.diff(mass, 2)).max(initial=0) / kernel.probability[edge])
    return min(2 * worst, 1.0)
