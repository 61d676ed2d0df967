"""The delta method for a fitted kernel, from the influence functions of one solve.

G_e(t - x) is the change of a curve at t per unit of mass that edge e gains at x. So where the
parameters move by one standard error along axis k, and the masses by dq_ek(x), the curve moves by

    d_k(t) = sum_e sum_x G_e(t - x) dq_ek(x),

and its variance is sum_k d_k(t)^2. A mean, whose influence is constant_e + slope_e x, moves by
sum_e constant_e dp_ek + slope_e d(p_e m_e)_k.
"""

import numpy as np

from smsim.analytic.kernels.fitted import FittedKernel, Tangent
from smsim.analytic.renewal.curves import Curve, Reading, Solver
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled

# Below this a fading curve's influence has lost too many digits to the 1 that it started from.
_FADED = 1e-6


def fitted_variance(
    kernel: FittedKernel,
    solver: Solver | None,
    readings: tuple[Reading, ...],
    influence_of_means: tuple[Floats, Floats] | None,
    slopes: Floats | None,
    nodes: Ints,
    ahead: Floats | None,
) -> Floats:
    """`formula_variance` for a fitted kernel."""
    means = np.empty((0, kernel.n_axes))
    if influence_of_means is not None:
        pairs = zip(influence_of_means, kernel.moment_tangents, strict=True)
        # An infinite mean sojourn does not matter to a quantity that it does not enter.
        parts = [np.where(g[..., None] != 0, g[..., None] * d[:, None], 0) for g, d in pairs]
        means = np.sum(parts, axis=(0, 1))
    if slopes is None and len(means):
        return (means**2).sum(axis=1)[:, None]
    variances = np.zeros((len(readings), len(nodes)))
    moves = np.zeros((0 if slopes is None else len(slopes), kernel.n_axes, len(nodes)))
    # In continuous time a single node is the time 0, at which no parameter moves a curve.
    if solver is not None and (kernel.discrete or solver.lattice.length > 1):
        if not (kernel.discrete or solver.direct) and _has_faded(solver, readings, nodes):
            solver = solver.careful
        tangents = kernel.tangents(solver.lattice.step, solver.lattice.length)
        for row, (curve, order, _) in enumerate(readings):
            move = _move(solver, tangents, curve, order, nodes)
            if ahead is not None and order == 1:
                move += ahead * _move(solver, tangents, curve, 0, nodes)
            if slopes is None:
                variances[row] = (move**2).sum(axis=0)
            else:
                moves += slopes[:, row, None] * move
    if slopes is None:
        return variances
    moves += np.einsum("pmt,mk->pkt", slopes[:, len(readings) :], means)
    return (moves**2).sum(axis=1)


def _has_faded(solver: Solver, readings: tuple[Reading, ...], nodes: Ints) -> bool:
    fading = (curve for curve, order, _ in readings if curve.fading and order == 0)
    return any(solver.values(curve, 0)[nodes].min() < _FADED * curve.offset for curve in fading)


def _move(solver: Solver, tangents: list[Tangent], curve: Curve, order: int, nodes: Ints) -> Floats:
    """d_k of one reading, by axis and node."""
    kernel = solver.kernel
    if order < 0 and not kernel.discrete:  # A derivative: the mean of the increments on each side.
        both = np.append(nodes, np.minimum(nodes + 1, solver.lattice.length - 1))
        increments = _convolved(solver, tangents, curve, order, both)
        return (increments[:, : len(nodes)] + increments[:, len(nodes) :]) / (
            2 * solver.lattice.step
        )
    return _convolved(solver, tangents, curve, order, nodes)


def _convolved(
    solver: Solver, tangents: list[Tangent], curve: Curve, order: int, nodes: Ints
) -> Floats:
    influence, outside = solver.influence(curve, order)
    move = np.zeros((tangents[0].axes.shape[1] if tangents else 0, len(nodes)))
    for e, (mass, axes) in enumerate(tangents):
        sums = _convolve_at(mass, influence[e], nodes)
        if len(outside):  # The influence of a sojourn that outlasts the time.
            sums += outside[solver.kernel.source[e]] * mass[:, :0:-1].cumsum(axis=1)[:, -1 - nodes]
        move += axes.T @ sums
    if len(outside):  # Where the curve has not left its start, these sums cancel but for rounding.
        move[:, solver.increments(curve).cumsum()[nodes] == 0] = 0
    return move


@compiled(fastmath={"reassoc"})
def _convolve_at(mass: Floats, influence: Floats, nodes: Ints) -> Floats:
    """sum_x mass[c, x] influence[node - x], by row c and node."""
    sums, length = np.zeros((len(mass), len(nodes))), len(influence)
    backwards = influence[::-1].copy()
    for c in range(len(mass)):
        reach = length
        while reach and mass[c, reach - 1] == 0:
            reach -= 1
        for t in range(len(nodes)):
            first, total = np.uint64(length - 1 - nodes[t]), 0.0
            for x in range(np.uint64(min(reach, nodes[t] + 1))):
                total += mass[c, x] * backwards[first + x]
            sums[c, t] = total
    return sums
