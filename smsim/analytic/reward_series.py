"""The law of the reward in continuous time, as a Fourier series in time and one in reward.

Time is inverted by the trapezoidal rule on Bromwich's line (Abate and Whitt, "The Fourier-series
method for inverting transforms of probability distributions"), and reward by Gil-Pelaez's formula.
Both series are filtered, which blurs the law a little. The atoms are taken out first and put back
sharp. No sojourn is rounded to a lattice, so stiff models and long times cost little more.

Each series grows until its upper half no longer matters. That half is measured by its envelope,
not its value, so that a narrow peak of mass which the filter still hides does not go unnoticed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smsim.analytic.kernel import SAME_TIME
from smsim.analytic.reward_atoms import (
    RewardAtoms,
    blurred_atoms,
    sharpening,
    sudden_moves,
)
from smsim.analytic.reward_transform import Complexes, Process, Spread, entries, spread_of
from smsim.arrays import Floats

# The periods of the two series, over the last time and over the range of the reward by then.
_TIME_PERIOD, _REWARD_PERIOD = 3.0, 1.5
# An error that falls as slowly as the root of the terms is 2.4 times its last change.
_SAFETY = 2.5
_FIRST_TERMS, _MOST_TERMS = np.array([48, 48]), np.array([2**14, 2**19])
# Work is the number of values of the transform times that of edges, about 100 ns each.
_MOST_WORK, _MOST_FOR_AN_ESTIMATE = 6e7, 2e6
_TILE, _TIMES_AT_ONCE = 128, 64


def continuous_distribution(
    process: Process, times: Floats, levels: Floats, by_state: bool, strict: bool, tolerance: float
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and its error, by time > 0, level and final state or else in one part.

    With `strict`, paths that are at x and still earning do not count.
    """
    value = np.zeros((len(times), len(levels), len(process.rates) if by_state else 1))
    error, order = np.zeros_like(value), np.argsort(times)
    while len(order):
        late = (times[order] > times[order[-1]] / 3).sum()
        order, some = np.split(order, [len(order) - min(late, _TIMES_AT_ONCE)])
        series = _Series(process, times[some], levels, by_state, strict, tolerance)
        value[some], error[some] = series.solve()
    return value, error


def _filter(share: Floats) -> Floats:
    return np.exp(-16 * share**8)


