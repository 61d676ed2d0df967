"""A sample's likelihood split into independent blocks, each with the best of its laws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from smsim.errors import InputError, option
from smsim.estimators.likelihood.families import MEMORYLESS, Key, Request, describe, listed
from smsim.estimators.likelihood.log_likelihood import LogLikelihood, TiedClocks
from smsim.estimators.likelihood.newton import (
    STARTS,
    Peak,
    climb,
    highest_peak,
    round_whole_parameters,
)
from smsim.estimators.likelihood.parameter_space import ParameterSpace
from smsim.estimators.likelihood.parametrisations import Parametrisation, make_parametrisation
from smsim.estimators.likelihood.sample import (
    Edge,
    Lengths,
    as_clocks,
    edges_of,
    sample_size,
    without_begun_before,
)
from smsim.io.text import located
from smsim.models import LAWS
from smsim.trajectories.sojourns import Sojourns

_EXHAUSTIVE = 30  # With more combinations of families than this, one law changes at a time.
_FINALISTS = 3  # So many combinations are searched from the scattered starts too.
_SAME_LENGTH = 1e-9  # Lengths that differ by this share differ by rounding alone.
_ALLOW_ZERO = ("exponential", "normal", "uniform")

Families = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """Transitions that must be fitted together. `keys` names the groups of `peak.space`."""

    keys: list[Key]
    peak: Peak
    tried: dict[Families, Peak]


@dataclass(frozen=True, eq=False)
class Maximum:
    """The fit of a whole sample of `size` `units`. `cautions` say where it is in doubt."""

    blocks: list[Block]
    size: int
    cautions: list[str]
    notes: list[str]
    units: str = "sojourns"

    def joint(self) -> Peak:
        """The blocks' peaks as one, in a space of all the transitions, sorted."""
        peaks = [block.peak for block in self.blocks]
        if len(peaks) == 1:
            return peaks[0]
        pairs = sorted(pair for peak in peaks for pair in peak.space.pairs)
        place = {pair: e for e, pair in enumerate(pairs)}
        size = sum(len(peak.point) for peak in peaks)
        point, hessian = np.zeros(size), np.zeros((size, size))
        group, laws, used = [0] * len(pairs), list[Parametrisation](), len(pairs)
        for peak in peaks:
            own = [place[pair] for pair in peak.space.pairs]
            for e, g in zip(own, peak.space.group, strict=True):
                group[e] = len(laws) + g
            laws += peak.space.parametrisations
            where = np.array([*own, *range(used, used := used + len(peak.point) - len(own))])
            point[where], hessian[where[:, None], where] = peak.point, peak.hessian
        space = ParameterSpace(pairs, group, laws, any(peak.space.clocks for peak in peaks))
        value = sum(peak.value for peak in peaks)
        return Peak(space, point, value, hessian, all(peak.converged for peak in peaks))


def maximise(sojourns: Sojourns, request: Request, starts: int = STARTS) -> Maximum:
    """The highest likelihood, under the families that the request's criterion prefers."""
    edges, states = edges_of(sojourns), sojourns.states
    notes = _check_possible(edges, request, states)
    size = sample_size(edges)
    if request.clocks:
        edges = without_begun_before(edges)
        if left_out := size - (size := sample_size(edges)):
            notes.append(
                f"{left_out:,} sojourns that began before the observation are left out, since "
                "their states have several clocks"
            )
        edges = as_clocks(edges)
    penalty = 2.0 if request.criterion == "aic" else math.log(max(size, 1))
    keys = [request.key(edge.source, edge.target) for edge in edges]
    tied = DisjointSet([*keys, *(edge.source for edge in edges)])
    for edge, key in zip(edges, keys, strict=True):
        if sojourns.discrete or not request.clocks:
            tied.merge(edge.source, key)

    result = Maximum([], size, [], notes)
    for root in dict.fromkeys(tied[key] for key in keys):
        members = [e for e, key in enumerate(keys) if tied[key] == root]
        groups = list(dict.fromkeys(keys[e] for e in members))
        names = [describe(key, states) for key in groups]
        options = []
        for key, name in zip(groups, names, strict=True):
            own = [edges[e] for e in members if keys[e] == key]
            rivals = {edges[e].source for e in members if keys[e] != key and not request.clocks}
            families = request.families(key, states)
            families = _determined(name, families, own, rivals, sojourns.discrete, result.cautions)
            with located(name):
                lengths = Lengths.of(own)
                options.append(
                    {f: make_parametrisation(f, sojourns.discrete, lengths) for f in families}
                )
        group = [groups.index(keys[e]) for e in members]
        peak, tried = _choose(
            [edges[e] for e in members], group, options, request.clocks, penalty, starts
        )
        add_remarks(peak, names, result)
        if len(tried) > 1:
            chosen = zip(peak.space.families, names, strict=True)
            result.notes.append(
                f"{request.criterion.upper()} chose {', '.join(map(' for '.join, chosen))}; "
                "standard errors take that as known"
            )
        result.blocks.append(Block(groups, peak, tried))
    return result


def _check_possible(edges: Sequence[Edge], request: Request, states: Sequence[str]) -> list[str]:
    """Refuse a jump that the request rules out, and note those that it allows in vain."""
    if request.transitions is None:
        return []
    seen = [(edge.source, edge.target) for edge in edges]
    if extra := [pair for pair in seen if pair not in request.transitions]:
        raise InputError(
            f"{option('transitions')}: the data also hold {listed(extra, states)}. Add what is "
            "possible, or if the states were seen at visits only, read the data as a panel"
        )
    unseen = [pair for pair in request.transitions if pair not in seen]
    return [f"the data never hold {listed(unseen, states)}, which is left out"] if unseen else []


