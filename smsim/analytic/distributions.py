"""The kernel's own distribution functions, which need no solver and no lattice."""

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
) -> Answer:
    """Q_ij, F_ij or H_i at `times`, with the variance of a share of the sojourns in i."""
    size, source, target = kernel.n_states, kernel.source, kernel.target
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
        # One more sojourn of the group counts `early` if it is over by t and `late` if not.
        early, late = (np.array([[1], [0]]) - conditional * share[row]) / scale[row]
        extra = _censoring(kernel, owner[row], groups[row], times, seen[row], early, late)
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
    seen: Floats,
    early: Floats,
    late: Floats,
) -> Floats:
    """The cuts' part of the variance, by running sums over the cuts before and after each time."""
    own = kernel.cuts.state == state
    position, weight, survival = (column[own] for column in kernel.cuts[1:])
    left = sum(kernel.moments_beyond(edge, position)[0] for edge in edges)
    terms = weight * np.array(
        [left * (1 - left / survival), left**0, left / survival, 1 / survival]
    )
    sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
    plain, count, cross, inverse = sums[:, position.searchsorted(times)]
    after = kernel.probability[list(edges)].sum() - seen
    shift = (late - early) * after
    before = early**2 * plain + (late**2 - early**2) * after * count
    before -= 2 * early * shift * cross + shift**2 * inverse
    return before + late**2 * (sums[0, -1] - plain)
