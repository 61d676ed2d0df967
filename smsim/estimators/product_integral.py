"""The Aalen-Johansen product integral on calendar time, and each trajectory's influence on it.

With Y_i(u) trajectories at risk in state i just before u, of which dN_ij(u) jump to j at u,

    p(t) = p(0) prod_{u <= t} (I + dA(u)),    dA_ij = dN_ij / Y_i,    the rows of dA summing to 0

(Aalen and Johansen, "An empirical transition matrix for non-homogeneous Markov chains based on
censored observations"). An estimate is p(t) . c or its integral from 0 to t. Rewards r_ij on jumps
add the sum of p_i(u-) r_ij dA_ij(u) up to t. With b(u) the estimate's gradient with respect to
p(u), trajectory s has the influence

    U_s = sum_u sum_ij p_i(u-) / Y_i(u) (r_ij + b_j(u) - b_i(u)) (dN_sij(u) - Y_si(u) dA_ij(u))

and the variance is the sum of U_s^2. This is the infinitesimal jackknife, which R's survival uses
too. Unlike Greenwood's formula it does not rest on the Markov property (Glidden, "Robust inference
for event probabilities with non-Markov event data").
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.trajectories.path_table import CENSORED, PathTable
from smsim.trajectories.ties import tie_intervals


class Episodes(NamedTuple):
    """In each row, trajectory `path` is at risk in `source` on (start, stop] of calendar time.

    `reward` is that of the jump which ends the row.
    """

    path: Ints
    source: Ints
    target: Ints
    start: Floats
    stop: Floats
    reward: Floats

    @classmethod
    def from_table(cls, table: PathTable, jump_reward: Floats | None = None) -> Episodes:
        """Jumps of one trajectory that fall on one time count as one, into the last state.

        That one earns the rewards of them all.
        """
        target, start, stop = table.calendar_rows()
        if not (table.discrete or table.unrounded):
            start, stop = tie_intervals(start, stop)
        path = np.repeat(np.arange(len(table)), np.diff(table.bounds))
        kept, reward = (stop > start) | (target == CENSORED), np.zeros(len(path))
        if jump_reward is not None:
            each = np.where(target == CENSORED, 0, jump_reward[table.states, target])
            reward[kept] = np.add.reduceat(each, np.flatnonzero(kept))
        rows = cls(path, table.states, target, start, stop, reward).select(kept)
        following = np.roll(rows.source, -1)
        return rows._replace(target=np.where(rows.target == CENSORED, CENSORED, following))

    def select(self, rows: Bools) -> Episodes:
        return self if rows.all() else Episodes._make(column[rows] for column in self)

    def until_leaving(self, states: Bools) -> Episodes:
        """Each trajectory's rows before it is first outside `states`."""
        outside = np.cumsum(~states[self.source])
        before = np.append(0, outside)[self.path.searchsorted(self.path)]
        return self.select(outside == before)

    def unknown_after(self, absorbing: Bools) -> Floats:
        """For each state, the time after which nothing is known of what becomes of its mass.

        That is the end of all follow-up. Time spent in a state that is never left does not count
        as follow-up of the others.
        """
        ends = np.zeros(len(absorbing))
        np.maximum.at(ends, self.source, self.stop)
        left = np.bincount(self.source[self.target != CENSORED], minlength=len(absorbing)) > 0
        return np.where(absorbing, np.inf, np.maximum(ends, ends[left].max(initial=0)))


class Curves(NamedTuple):
    """By payoff and time: the estimates, their variances, and whether the data reach that far."""

    value: Floats
    variance: Floats
    known: Bools


@dataclass(frozen=True)
class ProductIntegral:
    """The jumps of some episodes, sorted by state and then by time.

    Row r is at risk for the jumps `first[r]` to `stop[r]`.
    """

    rows: Episodes
    source: Ints
    target: Ints
    time: Floats
    path: Ints
    reward: Floats
    by_time: Ints
    first: Ints
    stop: Ints
    unknown_after: Floats

    @classmethod
    def from_episodes(cls, rows: Episodes, absorbing: Bools) -> ProductIntegral:
        matters = (rows.target != rows.source) | (rows.reward != 0)
        jumps = np.flatnonzero((rows.target != CENSORED) & matters)
        jumps = jumps[np.lexsort((rows.stop[jumps], rows.source[jumps]))]
        source, time = rows.source[jumps], rows.stop[jumps]
        distinct = np.unique(time)

        def key(states: Ints, times: Floats) -> Ints:
            return states * (len(distinct) + 1) + distinct.searchsorted(times, side="right")

        keys = key(source, time)
        first, stop = (keys.searchsorted(key(rows.source, at), side="right") for at in rows[3:5])
        by_time, ends = time.argsort(kind="stable"), rows.unknown_after(absorbing)
        return cls(
            rows,
            source,
            rows.target[jumps],
            time,
            rows.path[jumps],
            rows.reward[jumps],
            by_time,
            first,
            stop,
            ends,
        )

    def curves(
        self,
        initial: Floats,
        payoffs: Floats,
        integrated: bool,
        times: Floats,
        weights: Floats,
        starts: Ints,
        with_jumps: bool = False,
    ) -> Curves:
        """p(t) . c, or its integral, for each row c of `payoffs` and each of `times`.

        Trajectory s counts `weights[s]` times. If `initial` is the shares of the first states,
        `starts` has each trajectory's, or -1 where it is not among them; else it is empty.
        `with_jumps` adds the rewards of the jumps.
        """
        size, row_weights = len(self.time) + 1, weights[self.rows.path]
        changes = np.bincount(self.first, row_weights, size) - np.bincount(
            self.stop, row_weights, size
        )
        # Where a resample leaves none at risk, none jumps.
        at_risk = np.maximum(changes.cumsum()[:-1], 1.0)
        hazard = weights[self.path] / at_risk
        jumps = self.source, self.target, self.time, self.by_time
        before, last = _forward(*jumps, hazard, initial)
        limits = times * (1 + SAME_TIME)
        value, variance = _backward(
            *jumps, hazard, before / at_risk, self.path, self.rows.path, self.first, self.stop,
            weights, starts, initial, payoffs, self.reward * with_jumps, integrated, times, limits,
        )  # fmt: skip
        reach = self.unknown_after[last > _NO_MASS].min(initial=np.inf)
        return Curves(value, variance, times * (1 - SAME_TIME) <= reach)


