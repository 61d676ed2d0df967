"""Sojourn laws that several transitions share, estimated from all their sojourns together.

The pooled kernel p_ij F(x) is handed on as a weighted sample whose product-limit estimate it is.
"""

from __future__ import annotations

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.errors import InputError
from smsim.trajectories.sojourns import CENSORED, Sojourns

_EM_TOLERANCE = 1e-8  # the gain in log-likelihood at which the EM algorithm stops
_MOST_ITERATIONS = 100_000


def pooled(sojourns: Sojourns, pool: str, absorbing: Bools) -> Sojourns:
    """The nonparametric maximum-likelihood kernel with one law a source, a target or in all."""
    if pool == "target" and sojourns.entry is not None:
        raise InputError(
            "pool: 'target' does not allow for delayed entry, which these data have; take 'source' "
            "or 'all', or the estimator 'parametric'"
        )
    size = len(sojourns.states)
    sample = sojourns.select(~absorbing[sojourns.source])
    counts = sample.transition_counts()
    if not counts.any():
        return sample
    p = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    source, target = np.nonzero(counts)
    if pool == "target":
        laws, p = _by_target(sample, p)
        groups = target
    else:
        # Here the sojourn says nothing of the next state, so the likelihood falls into two parts.
        groups = source if pool == "source" else np.zeros_like(source)
        laws = {
            group: _kaplan_meier(sample.select((sample.source == group) | (pool == "all")))
            for group in set(groups.tolist())
        }
    visits = np.bincount(sample.source, sample.count, minlength=size)
    ends = np.zeros(size)
    np.maximum.at(ends, sample.source, sample.duration)
    np.maximum.at(ends, source, [laws[group][0][-2] for group in groups.tolist()])
    pieces = []
    for i, j, group in zip(source, target, groups.tolist(), strict=True):
        lengths, masses = laws[group]
        known = np.isfinite(lengths)
        pieces.append(
            (
                np.full(len(lengths), i),
                np.where(known, j, CENSORED),
                np.where(known, lengths, ends[i]),
                visits[i] * p[i, j] * masses,
            )
        )
    never_left = sample.select(counts.sum(axis=1)[sample.source] == 0)
    pieces.append((never_left.source, never_left.target, never_left.duration, never_left.count))
    froms, tos, durations, weights = map(np.concatenate, zip(*pieces, strict=True))
    table = Sojourns(sample.states, sample.discrete, froms, tos, durations, weights)
    return table.select(table.count > 0)


def _kaplan_meier(sample: Sojourns) -> tuple[Floats, Floats]:
    """The lengths and their masses. What the censored longest sojourn leaves stands at infinity."""
    lengths, place = np.unique(sample.duration, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, sample.count)[::-1])[::-1]
    ended = np.bincount(place, sample.count * ~sample.censored)
    if sample.entry is not None:
        first = np.where(sample.entry > 0, lengths.searchsorted(sample.entry, side="right"), 0)
        waiting = np.bincount(first, sample.count, len(lengths) + 1)[:0:-1].cumsum()[::-1]
        at_risk = np.maximum(at_risk - waiting, 1)  # Where none is at risk, none ends.
    survival = np.cumprod(np.append(1, 1 - ended / at_risk))
    return np.append(lengths, np.inf), np.append(survival[:-1] * ended / at_risk, survival[-1])


def _by_target(sample: Sojourns, p: Floats) -> tuple[dict[int, tuple[Floats, Floats]], Floats]:
    """The law of each target, and p, by Efron's self-consistency, which is the EM algorithm.

    A sojourn in i that was censored at u counts towards (j, x) for x > u, in proportion to
    p_ij f_j(x). Each law has a place at infinity, which keeps mass only if the data ask for it.
    """
    size, done = len(sample.states), sample.completed()
    left = np.bincount(done.source, minlength=size) > 0
    cut = sample.select(sample.censored & left[sample.source] & (sample.duration > 0))
    lengths, seen = [], []
    after = np.empty((len(cut.source), size), dtype=np.int64)
    for j in range(size):
        points, place = np.unique(done.duration[done.target == j], return_inverse=True)
        lengths.append(np.append(points, np.inf))
        seen.append(np.bincount(place, done.count[done.target == j], len(points) + 1))
        after[:, j] = np.searchsorted(points, cut.duration, side="right")
    first = np.cumsum([0, *map(len, lengths)])
    after += first[:-1]
    # Mass beyond every completed sojourn is needed only where no target can explain a censored one.
    possible, ends = p[cut.source] > 0, first[1:] - 1
    unexplained = ~np.any(possible & (after < ends), axis=1)
    events = np.concatenate(seen, dtype=np.float64)
    masses, counts = events.copy(), done.transition_counts().astype(np.float64)
    masses[ends] = np.any(possible[unexplained], axis=0)
    p = _self_consistent(masses, first, events, counts, cut.source, cut.count, after)
    return {j: (lengths[j], masses[first[j] : first[j + 1]]) for j in range(size)}, p


@compiled()
def _self_consistent(
    masses: Floats,
    first: Ints,
    events: Floats,
    counts: Floats,
    source: Ints,
    count: Ints,
    after: Ints,
) -> Floats:
    """Iterate on `masses`, where law j has the places first[j] to first[j + 1], and return p.

    Censored row r, in the state source[r], may end in j at any place from after[r, j] on.
    """
    size, before = len(counts), -np.inf
    p, expected = np.zeros((size, size)), counts.copy()
    tails, pull = np.zeros(len(masses)), np.zeros(len(masses))
    for _ in range(_MOST_ITERATIONS):
        likelihood = 0.0
        for j in range(size):
            total, tail = max(masses[first[j] : first[j + 1]].sum(), 1e-300), 0.0
            for k in range(first[j + 1] - 1, first[j] - 1, -1):
                masses[k] /= total
                tail += masses[k]
                tails[k], pull[k] = tail, 0.0
                likelihood += events[k] * np.log(masses[k]) if events[k] else 0.0
        for i in range(size):
            total = max(expected[i].sum(), 1e-300)
            for j in range(size):
                p[i, j], expected[i, j] = expected[i, j] / total, counts[i, j]
                likelihood += counts[i, j] * np.log(p[i, j]) if counts[i, j] else 0.0
        for row, i in enumerate(source):
            chance = 0.0
            for j in range(size):
                chance += p[i, j] * tails[after[row, j]]
            likelihood += count[row] * np.log(chance)
            for j in range(size):
                share = count[row] * p[i, j] / chance
                pull[after[row, j]] += share
                expected[i, j] += share * tails[after[row, j]]
        if likelihood - before < _EM_TOLERANCE:
            break
        before = likelihood
        for j in range(size):
            drawn = 0.0
            for k in range(first[j], first[j + 1]):
                drawn += pull[k]
                masses[k] = events[k] + masses[k] * drawn
    return p
