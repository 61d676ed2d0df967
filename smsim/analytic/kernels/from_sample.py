"""The kernel that puts its mass on observed sojourns: empirical, or product-limit if censored."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.kernels.base import NO_ATOMS, SAME_TIME, Atoms, Cuts, Kernel, common_unit
from smsim.analytic.kernels.base import split_onto_lattice as split
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# The target of a row that stands for sojourns which come under observation at its duration.
_ENTERS = -2


class SampleKernel(Kernel):
    """A step function with one jump for each completed sojourn, which `points` lists."""

    estimated = stepped = True
    points: Atoms

    @classmethod
    def from_sojourns(
        cls,
        source: Ints,
        target: Ints,
        durations: Floats,
        n_states: int,
        absorbing: Bools,
        discrete: bool,
        counts: ArrayLike | None = None,
        entry: Floats | None = None,
    ) -> "SampleKernel":
        """The Aalen-Johansen estimate from rows that each stand for `counts` sojourns.

        A negative target says that the sojourn lasted longer than its duration. With none such,
        this is the empirical kernel. Rows in `absorbing` states are not used. With delayed
        `entry`, a row is at risk on (entry, duration].
        """
        self = cls()
        self.n_states, self.discrete, self.absorbing = n_states, discrete, absorbing
        counts = np.ones(len(source)) if counts is None else np.asarray(counts, dtype=float)
        if entry is not None:  # One that is censored as it enters is never at risk.
            counts = np.where((entry > 0) & (durations <= entry), 0.0, counts)
        at_risk, censored = _at_risk(source, target, counts, absorbing)
        if entry is not None:
            late = (entry > 0) & ~absorbing[source]
            at_risk -= np.bincount(source[late], counts[late], n_states)
            source, counts = np.append(source, source[late]), np.append(counts, counts[late])
            target = np.append(target, np.full(late.sum(), _ENTERS))
            durations, censored = np.append(durations, entry[late]), True
            # At one age the events come first, and the entries come before the censorings.
            order = np.lexsort((np.where(target < 0, target, _ENTERS - 1), durations))
        elif censored:
            order = np.lexsort((target < 0, durations))
        if censored:
            source, target = source[order], target[order]
            durations, counts = durations[order], counts[order]
        mass, self.weight, self.leftover, self.known_until, self.complete, cuts = _product_limit(
            source, target, durations, counts, absorbing, at_risk, censored
        )
        if cuts.shape[1]:
            self.cuts = Cuts(cuts[0].astype(np.int64), *cuts[1:])
        self.source, self.target, self.probability, self.first_edge, *points = _edges(
            source, target, durations, mass, n_states
        )
        self.points = Atoms(*points)
        return self

    def cdf(self, times: Floats) -> Floats:
        order = times.argsort()
        limits = times[order] * (1 + SAME_TIME * (not self.discrete))
        running = _bin(*self.points, limits, len(self.source)).cumsum(axis=1)
        values = np.empty((len(self.source), len(times)))
        # Scaled by its own total, so that an edge whose sojourns are all over has just its p.
        values[:, order] = running[:, :-1] / running[:, -1:] * self.probability[:, None]
        return values

    def lattice(self, step: float, length: int) -> tuple[Floats, Floats]:
        mass, beyond = np.zeros((len(self.source), length)), self.leftover + self.absorbing
        split(*self.points, self.source, float(step), mass, beyond)
        return mass, beyond

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        edge, position, mass = self.points
        size = len(self.source)
        mean = np.bincount(edge, mass * position, size) / self.probability
        spread = np.bincount(edge, mass * (position - mean[edge]) ** 2, size) / self.probability
        return mean, np.where(spread > (SAME_TIME * mean) ** 2, spread, 0.0)

    def moments_beyond(self, edge: int, positions: Floats) -> tuple[Floats, Floats, Floats]:
        rows = np.flatnonzero(self.points.edge == edge)
        rows = rows[self.points.position[rows].argsort()]
        position, mass = self.points.position[rows], self.points.mass[rows]
        centre = self.moments[0][edge]
        terms = mass * (position - centre) ** np.arange(3)[:, None]
        tails = np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        left, first, second = tails[:, position.searchsorted(positions, side="right")]
        shift, square = (sums / np.maximum(left, 1e-300) for sums in (first, second))
        return left, centre + shift, np.maximum(square - shift**2, 0)

    @cached_property
    def atoms(self) -> Atoms:
        """Ties that hold a quarter of an edge's rows: the mark of a fixed sojourn in the model."""
        if self.discrete:
            return NO_ATOMS
        edges, positions, masses = _heavy_ties(*self.points, len(self.source))
        return Atoms(edges.astype(np.int64), positions, masses)

    def unit(self, least: float) -> float | None:
        if self.discrete or not len(self.source):
            return 1.0 if self.discrete else least
        return common_unit(self.points.position, least)


@compiled()
def _at_risk(source: Ints, target: Ints, counts: Floats, absorbing: Bools) -> tuple[Floats, bool]:
    """The number of sojourns in each state, and whether any is censored."""
    at_risk, censored = np.zeros(len(absorbing)), False
    for row in range(len(source)):
        if counts[row] > 0 and not absorbing[source[row]]:
            at_risk[source[row]] += counts[row]
            censored |= target[row] < 0
    return at_risk, censored


