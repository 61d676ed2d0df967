"""The highest peak of a likelihood: Newton's method, from starts that find each peak.

Peaks multiply with censoring, since the long censored sojourns of a state can be put down to any
of its transitions. So the starts differ in the share of them that each transition is given.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smsim.arrays import Bools, Floats
from smsim.estimators.likelihood.log_likelihood import LogLikelihood

STARTS = 10
_BINS = 150
_SAME_PEAK = 1e-4
_FLAT = 1e-3  # curvature that leaves a logarithm with a standard error above 30


@dataclass(frozen=True, eq=False)
class Peak:
    """A local maximum. `heights` lists the distinct ones that the search met, from the top."""

    surface: LogLikelihood
    point: Floats
    value: float
    hessian: Floats
    converged: bool
    heights: tuple[float, ...] = ()

    @cached_property
    def interior(self) -> Bools:
        """The coordinates that the data hold at a smooth maximum, and not at a limit."""
        surface = self.surface
        inside = (surface.low < self.point) & (self.point < surface.high)
        for chart, slot in zip(surface.charts, surface.slots, strict=True):
            inside[slot] &= not chart.whole
        return inside & (-np.diag(self.hessian) > _FLAT)

    @cached_property
    def axes(self) -> Floats | None:
        """Rows whose outer products sum to the inverse of the observed information, if any."""
        free = np.flatnonzero(self.interior)
        curvature, directions = np.linalg.eigh(-self.hessian[free[:, None], free])
        if not self.converged or (curvature < 1e-9).any():
            return None
        axes = np.zeros((len(free), len(self.point)))
        axes[:, free] = (directions / np.sqrt(curvature)).T
        return axes


def climb(surface: LogLikelihood, start: Floats, pinned: Bools | None = None) -> Peak:
    """Newton's method inside a box, which SciPy lacks. Damping by the slope bounds each step."""
    low = surface.low if pinned is None else np.where(pinned, start, surface.low)
    high = surface.high if pinned is None else np.where(pinned, start, surface.high)
    point = np.clip(start, low, high)
    value, gradient, hessian = surface.expand(point)
    gain = np.inf
    for _ in range(300 if value > -np.inf else 0):
        free = np.flatnonzero(((point > low) | (gradient > 0)) & ((point < high) | (gradient < 0)))
        curvature, directions = np.linalg.eigh(-hessian[free[:, None], free])
        damping = np.abs(gradient[free]).max(initial=0) / 4 + 1e-12
        step = np.zeros(len(point))
        step[free] = directions @ (gradient[free] @ directions / (np.abs(curvature) + damping))
        gain = float(gradient @ step)
        trial = np.clip(point + step, low, high)
        if gain < 1e-7:
            if (last := surface.value(trial)) >= value:
                point, value = trial, last
            break
        expansion = surface.expand(trial)
        if expansion[0] <= value:
            shorter = (np.clip(point + step / 3**k, low, high) for k in range(1, 20))
            trial = next((near for near in shorter if surface.value(near) > value), point)
            if trial is point or (expansion := surface.expand(trial))[0] <= value:
                break
        point, (value, gradient, hessian) = trial, expansion
    regular = all(chart.regular for chart in surface.charts)
    return Peak(surface, point, value, hessian, value > -np.inf and (gain < 1e-3 or not regular))


def highest_peak(surface: LogLikelihood, starts: int = STARTS) -> Peak:
    """The best of the climbs from the systematic starts and up to `starts` scattered ones.

    A large sample is explored in classes of neighbouring lengths, and only its best peaks are
    climbed on the sample itself.
    """
    edges = surface.edges
    large = sum(len(edge.own) + len(edge.shared) for edge in edges) > 10 * _BINS * len(edges)
    if large and not surface.charts[0].family.discrete:
        rough = LogLikelihood([edge.coarse(_BINS) for edge in edges], surface.group, surface.charts)
        found = _explore(rough, starts)
        close = 5 + 1e-3 * sum(edge.own.sum() for edge in edges)
        rivals = [peak for peak in found[:3] if peak.value >= found[0].value - close]
        peaks = _distinct([climb(surface, peak.point) for peak in rivals])
        if peaks[0].value == -np.inf:
            peaks = _explore(surface, starts)
    else:
        peaks = _explore(surface, starts)
    return replace(_whole(peaks[0]), heights=tuple(peak.value for peak in peaks))


