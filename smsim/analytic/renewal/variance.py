"""The one variance formula: sum_i weight_i Var_i(g), g being the influence of one sojourn.

For a curve at t, g(j, x) = G_ij(t - x) on a lattice. For a mean it is linear in x. Censoring adds
the terms that `Cuts` describes. Everything is summed about its mean, so nothing cancels.
"""

from itertools import product

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.stretch_moments import room_for, stretch_moments
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled

# A spread this far below the size of what spreads is rounding, and the variance is 0.
ROUNDING = 1e-27
# On a long lattice, the sojourns up to this node are summed directly and the others by FFT, once
# the direct sum has more terms than `_DIRECT_TERMS`, and more than `_FFT_TERMS` for each node.
_HEAD, _DIRECT_TERMS, _FFT_TERMS = 1024, 3e7, 300
# So many nodes are summed at a time, so that their sums stay in the fastest cache.
_TILE = 512
# Sojourns that reach no further are too few to be worth a pass for each node.
_SHORT = 32
# The FFT rounds a convolution with a law by about this share of the largest value.
_FFT_ROUNDING = 5e-16
# A sum over a lattice is rounded by less than this share of its terms.
_SUM_ROUNDING = 1e-11
_NO_CUTS = _NO_MASSES = np.empty((0, 0))
_NO_FAR = np.empty((0, 0, 0))


def curve_variance(
    lattice: Lattice,
    shift: float,
    influences: list[tuple[Floats, Floats]],
    factors: Floats,
    nodes: Ints,
    ended: Floats | None = None,
) -> Floats:
    """The variance, at each of `nodes`, of the sum of curves times their `factors` there.

    At the node t it is the sum over the states i of

        weight_i Var_i(g) + sum over i's cuts u of weight_u P(X > u) Var_i(g given X > u),

    where g(j, x) is the sum over the curves of factor(t) G_ij(t - x). Without cuts this is the
    asymptotic variance in Barbu and Limnios's chapter on the reliability of discrete-time
    semi-Markov systems, written with the influence of one sojourn.

    g jumps at x = t, and a lattice can put a sample's sojourn on the wrong side of that. One such
    sojourn can double the variance. So `ended` may give the kernel itself, by edge, at the time
    for which each node is read. Var_i(g) then has just that mass on the near side.
    """
    if (nodes[1:] < nodes[:-1]).any():
        order, variances = nodes.argsort(kind="stable"), np.empty(len(nodes))
        rising = factors.take(order, axis=1), nodes[order]
        ended = None if ended is None else ended.take(order, axis=1)
        variances[order] = curve_variance(lattice, shift, influences, *rising, ended)
        return variances
    kernel = lattice.kernel
    tables = (
        influences[0][0][None] if len(influences) == 1 else np.array([g for g, _ in influences])
    )
    outside = np.zeros((len(influences), len(kernel.lattice_weight)))
    for row, (_, constants) in enumerate(influences):
        outside[row, : len(constants)] = constants
    cuts, heads, far = cut_weights(lattice, shift), lattice.lengths, _NO_FAR
    first_node = nodes.searchsorted(lattice.start)
    if heads.max() > 4 * _HEAD and not any(len(constants) for _, constants in influences):
        heads, far = heads.copy(), np.zeros((2, kernel.n_states, len(nodes)))
        reach = lattice.reach.max(axis=1, initial=0)
        many = np.diff(first_node) * reach > np.maximum(_DIRECT_TERMS, _FFT_TERMS * heads)
        for b in np.flatnonzero(many & (heads > 4 * _HEAD) & (reach > 2 * _HEAD)).tolist():
            if not cuts[:, lattice.columns(b)].any():
                own, heads[b] = slice(*first_node[b : b + 2]), _HEAD
                far[..., own] = _far_moments(lattice, b, tables, factors[:, own], nodes[own])
    missed = _NO_MASSES
    if ended is not None:
        missed = ended - lattice.running_sum(lattice.mass).take(nodes, axis=1)
        missed[np.abs(missed) <= _SUM_ROUNDING * ended] = 0
    return _variance(
        tables, outside, factors, nodes, first_node, lattice.mass, lattice.reach, lattice.survival,
        lattice.start, kernel.first_edge, kernel.lattice_weight,
        lattice.running_sum(cuts) if len(cuts) else cuts, heads, far, missed,
    )  # fmt: skip


