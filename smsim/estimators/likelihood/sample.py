"""A table of sojourns, sorted into the kinds of term that they give the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.models import Law
from smsim.trajectories.sojourns import CENSORED, Sojourns

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Distinct lengths in rising order, and how many sojourns have each."""

    length: Floats
    weight: Floats

    @classmethod
    def of(cls, length: Floats, weight: Floats | Ints) -> "Weighted":
        distinct, index = np.unique(length, return_inverse=True)
        return cls(distinct, np.bincount(index, weight, len(distinct)).astype(float))

    @classmethod
    def joined(cls, parts: Sequence["Weighted"]) -> "Weighted":
        lengths, weights = zip(*((part.length, part.weight) for part in parts), strict=True)
        return cls.of(np.concatenate(lengths), np.concatenate(weights))

    def binned(self, bins: int) -> "Weighted":
        """The means of neighbouring lengths, in classes of equal count split at each doubling."""
        if len(self.length) <= 2 * bins:
            return self
        rank = np.arange(len(self.length)) * bins // len(self.length)
        starts = np.flatnonzero(np.diff(rank + np.frexp(self.length)[1], prepend=np.inf))
        weight = np.add.reduceat(self.weight, starts)
        return Weighted(np.add.reduceat(self.weight * self.length, starts) / weight, weight)


NOTHING = Weighted(_NONE, _NONE)


class Terms(NamedTuple):
    """Functions of a law, in order: log f(x) at the first `densities` of the `points`,
    log P(X >= x) at `residual`, log P(X > x) at the other points, and log E(X - x)+ at `excess`."""

    points: Floats
    densities: int
    residual: Floats = _NONE
    excess: Floats = _NONE

    def __call__(self, law: Law) -> Floats:
        parts = [law.logpdf(self.points[: self.densities])]
        if len(self.residual):
            parts.append(law.logsf(self.residual - law.discrete))
        if len(self.points) > self.densities:
            parts.append(law.logsf(self.points[self.densities :]))
        if len(self.excess):
            parts.append(np.log(_mean_excess(law, self.excess)))
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Edge:
    """The sojourns that bear on one transition.

    Those that took it were seen whole (`ended`), or began before the observation (`residual`).
    The other kinds are all those of its source: `censored` at the end, `spanning` the observation,
    and the ages at a delayed `entry`. `begun_before` counts the source's residual and spanning.
    """

    source: int
    target: int
    ended: Weighted
    residual: Weighted = NOTHING
    censored: Weighted = NOTHING
    spanning: Weighted = NOTHING
    entry: Weighted = NOTHING
    begun_before: float = 0.0

    @cached_property
    def own(self) -> Floats:
        """The weights of the terms that belong to this transition alone."""
        return np.concatenate([self.ended.weight, self.residual.weight])

    @cached_property
    def shared(self) -> Floats:
        """The weights of the terms that are summed over the next state. A divisor's is negative."""
        mean = [-self.begun_before] if self.begun_before else []
        return np.concatenate(
            [self.censored.weight, -self.entry.weight, self.spanning.weight, mean]
        )

    @cached_property
    def weights(self) -> Floats:
        return np.concatenate([self.own, self.shared])

    @cached_property
    def terms(self) -> Terms:
        """The logarithms of this transition's factors, without p_ij: `own`, then `shared`."""
        points = np.concatenate([self.ended.length, self.censored.length, self.entry.length])
        excess = np.append(self.spanning.length, 0) if self.begun_before else _NONE
        return Terms(points, len(self.ended.length), self.residual.length, excess)

    @cached_property
    def power_sums(self) -> Floats:
        """The count, sum and sum of squares of the lengths that took it, and of the unfinished."""
        sums = np.array(
            [
                [kind.weight.sum(), kind.weight @ kind.length, kind.weight @ kind.length**2]
                for kind in (self.ended, self.residual, self.censored, self.spanning)
            ]
        )
        return sums[::2] + sums[1::2]

    def binned(self, bins: int) -> "Edge":
        kinds = {field.name: getattr(self, field.name) for field in fields(self)}
        coarse = {name: x.binned(bins) for name, x in kinds.items() if isinstance(x, Weighted)}
        return replace(self, **coarse)  # type: ignore[arg-type]


