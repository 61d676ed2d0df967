"""The log-likelihood of a table of sojourns, with its gradient and Hessian.

With m_i the mean sojourn, a sojourn in i of length x adds the logarithm of

    p_ij f_ij(x)                        if it was seen to begin and to end in j
    sum_j p_ij P(X_ij > x)              if it was censored
    p_ij P(X_ij >= x) / m_i             if it began before the observation and ended in j
    sum_j p_ij E(X_ij - x)+ / m_i       if it outlasted the observation at both ends

The last two are the law of the time left in a process that has long been running. A sojourn that
came under observation at the known age a is divided by sum_j p_ij P(X_ij > a). A clock's likelihood
is that of a state with one exit, since the sojourns that its rivals ended count as censored.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.estimators.likelihood.parameter_space import ParameterSpace
from smsim.estimators.likelihood.parametrisations import Expansion, finite_differences
from smsim.estimators.likelihood.sample import Edge, Terms

# The value, the gradient and the Hessian. Impossible data have the value minus infinity.
Derivatives = tuple[float, Floats, Floats]


class Objective(Protocol):
    """A log-likelihood, as Newton's method sees it."""

    space: ParameterSpace

    def value(self, point: Floats) -> float: ...

    def derivatives(self, point: Floats) -> Derivatives: ...


class LogLikelihood:
    """The log-likelihood of the sojourns in `edges`, which are the transitions of `space`."""

    def __init__(self, edges: Sequence[Edge], space: ParameterSpace) -> None:
        self.edges, self.space = edges, space
        self._laws = [(*space.of_transition(e), edge) for e, edge in enumerate(edges)]
        self._counts = np.array([edge.own.sum() for edge in edges])

    def value(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            terms = [each.terms(point[slot], edge.terms)[None] for each, slot, edge in self._laws]
            total = 0.0
            for mixture in self.space.mixtures:
                total += self._mixture(mixture, point, terms, _NO_GRADIENT, _NO_HESSIAN)[0]
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, point: Floats) -> Derivatives:
        """The Hessian of a mixture is by Louis (1982), "Finding the observed information matrix
        when using the EM algorithm": the mean Hessian of its parts plus their scores' variance."""
        total, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        with np.errstate(all="ignore"):
            found = [each.expand(point[slot], edge.terms) for each, slot, edge in self._laws]
            tables = [expansion.table for expansion in found]
            for mixture in self.space.mixtures:
                value, weights = self._mixture(mixture, point, tables, gradient, hessian)
                total += value
                for e, weight in zip(mixture, weights, strict=True):
                    slot = self._laws[e][1]
                    gradient[slot] += tables[e][1:] @ weight
                    hessian[slot, slot] += found[e].hessian(weight)
            sound = np.isfinite(total + hessian.sum() + gradient.sum())
        return total if sound else -np.inf, gradient, hessian

    def _mixture(
        self, exits: range, point: Floats, tables: list[Floats], gradient: Floats, hessian: Floats
    ) -> tuple[float, list[Floats]]:
        """One state's value, and the weights with which each of its laws' terms enters it."""
        edges = self.edges[exits.start : exits.stop]
        if len(edges) == 1:
            return float(tables[exits.start][0] @ edges[0].weights), [edges[0].weights]
        value, parts, coordinates = 0.0, [], []
        for e, edge in zip(exits, edges, strict=True):
            table, first = tables[e], self._laws[e][1].start
            value += float(table[0, : len(edge.own)] @ edge.own)
            parts.append(table[:, len(edge.own) :])
            coordinates += [e, *range(first, first + len(table) - 1)]
        mixed, weights = _mix(
            np.concatenate(parts), np.array(coordinates), edges[0].shared, self._counts,
            point, gradient, hessian,
        )  # fmt: skip
        pairs = zip(edges, weights, strict=True)
        return float(value + mixed), [np.concatenate([edge.own, shared]) for edge, shared in pairs]


_NO_GRADIENT, _NO_HESSIAN = np.empty(0), np.empty((0, 0))