@compiled()
def _product_limit(
    source: Ints,
    target: Ints,
    durations: Floats,
    counts: Floats,
    absorbing: Bools,
    at_risk: Floats,
    censored: bool,
) -> tuple[Floats, Floats, Floats, Floats, bool, Floats]:
    """Each row's mass, then the kernel's weight, leftover, known_until, complete and cuts.

    A completed sojourn weighs S(x-) / Y(x). That is 1 / N at first, and grows whenever a censored
    sojourn hands its weight on to the longer ones, and falls whenever one enters late. Both need
    the rows sorted. While none is at risk, S stays as it is (Andersen, Borgan, Gill and Keiding,
    "Statistical Models Based on Counting Processes", section IV.3).
    """
    size = len(absorbing)
    mass, each = np.zeros(len(source)), np.zeros(size)
    weight, leftover, known_until = np.zeros(size), np.zeros(size), np.full(size, np.inf)
    cuts, n_cuts = np.empty((4, len(source) if censored else 0)), 0
    rounding = 1e-13 * at_risk
    for i in range(size):
        each[i] = 1 / at_risk[i] if at_risk[i] else 0.0
        leftover[i] = not (at_risk[i] or absorbing[i])
    for row in range(len(source)):
        i, count = source[row], counts[row]
        if count <= 0 or absorbing[i]:
            continue
        survival = each[i] * at_risk[i] if at_risk[i] > rounding[i] else leftover[i]
        if target[row] == _ENTERS:
            at_risk[i] += count
            leftover[i], known_until[i] = 0.0, np.inf
        else:
            at_risk[i] -= count
        if target[row] >= 0:
            mass[row] = each[i] * count
            weight[i] = weight[i] or each[i]
        elif not survival:
            each[i] = 0.0
        elif at_risk[i] <= rounding[i]:
            leftover[i], known_until[i] = survival, durations[row]
        else:
            before, each[i] = each[i], survival / at_risk[i]
            if weight[i]:
                cuts[0, n_cuts], cuts[1, n_cuts] = i, durations[row]
                cuts[2, n_cuts], cuts[3, n_cuts] = each[i] - before, survival
                n_cuts += 1
    complete = True
    for i in range(size):
        if not weight[i] and not absorbing[i]:
            leftover[i], known_until[i] = 1.0, -np.inf
        complete &= leftover[i] == 0
    return mass, weight, leftover, known_until, complete, cuts[:, :n_cuts].copy()


@compiled()
def _edges(
    source: Ints, target: Ints, durations: Floats, mass: Floats, size: int
) -> tuple[Ints, Ints, Floats, Ints, Ints, Floats, Floats]:
    """The edges (source, target, probability, first_edge), then the rows with mass as points."""
    number, n_points, n_edges = np.zeros((size, size), np.int64), 0, 0
    for row in range(len(mass)):
        if mass[row]:
            n_points += 1
            n_edges += 1 - number[source[row], target[row]]
            number[source[row], target[row]] = 1
    sources, targets = np.empty(n_edges, np.int64), np.empty(n_edges, np.int64)
    first_edge, e = np.zeros(size + 1, np.int64), 0
    for i in range(size):
        for j in range(size):
            if number[i, j]:
                number[i, j], sources[e], targets[e] = e, i, j
                e += 1
        first_edge[i + 1] = e
    probability, edge = np.zeros(n_edges), np.empty(n_points, np.int64)
    position, weight, k = np.empty(n_points), np.empty(n_points), 0
    for row in range(len(mass)):
        if mass[row]:
            edge[k], position[k] = number[source[row], target[row]], durations[row]
            weight[k] = mass[row]
            probability[edge[k]] += mass[row]
            k += 1
    return sources, targets, probability, first_edge, edge, position, weight


@compiled()
def _bin(edge: Ints, position: Floats, mass: Floats, limits: Floats, n_edges: int) -> Floats:
    """Each edge's mass up to the first of the rising `limits`, between them, and past the last."""
    bins = np.zeros((n_edges, len(limits) + 1))
    for k in range(len(edge)):
        low, width = 0, len(limits)
        while width > 1:
            half = width // 2
            low += half * (limits[low + half - 1] < position[k])
            width -= half
        bins[edge[k], low + (limits[low] < position[k])] += mass[k]
    return bins


@compiled()
def _heavy_ties(edge: Ints, position: Floats, mass: Floats, n_edges: int) -> Floats:
    """The edge, position and mass of each such tie, without sorting.

    Four counters keep every value that fills over a fifth of an edge's rows (Misra and Gries,
    "Finding repeated elements"); a second pass counts them.
    """
    value, count = np.zeros((n_edges, 4)), np.zeros((n_edges, 4))
    for k in range(len(edge)):
        e, x, slot = edge[k], position[k], -1
        for j in range(4):
            if count[e, j] and abs(value[e, j] - x) <= SAME_TIME * x:
                slot = j
                break
            if not count[e, j]:
                slot = j
        if slot < 0:
            for j in range(4):
                count[e, j] -= 1
        else:
            value[e, slot] = value[e, slot] if count[e, slot] else x
            count[e, slot] += 1
    tied, held, rows = np.zeros((n_edges, 4)), np.zeros((n_edges, 4)), np.zeros(n_edges)
    for k in range(len(edge)):
        e, x = edge[k], position[k]
        rows[e] += 1
        for j in range(4):
            if count[e, j] and abs(value[e, j] - x) <= SAME_TIME * x:
                tied[e, j] += 1
                held[e, j] += mass[k]
                break
    found, n = np.empty((3, 4 * n_edges)), 0
    for e in range(n_edges):
        for j in range(4):
            if tied[e, j] >= max(2.0, min(4.0, rows[e]), rows[e] / 4):
                found[0, n], found[1, n], found[2, n] = e, value[e, j], held[e, j]
                n += 1
    return found[:, :n].copy()