def bulk_variance(lattice: Lattice, table: Floats, nodes: Ints) -> Floats:
    """`curve_variance` of one uncensored curve, wholly by FFT, for a matrix of very many.

    Var_i = sum_j q_ij * G_ij^2 - (sum_j q_ij * G_ij)^2. These moments are not centred, so the
    rounding is relative to a state's largest G^2.
    """
    kernel, size = lattice.kernel, fft.next_fast_len(2 * lattice.length - 1, real=True)
    spectrum, sums = lattice.spectrum(size), []
    padded = np.zeros((len(table), size))
    for power in (1, 2):
        padded[:, : lattice.length] = table if power == 1 else table * table
        mixed = lattice.by_source(spectrum, fft.rfft(padded))
        sums.append(fft.irfft(mixed, size, overwrite_x=True)[:, nodes])
    spread = sums[1] - sums[0] ** 2
    noise = _FFT_ROUNDING * np.bincount(kernel.source, padded.max(axis=1), kernel.n_states)
    return np.where(spread > noise[:, None], kernel.lattice_weight[:, None] * spread, 0).sum(axis=0)


def cut_weights(lattice: Lattice, shift: float) -> Floats:
    """The weights of the cuts, by state and by the first node that lies past the cut.

    In continuous time a sojourn is split between two nodes, and a cut may fall among the sojourns
    that share a node. So a node takes the mean weight of the mass that it holds.
    """
    kernel, cuts = lattice.kernel, lattice.kernel.cuts
    if not len(cuts.state):
        return _NO_CUTS
    if isinstance(kernel, SampleKernel) and not kernel.discrete:
        return kernel.cuts_on_lattice(lattice.step, lattice.start)
    first = np.floor(cuts.position / lattice.step * (1 + SAME_TIME) + 1 - shift)
    sample, state = np.divmod(cuts.state, lattice.kernel.n_states)
    seen = first < lattice.lengths[sample]
    cells = (state * lattice.length + lattice.start[sample])[seen] + first[seen].astype(np.int64)
    weights = np.bincount(cells, cuts.weight[seen], lattice.survival.size)
    return weights.astype(float, copy=False).reshape(lattice.survival.shape)


def _far_moments(
    lattice: Lattice, sample: int, tables: Floats, factors: Floats, nodes: Ints
) -> Floats:
    """The sums of q g and q g^2 over a sample's sojourns past the head of the lattice, by FFT."""
    own, nodes = lattice.columns(sample), nodes - lattice.start[sample]
    length, seen = int(lattice.lengths[sample]) - _HEAD, nodes >= _HEAD
    size = fft.next_fast_len(2 * length, real=True)
    tail = fft.rfft(lattice.mass[:, own][:, _HEAD:], size)

    def sums(table: Floats) -> Floats:
        whole = fft.irfft(fft.rfft(table[:, :length], size) * tail, size)
        return lattice.kernel.by_state(whole[:, nodes - _HEAD]) * seen

    terms = list(zip(tables[..., own], factors, strict=True))
    first = sum(sums(table) * factor for table, factor in terms)
    second = sum(sums(a * b) * u * v for (a, u), (b, v) in product(terms, terms))
    return np.array([first, second])