def _mean_excess(law: Law, x: Floats) -> Floats:
    """E(X - x)+, which is the mean less the integral of P(X > u) up to x."""
    if law.discrete:
        below = np.append(0, np.cumsum(law.sf(np.arange(x.max()))))[x.astype(int)]
    else:
        grid = x.max() * np.append(np.geomspace(1e-9, 0.05, 40), np.linspace(0, 1, 100))
        mesh = np.union1d(np.append(grid, x), law.breaks[law.breaks < x.max()])
        half = np.diff(mesh) / 2
        pieces = half * (law.sf((mesh[:-1] + half)[:, None] + half[:, None] * _NODES) @ _WEIGHTS)
        below = np.append(0, np.cumsum(pieces))[np.searchsorted(mesh, x)]
    excess = law.mean - below
    return np.where(excess > 1e-12 * below, excess, 0)


def edges_of(sojourns: Sojourns) -> list[Edge]:
    """The transitions that were seen, sorted by source and target."""
    whole, late = _by_transition(sojourns), _by_transition(sojourns.begun_before)
    entries = {}
    if sojourns.entry is not None:
        censored = np.full_like(sojourns.target, CENSORED)
        entries = _by_transition(replace(sojourns, target=censored, duration=sojourns.entry))
    begun = np.zeros(len(sojourns.states))
    for (i, _), cell in late.items():
        begun[i] += cell.weight.sum()
    return [
        Edge(
            i,
            j,
            ended=whole.get((i, j), NOTHING),
            residual=late.get((i, j), NOTHING),
            censored=whole.get((i, CENSORED), NOTHING),
            spanning=late.get((i, CENSORED), NOTHING),
            entry=entries.get((i, CENSORED), NOTHING),
            begun_before=float(begun[i]),
        )
        for i, j in sorted(whole.keys() | late.keys())
        if j != CENSORED
    ]


def _by_transition(table: Sojourns | None) -> dict[tuple[int, int], Weighted]:
    """The lengths by source and target. One that is censored at 0 says nothing, and is left out."""
    if table is None:
        return {}
    width = len(table.states) + 1
    rows = np.flatnonzero((table.count > 0) & (~table.censored | (table.duration > 0)))
    key = table.source[rows] * width + table.target[rows] - CENSORED
    order = np.argsort(key, kind="stable")
    keys, starts = np.unique(key[order], return_index=True)
    return {
        (cell // width, cell % width + CENSORED): Weighted.of(
            table.duration[part], table.count[part]
        )
        for cell, part in zip(keys.tolist(), np.split(rows[order], starts[1:]), strict=False)
    }


def sample_size(edges: Sequence[Edge]) -> int:
    """The number of sojourns in the states that were left, censored ones included."""
    by_source = {edge.source: edge for edge in edges}.values()
    finished = sum(edge.power_sums[0, 0] for edge in edges)
    return round(finished + sum(edge.power_sums[1, 0] for edge in by_source))


def without_begun_before(edges: Sequence[Edge]) -> list[Edge]:
    """Leave out the sojourns that began before the observation, in states with several exits."""
    sources = [edge.source for edge in edges]
    return [
        replace(edge, residual=NOTHING, spanning=NOTHING, begun_before=0.0) if racing else edge
        for edge in edges
        for racing in [sources.count(edge.source) > 1]
        if len(edge.ended.length) or not racing
    ]


def as_clocks(edges: Sequence[Edge]) -> list[Edge]:
    """Each transition as a clock, for which a sojourn that another one ended is censored."""
    return [
        replace(edge, censored=Weighted.joined([edge.censored, *lost])) if lost else edge
        for edge in edges
        for lost in [[e.ended for e in edges if e.source == edge.source and e is not edge]]
    ]


class Lengths(NamedTuple):
    """What a parametrisation must know of its sojourns: those that ended, and the others."""

    ended: Floats
    residual: Floats
    censored: Floats

    @classmethod
    def of(cls, edges: Sequence[Edge]) -> "Lengths":
        """The lengths that bear on a law which these transitions share."""
        unfinished = (kind for edge in edges for kind in (edge.censored, edge.spanning))
        return cls(
            np.concatenate([edge.ended.length for edge in edges]),
            np.concatenate([edge.residual.length for edge in edges]),
            np.concatenate([kind.length for kind in unfinished]),
        )
