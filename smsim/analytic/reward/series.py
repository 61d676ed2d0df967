"""The law of the reward in continuous time, as a Fourier series in time and one in reward.

Time is inverted by the trapezoidal rule on Bromwich's line (Abate and Whitt, "The Fourier-series
method for inverting transforms of probability distributions"), and reward by the formula of
Gil-Pelaez, "Note on the inversion theorem". With F the transform in time and T the period, and with
phi the characteristic function of the reward W,

    f(t)      = sum over all k of exp(s_k t) F(s_k) / T,            s_k = a + 2 pi i k / T
    P(W <= w) = 1/2 - sum over k >= 0 of d Im(exp(-i z_k w) phi(z_k)) / (pi z_k),  z_k = (k + 1/2) d

The damping a leaves an aliasing error of exp(-a T). Both series are filtered, which smooths the law
a little. The atoms are taken out first and put back exactly. No sojourn is rounded to a lattice, so
stiff models and long times cost little more.

The change that the upper half of a series makes is measured by its envelope, not by its value, so
that a narrow peak of mass which the filter still hides does not go unnoticed.
"""

import math
from typing import NamedTuple

import numpy as np

from smsim.analytic.reward.atoms import (
    RewardAtoms,
    gibbs_corrections,
    occupation_steps,
    reward_atoms,
)
from smsim.analytic.reward.transform import (
    Complexes,
    RewardProcess,
    piecewise_uniform,
    renewal_transform,
)
from smsim.arrays import Bools, Floats

# The period of a damped series over the last point in view, and of the other over the range.
_DAMPED_PERIOD, _PLAIN_PERIOD = 3.0, 1.5
_TILE = 128  # terms taken at a time, so that their arrays stay in the cache
# The filter falls to exp(-16), or 1e-7, at the last term. Its high order spares the lower half.
_FILTER_DECAY, _FILTER_ORDER = 16, 8
# The tolerance over the least mass of a listed atom, and over the bend of a piece of a law.
_ATOMS_DIVISOR, _LAWS_DIVISOR = 100, 5


class MovingFrame(NamedTuple):
    """One series: the law of W = Y - `rate` t at `levels` of Y, on the paths that end in `states`.

    With `exact_atoms`, the atoms of those that end at that rate are taken out. An `extent` other
    than 0 says that W has its sign and that no level lies further out, so a shorter period will do.
    """

    rate: float
    states: Bools
    exact_atoms: bool
    levels: Floats
    extent: float = 0.0


def _filter(share: Floats) -> Floats:
    """The exponential filter's weight for the term at this share of a series."""
    return np.exp(-_FILTER_DECAY * share**_FILTER_ORDER)


