"""Which series give the law of the reward in continuous time, and how many terms they need."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME
from smsim.analytic.reward.series import Frame, Series
from smsim.analytic.reward.transform import Process, entries
from smsim.arrays import Bools, Floats, Ints
from smsim.progress import when_slow

# In time, and in reward.
_FIRST_TERMS, _MOST_TERMS = np.array([48, 48]), np.array([2**14, 2**19])
# Work is the number of values of the transform times that of edges, about 50 ns each.
_MOST_WORK, _MOST_FOR_AN_ESTIMATE = 6e7, 2e6
_TIMES_AT_ONCE = 64
# Levels get a series of their own from an eighth of the range on, and again at each factor of 40.
_FIRST_ZOOM, _ZOOM = 8, 40


def continuous_distribution(
    process: Process, times: Floats, levels: Floats, by_state: bool, strict: bool, tolerance: float
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and its error, by time > 0, level and final state or else in one part."""
    value = np.zeros((len(times), len(levels), len(process.rates) if by_state else 1))
    error, order, groups = np.zeros_like(value), np.argsort(times), []
    while len(order):
        late = (times[order] > times[order[-1]] / 3).sum()
        order, some = np.split(order, [len(order) - min(late, _TIMES_AT_ONCE)])
        groups.append(some)
    for some in when_slow(groups, len(groups), "Groups of times"):
        plan = _Plan(Series(process, times[some], by_state, strict, tolerance), tolerance)
        for chosen, reach in _views(plan.series, levels):
            frames, ignored = plan.frames(levels[chosen], reach)
            sums = [plan.converge(frame, 0.8 * tolerance / len(frames)) for frame in frames]
            cells = some[:, None], np.flatnonzero(chosen)
            value[cells], error[cells] = np.sum(sums, axis=0)
            error[cells] += ignored + tolerance / 10
    return value, error


def _views(series: Series, levels: Floats) -> Iterator[tuple[Bools, float]]:
    """Group the levels by how close they stay to the least or the most that can be earned.

    An hour of downtime in a year is one such. Gives each group with its `Frame.reach`.
    """
    rates, times = series.process.rates, series.times[:, None]
    tie = series.process.tie(series.times, levels)
    gaps = np.array([levels - rates.min() * times, rates.max() * times - levels])
    low, high = np.where((gaps >= -tie).all(axis=0), gaps, 0).max(axis=1)
    nearest, side = np.minimum(low, high), np.where(low <= high, 1, -1)
    nearest = np.where(nearest > tie.max(axis=0), nearest, series.range)
    zoom = side * np.ceil(np.log(series.range / nearest / _FIRST_ZOOM) / math.log(_ZOOM)).clip(0)
    for kind in np.unique(zoom):
        yield zoom == kind, float(np.sign(kind) * nearest[zoom == kind].max())


class _Comb(NamedTuple):
    """Peaks `gap` apart. Their series dies down and then revives, adding at most `unseen`."""

    gap: float
    unseen: float


