"""The kernel's own distribution and mass functions, which need no solver."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.undefined import gap_notes, past_the_data
from smsim.arrays import Floats


def distribution(
    kernel: Kernel,
    names: Sequence[str],
    times: Floats,
    kind: Literal["kernel", "sojourn_cdf", "holding_cdf"],
    masses: bool = False,
) -> Answer:
    """Q_ij, F_ij or H_i at `times`, with the variance of a share of the sojourns in i.

    With `masses` they are the increments q_ij, f_ij or h_i of discrete time. A share s has the
    variance weight_i s (1 - s), over p_ij if it is of the sojourns that end in j (Barbu and
    Limnios, "Empirical estimation for discrete-time semi-Markov processes with applications in
    reliability").
    """
    size, source, target = kernel.n_states, kernel.source, kernel.target
    if masses:
        seen = kernel.lattice(1.0, int(times.max()) + 1)[0][:, times.astype(np.int64)]
    else:
        seen = kernel.cdf(times)
    groups: list[Sequence[int]] = [[edge] for edge in range(len(source))]
    owner, conditional = source, kind == "sojourn_cdf"
    if kind == "holding_cdf":
        seen, owner = kernel.by_state(seen), np.arange(size)
        groups = [range(*kernel.first_edge[i : i + 2]) for i in owner]
    scale = kernel.probability[:, None] if conditional else np.ones((len(seen), 1))
    share = np.clip(seen / scale, 0, 1)
    share[share > 1 - 1e-14] = 1
    spread = share * (1 - share) / scale
    variance = np.where(spread > 0, kernel.weight[owner, None] * spread, 0)
    for row in np.flatnonzero(np.isin(owner, kernel.cuts.state)):
        # The influence of one more sojourn of the group, if the share counts it and if not.
        hit, miss = (np.array([[1], [0]]) - conditional * share[row]) / scale[row]
        after = kernel.probability[list(groups[row])].sum() - seen[row]
        parts = (seen[row], hit, miss) if masses else (after, miss, hit)
        extra = _censoring(kernel, owner[row], groups[row], times, *parts, miss)
        variance[row] = np.where(spread[row] > 0, np.maximum(variance[row] + extra, 0), 0)
    found = np.array([share, variance])
    unknown = past_the_data(kernel, times) | (conditional & (kernel.leftover > 0))[:, None]
    notes = gap_notes(kernel, unknown.any(axis=1), names, whole=conditional)
    if kind != "holding_cdf":
        found, by_edge = np.full((2, size, size, len(times)), np.nan if conditional else 0.0), found
        found[:, source, target], unknown = by_edge, unknown[:, None]
    value, variance = np.where(unknown, np.nan, found)
    return Answer(value, variance, np.where(np.isnan(value), np.nan, 1e-12), notes)


def _censoring(
    kernel: Kernel,
    state: int,
    edges: Sequence[int],
    times: Floats,
    mass: Floats,
    on_mass: Floats,
    on_rest: Floats,
    late: Floats,
) -> Floats:
    """The cuts' part of the variance: the sum over cuts u of weight_u P(X > u) Var(g given X > u).

    g is 0 off `edges`. Past a cut before t it is `on_mass` on sojourns of the total `mass`, and
    `on_rest` on the others. Past a later cut it is `late`. So running sums serve all the times.
    """
    own = kernel.cuts.state == state
    position, weight, survival = (column[own] for column in kernel.cuts[1:])
    left = sum(kernel.moments_beyond(edge, position)[0] for edge in edges)
    terms = weight * np.array(
        [left * (1 - left / survival), left**0, left / survival, 1 / survival]
    )
    sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
    plain, count, cross, inverse = sums[:, position.searchsorted(times)]
    shift = (on_mass - on_rest) * mass
    before = on_rest**2 * plain + (on_mass**2 - on_rest**2) * mass * count
    before -= 2 * on_rest * shift * cross + shift**2 * inverse
    return before + late**2 * (sums[0, -1] - plain)
