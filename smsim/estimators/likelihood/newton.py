"""The highest peak of a likelihood: Newton's method, from starts that find each peak.

Peaks multiply with censoring, since the long censored sojourns of a state can be put down to any
of its transitions. So the starts differ in the share of them that each transition is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from smsim.arrays import Bools, Floats
from smsim.compilation import compiled
from smsim.estimators.likelihood.log_likelihood import LogLikelihood, Objective
from smsim.estimators.likelihood.parameter_space import ParameterSpace

STARTS = 10
_MOST_STEPS = 300
# Newton's decrement is the squared distance to the peak, in standard errors. Below the first
# figure one last step ends the search. Above the second it has not converged.
_CLOSE, _STOPPED_SHORT = 1e-7, 1e-3
# A large sample is explored in about this many classes of each kind of length.
_BINS = 150
# Two maxima whose log-likelihoods differ by less are taken for one.
_SAME_PEAK = 1e-4
# A search has reached a known peak once it is this near in every coordinate and in standard
# errors, at a height that the peak's own parabola gives to within this much.
_NEAR, _NEAR_IN_ERRORS, _OFF_THE_PARABOLA = 0.25, 1.0, 0.1
# A curvature this small leaves a logarithm with a standard error above 30: the data do not hold it.
_FLAT = 1e-3
# The information matrix is singular if an eigenvalue is below this.
_SINGULAR = 1e-9


@dataclass(frozen=True, eq=False)
class Peak:
    """A local maximum. `heights` lists the distinct ones that the search met, from the top.

    It is not `determined` if the likelihood is known to have a ridge through it.
    """

    space: ParameterSpace
    point: Floats
    value: float
    hessian: Floats
    converged: bool
    heights: tuple[float, ...] = ()
    determined: bool = True

    @cached_property
    def interior(self) -> Bools:
        """The coordinates that the data hold at a smooth maximum, and not at a limit."""
        space = self.space
        inside = (space.low < self.point) & (self.point < space.high)
        for parametrisation, slot in zip(space.parametrisations, space.slots, strict=True):
            inside[slot] &= not parametrisation.whole
        return inside & (-np.diag(self.hessian) > _FLAT)

    @cached_property
    def axes(self) -> Floats | None:
        """Rows whose outer products sum to the inverse of the observed information, if any."""
        free = np.flatnonzero(self.interior)
        curvature, directions = np.linalg.eigh(-self.hessian[free[:, None], free])
        if not (self.converged and self.determined) or (curvature < _SINGULAR).any():
            return None
        axes = np.zeros((len(free), len(self.point)))
        axes[:, free] = (directions / np.sqrt(curvature)).T
        return axes

    def has_errors(self, group: int) -> bool:
        """Whether the parameters of a group's law have standard errors."""
        smooth = self.space.parametrisations[group].regular
        return smooth and bool(self.interior[self.space.slots[group]].all())

    def variance(self, function: Callable[[Floats], Floats]) -> Floats | float:
        """The variance of a function of the point, by the delta method; NaN without `axes`."""
        if self.axes is None:
            return np.nan
        return (slopes_along(self.axes, self.point, function) ** 2).sum(axis=0)