class _Plan:
    def __init__(self, series: Series, tolerance: float) -> None:
        self.series, self.process, self.tolerance = series, series.process, tolerance
        spreads, rates = series.spreads, series.process.rates
        self.atoms = {rate: series.atoms(rate, 2 * _FIRST_TERMS[0]) for rate in np.unique(rates)}
        self.mean, self.variance = np.reshape([(x.mean, x.variance) for x in spreads], (-1, 2)).T
        chances = [one.transform(series.damping, 0, 0, (1, 1)).real.item() for one in spreads]
        # The discounted number of sojourns on each edge.
        self.visits = np.array(entries(self.process, chances))[self.process.source] * chances
        spent, earning = self.visits * self.mean, rates[self.process.source]
        self.drift = spent @ earning / spent.sum() if spent.any() else rates[0]
        self.scatter = math.sqrt(self.visits * (earning - self.drift) ** 2 @ self.variance)
        self.time_comb = self._comb(np.ones(len(spreads)))
        self.combs = {rate: comb for rate in self.atoms if (comb := self._reward_comb(rate))}

    def frames(self, levels: Floats, reach: float) -> tuple[list[Frame], float]:
        """Frames that cover all final states, and the mass of the atoms that they leave blurred.

        Each rate with atoms needs a frame of its own. The others share that of the mean rate, or
        that of a fine comb, in which alone it stands still.
        """
        rates = self.process.rates
        # A path of fixed sojourns alone moves its mass between all rates at a stroke.
        _, when, _, moved = self.series.moves.T
        if (
            reach
            and not (np.abs(moved[when > self.series.times[0] / 2]) > self.tolerance / 10).any()
        ):
            edge = rates.min() if reach > 0 else rates.max()
            others = self.atoms.keys() - {edge}
            ignored = sum(self._mass(rate, edge, 3 * abs(reach)) for rate in others)
            if ignored < self.tolerance / 10:
                return [Frame(edge, np.ones(len(rates), bool), True, levels, reach)], ignored
        frames, ignored, rest = [], 0.0, np.zeros(len(rates), dtype=bool)
        for rate in self.atoms:
            frame, mass = Frame(rate, rates == rate, True, levels), self._mass(rate, rate, math.inf)
            if ignored + mass > self.tolerance / 10 or rate in self.combs:
                frames.append(frame)
            else:
                ignored, rest = ignored + mass, rest | frame.states
        if fine := [rate for rate, comb in self.combs.items() if comb.gap < 8 * self.scatter]:
            first = [frame.rate for frame in frames].index(fine[0])
            frames[first] = frames[first]._replace(states=frames[first].states | rest)
        elif rest.any():
            frames.append(Frame(self.drift, rest, False, levels))
        return frames, ignored

    def _mass(self, rate: float, centre: float, within: float) -> float:
        """That of the atoms of the paths that end at `rate`, which lie `within` of `centre` t."""
        offsets, masses, unlisted = self.atoms[rate]
        near = np.abs(offsets[:, None] + (rate - centre) * self.series.times) < within
        return float((np.abs(masses).sum(axis=(1, 3)) * near).sum(axis=0).max() + unlisted)

    def converge(self, frame: Frame, tolerance: float) -> tuple[Floats, Floats]:
        """Double the terms of either series until the error is small or the work too much.

        Changes that fall by the ratio r leave 1 / (r - 1) times the last. Until r is seen it is
        taken to be the root of 2, as beside a density that is infinite like 1 / sqrt(x). The
        changes of an estimate soon stop falling, at the grain of its sample, which stays blurred.
        """
        estimated = self.process.kernel.estimated
        most = _MOST_FOR_AN_ESTIMATE if estimated else _MOST_WORK

        def affordable(terms: Ints) -> bool:
            work = (2 * terms[0] + 32) * terms[1] * (len(self.mean) + 1)
            return bool(work <= most and (terms <= _MOST_TERMS).all())

        terms, unseen = _FIRST_TERMS, 0.0
        steps = self.series.time_step, self.series.reward_step(frame)
        for axis, comb in [(0, self.time_comb), *((1, comb) for comb in self.combs.values())]:
            if comb:
                needed = int(min(4 * math.pi / (comb.gap * steps[axis]), 1e9))
                longer = np.maximum(terms, needed * (np.arange(2) == axis))
                terms, unseen = (
                    (longer, unseen) if affordable(longer) else (terms, unseen + comb.unseen)
                )
        tolerance = max(tolerance, unseen / 4)
        value, changes = self.series.sum(frame, *terms)
        safety = np.full(changes.shape, 2.5)
        while (errors := safety * changes).sum(axis=(0, -1)).max() > tolerance:
            worst = errors.sum(axis=-1).max(axis=(1, 2))
            choices = (worst > tolerance / 2, worst == worst.max())
            grown = next((which for which in choices if affordable(terms * (1 + which))), None)
            if grown is None or not grown.any():
                break
            terms, before = terms * (1 + grown), changes
            value, changes = self.series.sum(frame, *terms)
            fall = (before - changes).clip(1e-300)
            safety[grown] = (1.25 * changes / fall).clip(1.25, 1.25 if estimated else 6)[grown]
        return value, errors.sum(axis=0) + unseen

    def _comb(self, slopes: Floats) -> _Comb | None:
        """The comb in the law of the sum of slope * sojourn, if its sojourns are all but fixed."""
        gaps, jitter = slopes * self.mean, math.sqrt(self.visits * slopes**2 @ self.variance)
        teeth = (self.variance < (0.35 * self.mean) ** 2) & (self.visits > 0.5) & (gaps > 0)
        # Without any jitter the peaks are atoms, and those are listed.
        if not teeth.any() or not SAME_TIME * gaps.max() < jitter < gaps[teeth].sum() / 1.5:
            return None
        gap = max(gaps[teeth].min(), gaps[teeth].max() / 8, jitter)
        return _Comb(gap, min(0.5 / math.sqrt(self.visits[teeth].max()), 0.5))

    def _reward_comb(self, rate: float) -> _Comb | None:
        """A row of atoms counts too: the density of the other paths has a step at each."""
        offsets, masses, _ = self.atoms[rate]
        if comb := self._comb(np.abs(self.process.rates[self.process.source] - rate)):
            return comb
        mass = masses[:, 0].sum(axis=-1).clip(0)
        likely = np.unique(offsets[mass.max(axis=1) > mass.max() / 10])
        ripple = (mass.max(axis=0) ** 2 / (mass.sum(axis=0) + self.tolerance / 10) ** 2).max() / 4
        if len(likely) < 2 or ripple < self.tolerance / 20:
            return None
        return _Comb(float(np.median(np.diff(likely))), ripple)