def _explore(surface: LogLikelihood, starts: int) -> list[Peak]:
    edges = surface.edges
    shares = np.array([edge.own.sum() for edge in edges])
    best = _climb_from(surface, shares)
    peaks, doubtful = [best], 0.0
    for exits in surface.exits:
        censored = edges[exits[0]].censored.weight.sum() + edges[exits[0]].spanning.weight.sum()
        if not censored or len({surface.group[e] for e in exits}) == 1:
            continue
        doubtful += censored
        for e in exits:
            tilted = shares.copy()
            tilted[exits] = exits == e
            peaks.append(peak := _climb_from(surface, tilted))
            if peak.value > best.value + _SAME_PEAK:
                best, shares = peak, tilted
    # A fixed stream, so that the same data always give the same fit.
    rng = np.random.default_rng(0)
    if not all(chart.regular for chart in surface.charts):  # Each kink can make a peak.
        starts = 4 * max(starts, 2)
    for _ in range(int(min(starts, doubtful - 1))):
        shares = rng.gamma(0.5, size=len(edges)) + 1e-9
        peaks.append(_climb_from(surface, shares, rng.normal(0, 0.7, len(surface.low))))
    return _distinct(peaks)


def _distinct(peaks: list[Peak]) -> list[Peak]:
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if not kept or -np.inf < peak.value < kept[-1].value - _SAME_PEAK:
            kept.append(peak)
    return kept


def _climb_from(surface: LogLikelihood, shares: Floats, shift: Floats | float = 0.0) -> Peak:
    """Climb from the moments that follow if each edge has its share of its state's censored."""
    point = np.zeros(len(surface.low))
    ended, moments = np.zeros(len(surface.charts)), np.zeros((len(surface.charts), 3))
    for exits in surface.exits:
        for e, share in zip(exits, shares[exits] / shares[exits].sum(), strict=True):
            edge, group = surface.edges[e], surface.group[e]
            kinds = (edge.ended, edge.residual, edge.censored, edge.spanning)
            length = np.concatenate([kind.length for kind in kinds])
            weight = np.concatenate([kind.weight for kind in kinds])
            weight[len(edge.own) :] *= share
            point[e] = np.log(weight.sum())
            ended[group] += edge.own.sum()
            moments[group] += weight.sum(), weight @ length, weight @ length**2
        point[exits] -= point[exits[0]]
    count, time, squares = moments.T
    cv = np.sqrt(np.maximum(count * squares / time**2 - 1, 0))
    for widened in (cv, 10 * cv + 1):  # A narrow law can rule a long sojourn out altogether.
        for g, (chart, slot) in enumerate(zip(surface.charts, surface.slots, strict=True)):
            point[slot] = chart.guess(time[g] / ended[g], widened[g])
        if (peak := climb(surface, point + shift)).value > -np.inf:
            break
    return peak


def _whole(peak: Peak) -> Peak:
    """Round the laws whose parameters are whole numbers, one by one, and climb on the rest."""
    surface = peak.surface
    pinned = np.zeros(len(peak.point), dtype=bool)
    for chart, slot in zip(surface.charts, surface.slots, strict=True):
        if chart.whole:
            pinned[slot] = True
            starts = np.tile(peak.point, (len(near := chart.neighbours(peak.point[slot])), 1))
            starts[:, slot] = near
            peak = max((climb(surface, start, pinned) for start in starts), key=lambda p: p.value)
    return peak


def nearby(peak: Peak) -> list[tuple[Floats, Floats, float]]:
    """Pairs of points either side of the peak, for the delta method by central differences.

    The variance of g is the sum of ((g(a) - g(b)) / width)^2 over the (a, b, width).
    """
    pairs = []
    for axis in [] if peak.axes is None else peak.axes:
        step = min(0.03, 0.01 / np.abs(axis).max())
        pairs.append((peak.point + step * axis, peak.point - step * axis, 2 * step))
    return pairs
