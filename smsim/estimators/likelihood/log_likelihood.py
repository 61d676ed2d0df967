"""The log-likelihood of a table of sojourns, with its gradient and Hessian.

A sojourn in i of length x adds the logarithm of

    p_ij f_ij(x)                        if it was seen to begin and to end in j
    sum_j p_ij P(X_ij > x)              if it was censored
    p_ij P(X_ij >= x) / m_i             if it began before the observation and ended in j
    sum_j p_ij E(X_ij - x)+ / m_i       if it outlasted the observation at both ends

The last two are the law of the time left in a process that has long been running.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.estimators.likelihood.parametrisations import Lengths, Parametrisation
from smsim.models import Law
from smsim.trajectories.sojourns import CENSORED, Sojourns

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NONE = np.empty(0)

Ways = dict[tuple[int, int], tuple[float, Law]]


@dataclass(frozen=True, eq=False)
class Weighted:
    """Distinct lengths in rising order, and how many sojourns have each."""

    length: Floats
    weight: Floats

    @classmethod
    def of(cls, length: Floats, weight: Floats | Ints) -> "Weighted":
        distinct, index = np.unique(length, return_inverse=True)
        return cls(distinct, np.bincount(index, weight, len(distinct)).astype(float))

    def coarse(self, bins: int) -> "Weighted":
        """The means of neighbouring lengths, in classes of equal count split at each doubling."""
        if len(self.length) <= 2 * bins:
            return self
        rank = np.arange(len(self.length)) * bins // len(self.length)
        starts = np.flatnonzero(np.diff(rank + np.frexp(self.length)[1], prepend=np.inf))
        weight = np.add.reduceat(self.weight, starts)
        return Weighted(np.add.reduceat(self.weight * self.length, starts) / weight, weight)


NOTHING = Weighted(_NONE, _NONE)


@dataclass(frozen=True, eq=False)
class Edge:
    """The sojourns that bear on one transition. The last two kinds are all those of its source."""

    source: int
    target: int
    ended: Weighted
    residual: Weighted = NOTHING
    censored: Weighted = NOTHING
    spanning: Weighted = NOTHING
    begun_before: float = 0.0

    @cached_property
    def own(self) -> Floats:
        """The weights of the terms that belong to this transition alone."""
        return np.concatenate([self.ended.weight, self.residual.weight])

    @cached_property
    def shared(self) -> Floats:
        """The weights of the terms that are summed over the next state. The last is m_i."""
        mean = [-self.begun_before] if self.begun_before else []
        return np.concatenate([self.censored.weight, self.spanning.weight, mean])

    def terms(self, law: Law) -> Floats:
        """The logarithms of this transition's factors, without p_ij: `own`, then `shared`."""
        parts = [law.logpdf(self.ended.length)]
        if len(self.residual.length):
            parts.append(law.logsf(self.residual.length - law.discrete))
        if len(self.censored.length):
            parts.append(law.logsf(self.censored.length))
        if self.begun_before:
            parts.append(np.log(_excess(law, np.append(self.spanning.length, 0))))
        return np.concatenate(parts)

    def coarse(self, bins: int) -> "Edge":
        kinds = (self.ended, self.residual, self.censored, self.spanning)
        ended, residual, censored, spanning = (kind.coarse(bins) for kind in kinds)
        return Edge(
            self.source, self.target, ended, residual, censored, spanning, self.begun_before
        )


def _excess(law: Law, x: Floats) -> Floats:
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
    size = len(sojourns.states)

    def cells(table: Sojourns | None) -> dict[tuple[int, int], Weighted]:
        if table is None:
            return {}
        rows = np.flatnonzero((table.count > 0) & (~table.censored | (table.duration > 0)))
        key = table.source[rows] * (size + 1) + table.target[rows] - CENSORED
        order = np.argsort(key, kind="stable")
        keys, starts = np.unique(key[order], return_index=True)
        return {
            (cell // (size + 1), cell % (size + 1) + CENSORED): Weighted.of(
                table.duration[part], table.count[part]
            )
            for cell, part in zip(keys.tolist(), np.split(rows[order], starts[1:]), strict=False)
        }

    whole, late = cells(sojourns), cells(sojourns.begun_before)
    begun = np.zeros(size)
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
            begun_before=float(begun[i]),
        )
        for i, j in sorted(whole.keys() | late.keys())
        if j != CENSORED
    ]


def lengths_of(edges: Sequence[Edge]) -> Lengths:
    """The lengths that bear on a law which these transitions share."""
    return Lengths(
        np.concatenate([edge.ended.length for edge in edges]),
        np.concatenate([edge.residual.length for edge in edges]),
        np.concatenate([kind.length for edge in edges for kind in (edge.censored, edge.spanning)]),
    )