_NO_MASS = 1e-13  # what rounding leaves in a state that all have left
_NO_VARIANCE = 1e-26  # of an estimate of about 1 whose influences are rounding errors


@compiled()
def _forward(
    source: Ints, target: Ints, time: Floats, by_time: Ints, hazard: Floats, initial: Floats
) -> tuple[Floats, Floats]:
    """For each jump p_i(u-) of its source, and then p after the last."""
    p, before, low = initial.copy(), np.empty(len(time)), 0
    while low < len(time):
        high = low
        while high < len(time) and time[by_time[high]] == time[by_time[low]]:
            before[by_time[high]] = p[source[by_time[high]]]
            high += 1
        for k in range(low, high):
            e = by_time[k]
            p[source[e]] -= before[e] * hazard[e]
            p[target[e]] += before[e] * hazard[e]
        low = high
    return before, p


@compiled()
def _backward(
    source: Ints,
    target: Ints,
    time: Floats,
    by_time: Ints,
    hazard: Floats,
    share: Floats,
    jump_path: Ints,
    row_path: Ints,
    first: Ints,
    stop: Ints,
    weights: Floats,
    starts: Ints,
    initial: Floats,
    payoffs: Floats,
    reward: Floats,
    integrated: bool,
    times: Floats,
    limits: Floats,
) -> tuple[Floats, Floats]:
    """Carry the gradient b from each time back to 0, where p(0) . b is the estimate.

    `share` is p_i(u-) / Y_i(u) for each jump. The compensator of a row is a difference of running
    sums over the jumps, so each estimate costs one pass over the data.
    """
    value, variance = np.empty((len(payoffs), len(times))), np.empty((len(payoffs), len(times)))
    gain, running = np.empty(len(time)), np.zeros(len(time) + 1)
    influence, b, started = np.empty(len(weights)), np.empty(len(initial)), 0.0
    for s in range(len(starts)):
        started += weights[s] * (starts[s] >= 0)
    for c in range(len(payoffs)):
        for t in range(len(times)):
            for i in range(len(b)):
                b[i] = 0.0 if integrated else payoffs[c, i]
            gain[:], influence[:], now, high = 0.0, 0.0, times[t], len(time)
            while high and time[by_time[high - 1]] > limits[t]:
                high -= 1
            while True:
                then = min(max(time[by_time[high - 1]], 0.0), now) if high else 0.0
                for i in range(len(b) * integrated):
                    b[i] += payoffs[c, i] * (now - then)
                if not high:
                    break
                low, now = high, then
                while low and time[by_time[low - 1]] == time[by_time[high - 1]]:
                    low -= 1
                    jump = by_time[low]
                    gain[jump] = b[target[jump]] - b[source[jump]] + reward[jump]
                for k in range(low, high):
                    b[source[by_time[k]]] += hazard[by_time[k]] * gain[by_time[k]]
                high = low
            estimate, scale = 0.0, 0.0
            for i in range(len(b)):
                estimate += initial[i] * b[i]
                scale = max(scale, b[i] ** 2)
            for e in range(len(time)):
                influence[jump_path[e]] += share[e] * gain[e]
                running[e + 1] = running[e] + share[e] * gain[e] * hazard[e]
            for r in range(len(row_path)):
                influence[row_path[r]] -= running[stop[r]] - running[first[r]]
            for s in range(len(starts)):
                if starts[s] >= 0:
                    influence[s] += (b[starts[s]] - estimate) / started
            total = 0.0
            for s in range(len(weights)):
                total += weights[s] * influence[s] ** 2
            value[c, t], variance[c, t] = estimate, total * (total > _NO_VARIANCE * scale)
    return value, variance