@compiled(error_model="numpy")
def _variance(
    tables: Floats,
    outside: Floats,
    factors: Floats,
    nodes: Ints,
    first_node: Ints,
    mass: Floats,
    reach: Ints,
    survival: Floats,
    start: Ints,
    first_edge: Ints,
    weight: Floats,
    cuts: Floats,
    heads: Ints,
    far: Floats,
    missed: Floats,
) -> Floats:
    """`curve_variance` at rising nodes, in one pass from the longest sojourn to the shortest.

    Let the sojourns so far have the mass W and the mean of g M. One more, of mass q, adds

        q / (W + q) (g - M)  to M,   and   q W / (W + q) (g - M)^2  to their spread

    (West, "Updating mean and variance estimates: an improved method"). The spread so far is
    P(X > u) Var(g given X > u), so each term counts for the state and for every cut below it:
    `cuts` has the running sums of their weights. W is the same at all nodes, which are therefore
    updated side by side. Nodes that lie apart gain nothing from that, so they take all of an edge's
    sojourns past the last cut as one, with their own spread besides.
    `far` has the moments of the sojourns past a sample's head.
    The `missed` masses are moved at the end, from g past the node to g at the node.
    """
    u, size = np.uint64, len(survival)
    variances = np.zeros(len(nodes))
    g, mean, spread = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    so_far, stretch, widest = np.empty(_TILE), np.empty((3, _TILE)), np.int64(0)
    for b in range(len(heads)):
        widest = max(widest, start[b + 1] - start[b])
    room = room_for(len(tables), widest)
    for b in range(len(heads)):
        origin = start[b]
        for tile in range(first_node[b], first_node[b + 1], _TILE):
            count, t0 = min(first_node[b + 1] - tile, _TILE), u(tile)
            consecutive = True
            for t in range(count):
                consecutive &= nodes[tile + t] == nodes[tile] + t
            for i in range(size):
                own, longest = weight[b * size + i], 0
                for e in range(first_edge[i], first_edge[i + 1]):
                    longest = max(longest, reach[b, e])
                if _is_idle(tables, outside, b * size + i, first_edge[i : i + 2], start[b : b + 2]):
                    continue
                for t in range(count):
                    mean[t] = spread[t] = 0.0
                for c in range(len(tables)):
                    level = outside[c, b * size + i]
                    for n in range(u(count)):
                        mean[n] += factors[c, t0 + n] * level
                if heads[b] < start[b + 1] - origin and survival[i, origin + heads[b] - 1] > 0:
                    for t in range(count):
                        mean[t] = far[0, i, tile + t] / survival[i, origin + heads[b] - 1]
                        spread[t] = max(far[1, i, tile + t] - far[0, i, tile + t] * mean[t], 0.0)
                one_by_one = min(longest, heads[b])
                if not consecutive and heads[b] == start[b + 1] - origin and longest > _SHORT:
                    one_by_one, last = np.int64(0), origin + longest - 1
                    cut = cuts[i, last] if len(cuts) and own else 0.0
                    for x in range(longest - 1 if len(cuts) else 0):
                        one_by_one = x + 1 if cuts[i, u(origin + x)] != cut else one_by_one
                    for t in range(count):
                        so_far[t] = max(survival[i, u(nodes[u(tile + t)])], 0.0)
                    for e in range(first_edge[i], first_edge[i + 1]):
                        stretch_moments(
                            tables, factors, nodes, tile, count, mass, e, origin, one_by_one,
                            reach[b, e], room, stretch,
                        )  # fmt: skip
                        for t in range(count):
                            q, centre, longer = stretch[0, t], stretch[1, t], so_far[t]
                            if q > 0:
                                scale, move = _shares(q, longer)
                                gap = centre - mean[t]
                                mean[t] = (centre if q > longer else mean[t]) + move * gap
                                spread[t] += stretch[2, t] + scale * (gap * gap)
                                so_far[t] += q
                    for t in range(count if cut else 0):
                        spread[t] *= 1 + cut / own
                reached = count  # The first node that a sojourn of the length x does not outlast.
                for x in range(one_by_one - 1, -1, -1):
                    while reached and nodes[u(tile + reached - 1)] >= origin + x:
                        reached -= 1
                    longer, first, stop = survival[i, u(origin + x)], u(reached), u(count)
                    for e in range(first_edge[i], first_edge[i + 1] if reached < count else 0):
                        q = mass[e, u(origin + x)]
                        if q <= 0:
                            continue
                        for c in range(len(tables)):
                            if consecutive:  # The same sum, with addresses that vectorise.
                                at = u(nodes[tile + reached] - x)
                                for n in range(stop - first):
                                    term = factors[c, t0 + first + n] * tables[c, e, at + n]
                                    g[first + n] = g[first + n] + term if c else term
                            else:
                                for n in range(first, stop):
                                    term = factors[c, t0 + n] * tables[c, e, u(nodes[t0 + n] - x)]
                                    g[n] = g[n] + term if c else term
                        longer = max(longer, 0.0)
                        scale, move = _shares(q, longer)
                        if len(cuts) and own:
                            scale *= 1 + cuts[i, u(origin + x)] / own
                        for n in range(first, stop):
                            gap = g[n] - mean[n]
                            mean[n] = (g[n] if q > longer else mean[n]) + move * gap
                            spread[n] += scale * (gap * gap)
                        longer += q
                for t in range(count if len(missed) else 0):
                    past, shift, change = 0.0, 0.0, 0.0
                    for c in range(len(tables)):
                        past += factors[c, tile + t] * outside[c, b * size + i]
                    for e in range(first_edge[i], first_edge[i + 1]):
                        at_node = 0.0
                        for c in range(len(tables)):
                            at_node += factors[c, tile + t] * tables[c, e, origin]
                        moved = missed[e, tile + t] * (at_node - past)
                        shift += moved
                        change += moved * (at_node + past - 2 * mean[t])
                    mended = spread[t] + change - shift * shift
                    spread[t] = 0.0 if abs(mended) < _SUM_ROUNDING * spread[t] else mended
                for t in range(count):
                    if not spread[t] <= ROUNDING * mean[t] * mean[t]:
                        variances[tile + t] += own * spread[t]
    return variances