class LogLikelihood:
    """The log-likelihood of some states' sojourns. Edge e has the law `charts[group[e]]`.

    A point holds log p_ij, up to a constant for each state, and then the coordinates of the laws.
    `low` and `high` pin each state's first log p_ij to 0.
    """

    def __init__(
        self, edges: Sequence[Edge], group: Sequence[int], charts: Sequence[Parametrisation]
    ) -> None:
        self.edges, self.group, self.charts = edges, group, charts
        sources = np.array([edge.source for edge in edges])
        self.exits = np.split(np.arange(len(edges)), np.flatnonzero(np.diff(sources)) + 1)
        ends = np.cumsum([len(edges), *(len(chart.low) for chart in charts)])
        self.slots = [np.arange(a, b) for a, b in zip(ends[:-1], ends[1:], strict=True)]
        reach = np.where(np.diff(sources, prepend=-1) == 0, 40.0, 0.0)
        self.low = np.concatenate([-reach, *(chart.low for chart in charts)])
        self.high = np.concatenate([reach, *(chart.high for chart in charts)])

    @property
    def n_parameters(self) -> int:
        return len(self.edges) - len(self.exits) + sum(c.n_parameters for c in self.charts)

    def probabilities(self, point: Floats) -> Floats:
        odds = np.exp(point[: len(self.edges)])
        return np.concatenate([odds[exits] / odds[exits].sum() for exits in self.exits])

    def ways(self, point: Floats) -> Ways:
        """The probability and the law of each transition."""
        laws = [chart.law(point[slot]) for chart, slot in zip(self.charts, self.slots, strict=True)]
        return {
            (edge.source, edge.target): (float(p), laws[group])
            for edge, group, p in zip(
                self.edges, self.group, self.probabilities(point), strict=True
            )
        }

    @np.errstate(all="ignore")
    def value(self, point: Floats) -> float:
        total = 0.0
        for exits in self.exits:
            terms = [
                self.charts[g].terms(point[self.slots[g]], self.edges[e].terms)
                for e in exits
                for g in [self.group[e]]
            ]
            total += self._state(exits, point, terms)[0]
        return total if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def expand(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, gradient and Hessian, the last by the formula of Louis for a mixture."""
        total, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for exits in self.exits:
            slots = [self.slots[self.group[e]] for e in exits]
            expansions = [
                self.charts[self.group[e]].expand(point[slot], self.edges[e].terms)
                for e, slot in zip(exits, slots, strict=True)
            ]
            value, weight, shares = self._state(exits, point, [each[0] for each in expansions])
            total += value
            involved = np.unique(np.concatenate([exits, *slots]))
            mean_score = np.zeros((len(involved), len(weight)))
            for e, slot, (_, first, second), share in zip(
                exits, slots, expansions, shares, strict=True
            ):
                own, place = self.edges[e].own, np.append(e, slot)
                weights = np.concatenate([own, (share * weight)[:-1]])
                score = np.zeros((len(place), len(weight)))
                score[0], score[1:, :-1] = 1, first[:, len(own) :]
                gradient[e] += own.sum() + share @ weight
                gradient[slot] += first @ weights
                curvature = (score * share * weight) @ score.T
                curvature[1:, 1:] += second(weights)
                hessian[place[:, None], place] += curvature
                mean_score[np.searchsorted(involved, place)] += score * share
            hessian[involved[:, None], involved] -= (mean_score * weight) @ mean_score.T
        sound = np.isfinite(total) and np.isfinite(hessian).all() and np.isfinite(gradient).all()
        return total if sound else -np.inf, gradient, hessian

    def _state(
        self, exits: np.ndarray, point: Floats, terms: Sequence[Floats]
    ) -> tuple[float, Floats, Floats]:
        """One state's value, the weights of its shared terms, and each edge's share in those.

        The sum of exp(log p_ij), which divides every term, is one more shared term.
        """
        shared = self.edges[exits[0]].shared
        value, count = 0.0, shared.sum()
        logs = np.zeros((len(exits), len(shared) + 1))
        for row, e, each in zip(logs, exits, terms, strict=True):
            own = self.edges[e].own
            value += own @ each[: len(own)] + own.sum() * point[e]
            count += own.sum()
            row[:-1] = each[len(own) :]
            row += point[e]
        top = logs.max(axis=0)
        parts = np.exp(logs - top)
        sums, weight = parts.sum(axis=0), np.append(shared, -count)
        return float(value + weight @ (top + np.log(sums))), weight, parts / sums
