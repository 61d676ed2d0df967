"""The law of the reward in discrete time.

With whole rates the reward takes finitely many values, and a discrete Fourier transform in both
time and reward inverts its transform exactly. Other rates are rounded down and up to a fine grid,
which gives two laws that enclose the true one.
"""

import math

import numpy as np
from scipy import fft

from smsim.analytic.kernel import SAME_TIME, common_unit
from smsim.analytic.reward_transform import Process, entries
from smsim.arrays import Floats, Ints
from smsim.errors import InputError

# A transform over 3 times the steps is damped by this much. What wraps round is that small, and
# rounding errors grow by its cube root.
_DAMPING, _EXACT = 1e-11, 1e-10
# Work is the number of values of the transform times that of edges and states, about 10 ns each.
_MOST_WORK, _MOST_FOR_BOUNDS, _MOST_TABULATED, _MOST_HELD = 1e10, 4e8, 4e7, 2**23


def stepwise_distribution(
    process: Process, times: Floats, levels: Floats, by_state: bool, tolerance: float
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and a bound on its error, by time, level and final state or else in one part."""
    base = process.rates.min()
    rates, steps = process.rates - base, times.astype(np.int64)
    levels = levels - base * times[:, None]
    span, length = rates.max() or 1.0, int(steps.max()) + 1
    width = len(process.source) + len(rates)

    def law(whole: Floats, unit: float) -> Floats:
        reached = np.floor(levels / unit + SAME_TIME * (1 + np.abs(levels / unit) * 1e-3))
        return _whole_distribution(process, whole.astype(np.int64), steps, reached, by_state)

    def most_units(work: float) -> float:
        return min(work / (1.5 * length**2 * width), _MOST_TABULATED / (3 * length * width))

    if most_units(_MOST_WORK) < 1:
        raise InputError(
            f"times: the law of the reward at step {length - 1:,} would take too long, since its "
            'cost grows as the square of the time; use the method "normal" or "monte-carlo"'
        )
    most = max(most_units(_MOST_FOR_BOUNDS), min(most_units(_MOST_WORK), 16))
    unit = common_unit(np.append(rates, span), span / most_units(_MOST_WORK))
    given_whole = not (process.rates % 1).any()
    if unit is not None and (given_whole or span / unit <= most):
        value = law(np.rint(rates / unit), unit)
        return value, np.full_like(value, _EXACT)
    units = min(most, 32)
    while True:
        lower, upper = (law(*_rounded(process.rates, units, side)) for side in (1, -1))
        error = np.abs(upper - lower) / 2 + _EXACT
        if error.sum(axis=-1).max() <= tolerance or units >= most:
            return (lower + upper) / 2, error
        units = min(4 * units, most)


def _rounded(given: Floats, units: float, side: int) -> tuple[Floats, float]:
    """The rates less the least, in at most `units` whole units, rounded up (`side` 1) or down.

    Rates that are written with few digits stay exact as far as they can, and so do their atoms.
    """
    rates, exact = given - given.min(), np.empty(0)
    unit = span = rates.max()
    for rate in sorted(set(given.tolist()) - {given.min()}, key=lambda rate: len(repr(rate))):
        more = np.append(exact, rate - given.min())
        if finer := common_unit(more, span / units):
            exact, unit = more, finer
    grids = unit / np.arange(1, max(int(units * unit / span), 1) + 1)
    whole = side * np.ceil(side * rates / grids[:, None] - SAME_TIME)
    best = np.abs(whole * grids[:, None] - rates).sum(axis=1).argmin()
    return whole[best], grids[best]


def _whole_distribution(
    process: Process, rates: Ints, steps: Ints, levels: Floats, by_state: bool
) -> Floats:
    """For rates from 0 up, and whole `levels` by time. Times go in batches, to bound the memory."""
    parts, top = len(rates) if by_state else 1, max(int(rates.max()), 1)
    value = np.empty((*levels.shape, parts))
    order = np.argsort(-steps)
    while len(order):
        length = fft.next_fast_len(int(steps[order[0]]) + 1)
        some, order = np.split(order, [math.ceil(_MOST_HELD / (top * length * parts))])
        spectrum = _spectrum(process, rates, steps[some], length, parts)
        below = fft.irfft(spectrum, top * length, axis=1, overwrite_x=True).cumsum(axis=1)
        at = np.clip(levels[some], 0, top * steps[some, None]).astype(np.int64)
        value[some] = np.take_along_axis(below, at[..., None], 1) * (levels[some, :, None] >= 0)
    return value


def _spectrum(process: Process, rates: Ints, steps: Ints, length: int, parts: int) -> np.ndarray:
    """The Fourier transform of the masses of Y(t), by time, frequency and part.

    Earning at a whole rate shifts a sojourn's transform by whole places, so one table serves.
    """
    top, circle = max(int(rates.max()), 1), 3 * length
    decay = _DAMPING ** (np.arange(length) / circle)
    mass, beyond = process.kernel.lattice(1.0, length)
    tails = np.cumsum(process.kernel.by_state(mass)[:, ::-1], axis=1)[:, ::-1]
    survival = (beyond[:, None] + np.pad(tails[:, 1:], ((0, 0), (0, 1))))[process.states]
    moves, stays = (fft.fft(rows * decay, top * circle) for rows in (mass[process.edges], survival))
    spectrum = np.empty((len(steps), top * length // 2 + 1, parts), dtype=complex)
    rows, around = max(2**14 // circle, 1), top * np.arange(circle)
    for first in range(0, spectrum.shape[1], rows):
        waves = np.arange(first, min(first + rows, spectrum.shape[1]))[:, None]
        place = {
            rate: around + (3 * rate * waves % (top * circle) if rate else 0)
            for rate in set(rates.tolist())
        }
        sources = rates[process.source]
        looked_up = [q.take(place[r], mode="wrap") for q, r in zip(moves, sources, strict=True)]
        entered = entries(process, looked_up)
        found = np.zeros((parts, len(waves), circle), dtype=complex)
        for state, rate in enumerate(rates):
            found[state % parts] += entered[state] * stays[state].take(place[rate], mode="wrap")
        curves = fft.ifft(found, overwrite_x=True)[..., steps] / decay[steps]
        spectrum[:, first : first + rows] = curves.T
    return spectrum
