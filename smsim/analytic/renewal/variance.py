"""The one variance formula: sum_i weight_i Var_i(g), g being the influence of one sojourn.

For a curve at t, g(j, x) = G_ij(t - x) on a lattice. For a mean it is linear in x. Censoring adds
the terms that `Cuts` describes. Everything is summed about its mean, so nothing cancels.
"""

from itertools import product

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.renewal.recursion import Lattice
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled

# A spread this far below the size of what spreads is rounding, and the variance is 0.
ROUNDING = 1e-27
_HEAD = 1024
_DIRECT_WORK = 3e7
_NO_CUTS = np.empty((0, 0))
_NO_FAR = np.empty((0, 0, 0))


def curve_variance(
    lattice: Lattice,
    shift: float,
    influences: list[tuple[Floats, Floats]],
    factors: Floats,
    nodes: Ints,
) -> Floats:
    """The variance, at each of `nodes`, of the sum of curves times their `factors` there."""
    kernel = lattice.kernel
    tables = (
        influences[0][0][None] if len(influences) == 1 else np.array([g for g, _ in influences])
    )
    outside = np.zeros((len(influences), kernel.n_states))
    fading = False
    for row, (_, constants) in enumerate(influences):
        if len(constants):
            outside[row], fading = constants, True
    cuts, head, far = cut_weights(lattice, shift), lattice.length, _NO_FAR
    if head > 4 * _HEAD and not (fading or len(cuts)):
        reach = int(lattice.reach.max(initial=0))
        if reach > 2 * _HEAD and len(nodes) * reach > max(_DIRECT_WORK, 300 * head):
            head, far = _HEAD, _far_moments(lattice, tables, factors, nodes)
    return _variance(
        tables, outside, factors, nodes, lattice.mass, lattice.reach, lattice.survival,
        kernel.first_edge, kernel.lattice_weight, cuts, head, far,
    )  # fmt: skip


def bulk_variance(lattice: Lattice, table: Floats, nodes: Ints) -> Floats:
    """`curve_variance` of one uncensored curve, wholly by FFT, for a matrix of very many.

    The moments are not centred, so the rounding is relative to a state's largest G^2.
    """
    kernel, size = lattice.kernel, fft.next_fast_len(2 * lattice.length - 1, real=True)
    spectrum, sums = lattice.spectrum(size), []
    padded = np.zeros((len(table), size))
    for power in (1, 2):
        padded[:, : lattice.length] = table if power == 1 else table * table
        mixed = lattice.by_source(spectrum, fft.rfft(padded))
        sums.append(fft.irfft(mixed, size, overwrite_x=True)[:, nodes])
    spread = sums[1] - sums[0] ** 2
    noise = 5e-16 * np.bincount(kernel.source, padded.max(axis=1), kernel.n_states)
    return np.where(spread > noise[:, None], kernel.lattice_weight[:, None] * spread, 0).sum(axis=0)


def cut_weights(lattice: Lattice, shift: float) -> Floats:
    """The weights of the cuts, by state and by the first node that lies past the cut."""
    cuts = lattice.kernel.cuts
    if not len(cuts.state):
        return _NO_CUTS
    first = np.floor(cuts.position / lattice.step * (1 + SAME_TIME) + 1 - shift)
    seen = first < lattice.length
    cells = cuts.state[seen] * lattice.length + first[seen].astype(np.int64)
    weights = np.bincount(cells, cuts.weight[seen], lattice.survival.size)
    return weights.astype(float).reshape(lattice.survival.shape)


def _far_moments(lattice: Lattice, tables: Floats, factors: Floats, nodes: Ints) -> Floats:
    """The sums of q g and q g^2 over the sojourns past the head of the lattice, by FFT."""
    length, seen = lattice.length - _HEAD, nodes >= _HEAD
    size = fft.next_fast_len(2 * length, real=True)
    tail = fft.rfft(lattice.mass[:, _HEAD:], size)

    def sums(table: Floats) -> Floats:
        whole = fft.irfft(fft.rfft(table[:, :length], size) * tail, size)
        return lattice.kernel.by_state(whole[:, nodes - _HEAD]) * seen

    terms = list(zip(tables, factors, strict=True))
    first = sum(sums(table) * factor for table, factor in terms)
    second = sum(sums(a * b) * u * v for (a, u), (b, v) in product(terms, terms))
    return np.array([first, second])