def _determined(
    name: str,
    families: Families,
    edges: Sequence[Edge],
    rivals: set[int],
    discrete: bool,
    cautions: list[str],
) -> Families:
    """The families that these sojourns can determine, or else the memoryless one.

    A density with two parameters can pile up without limit on a single length, unless it must also
    give a longer sojourn: one that began before, or a censored one. In the states `rivals`, another
    exit could account for the censored. A mass cannot pile up, but one length may not determine it.
    """
    lengths = Lengths.of(edges)
    if (lengths.ended == 0).any():
        families = tuple(family for family in families if family in _ALLOW_ZERO)
        if not families or not lengths.ended.any():
            raise InputError(
                f"{name} has sojourns of length 0, to which this law gives no likelihood; "
                f"give finer times, or if some are longer choose from {', '.join(_ALLOW_ZERO)}"
            )
    longest, count = lengths.ended.max(initial=0), sum(e.ended.weight.sum() for e in edges)
    if lengths.ended.min(initial=np.inf) < longest * (1 - _SAME_LENGTH):
        return families
    unfinished = [Lengths.of([edge]).censored for edge in edges if edge.source not in rivals]
    outlasting = np.concatenate([lengths.residual - discrete, *unfinished]).max(initial=0)
    if discrete and longest > 1 and (count > 1 or outlasting >= longest):
        return families
    if not discrete and count and outlasting > longest * (1 + _SAME_LENGTH):
        return families
    known = LAWS["discrete" if discrete else "continuous"]
    if simple := tuple(family for family in families if len(known[family].ranges) == 1):
        return simple
    seen = f"{count:,.0f} whole sojourns of one length"
    cautions.append(
        f"{name} has {seen if count > 1 else 'at most one whole sojourn'}, which cannot "
        f"determine two parameters, so its law is {MEMORYLESS[discrete]}"
        + ("; consider the deterministic law" if count > 2 else "")
    )
    return (MEMORYLESS[discrete],)


def _choose(
    edges: list[Edge],
    group: list[int],
    options: list[dict[str, Parametrisation]],
    clocks: bool,
    penalty: float,
    starts: int,
) -> tuple[Peak, dict[Families, Peak]]:
    """Screen the combinations from the systematic starts, and search the best few in full."""
    tried: dict[Families, Peak] = {}
    pairs = [(edge.source, edge.target) for edge in edges]

    def search(families: Families, scattered: int) -> None:
        laws = [each[family] for each, family in zip(options, families, strict=True)]
        likelihood = LogLikelihood(edges, space := ParameterSpace(pairs, group, laws, clocks))
        peak = highest_peak(likelihood, scattered)
        if space.has_ties:
            with_ties = TiedClocks(likelihood)
            peak = round_whole_parameters(with_ties, climb(with_ties, peak.point))
        tried[families] = peak

    def score(families: Families) -> float:
        if families not in tried:
            search(families, 0)
        return penalty * tried[families].space.n_parameters - 2 * tried[families].value

    combinations = math.prod(map(len, options))
    if combinations > _EXHAUSTIVE:
        alike = [
            tuple(family if family in each else next(iter(each)) for each in options)
            for family in max(options, key=len)
        ]
        best, before = min(alike, key=score), None
        while best != before:
            before = best
            for g, each in enumerate(options):
                best = min([best, *((*best[:g], name, *best[g + 1 :]) for name in each)], key=score)
    finalists = list(tried or product(*options))
    if combinations > _FINALISTS:
        finalists = sorted(finalists, key=score)[:_FINALISTS]
    for families in finalists:
        search(families, starts)
    return tried[min(tried, key=score)], tried


def add_remarks(peak: Peak, names: list[str], result: Maximum) -> None:
    """Refuse laws that the data rule out, and say where the standard errors do not hold."""
    space, all_names = peak.space, ", ".join(names)
    if peak.value == -np.inf:
        families = " and ".join(dict.fromkeys(space.families))
        raise InputError(
            f"no {families} laws can give the sojourns of {all_names}; choose another law"
        )
    panel = result.units != "sojourns"
    if not peak.converged:
        result.cautions.append(
            f"the search for the laws of {all_names} stopped short of a peak, so there are no "
            f"standard errors; {'allow fewer transitions' if panel else 'try other laws'}"
        )
    elif peak.axes is None:
        advice = "pool the laws or choose simpler ones"
        result.cautions.append(
            f"the data do not determine the laws of {all_names}, so there are no standard errors; "
            + ("the visits are too far apart for so many transitions" if panel else advice)
        )
    for name, each, slot in zip(names, space.parametrisations, space.slots, strict=True):
        if not each.regular:
            result.notes.append(
                f"the {each.family.name} law of {name} has no standard errors, and the others "
                "take as known an end of it that is a whole number or the length of a sojourn"
            )
        elif peak.determined and not peak.interior[slot].all():
            result.notes.append(
                f"the {each.family.name} law of {name} is at a limit of its family, and standard "
                "errors take that limit as known"
            )
    if len(peak.heights) > 1:
        result.notes.append(
            f"the likelihood of {all_names} has at least {len(peak.heights)} peaks; the next is "
            f"{peak.heights[0] - peak.heights[1]:.3g} below the highest"
        )
