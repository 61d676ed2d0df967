"""The Markov process of greatest likelihood for panel data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smsim.analytic.kernels.embedded_chain import reachable
from smsim.arrays import Bools, Floats
from smsim.errors import InputError, option
from smsim.estimators.likelihood.families import MEMORYLESS, Key, Request, describe, listed
from smsim.estimators.likelihood.newton import Peak, climb, distinct
from smsim.estimators.likelihood.panel_likelihood import PanelLikelihood
from smsim.estimators.likelihood.parameter_space import Pair, ParameterSpace
from smsim.estimators.likelihood.parametrisations import make_parametrisation
from smsim.estimators.likelihood.sample import Lengths
from smsim.estimators.likelihood.selection import Block, Maximum, add_remarks
from smsim.trajectories.sojourns import CENSORED, Sojourns

# The searches start from the crude rates times these. Visits miss jumps, so crude rates are low.
_START_FACTORS = (1.0, 5.0, 0.3)
# A transition whose removal costs less log-likelihood than this has the rate 0.
_NO_LOSS = 1e-5
# The information on a log-rate, or on a combination, below which visits do not determine it.
_UNDETERMINED = 1e-3
# A rate stays below so many jumps in a typical gap, which visits cannot tell from infinity.
_MOST_JUMPS = 50


def sightings_of(sojourns: Sojourns) -> Sojourns:
    """The pairs of successive sightings, as `PanelLikelihood` takes them, equal ones counted."""
    panel, size = sojourns.panel, len(sojourns.states)
    assert panel is not None
    outcome = np.where(panel.target == CENSORED, 2 * size, panel.target + size * panel.exact)
    order = np.lexsort((panel.gap, outcome, panel.source))
    columns = [column[order] for column in (panel.source, outcome, panel.gap)]
    first = np.flatnonzero(np.any([np.diff(column, prepend=-1) != 0 for column in columns], axis=0))
    rows, count = order[first], np.diff(first, append=len(order))
    table = panel.source[rows], outcome[rows], panel.gap[rows], count
    return Sojourns(sojourns.states, sojourns.discrete, *table)


def maximise_panel(sightings: Sojourns, exact_states: Bools, request: Request) -> Maximum:
    """The fit with one exponential or geometric law for each state, or each clock."""
    states, size = sightings.states, len(sightings.states)
    result = Maximum([], int(sightings.count.sum()), [], [], "pairs of sightings")
    changes = np.zeros((size, size))
    moved = (sightings.target != sightings.source) & (sightings.target < 2 * size)
    np.add.at(
        changes, (sightings.source[moved], sightings.target[moved] % size), sightings.count[moved]
    )
    seen = [(int(i), int(j)) for i, j in np.argwhere(changes)]
    if request.transitions is None:
        pairs = seen
        if not _only_reading(pairs):
            result.cautions.append(
                "the jumps are taken to be the changes seen between visits "
                f"({listed(pairs, states)}), but a change may be several jumps; name the possible "
                f"ones with {option('transitions')}"
            )
    else:
        # A jump from a state to itself shows only where it is timed exactly.
        pairs = [(i, j) for i, j in request.transitions if i != j or exact_states[i]]
    _refuse_impossible(seen, pairs, exact_states, states)
    if not seen:
        return result

    exposure = np.bincount(sightings.source, sightings.count * sightings.duration, size)
    typical = float(np.median(sightings.duration))
    crude = {(i, j): (changes[i, j] + 0.5) / (exposure[i] + typical) for i, j in pairs}
    peak = _search(sightings, exact_states, crude, _START_FACTORS)
    if peak.value == -np.inf:
        raise InputError(
            f"the longest gap between visits, {sightings.duration.max():g}, spans too many jumps "
            "for the panel likelihood; check its times, or split that trajectory in two"
        )
    while absent := _without_evidence(sightings, exact_states, peak):
        result.notes.append(f"the rate of {describe(absent, states)} is estimated as 0")
        rates = dict(zip(peak.space.pairs, _rates(peak), strict=True))
        del rates[absent]
        peak = replace(_search(sightings, exact_states, rates, (1.0,)), heights=peak.heights)
    count = len(peak.space.pairs)
    at_limit = (peak.point <= peak.space.low)[count:].any() and not sightings.discrete
    if at_limit or np.linalg.eigvalsh(-peak.hessian[count:, count:]).min() < _UNDETERMINED:
        peak = replace(peak, determined=False)
    keys: list[Key] = list(peak.space.pairs)
    if not request.clocks:
        peak = _by_state(peak, sightings)
        keys = [(i, None) for i in dict.fromkeys(i for i, _ in peak.space.pairs)]
    add_remarks(peak, [describe(key, states) for key in keys], result)
    result.blocks.append(Block(keys, peak, {peak.space.families: peak}))
    return result


def _only_reading(pairs: Sequence[Pair]) -> bool:
    """Whether so few states take part that no change can have passed through another."""
    return len({state for pair in pairs for state in pair}) <= 2


def _refuse_impossible(
    seen: Sequence[Pair], pairs: Sequence[Pair], exact_states: Bools, states: Sequence[str]
) -> None:
    source, target = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
    for i, j in seen:
        passed = reachable(np.arange(len(states)) == i, source, target, ~exact_states[target])
        if not (passed[source] & (target == j)).any():
            raise InputError(
                f"{option('transitions')}: the data go from {states[i]!r} to {states[j]!r} between "
                f"two sightings, which the jumps {listed(pairs, states)} do not allow; add one"
            )


def _space(
    sightings: Sojourns, pairs: Sequence[Pair], group: Sequence[int], clocks: bool
) -> ParameterSpace:
    lengths = Lengths(sightings.duration, np.empty(0), np.empty(0))
    law = make_parametrisation(MEMORYLESS[sightings.discrete], sightings.discrete, lengths)
    return ParameterSpace(pairs, group, [law] * (max(group) + 1), clocks)


def _rates(peak: Peak) -> Floats:
    return np.exp(-peak.point[len(peak.space.pairs) :])


def _search(
    sightings: Sojourns, exact_states: Bools, rates: dict[Pair, float], factors: Sequence[float]
) -> Peak:
    space = _space(sightings, list(rates), range(len(rates)), clocks=True)
    if not sightings.discrete:
        for e, (i, _) in enumerate(rates, len(rates)):
            own = sightings.duration[sightings.source == i]
            gap = min(np.median(gaps) for gaps in (sightings.duration, own) if len(gaps))
            space.low[e] = np.log(gap / _MOST_JUMPS)
    likelihood, peaks = PanelLikelihood(sightings, exact_states, space), list[Peak]()
    for factor in factors:
        start = np.append(np.zeros(len(rates)), -np.log([factor * r for r in rates.values()]))
        peaks = distinct([*peaks, climb(likelihood, start, known=peaks)])
        if _is_sharp(peaks[0], sightings):
            break
    return replace(peaks[0], heights=tuple(peak.value for peak in peaks))


def _is_sharp(peak: Peak, sightings: Sojourns) -> bool:
    """Whether a typical gap holds under one jump, and every rate is known to within a factor of 2.

    Further peaks explain the same changes by more jumps, so they come with sparse visits.
    """
    if peak.axes is None or not peak.interior[len(peak.space.pairs) :].all():
        return False
    leaving = np.bincount([i for i, _ in peak.space.pairs], _rates(peak))
    frequent = leaving.max() * np.median(sightings.duration) < 1
    return bool(frequent and np.linalg.norm(peak.axes, axis=0).max() < np.log(2))


def _without_evidence(sightings: Sojourns, exact_states: Bools, peak: Peak) -> Pair | None:
    """A transition that the likelihood does as well without."""
    likelihood, count = PanelLikelihood(sightings, exact_states, peak.space), len(peak.space.pairs)
    for e in np.flatnonzero(-np.diag(peak.hessian)[count:] < _UNDETERMINED).tolist():
        without = peak.point.copy()
        without[count + e] = np.inf
        if count > 1 and likelihood.value(without) > peak.value - _NO_LOSS:
            return peak.space.pairs[e]
    return None


def _by_state(peak: Peak, sightings: Sojourns) -> Peak:
    """The same peak in the coordinates of p_ij and one law for each state.

    A clock's coordinate is its state's less log p_ij. At a peak the Hessian changes as J' H J.
    """
    pairs, count = peak.space.pairs, len(peak.space.pairs)
    group = np.unique([i for i, _ in pairs], return_inverse=True)[1]
    space, rates = _space(sightings, pairs, group.tolist(), clocks=False), _rates(peak)
    leaving, first = np.bincount(group, rates), group.searchsorted(group)
    point = np.append(np.log(rates / rates[first]), -np.log(leaving))
    of_odds = (group[:, None] == group) * rates / leaving[group] - np.eye(count)
    jacobian = np.hstack([of_odds, np.eye(len(leaving))[group]])
    hessian = jacobian.T @ peak.hessian[count:, count:] @ jacobian
    return replace(peak, space=space, point=point, hessian=hessian)