class Series:
    """For rising `times` within a factor of 3. It spends a tenth of `tolerance` on the laws.

    With `strict`, paths that are at a level and still earning do not count as below it.
    """

    def __init__(
        self, process: RewardProcess, times: Floats, by_state: bool, strict: bool, tolerance: float
    ) -> None:
        self.process, self.times, self.by_state, self.strict = process, times, by_state, strict
        self.range = times[-1] * (np.ptp(process.rates) or 1.0)
        self._least, self._period = tolerance / _ATOMS_DIVISOR, _DAMPED_PERIOD * times[-1]
        self._decay = -math.log(self._least / 4)
        self.damping, self.time_step = self._decay / self._period, 2 * math.pi / self._period
        self.laws = [
            piecewise_uniform(process.kernel, edge, self._period, tolerance / _LAWS_DIVISOR)
            for edge in process.edges
        ]
        self.steps = occupation_steps(process, 2 * times[-1], self._least)

    def reward_step(self, frame: MovingFrame) -> float:
        """d, the spacing of the frequencies in reward."""
        return 2 * math.pi / (_DAMPED_PERIOD * abs(frame.extent) or _PLAIN_PERIOD * self.range)

    def atoms(self, rate: float, terms: int) -> RewardAtoms:
        """The atoms of the paths that end at `rate`, as a series of so many terms blurs them."""
        s, windows = self._windows(terms)
        edges = np.flatnonzero(self.process.rates[self.process.source] == rate).tolist()
        grid = s[0], 0, 1j * self.time_step, (1, len(s))
        transforms = {edge: self.laws[edge].transform(*grid)[0] for edge in edges}
        return reward_atoms(self.process, rate, s, transforms, windows, self._least)

    def sum(self, frame: MovingFrame, in_time: int, in_reward: int) -> tuple[Floats, Floats]:
        """The law by time, level and part, and the changes due to each series' upper half."""
        rates, times = self.process.rates, self.times[:, None]
        own, tie = rates == frame.rate, self.process.tie(self.times, frame.levels)
        parts = np.eye(len(rates))[own] if self.by_state else np.ones((own.sum(), 1))
        s, windows = self._windows(in_time)
        atoms = RewardAtoms(np.empty(0), np.empty((0, 3, len(times), own.sum())), 0.0)
        if frame.exact_atoms:
            atoms = self.atoms(frame.rate, in_time)
        atom_masses, limits = atoms.masses @ parts, frame.levels - frame.rate * times

        def spectrum(theta: Complexes) -> Complexes:
            """That of W less its atoms, by window, time, part and frequency."""
            whole = self._characteristic_function(frame, theta, s, windows)
            return whole - np.tensordot(
                atom_masses, np.exp(1j * np.outer(atoms.offsets, theta)), (0, 0)
            )

        side, step = np.sign(frame.extent), self.reward_step(frame)
        damping = side * self._decay * step / (2 * math.pi)
        mass = spectrum(np.zeros(1, dtype=complex)).real
        sums = np.zeros((4, *mass.shape[1:3], len(frame.levels)), dtype=complex)
        for first in range(0, in_reward, _TILE):
            k = np.arange(first, min(first + _TILE, in_reward)) + 0.5
            theta, whole = step * k + 1j * damping, _filter(k / in_reward)
            terms = spectrum(theta) * np.exp(1j * frame.rate * times * theta.real)[:, None]
            terms *= 1j * step / (math.pi * theta)
            upper = terms[:1] * (whole - _filter(2 * k / in_reward))
            waves = np.exp(-1j * np.outer(theta.real, frame.levels))
            sums += np.concatenate([terms * whole, upper]) @ waves
        sums *= np.exp(np.minimum(damping * limits, self._decay))[:, None]
        sums[:3] += mass * (1 - side) / 2
        beyond_all = (frame.levels >= rates.max() * times - tie)[:, None]
        sums = np.where(beyond_all, np.concatenate([mass, 0 * mass[:1]]), sums)
        sums = np.swapaxes(sums * (frame.levels > rates.min() * times + tie)[:, None], 2, 3)
        if frame.exact_atoms:
            gibbs = gibbs_corrections(self.process, frame.rate, self.steps, self.times, s, windows)
            slack = -tie if self.strict and frame.rate > 0 else tie
            sums[:3] += _below(atoms.offsets, atom_masses, limits + slack)
            sums[:3] += _below(gibbs.offsets, gibbs.masses @ parts, limits + slack)
        changes = np.array([np.hypot(*np.abs(sums[1:3])), np.abs(sums[3])]) + atoms.unlisted / 2
        if not self.by_state:  # There the frames are known to add up to 1.
            changes[:, frame.levels > rates.max() * times + tie] = 0
        return sums[0].real, changes

    def _windows(self, terms: int) -> tuple[Complexes, Complexes]:
        """Points s, and by window and time the weights that invert a transform given at them.

        The first window is the series. The others are its upper half and that half's conjugate.
        """
        k = np.arange(1 - terms, terms)
        s, whole = self.damping + 1j * self.time_step * k, _filter(k / terms)
        upper = whole - _filter(2 * k / terms)
        waves = np.exp(np.outer(self.times, s)) / self._period
        return s, np.array([whole, upper, 1j * np.sign(k) * upper])[:, None] * waves

    def _characteristic_function(
        self, frame: MovingFrame, theta: Complexes, s: Complexes, windows: Complexes
    ) -> Complexes:
        """E[exp(i theta W); Z_t in the frame's states] for evenly spaced `theta`, tile by tile.

        It is the inverse in time of the formula in `transform`, with L(i) less the frame's rate.
        """
        process, slopes = self.process, self.process.rates - frame.rate
        parts = len(slopes) if self.by_state else 1
        total = np.zeros((parts, len(theta), 3 * len(self.times)), dtype=complex)
        for first in range(0, len(s), 2 * _TILE):
            some = slice(first, first + 2 * _TILE)
            transforms = [
                one.transform(
                    s[first] - 1j * theta[0] * slope,
                    -1j * self.reward_step(frame) * slope,
                    1j * self.time_step,
                    (len(theta) if slope else 1, len(s[some])),
                )
                for one, slope in zip(self.laws, slopes[process.source], strict=True)
            ]
            entered, found = renewal_transform(process, transforms), dict[int, Complexes]()
            for state in np.flatnonzero(frame.states).tolist():
                ends = sum(transforms[edge] for edge in np.flatnonzero(process.source == state))
                at = s[some] - 1j * slopes[state] * theta[: None if slopes[state] else 1, None]
                part = state % parts
                found[part] = found.get(part, 0) + entered[state] * ((1 - ends) / at)
            for part, values in found.items():
                total[part] += values @ windows[..., some].reshape(total.shape[2], -1).T
        return np.moveaxis(total.reshape(parts, len(theta), 3, -1), (2, 3), (0, 1))


def _below(offsets: Floats, masses: Floats, limits: Floats) -> Floats:
    """The mass of the atoms up to `limits`, by window, time, level and part."""
    order = np.argsort(offsets)
    running = np.concatenate([np.zeros((1, *masses.shape[1:])), masses[order].cumsum(axis=0)])
    count = offsets[order].searchsorted(limits, side="right")
    return np.moveaxis(running[count, :, np.arange(len(limits))[:, None]], 2, 0)