def slopes_along(axes: Floats, point: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """The slope of a function along each axis, by central differences.

    They reach 0.03 standard errors to either side, or less if a coordinate would move by over 0.01.
    """
    slopes = []
    for axis in axes:
        step = min(0.03, 0.01 / np.abs(axis).max())
        above, below = function(point + step * axis), function(point - step * axis)
        with np.errstate(invalid="ignore"):
            slopes.append((above - below) / (2 * step))
    return np.array(slopes)


def climb(
    objective: Objective, start: Floats, pinned: Bools | None = None, known: Sequence[Peak] = ()
) -> Peak:
    """Newton's method inside a box, which SciPy lacks. It stops early at a `known` peak.

    The step is (|H| + d I)^-1 g, where |H| has the Hessian's eigenvalues without their signs, so
    that it always leads uphill. The damping d = max|g| / 4 bounds it, and fades at the peak.
    """
    space = objective.space
    low = space.low if pinned is None else np.where(pinned, start, space.low)
    high = space.high if pinned is None else np.where(pinned, start, space.high)
    point = np.clip(start, low, high)
    value, gradient, hessian = objective.derivatives(point)
    gain = np.inf
    for _ in range(_MOST_STEPS if value > -np.inf else 0):
        for peak in known:
            if peak.converged and _has_reached(point, value, peak.point, peak.value, peak.hessian):
                return peak
        slope, information = _free_part(point, gradient, hessian, low, high)
        curvature, directions, _ = lapack.dsyev(information)
        step, gain = _damped_step(slope, curvature, directions)
        trial = np.minimum(np.maximum(point + step, low), high)
        found = objective.derivatives(trial)
        if gain < _CLOSE:
            if found[0] >= value - _CLOSE:  # Rounding may hide so small a gain.
                point, (value, gradient, hessian) = trial, found
            break
        if found[0] <= value:
            shorter = (np.clip(point + step / 3**k, low, high) for k in range(1, 20))
            trial = next((near for near in shorter if objective.value(near) > value), point)
            if trial is point or (found := objective.derivatives(trial))[0] <= value:
                break
        point, (value, gradient, hessian) = trial, found
    regular = all(each.regular for each in space.parametrisations)
    converged = value > -np.inf and (gain < _STOPPED_SHORT or not regular)
    return Peak(space, point, value, hessian, converged)


@compiled()
def _free_part(
    point: Floats, gradient: Floats, hessian: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, with the coordinates that a limit holds set apart."""
    slope, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
    free = [
        (point[i] > low[i] or g > 0) and (point[i] < high[i] or g < 0)
        for i, g in enumerate(gradient)
    ]
    for i in range(len(point)):
        slope[i] = gradient[i] if free[i] else 0.0
        for j in range(len(point)):
            information[i, j] = -hessian[i, j] if free[i] and free[j] else 1.0 * (i == j)
    return slope, information


@compiled()
def _damped_step(slope: Floats, curvature: Floats, directions: Floats) -> tuple[Floats, float]:
    """The step of `climb`, and its product with the gradient."""
    step, damping, gain = np.zeros(len(slope)), 0.0, 0.0
    for g in slope:
        damping = max(damping, abs(g) / 4)
    for k in range(len(slope)):
        along = 0.0
        for i in range(len(slope)):
            along += slope[i] * directions[i, k]
        length = along / (abs(curvature[k]) + damping + 1e-12)
        gain += along * length
        for i in range(len(slope)):
            step[i] += length * directions[i, k]
    return step, gain


@compiled()
def _has_reached(point: Floats, value: float, top: Floats, height: float, hessian: Floats) -> bool:
    """Whether `point` lies on the parabola around a peak, so that it can lead nowhere else."""
    square = 0.0
    for i in range(len(point)):
        if abs(point[i] - top[i]) > _NEAR:
            return False
        for j in range(len(point)):
            square -= (point[i] - top[i]) * hessian[i, j] * (point[j] - top[j])
    on_parabola = abs(height - square / 2 - value) < _OFF_THE_PARABOLA * square + _CLOSE
    return on_parabola and square < _NEAR_IN_ERRORS**2


def highest_peak(likelihood: LogLikelihood, starts: int = STARTS) -> Peak:
    """The best of the climbs from the systematic starts and up to `starts` scattered ones.

    A large sample is explored in classes of neighbouring lengths, and only its best peaks are
    climbed on the sample itself.
    """
    edges, space = likelihood.edges, likelihood.space
    large = sum(len(edge.weights) for edge in edges) > 10 * _BINS * len(edges)
    if large and not space.parametrisations[0].family.discrete:
        found = _explore(LogLikelihood([edge.binned(_BINS) for edge in edges], space), starts)
        close = 5 + 1e-3 * sum(edge.own.sum() for edge in edges)
        rivals = [peak for peak in found[:3] if peak.value >= found[0].value - close]
        peaks = distinct([climb(likelihood, peak.point) for peak in rivals])
        if not peaks[0].converged:
            peaks = distinct([*peaks, *_explore(likelihood, starts)])
    else:
        peaks = _explore(likelihood, starts)
    heights = tuple(peak.value for peak in peaks)
    return replace(round_whole_parameters(likelihood, peaks[0]), heights=heights)


def _explore(likelihood: LogLikelihood, starts: int) -> list[Peak]:
    edges, space = likelihood.edges, likelihood.space
    shares = np.array([edge.own.sum() for edge in edges])
    peaks, unassigned = [_climb_from(likelihood, shares, 0.0, ())], 0.0
    for exits in space.mixtures:
        edge = edges[exits[0]]
        unfinished = edge.power_sums[1, 0] + edge.entry.weight.sum()
        if not unfinished or len({space.group[e] for e in exits}) == 1:
            continue
        unassigned += unfinished
        for e in exits:
            tilted = shares.copy()
            tilted[exits] = np.equal(exits, e)
            peak = _climb_from(likelihood, tilted, 0.0, peaks)
            if peak.value > peaks[0].value + _SAME_PEAK:
                shares = tilted
            peaks = distinct([*peaks, peak])
    if not all(each.regular for each in space.parametrisations):  # Each kink can make a peak.
        starts = 4 * max(starts, 2)
    elif starts <= STARTS and len(peaks) == 1 and peaks[0].converged and _is_plain(likelihood):
        return peaks
    # A fixed stream, so that the same data always give the same fit.
    rng = np.random.default_rng(0)
    for _ in range(int(min(starts, unassigned - 1))):
        shares, shift = rng.gamma(0.5, size=len(edges)) + 1e-9, rng.normal(0, 0.7, len(space.low))
        peaks = distinct([*peaks, _climb_from(likelihood, shares, shift, peaks)])
    return peaks


def _is_plain(likelihood: LogLikelihood) -> bool:
    """Whether it is that of one state whose sojourns were all seen from their start.

    The systematic starts then stand at the extremes. Where they all reach one peak, scattered ones
    are not worth their cost: they found no higher peak in any of 1,730 such random samples.
    """
    edge = likelihood.edges[0]
    return len(likelihood.space.mixtures) == 1 and not (edge.begun_before or len(edge.entry.length))


def distinct(peaks: Sequence[Peak]) -> list[Peak]:
    """The peaks of different heights, from the top."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if not kept or -np.inf < peak.value < kept[-1].value - _SAME_PEAK:
            kept.append(peak)
    return kept


def _climb_from(
    likelihood: LogLikelihood, shares: Floats, shift: Floats | float, known: Sequence[Peak]
) -> Peak:
    """Climb from the moments that follow if each edge has its share of its state's censored."""
    space = likelihood.space
    point, sums = np.zeros(len(space.low)), np.zeros((len(space.slots), 4))
    for exits in space.mixtures:
        for e, share in zip(exits, shares[exits] / shares[exits].sum(), strict=True):
            finished, unfinished = likelihood.edges[e].power_sums
            moments = finished + share * unfinished
            point[e] = np.log(moments[0])
            sums[space.group[e]] += finished[0], *moments
        point[exits] -= point[exits[0]]
    ended, count, time, squares = sums.T
    cv = np.sqrt(np.maximum(count * squares / time**2 - 1, 0))
    found = []
    for widened in (cv, 10 * cv + 1):  # A narrow law can rule a long sojourn out altogether.
        for g, (each, slot) in enumerate(zip(space.parametrisations, space.slots, strict=True)):
            point[slot] = each.guess(time[g] / ended[g], widened[g])
        found.append(climb(likelihood, point + shift, known=known))
        if found[-1].converged:
            break
    return distinct(found)[0]


def round_whole_parameters(objective: Objective, peak: Peak) -> Peak:
    """Round the laws whose parameters are whole numbers, one by one, and climb on the rest."""
    pinned = np.zeros(len(peak.point), dtype=bool)
    for each, slot in zip(peak.space.parametrisations, peak.space.slots, strict=True):
        if each.whole:
            pinned[slot] = True
            starts = np.tile(peak.point, (len(near := each.neighbours(peak.point[slot])), 1))
            starts[:, slot] = near
            peak = max((climb(objective, x, pinned) for x in starts), key=lambda p: p.value)
    return peak
