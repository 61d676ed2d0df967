"""Which series give the law of the reward in continuous time, and how many terms they need."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.analytic.reward.series import MovingFrame, Series
from smsim.analytic.reward.transform import RewardProcess, renewal_transform
from smsim.arrays import Bools, Floats, Ints
from smsim.progress import when_slow

# The terms in time and in reward. The first suffice for smooth laws; the most bound the memory.
_FIRST_TERMS, _MOST_TERMS = np.array([48, 48]), np.array([2**14, 2**19])
# Work is the number of values of the transform times that of edges, about 50 ns each.
_MOST_WORK, _MOST_FOR_AN_ESTIMATE = 6e7, 2e6
# Times share a series while they lie within this ratio, since its resolution is set by the last.
_TIMES_AT_ONCE, _TIMES_RATIO = 64, 3
# Levels get a series of their own from an eighth of the range on, and again at each factor of 40.
_FIRST_SCALE, _SCALE_RATIO = 8, 40
# The truncation of the series may take this share of the tolerance. One part in `_MINOR` goes to
# the piecewise uniform laws, and one to the atoms that stay in the series.
_SERIES_SHARE, _MINOR = 0.8, 10
# The error over the last change: at first 1 / (sqrt(2) - 1), then from the observed ratio with a
# margin of a quarter. A ratio near 1 is noise, so the factor is capped.
_FIRST_SAFETY, _MARGIN, _MOST_SAFETY = 2.5, 1.25, 6
# A sojourn with a smaller coefficient of variation, and more visits, can make peaks in a sum.
_REGULAR_CV, _LEAST_VISITS = 0.35, 0.5
# Peaks merge once the sum's sd is above their spacing over this: the ripple is then 2e-4 at most.
_MERGED = 1.5
# Peaks are fine while their spacing is below so many standard deviations of the whole reward.
_FINE_SPACING = 8


def continuous_distribution(
    process: RewardProcess,
    times: Floats,
    levels: Floats,
    by_state: bool,
    strict: bool,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and its error, by time > 0, level and final state or else in one part."""
    value = np.zeros((len(times), len(levels), len(process.rates) if by_state else 1))
    error, order, groups = np.zeros_like(value), np.argsort(times), []
    while len(order):
        late = (times[order] > times[order[-1]] / _TIMES_RATIO).sum()
        order, some = np.split(order, [len(order) - min(late, _TIMES_AT_ONCE)])
        groups.append(some)
    for some in when_slow(groups, len(groups), "Groups of times"):
        inversion = _Inversion(Series(process, times[some], by_state, strict, tolerance), tolerance)
        for chosen, extent in _level_groups(inversion.series, levels):
            frames, ignored = inversion.frames(levels[chosen], extent)
            sums = [
                inversion.converge(frame, _SERIES_SHARE * tolerance / len(frames))
                for frame in frames
            ]
            cells = some[:, None], np.flatnonzero(chosen)
            value[cells], error[cells] = np.sum(sums, axis=0)
            error[cells] += ignored + tolerance / _MINOR
    return value, error


def _level_groups(series: Series, levels: Floats) -> Iterator[tuple[Bools, float]]:
    """Group the levels by how close they stay to the least or the most that can be earned.

    An hour of downtime in a year is one such. Gives each group with its `MovingFrame.extent`.
    """
    rates, times = series.process.rates, series.times[:, None]
    tie = series.process.tie(series.times, levels)
    gaps = np.array([levels - rates.min() * times, rates.max() * times - levels])
    low, high = np.where((gaps >= -tie).all(axis=0), gaps, 0).max(axis=1)
    nearest, side = np.minimum(low, high), np.where(low <= high, 1, -1)
    nearest = np.where(nearest > tie.max(axis=0), nearest, series.range)
    scale = side * np.ceil(
        np.log(series.range / nearest / _FIRST_SCALE) / math.log(_SCALE_RATIO)
    ).clip(0)
    for kind in np.unique(scale):
        yield scale == kind, float(np.sign(kind) * nearest[scale == kind].max())


