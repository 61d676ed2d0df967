"""Sojourn laws that several transitions share, estimated from all their sojourns together.

The pooled kernel p_ij F(x) is handed on as a weighted sample whose product-limit estimate it is.
"""

from __future__ import annotations

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.trajectories.sojourns import CENSORED, Sojourns

_SETTLED = 1e-11
_MOST_ROUNDS = 2000


def pooled(sojourns: Sojourns, pool: str, absorbing: Bools) -> Sojourns:
    """The nonparametric maximum-likelihood kernel with one law a source, a target or in all."""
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
    np.maximum.at(ends, source, [laws[group][0][-2] for group in groups])
    pieces = []
    for i, j, group in zip(source, target, groups, strict=True):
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
    columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
    table = Sojourns(sample.states, sample.discrete, *columns)
    return table.select(table.count > 0)


def _kaplan_meier(sample: Sojourns) -> tuple[Floats, Floats]:
    """The lengths and their masses. What the censored longest sojourn leaves stands at infinity."""
    lengths, place = np.unique(sample.duration, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, sample.count)[::-1])[::-1]
    ended = np.bincount(place, sample.count * ~sample.censored)
    survival = np.cumprod(np.append(1, 1 - ended / at_risk))
    return np.append(lengths, np.inf), np.append(survival[:-1] * ended / at_risk, survival[-1])


def _by_target(sample: Sojourns, p: Floats) -> tuple[dict[int, tuple[Floats, Floats]], Floats]:
    """The law of each target, and p, by Efron's self-consistency, which is the EM algorithm.

    A sojourn in i that was censored at u counts towards (j, x) for x > u, in proportion to
    p_ij f_j(x). Each law has a place at infinity, which keeps mass only if the data ask for it.
    """
    size = len(sample.states)
    done = sample.completed()
    cut = sample.select(sample.censored & p.any(axis=1)[sample.source] & (sample.duration > 0))
    targets = np.unique(done.target).tolist()
    lengths: dict[int, Floats] = {}
    seen: dict[int, Floats] = {}
    after: dict[int, Ints] = {}
    for j in targets:
        into = done.target == j
        points, place = np.unique(done.duration[into], return_inverse=True)
        lengths[j] = np.append(points, np.inf)
        seen[j] = np.append(np.bincount(place, done.count[into]), 0)
        after[j] = np.searchsorted(points, cut.duration, side="right")
    # Mass beyond every completed sojourn is needed only where no target can explain a censored one.
    explained = np.zeros(len(cut.source), dtype=bool)
    for j in targets:
        explained |= (p[cut.source, j] > 0) & (after[j] < len(lengths[j]) - 1)
    masses = {j: seen[j].copy() for j in targets}
    for j in targets:
        masses[j][-1] = (~explained & (p[cut.source, j] > 0)).any()
        masses[j] /= masses[j].sum()
    counts = done.transition_counts()
    for _ in range(_MOST_ROUNDS if len(cut.source) else 0):
        chance = np.zeros((len(cut.source), size))
        for j in targets:
            chance[:, j] = p[cut.source, j] * np.cumsum(masses[j][::-1])[::-1][after[j]]
        weight = cut.count / chance.sum(axis=1)
        expected, change = counts.astype(np.float64), 0.0
        for j in targets:
            expected[:, j] += np.bincount(cut.source, weight * chance[:, j], minlength=size)
            pull = np.bincount(after[j], weight * p[cut.source, j], minlength=len(lengths[j]))
            new = seen[j] + masses[j] * np.cumsum(pull)
            new /= new.sum()
            change, masses[j] = max(change, np.abs(new - masses[j]).sum()), new
        before, p = p, expected / np.maximum(expected.sum(axis=1, keepdims=True), 1)
        if max(change, np.abs(p - before).max()) < _SETTLED:
            break
    return {j: (lengths[j], masses[j]) for j in targets}, p