@compiled(error_model="numpy")
def _mix(
    table: Floats,
    coordinate: Ints,
    weight: Floats,
    counts: Floats,
    point: Floats,
    gradient: Floats,
    hessian: Floats,
) -> tuple[float, Floats]:
    """sum_e N_e log p_e + sum_k weight_k log(sum_e p_e exp(term_ek)), and each term's weight.

    `table` has, for each transition e, a row of its terms (whose `coordinate` is e, that of log
    p_e) and then the rows of their derivatives. The p_e are not normalised, so the logarithm of
    their sum is one more column, of terms that are 0. Added to `gradient` and `hessian` is all but
    the weighted sums of the terms' own derivatives.
    """
    rows, columns = table.shape
    heads = [row for row in range(rows) if coordinate[row] < len(counts)]
    weights = np.empty((len(heads), columns))
    score, mean_score = np.zeros(rows), np.zeros(rows)
    value, size = 0.0, weight.sum()
    for head in heads:
        e = coordinate[head]
        value, size = value + counts[e] * point[e], size + counts[e]
        if len(gradient):
            gradient[e] += counts[e]
    share = np.empty(len(heads))
    for k in range(columns + 1):
        inside, top, total = k < columns, -np.inf, 0.0
        w = weight[k] if inside else -size
        for n, head in enumerate(heads):
            share[n] = point[coordinate[head]] + (table[head, k] if inside else 0.0)
            top = max(top, share[n])
        for n in range(len(heads)):
            share[n] = np.exp(share[n] - top)
            total += share[n]
        value += w * (top + np.log(total))
        for n, head in enumerate(heads):
            part = share[n] / total
            if inside:
                weights[n, k] = w * part
            if not len(gradient):
                continue
            gradient[coordinate[head]] += w * part
            stop = heads[n + 1] if n + 1 < len(heads) else rows
            for r in range(head, stop):
                score[r] = 1.0 if r == head else table[r, k] if inside and part > 0 else 0.0
                mean_score[r] = part * score[r]
            for r in range(head, stop):
                for s in range(head, stop):
                    hessian[coordinate[r], coordinate[s]] += w * mean_score[r] * score[s]
        for r in range(rows if len(gradient) else 0):
            for s in range(rows):
                hessian[coordinate[r], coordinate[s]] -= w * mean_score[r] * mean_score[s]
    return value, weights


class TiedClocks:
    """The log-likelihood of clocks in discrete time, where several may ring at the same step.

    A tie is split evenly, as in `smsim.models.laws.race`. So where `separate` gives a loser the
    factor S(x), the losers of a race together have the integral over u in [0, 1] of the product of
    their (1 - u) S(x) + u S(x - 1). The ratio of the two is differentiated by finite differences.
    """

    def __init__(self, separate: LogLikelihood) -> None:
        self.separate, self.space = separate, separate.space

    def value(self, point: Floats) -> float:
        total = self.separate.value(point) + float(self._ties(point)[0])
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, point: Floats) -> Derivatives:
        space, first = self.space, len(self.space.pairs)
        value, gradient, hessian = self.separate.derivatives(point)
        parts = zip(space.parametrisations, space.slots, strict=True)
        ties: Expansion = finite_differences(
            lambda at: self._ties(np.append(point[:first], at)),
            point[first:],
            np.concatenate([each.steps(point[slot]) for each, slot in parts]),
            space.low[first:],
            space.high[first:],
        )
        gradient[first:] += ties.table[1:, 0]
        hessian[first:, first:] += ties.hessian(np.ones(1))
        value += float(ties.table[0, 0])
        return value if np.isfinite(value) else -np.inf, gradient, hessian

    @np.errstate(all="ignore")
    def _ties(self, point: Floats) -> Floats:
        total = np.zeros(1)
        for exits in self.space.exits:
            nodes, weights = np.polynomial.legendre.leggauss(len(exits) // 2 + 1)
            for winner in exits:
                won = self.separate.edges[winner].ended
                steps = Terms(np.concatenate([won.length - 1, won.length]), 0)
                factors = np.ones((len(won.length), len(nodes)))
                for each, slot in (self.space.of_transition(e) for e in exits if e != winner):
                    before, after = each.terms(point[slot], steps).reshape(2, -1)
                    factors *= 1 + np.expm1(before - after)[:, None] * (nodes + 1) / 2
                total += won.weight @ np.log(factors @ weights / 2)
        return total