@dataclass
class _Series:
    """For rising `times` within a factor of 3. Of `tolerance`, a tenth goes to the laws' pieces."""

    process: Process
    times: Floats
    levels: Floats
    by_state: bool
    strict: bool
    tolerance: float

    def __post_init__(self) -> None:
        self.end, rates = float(self.times[-1]), self.process.rates
        self.least = self.tolerance / 100
        self.damping = -math.log(self.least / 4) / (_TIME_PERIOD * self.end)
        self.time_step = 2 * math.pi / (_TIME_PERIOD * self.end)
        self.reward_step = 2 * math.pi / (_REWARD_PERIOD * self.end * (np.ptp(rates) or 1.0))
        self.tie = SAME_TIME * np.abs(rates).max() * self.times[:, None]
        self.too_low = self.levels <= rates.min() * self.times[:, None] + self.tie
        self.too_high = self.levels >= rates.max() * self.times[:, None] - self.tie

    @cached_property
    def spreads(self) -> list[Spread]:
        kernel, end = self.process.kernel, _TIME_PERIOD * self.end
        return [spread_of(kernel, edge, end, self.tolerance / 5) for edge in self.process.edges]

    @cached_property
    def moves(self) -> Floats:
        return sudden_moves(self.process, 2 * self.end, self.least)

    @cached_property
    def visits(self) -> Floats:
        """The discounted number of sojourns on each edge."""
        chances = [one.transform(self.damping, 0, 0, (1, 1)).real.item() for one in self.spreads]
        return np.array(entries(self.process, chances))[self.process.source] * chances

    def solve(self) -> tuple[Floats, Floats]:
        """The paths that end at each rate apart, or, once atoms are gone, all paths together."""
        rates = self.process.rates
        s, windows = self._windows(2 * _FIRST_TERMS[0])
        atoms = [self._atoms(rate, s, windows) for rate in np.unique(rates)]
        left = sum(np.abs(one.masses).sum(axis=(0, 1, 3)).max() + one.unlisted for one in atoms)
        combs = any(self._terms_to_see_combs(rate)[1] for rate in np.unique(rates))
        if left < self.tolerance / 10 and np.ptp(rates) and not combs:
            spent = self.visits * [one.mean for one in self.spreads]
            drift = spent @ rates[self.process.source] / spent.sum()
            value, error = self._converge(drift, False, 0.8 * self.tolerance)
            return value, error + left + self.tolerance / 10
        share = 0.9 * self.tolerance / len(atoms)
        value, error = np.sum([self._converge(rate, True, share) for rate in np.unique(rates)], 0)
        return value, error + self.tolerance / 10

    def _converge(self, rate: float, apart: bool, tolerance: float) -> tuple[Floats, Floats]:
        most = _MOST_FOR_AN_ESTIMATE if self.process.kernel.estimated else _MOST_WORK

        def affordable(terms: np.ndarray) -> bool:
            work = (2 * terms[0] + 32) * terms[1] * (len(self.spreads) + 1)
            return bool(work <= most and (terms <= _MOST_TERMS).all())

        terms, unseen = self._terms_to_see_combs(rate)
        if affordable(terms):
            unseen = 0.0
        else:
            terms = _FIRST_TERMS
        while True:
            value, errors = self._sum(rate, apart, *terms)
            worst = errors.sum(axis=-1).max(axis=(1, 2))
            growing = [worst > tolerance / 2, worst == worst.max()]
            longer = next(filter(affordable, (terms * (1 + which) for which in growing)), None)
            if errors.sum(axis=(0, -1)).max() <= tolerance or longer is None:
                return value, errors.sum(axis=0) + unseen
            terms = longer

    def _terms_to_see_combs(self, rate: float) -> tuple[np.ndarray, float]:
        """All but fixed sojourns make a comb of peaks, whose series dies down and then revives.

        Returns the terms that reach the revival, and about the mass of half a peak.
        """
        terms, unseen = _FIRST_TERMS.copy(), 0.0
        mean, variance = np.reshape([one[-2:] for one in self.spreads], (-1, 2)).T
        narrow = (variance < (0.35 * mean) ** 2) & (self.visits > 0.5)
        slopes = np.ones(len(mean)), np.abs(self.process.rates[self.process.source] - rate)
        for axis, step in enumerate((self.time_step, self.reward_step)):
            gaps, jitter = (
                slopes[axis] * mean,
                math.sqrt(self.visits * slopes[axis] ** 2 @ variance),
            )
            teeth = narrow & (gaps > 0)
            # Without any jitter the peaks are atoms, and those are listed.
            if teeth.any() and SAME_TIME * gaps.max() < jitter < gaps[teeth].sum() / 1.5:
                gap = max(gaps[teeth].min(), jitter)
                terms[axis] = np.clip(4 * math.pi / (gap * step), terms[axis], 1e9)
                unseen = min(0.5 / math.sqrt(self.visits[teeth].max()), 0.5)
        return terms, unseen

    def _windows(self, terms: int) -> tuple[Complexes, Complexes]:
        """Points s, and by window and time the weights that invert a transform given at them.

        The first window is the series. The others are its upper half and that half's conjugate.
        """
        k = np.arange(1 - terms, terms)
        s, whole = self.damping + 1j * self.time_step * k, _filter(k / terms)
        upper = whole - _filter(2 * k / terms)
        waves = np.exp(np.outer(self.times, s)) / (_TIME_PERIOD * self.end)
        return s, np.array([whole, upper, 1j * np.sign(k) * upper])[:, None] * waves

    def _atoms(self, rate: float, s: Complexes, windows: Complexes) -> RewardAtoms:
        edges = np.flatnonzero(self.process.rates[self.process.source] == rate)
        grid = s[0], 0, 1j * self.time_step, (1, len(s))
        transforms = {edge: self.spreads[edge].transform(*grid)[0] for edge in edges}
        return blurred_atoms(self.process, rate, s, transforms, windows, self.least)

    def _sum(self, rate: float, apart: bool, in_time: int, in_reward: int) -> tuple[Floats, Floats]:
        """The law of the paths that end at `rate`, or if not `apart` of all, and its two errors."""
        size = len(self.process.rates)
        states = np.flatnonzero((self.process.rates == rate) | (not apart))
        parts = np.eye(size)[states] if self.by_state else np.ones((len(states), 1))
        s, windows = self._windows(in_time)
        atoms = RewardAtoms(np.empty(0), np.empty((0, 3, len(self.times), len(states))), 0.0)
        if apart:
            atoms = self._atoms(rate, s, windows)
        lumps = atoms.masses @ parts

        def spectrum(theta: Floats) -> Complexes:
            """That of W = Y - rate * t less its atoms, by window, time, part and frequency."""
            whole = self._spectrum(rate, states, theta, s, windows)
            return whole - np.tensordot(lumps, np.exp(1j * np.outer(atoms.offsets, theta)), (0, 0))

        mass = spectrum(np.zeros(1)).real
        sums = np.zeros((4, *mass.shape[1:3], len(self.levels)), dtype=complex)
        for first in range(0, in_reward, _TILE):
            k = np.arange(first, min(first + _TILE, in_reward)) + 0.5
            theta, whole = self.reward_step * k, _filter(k / in_reward)
            terms = spectrum(theta) * np.exp(1j * rate * np.outer(self.times, theta))[:, None]
            upper = terms[:1] * (whole - _filter(2 * k / in_reward))
            waves = np.exp(-1j * np.outer(theta, self.levels)) * (1j / (math.pi * k))[:, None]
            sums += np.concatenate([terms * whole, upper]) @ waves
        sums[:3] += mass / 2
        sums[:3] = np.where(self.too_high[:, None], mass, sums[:3])
        sums[3] *= ~self.too_high[:, None]
        sums = np.swapaxes(sums * ~self.too_low[:, None], 2, 3)
        if apart:
            sharp = sharpening(self.process, rate, self.moves, self.times, s, windows)
            offsets = np.append(atoms.offsets, sharp.offsets)
            sums[:3] += self._below(offsets, np.concatenate([lumps, sharp.masses @ parts]), rate)
        errors = _SAFETY * np.array([np.hypot(*np.abs(sums[1:3])), np.abs(sums[3])])
        if not self.by_state:  # There the total is known to be 1.
            errors[:, self.levels > self.process.rates.max() * self.times[:, None] + self.tie] = 0
        return sums[0].real, errors + atoms.unlisted / 2

    def _below(self, offsets: Floats, masses: Floats, rate: float) -> Floats:
        """The mass of the atoms up to each level, by window, time, level and part."""
        order = np.argsort(offsets)
        running = np.concatenate([np.zeros((1, *masses.shape[1:])), masses[order].cumsum(axis=0)])
        slack = -self.tie if self.strict and rate > 0 else self.tie
        count = offsets[order].searchsorted(
            self.levels - rate * self.times[:, None] + slack, "right"
        )
        return np.moveaxis(running[count, :, np.arange(len(self.times))[:, None]], 2, 0)

    def _spectrum(
        self, rate: float, states: np.ndarray, theta: Floats, s: Complexes, windows: Complexes
    ) -> Complexes:
        """E[exp(i theta W); Z_t in `states`] for evenly spaced `theta`, tile by tile."""
        process, slopes = self.process, self.process.rates - rate
        parts = len(slopes) if self.by_state else 1
        total = np.zeros((parts, len(theta), 3 * len(self.times)), dtype=complex)
        for first in range(0, len(s), 2 * _TILE):
            some = slice(first, first + 2 * _TILE)
            transforms = [
                one.transform(
                    s[first] - 1j * theta[0] * slope,
                    -1j * self.reward_step * slope,
                    1j * self.time_step,
                    (len(theta) if slope else 1, len(s[some])),
                )
                for one, slope in zip(self.spreads, slopes[process.source], strict=True)
            ]
            entered, found = entries(process, transforms), {}
            for state in states:
                ends = sum(transforms[edge] for edge in np.flatnonzero(process.source == state))
                at = s[some] - 1j * slopes[state] * theta[: None if slopes[state] else 1, None]
                part = state % parts
                found[part] = found.get(part, 0) + entered[state] * ((1 - ends) / at)
            for part, values in found.items():
                total[part] += values @ windows[..., some].reshape(total.shape[2], -1).T
        return np.moveaxis(total.reshape(parts, len(theta), 3, -1), (2, 3), (0, 1))
