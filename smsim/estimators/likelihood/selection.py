"""A sample's likelihood split into independent blocks, each with the best of its laws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from smsim.errors import InputError
from smsim.estimators.likelihood.families import MEMORYLESS, Key, Request, describe
from smsim.estimators.likelihood.log_likelihood import (
    Edge,
    LogLikelihood,
    Ways,
    edges_of,
    lengths_of,
)
from smsim.estimators.likelihood.newton import STARTS, Peak, highest_peak
from smsim.estimators.likelihood.parametrisations import Parametrisation, make_parametrisation
from smsim.io.text import located
from smsim.models import LAWS
from smsim.trajectories.sojourns import Sojourns

_EXHAUSTIVE = 30  # With more combinations of families than this, one law changes at a time.
_ALLOW_ZERO = ("exponential", "normal", "uniform")

Families = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """States tied together by shared laws. `keys` are the groups of `peak.surface.charts`."""

    keys: list[Key]
    peak: Peak
    tried: dict[Families, Peak]


@dataclass(frozen=True, eq=False)
class Maximum:
    """The fit of a whole sample of `size` sojourns. `cautions` say where it is in doubt."""

    blocks: list[Block]
    size: int
    cautions: list[str]
    notes: list[str]

    def ways(self) -> Ways:
        """The fitted probability and law of every transition."""
        each = (block.peak.surface.ways(block.peak.point) for block in self.blocks)
        return dict(sorted(item for ways in each for item in ways.items()))


def maximise(sojourns: Sojourns, request: Request, starts: int = STARTS) -> Maximum:
    """The highest likelihood, under the families that the request's criterion prefers."""
    edges = edges_of(sojourns)
    keys = [request.key(edge.source, edge.target) for edge in edges]
    by_source = {edge.source: edge for edge in edges}.values()
    size = round(
        sum(edge.own.sum() for edge in edges)
        + sum(edge.censored.weight.sum() + edge.spanning.weight.sum() for edge in by_source)
    )
    penalty = 2.0 if request.criterion == "aic" else math.log(max(size, 1))
    tied = DisjointSet([*keys, *(edge.source for edge in edges)])
    for edge, key in zip(edges, keys, strict=True):
        tied.merge(edge.source, key)

    result = Maximum([], size, [], [])
    for root in dict.fromkeys(tied[key] for key in keys):
        members = [e for e, key in enumerate(keys) if tied[key] == root]
        groups = list(dict.fromkeys(keys[e] for e in members))
        names = [describe(key, sojourns.states) for key in groups]
        options = [
            _charts(
                name,
                request.families(key, sojourns.states),
                [edges[e] for e in members if keys[e] == key],
                sojourns.discrete,
                result.cautions,
            )
            for key, name in zip(groups, names, strict=True)
        ]
        group = [groups.index(keys[e]) for e in members]
        peak, tried = _choose([edges[e] for e in members], group, options, penalty, starts)
        _remark(peak, names, result)
        if len(tried) > 1:
            laws = (chart.family.name for chart in peak.surface.charts)
            listed = ", ".join(f"{law} for {name}" for law, name in zip(laws, names, strict=True))
            result.notes.append(
                f"{request.criterion.upper()} chose {listed}; standard errors take that as known"
            )
        result.blocks.append(Block(groups, peak, tried))
    return result


def _charts(
    name: str, families: Families, edges: Sequence[Edge], discrete: bool, cautions: list[str]
) -> dict[str, Parametrisation]:
    """The families that these sojourns can determine, or else the memoryless one."""
    lengths = lengths_of(edges)
    if (lengths.ended == 0).any():
        families = tuple(family for family in families if family in _ALLOW_ZERO)
        if not families or not lengths.ended.any():
            raise InputError(
                f"{name} has sojourns of length 0, to which this law gives no likelihood; "
                f"give finer times, or if some are longer choose from {', '.join(_ALLOW_ZERO)}"
            )
    longest, count = lengths.ended.max(initial=0), sum(e.ended.weight.sum() for e in edges)
    alike = lengths.ended.min(initial=np.inf) >= longest * (1 - 1e-9)
    # A density can pile up on one length without limit. A mass cannot, but is not determined.
    if alike and (not discrete or count <= 1 or longest == 1):
        known = LAWS["discrete" if discrete else "continuous"]
        simple = tuple(family for family in families if len(known[family].ranges) == 1)
        if not simple:
            seen = f"{count:,.0f} whole sojourns of one length"
            cautions.append(
                f"{name} has {seen if count > 1 else 'at most one whole sojourn'}, which cannot "
                f"determine two parameters, so its law is {MEMORYLESS[discrete]}"
                + ("; consider the deterministic law" if count > 2 else "")
            )
        families = simple or (MEMORYLESS[discrete],)
    with located(name):
        return {family: make_parametrisation(family, discrete, lengths) for family in families}


def _choose(
    edges: list[Edge],
    group: list[int],
    options: list[dict[str, Parametrisation]],
    penalty: float,
    starts: int,
) -> tuple[Peak, dict[Families, Peak]]:
    """Screen the combinations from the systematic starts, and search the best three in full."""
    tried: dict[Families, Peak] = {}

    def search(families: Families, scattered: int) -> None:
        charts = [each[family] for each, family in zip(options, families, strict=True)]
        tried[families] = highest_peak(LogLikelihood(edges, group, charts), scattered)

    def score(families: Families) -> float:
        if families not in tried:
            search(families, 0)
        return penalty * tried[families].surface.n_parameters - 2 * tried[families].value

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
    for families in finalists if combinations <= 3 else sorted(finalists, key=score)[:3]:
        search(families, starts)
    return tried[min(tried, key=score)], tried


def _remark(peak: Peak, names: list[str], result: Maximum) -> None:
    """Refuse laws that the data rule out, and say where the standard errors do not hold."""
    surface, listed = peak.surface, ", ".join(names)
    if peak.value == -np.inf:
        families = " and ".join(dict.fromkeys(chart.family.name for chart in surface.charts))
        raise InputError(
            f"no {families} laws can give the sojourns of {listed}; choose another law"
        )
    if not peak.converged:
        result.cautions.append(
            f"the search for the laws of {listed} stopped short of a peak, so there are no "
            "standard errors; try other laws"
        )
    elif peak.axes is None:
        result.cautions.append(
            f"the data do not determine the laws of {listed}, so there are no standard errors; "
            "pool the laws or choose simpler ones"
        )
    for name, chart, slot in zip(names, surface.charts, surface.slots, strict=True):
        if not chart.regular:
            result.notes.append(
                f"the {chart.family.name} law of {name} has no standard errors, and the others "
                "take as known an end of it that is a whole number or the length of a sojourn"
            )
        elif not peak.interior[slot].all():
            result.notes.append(
                f"the {chart.family.name} law of {name} is at a limit of its family, and standard "
                "errors take that limit as known"
            )
    if len(peak.heights) > 1:
        result.notes.append(
            f"the likelihood of {listed} has at least {len(peak.heights)} peaks; the next is "
            f"{peak.heights[0] - peak.heights[1]:.3g} below the highest"
        )