@compiled(error_model="numpy", fastmath={"reassoc"})
def _variance(
    tables: Floats,
    outside: Floats,
    factors: Floats,
    nodes: Ints,
    mass: Floats,
    reach: Ints,
    survival: Floats,
    first_edge: Ints,
    weight: Floats,
    cuts: Floats,
    head: int,
    far: Floats,
) -> Floats:
    variances = np.zeros(len(nodes))
    g = np.empty((len(reach), head))
    for i in range(len(weight)):  # States outside, so that their rows stay in the cache.
        for t in range(len(nodes)):
            node, last = np.uint64(nodes[t]), min(nodes[t], head - 1)
            # The sojourns past `last` make one lump, with its own mean and spread.
            lump, level, spread = survival[i, last], 0.0, 0.0
            for c in range(len(tables)):
                level += factors[c, t] * outside[c, i]
            if len(far) and lump > 0:
                level = far[0, i, t] / lump
                spread = max(far[1, i, t] - far[0, i, t] * level, 0.0)
            mean = lump * level
            for e in range(first_edge[i], first_edge[i + 1]):
                count = np.uint64(min(reach[e], last + 1))
                factor = factors[0, t]
                for x in range(count):
                    g[e, x] = factor * tables[0, e, node - x]
                for c in range(1, len(tables)):
                    factor = factors[c, t]
                    for x in range(count):
                        g[e, x] += factor * tables[c, e, node - x]
                for x in range(count):
                    mean += mass[e, x] * g[e, x]
            if lump > 0:
                spread += lump * (level - mean) ** 2
            second = spread
            for e in range(first_edge[i], first_edge[i + 1]):
                for x in range(np.uint64(min(reach[e], last + 1))):
                    spread += mass[e, x] * (g[e, x] - mean) ** 2
            if spread <= ROUNDING * mean * mean:
                continue
            variances[t] += weight[i] * spread
            if len(cuts):
                first = lump * (level - mean)
                for k in range(last, -1, -1):
                    for e in range(first_edge[i], first_edge[i + 1]):
                        if k < reach[e]:
                            lump += mass[e, k]
                            first += mass[e, k] * (g[e, k] - mean)
                            second += mass[e, k] * (g[e, k] - mean) ** 2
                    if cuts[i, k] and lump > 0:
                        variances[t] += cuts[i, k] * max(second - first * first / lump, 0.0)
    return variances


def _at_means(kernel: Kernel, constant: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """g at each edge's mean sojourn less its state's mean of g, and that mean."""
    values = constant + np.where(slope != 0, slope * kernel.moments[0][:, None], 0)
    means = kernel.by_state(kernel.probability[:, None] * values)
    return values - means[kernel.source], means


@np.errstate(invalid="ignore")
def linear_variance(kernel: Kernel, constant: Floats, slope: Floats) -> Floats:
    """The variance for each column of g(e, x) = constant[e] + slope[e] x."""
    centred, means = _at_means(kernel, constant, slope)
    within = np.where(slope != 0, slope**2 * kernel.moments[1][:, None], 0)
    spread = kernel.by_state(kernel.probability[:, None] * (centred**2 + within))
    matters = ~(spread <= ROUNDING * means**2)
    variances = np.where(matters, kernel.weight[:, None] * spread, 0).sum(axis=0)
    cuts = kernel.cuts
    for state in np.unique(cuts.state):
        own, edges = cuts.state == state, np.arange(*kernel.first_edge[state : state + 2])
        beyond = [kernel.moments_beyond(edge, cuts.position[own]) for edge in edges.tolist()]
        mass, mean, variance = np.array(beyond).transpose(1, 0, 2)
        for point in np.flatnonzero(matters[state]):
            values = constant[edges, point, None] + slope[edges, point, None] * mean
            values -= (mass * values).sum(axis=0) / cuts.survival[own]
            squares = values**2 + slope[edges, point, None] ** 2 * variance
            variances[point] += cuts.weight[own] @ (mass * squares).sum(axis=0)
    return variances


@np.errstate(invalid="ignore")
def covariance(
    lattice: Lattice,
    shift: float,
    influences: list[tuple[Floats, Floats]],
    factors: Floats,
    nodes: Ints,
    constant: Floats,
    slope: Floats,
) -> Floats:
    """The covariance of a sum of curves, as in `curve_variance`, with a linear g for each node."""
    kernel, source = lattice.kernel, lattice.kernel.source
    constant = constant - _at_means(kernel, constant, slope)[1][source]
    cuts = cut_weights(lattice, shift)
    covariances = np.zeros(len(nodes))
    for t, node in enumerate(nodes):
        mass = lattice.mass[:, : node + 1]
        curve = sum(
            factor * (table[:, node::-1] - (outside[source, None] if len(outside) else 0))
            for (table, outside), factor in zip(influences, factors[:, t], strict=True)
        )
        line = constant[:, t, None] + slope[:, t, None] * lattice.step * np.arange(node + 1)
        both, own, other, alive = (
            kernel.by_state(mass * g)[:, ::-1].cumsum(axis=1)[:, ::-1]
            for g in (curve * line, curve, line, 1.0)
        )
        covariances[t] = np.where(both[:, 0] != 0, kernel.weight * both[:, 0], 0).sum()
        if len(cuts):
            # The line has mean 0, so its sum from a node on is minus its sum before that node.
            other, alive = other - other[:, :1], alive + lattice.survival[:, node, None]
            past = both - own * other / np.maximum(alive, 1e-300)
            covariances[t] += (cuts[:, : node + 1] * past).sum()
    return covariances