@compiled(error_model="numpy")
def _shares(q: float, longer: float) -> tuple[float, float]:
    """The share of (g - M)^2 that adds to the spread, and that of g - M by which M moves.

    M moves from the nearer end, lest a huge M of no mass leave its rounding.
    """
    share = q / (longer + q)
    return share * longer, -longer / (longer + q) if q > longer else share


@compiled()
def _is_idle(tables: Floats, outside: Floats, state: int, edges: Ints, columns: Ints) -> bool:
    """Whether no sojourn in a state moves any of the curves."""
    for c in range(len(tables)):
        if outside[c, state]:
            return False
        for e in range(edges[0], edges[1]):
            for k in range(np.uint64(columns[0]), np.uint64(columns[1])):
                if tables[c, e, k]:
                    return False
    return True


def _at_means(kernel: Kernel, constant: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """g at each edge's mean sojourn less its state's mean of g, and that mean."""
    values = constant + np.where(slope != 0, slope * kernel.moments[0][:, None], 0)
    means = kernel.by_state(kernel.probability[:, None] * values)
    return values - means[kernel.source], means


@np.errstate(invalid="ignore")
def linear_variance(kernel: Kernel, constant: Floats, slope: Floats) -> Floats:
    """The variance for each column of g(e, x) = constant[e] + slope[e] x.

    Var_i(g) is the sum over i's edges of p_e ((E_e g - E_i g)^2 + slope_e^2 Var_e X). A cut adds
    the same sum for the sojourns that outlast it.
    """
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
    """The covariance of a sum of curves, as in `curve_variance`, with a linear g for each node.

    It is the formula of `curve_variance` with Cov_i in place of Var_i, for one kernel.
    """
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