class _Periodicity(NamedTuple):
    """Peaks `spacing` apart. Their Fourier coefficients fall, and rise again at 2 pi / `spacing`.

    A series that stops before that frequency errs by at most `truncation`.
    """

    spacing: float
    truncation: float


class _Inversion:
    """The choice of frames and of their numbers of terms, for one group of times."""

    def __init__(self, series: Series, tolerance: float) -> None:
        self.series, self.process, self.tolerance = series, series.process, tolerance
        laws, rates = series.laws, series.process.rates
        self.atoms = {rate: series.atoms(rate, 2 * _FIRST_TERMS[0]) for rate in np.unique(rates)}
        self.mean, self.variance = np.reshape([(x.mean, x.variance) for x in laws], (-1, 2)).T
        chances = [one.transform(series.damping, 0, 0, (1, 1)).real.item() for one in laws]
        # The discounted number of sojourns on each edge.
        self.visits = (
            np.array(renewal_transform(self.process, chances))[self.process.source] * chances
        )
        spent, earning = self.visits * self.mean, rates[self.process.source]
        self.drift = spent @ earning / spent.sum() if spent.any() else rates[0]
        self.reward_sd = math.sqrt(self.visits * (earning - self.drift) ** 2 @ self.variance)
        self.time_peaks = self._periodicity(np.ones(len(laws)))
        self.reward_peaks = {
            rate: peaks for rate in self.atoms if (peaks := self._reward_periodicity(rate))
        }

    def frames(self, levels: Floats, extent: float) -> tuple[list[MovingFrame], float]:
        """Frames that cover all final states, and the mass of the atoms that they smooth over.

        Each rate with atoms needs a frame of its own. The others share that of the mean rate, or
        that at which the law has fine periodic peaks, which stand still in that frame alone.
        """
        rates = self.process.rates
        # A path of fixed sojourns alone moves its mass between all rates at a stroke.
        _, when, _, moved = self.series.steps.T
        if (
            extent
            and not (np.abs(moved[when > self.series.times[0] / 2]) > self.tolerance / _MINOR).any()
        ):
            edge = rates.min() if extent > 0 else rates.max()
            others = self.atoms.keys() - {edge}
            ignored = sum(self._mass(rate, edge, 3 * abs(extent)) for rate in others)
            if ignored < self.tolerance / _MINOR:
                return [MovingFrame(edge, np.ones(len(rates), bool), True, levels, extent)], ignored
        frames, ignored, rest = [], 0.0, np.zeros(len(rates), dtype=bool)
        for rate in self.atoms:
            frame, mass = (
                MovingFrame(rate, rates == rate, True, levels),
                self._mass(rate, rate, math.inf),
            )
            if ignored + mass > self.tolerance / _MINOR or rate in self.reward_peaks:
                frames.append(frame)
            else:
                ignored, rest = ignored + mass, rest | frame.states
        if fine := [
            rate
            for rate, peaks in self.reward_peaks.items()
            if peaks.spacing < _FINE_SPACING * self.reward_sd
        ]:
            first = [frame.rate for frame in frames].index(fine[0])
            frames[first] = frames[first]._replace(states=frames[first].states | rest)
        elif rest.any():
            frames.append(MovingFrame(self.drift, rest, False, levels))
        return frames, ignored

    def _mass(self, rate: float, centre: float, within: float) -> float:
        """That of the atoms of the paths that end at `rate`, which lie `within` of `centre` t."""
        offsets, masses, unlisted = self.atoms[rate]
        near = np.abs(offsets[:, None] + (rate - centre) * self.series.times) < within
        return float((np.abs(masses).sum(axis=(1, 3)) * near).sum(axis=0).max() + unlisted)

    def converge(self, frame: MovingFrame, tolerance: float) -> tuple[Floats, Floats]:
        """Double the terms of either series until the error is small or the work too much.

        Changes that fall by the ratio r leave 1 / (r - 1) times the last. Until r is seen it is
        taken to be the root of 2, as beside a density that is infinite like 1 / sqrt(x). The
        changes of an estimate soon stop falling, at the spacing of its sample's values.
        """
        estimated = self.process.kernel.estimated
        most = _MOST_FOR_AN_ESTIMATE if estimated else _MOST_WORK

        def affordable(terms: Ints) -> bool:
            work = (2 * terms[0] + 32) * terms[1] * (len(self.mean) + 1)
            return bool(work <= most and (terms <= _MOST_TERMS).all())

        terms, truncation = _FIRST_TERMS, 0.0
        steps = self.series.time_step, self.series.reward_step(frame)
        for axis, peaks in [
            (0, self.time_peaks),
            *((1, peaks) for peaks in self.reward_peaks.values()),
        ]:
            if peaks:
                needed = int(min(4 * math.pi / (peaks.spacing * steps[axis]), 1e9))
                longer = np.maximum(terms, needed * (np.arange(2) == axis))
                terms, truncation = (
                    (longer, truncation)
                    if affordable(longer)
                    else (terms, truncation + peaks.truncation)
                )
        tolerance = max(tolerance, truncation / 4)
        value, changes = self.series.sum(frame, *terms)
        safety = np.full(changes.shape, _FIRST_SAFETY)
        while (errors := safety * changes).sum(axis=(0, -1)).max() > tolerance:
            worst = errors.sum(axis=-1).max(axis=(1, 2))
            choices = (worst > tolerance / 2, worst == worst.max())
            grown = next((which for which in choices if affordable(terms * (1 + which))), None)
            if grown is None or not grown.any():
                break
            terms, before = terms * (1 + grown), changes
            value, changes = self.series.sum(frame, *terms)
            fall = (before - changes).clip(1e-300)
            largest = _MARGIN if estimated else _MOST_SAFETY
            safety[grown] = (_MARGIN * changes / fall).clip(_MARGIN, largest)[grown]
        return value, errors.sum(axis=0) + truncation

    def _periodicity(self, slopes: Floats) -> _Periodicity | None:
        """The periodic peaks in the law of the sum of slope * sojourn, if it has any.

        Nearly fixed sojourns put peaks a slope times their mean apart. After n of them the highest
        holds a mass of about 1 / (2 sqrt(n)).
        """
        gaps, sd = slopes * self.mean, math.sqrt(self.visits * slopes**2 @ self.variance)
        regular = (self.variance < (_REGULAR_CV * self.mean) ** 2) & (gaps > 0)
        regular &= self.visits > _LEAST_VISITS
        # Without any variance the peaks are atoms, and those are listed.
        if not regular.any() or not SAME_TIME * gaps.max() < sd < gaps[regular].sum() / _MERGED:
            return None
        spacing = max(gaps[regular].min(), gaps[regular].max() / 8, sd)
        return _Periodicity(spacing, min(0.5 / math.sqrt(self.visits[regular].max()), 0.5))

    def _reward_periodicity(self, rate: float) -> _Periodicity | None:
        """The periodic peaks of the reward less `rate` t.

        A row of atoms counts too: the density of the other paths has a step at each.
        """
        offsets, masses, _ = self.atoms[rate]
        if peaks := self._periodicity(np.abs(self.process.rates[self.process.source] - rate)):
            return peaks
        mass = masses[:, 0].sum(axis=-1).clip(0)
        likely = np.unique(offsets[mass.max(axis=1) > mass.max() / 10])
        ripple = (
            mass.max(axis=0) ** 2 / (mass.sum(axis=0) + self.tolerance / _MINOR) ** 2
        ).max() / 4
        if len(likely) < 2 or ripple < self.tolerance / (2 * _MINOR):
            return None
        return _Periodicity(float(np.median(np.diff(likely))), ripple)
