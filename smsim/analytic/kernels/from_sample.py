"""The kernel that puts its mass on observed sojourns: empirical, or product-limit if censored."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.kernels.base import (
    NO_ATOMS,
    SAME_TIME,
    Atoms,
    Cuts,
    Kernel,
    common_unit,
    split_batch,
)
from smsim.analytic.kernels.heavy_ties import heavy_ties
from smsim.analytic.kernels.product_limit import Rows, product_limit
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled, plus

_CELLS_PER_LIMIT = 32  # of `_bin`; a point then seldom shares its cell with a limit


class SampleKernel(Kernel):
    """A step function with one jump for each completed sojourn, which `points` lists.

    In a batch, sample b has the points from `first_point[b]` up to `first_point[b + 1]`.
    """

    estimated = stepped = True
    points: Atoms
    first_point: Ints
    _rows: Rows
    _last_cdf: tuple[bytes | None, Floats] = (None, np.empty(0))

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
        start: Ints | None = None,
    ) -> "SampleKernel":
        """The Aalen-Johansen estimate from rows that each stand for `counts` sojourns.

        A negative target says that the sojourn lasted longer than its duration. With none such,
        this is the empirical kernel. Rows in `absorbing` states are not used. With delayed
        `entry`, a row is at risk on (entry, duration]. In a batch, sample b has the rows from
        `start[b]` up to `start[b + 1]`.
        """
        counts = np.ones(len(source)) if counts is None else np.asarray(counts, dtype=float)
        start = np.array([0, len(source)]) if start is None else start
        rows = Rows(source, target, durations, counts, entry, start)
        return cls._from_rows(rows, absorbing, discrete)

    @classmethod
    def _from_rows(cls, rows: Rows, absorbing: Bools, discrete: bool) -> "SampleKernel":
        self = cls()
        self.n_states, self.discrete, self.absorbing = len(absorbing), discrete, absorbing
        self.n_samples, self._rows = len(rows.start) - 1, rows
        mass, self.weight, self.leftover, self.known_until, cuts = product_limit(rows, absorbing)
        self.complete = not self.leftover.any()
        if cuts.shape[1]:
            self.cuts = Cuts(cuts[0].astype(np.int64), *cuts[1:].copy())
        self.source, self.target, self.probability, self.first_edge, self.first_point, *points = (
            _edges(rows.source, rows.target, rows.duration, mass, rows.start, self.n_states)
        )
        self.points = Atoms(*points)
        return self

    def select(self, samples: Sequence[int]) -> "SampleKernel":
        if len(samples) == self.n_samples:
            return self
        return self._from_rows(self._rows.select(samples), self.absorbing, self.discrete)

    @cached_property
    def by_edge(self) -> tuple[Ints, Floats, Floats]:
        """Where the points of each of the batch's edges begin, then their positions and masses."""
        return _by_edge(*self.points, self.first_point, len(self.source))

    def cdf(self, times: Floats) -> Floats:
        if self._last_cdf[0] != times.tobytes():  # Each curve of a question asks for the same.
            self._last_cdf = times.tobytes(), self._cdf(times[: len(times) // self.n_samples])
        return self._last_cdf[1].copy()

    def _cdf(self, times: Floats) -> Floats:
        order, probability = times.argsort(), self.probability[:, None]
        limits = times[order] * (1 + SAME_TIME * (not self.discrete))
        running = _bin(*self.points, self.first_point, limits, len(self.source)).cumsum(axis=1)
        values = np.empty((len(probability), len(times)))
        # Scaled by its own total, so that an edge whose sojourns are all over has just its p.
        values[:, order] = running[:, :-1] / np.maximum(running[:, -1:], 1e-300) * probability
        by_edge = values.reshape(self.n_samples, len(self.source), len(times)).swapaxes(0, 1)
        return by_edge.reshape(len(self.source), self.n_samples * len(times))

    def lattice(self, step: float, length: int) -> tuple[Floats, Floats]:
        return self.lattices(step, np.arange(self.n_samples + 1) * length)

    def lattices(self, step: float, start: Ints) -> tuple[Floats, Floats]:
        mass = np.zeros((len(self.source), start[-1]))
        beyond = (self.leftover.reshape(self.n_samples, -1) + self.absorbing).ravel()
        split_batch(*self.points, self.source, float(step), mass, beyond, self.first_point, start)
        return mass, beyond

    def cuts_on_lattice(self, step: float, start: Ints) -> Floats:
        """By state and node, the change in the mean weight of the sojourns that the node holds."""
        edge, position, mass = self.points
        sums = np.zeros((2, self.n_states, start[-1]))
        states, beyond = np.arange(self.n_states), np.zeros(self.n_samples * self.n_states)
        source = self.source[edge]
        for own, masses in zip(sums, (mass, mass * self._cuts_before), strict=True):
            split_batch(
                source, position, masses, states, float(step), own, beyond, self.first_point, start
            )
        return _changes_of_ratio(sums[1], sums[0], start)

    @cached_property
    def _cuts_before(self) -> Floats:
        """For each point, the sum of the weights of its state's cuts at shorter ages."""
        edge, position, _ = self.points
        first_cut = self.cuts.state.searchsorted(np.arange(self.n_samples * self.n_states + 1))
        sample = np.arange(self.n_samples).repeat(np.diff(self.first_point))
        states = sample * self.n_states + self.source[edge]
        return _sums_before(states, position, first_cut, self.cuts.position, self.cuts.weight)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        mean, spread = _moments(*self.by_edge, self.probability)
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
        edges, positions, masses = heavy_ties(*self.by_edge)
        return Atoms(edges.astype(np.int64), positions, masses)

    def unit(self, least: float, sample: int = 0) -> float | None:
        """The unit of one sample. Those that are solved as a batch must all have the same."""
        if self.discrete:
            return 1.0
        positions = self.points.position[self.first_point[sample] : self.first_point[sample + 1]]
        return common_unit(positions, least) if len(positions) else least


@compiled()
def _edges(
    source: Ints, target: Ints, durations: Floats, mass: Floats, start: Ints, size: int
) -> tuple[Ints, Ints, Floats, Ints, Ints, Ints, Floats, Floats]:
    """Source, target, probability, first_edge and first_point; then the points."""
    u = np.uint64
    number, n_points, n_edges = np.zeros((size, size), np.int64), 0, 0
    for row in range(len(mass)):
        if mass[row]:
            n_points += 1
            number[u(source[row]), u(target[row])] = 1
    for i in range(size):
        for j in range(size):
            n_edges += number[i, j]
    sources, targets = np.empty(n_edges, np.int64), np.empty(n_edges, np.int64)
    first_edge, e = np.zeros(size + 1, np.int64), 0
    for i in range(size):
        for j in range(size):
            if number[i, j]:
                number[i, j], sources[e], targets[e] = e, i, j
                e += 1
        first_edge[i + 1] = e
    probability, first_point = np.zeros((len(start) - 1) * n_edges), np.zeros(len(start), np.int64)
    edge, position, weight = np.empty(n_points, np.int64), np.empty(n_points), np.empty(n_points)
    k = 0
    for b in range(len(start) - 1):
        for row in range(u(start[b]), u(start[b + 1])):
            if mass[row]:
                e = number[u(source[row]), u(target[row])]
                edge[u(k)], position[u(k)], weight[u(k)] = e, durations[row], mass[row]
                probability[u(b * n_edges + e)] += mass[row]
                k += 1
        first_point[b + 1] = k
    return sources, targets, probability, first_edge, first_point, edge, position, weight


@compiled()
def _by_edge(
    edge: Ints, position: Floats, mass: Floats, first_point: Ints, n_edges: int
) -> tuple[Ints, Floats, Floats]:
    u, first = np.uint64, np.zeros((len(first_point) - 1) * n_edges + 1, np.int64)
    positions, masses, free = np.empty(len(edge)), np.empty(len(edge)), np.empty(n_edges, np.int64)
    for b in range(len(first_point) - 1):
        free.fill(0)
        for k in range(u(first_point[b]), u(first_point[b + 1])):
            free[u(edge[k])] += 1
        for e in range(n_edges):
            first[b * n_edges + e + 1] = first[b * n_edges + e] + free[e]
            free[e] = first[b * n_edges + e]
        for k in range(u(first_point[b]), u(first_point[b + 1])):
            place = u(free[u(edge[k])])
            free[u(edge[k])] += 1
            positions[place], masses[place] = position[k], mass[k]
    return first, positions, masses


@compiled()
def _moments(
    first: Ints, position: Floats, mass: Floats, probability: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of each edge's points; 0 where it has none."""
    u, means, spreads = np.uint64, np.empty(len(probability)), np.empty(len(probability))
    for e in range(len(probability)):
        total, squares = 0.0, 0.0
        for k in range(u(first[e]), u(first[e + 1])):
            total = plus(total, mass[k] * position[k])
        mean = total / (probability[e] or 1.0)
        for k in range(u(first[e]), u(first[e + 1])):
            squares = plus(squares, mass[k] * (position[k] - mean) ** 2)
        means[e], spreads[e] = mean, squares / (probability[e] or 1.0)
    return means, spreads


@compiled()
def _sums_before(
    states: Ints, position: Floats, first_cut: Ints, ages: Floats, weights: Floats
) -> Floats:
    running, sums = weights.copy(), np.zeros(len(states))
    for s in range(len(first_cut) - 1):
        for k in range(first_cut[s] + 1, first_cut[s + 1]):
            running[k] += running[k - 1]
    for k in range(len(states)):
        low, high = first_cut[states[k]], first_cut[states[k] + 1]
        while low < high:
            middle = (low + high) // 2
            if ages[middle] < position[k]:
                low, sums[k] = middle + 1, running[middle]
            else:
                high = middle
    return sums


@compiled()
def _changes_of_ratio(above: Floats, below: Floats, start: Ints) -> Floats:
    """Along each sample's nodes, where the ratio starts at 0 and stays as it is over empty ones."""
    changes = np.zeros_like(above)
    for i in range(len(above)):
        for b in range(len(start) - 1):
            last = 0.0
            for k in range(np.uint64(start[b]), np.uint64(start[b + 1])):
                if below[i, k] > 0:
                    ratio = above[i, k] / below[i, k]
                    changes[i, k], last = ratio - last, ratio
    return changes


@compiled()
def _bin(
    edge: Ints, position: Floats, mass: Floats, first_point: Ints, limits: Floats, n_edges: int
) -> Floats:
    """Each edge's mass up to the first of the rising `limits`, between them, and past the last.

    Equal cells, most of which hold no limit, tell where to search (Chen and Asau, "On generating
    random variates from an empirical distribution").
    """
    u, cells = np.uint64, _CELLS_PER_LIMIT * len(limits)
    scale = cells / max(limits[-1], 1e-290)
    below = np.zeros(cells + 2, np.int64)
    for limit in limits:
        below[int(min(limit * scale, cells)) + 1] += 1
    for cell in range(cells + 1):
        below[cell + 1] += below[cell]
    bins = np.zeros(((len(first_point) - 1) * n_edges, len(limits) + 1))
    for b in range(len(first_point) - 1):
        for k in range(u(first_point[b]), u(first_point[b + 1])):
            cell = int(min(position[k] * scale, cells))
            low, high = below[u(cell)], below[u(cell + 1)]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if limits[u(middle)] < position[k] else (low, middle)
            bins[u(b * n_edges + edge[k]), u(low)] += mass[k]
    return bins
