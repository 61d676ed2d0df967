"""The law of the reward in discrete time.

With whole rates the reward takes finitely many values, and a discrete Fourier transform in both
time and reward inverts its transform exactly. Otherwise the law is enclosed: between those of the
rates rounded down and up to a grid, which keeps atoms sharp, and between two Fourier polynomials,
which suits long times (Vaaler, "Some extremal functions in Fourier analysis").
"""

import math

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import SAME_TIME, common_unit
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.reward.transform import Complexes, RewardProcess, renewal_transform
from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.progress import when_slow

# A transform over 3 times the steps is damped by this much. What wraps round is that small, and
# rounding errors grow by its cube root.
_DAMPING, _EXACT = 1e-11, 1e-10
# Work is the number of values of the transform times that of edges and states, about 15 ns each.
_MOST_IF_WHOLE, _MOST_FOR_POLYNOMIALS, _MOST_FOR_A_GRID = 4e9, 1e9, 1e8
# The most values of a spectrum held at once (128 MB), and the terms of the first polynomial.
_MOST_HELD, _COARSE_TERMS = 2**23, 128
# The work grows with the square of the last time, so times far below it get their own transform.
_TIMES_AT_ONCE, _TIMES_RATIO = 256, 4
# A common unit of the rates is sought down to this fraction of their range, and a grid of fewer
# units than the least is too coarse to be worth trying.
_MOST_UNITS, _LEAST_UNITS = 1e6, 8
_TAIL_DIVISOR = 100  # the tolerance over the mass that a window may leave out on each side
_FILTER_DECAY = 16  # a Gaussian filter falls to exp(-16), or 1e-7, at the last term
_BLOCK_CELLS = 2**14  # values of the transform made at a time, which stay in the cache


def discrete_distribution(
    process: RewardProcess, times: Floats, levels: Floats, by_state: bool, tolerance: float
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and a bound on its error, by time, level and final state or else in one part."""
    parts = len(process.rates) if by_state else 1
    value, error = np.empty((2, len(times), len(levels), parts))
    order, groups = np.argsort(-times), []
    while len(order):
        late = (times[order] > times[order[0]] / _TIMES_RATIO).sum()
        some, order = np.split(order, [min(late, _TIMES_AT_ONCE)])
        groups.append(some)
    for some in when_slow(groups, len(groups), "Groups of times"):
        above_least = levels - process.rates.min() * times[some, None]
        steps = times[some].astype(np.int64)
        value[some], error[some] = _law(process, steps, above_least, parts, tolerance)
    return value, error


def _law(
    process: RewardProcess, steps: Ints, levels: Floats, parts: int, tolerance: float
) -> tuple[Floats, Floats]:
    """The law and its error, by the cheapest of the three methods that meets the tolerance.

    Here and below the least rate has been taken off, and `levels` are by time.
    """
    rates, length = process.rates - process.rates.min(), int(steps.max()) + 1
    span, work_per_term = rates.max() or 1.0, 3 * length * (len(process.source) + len(rates))

    def exact(whole: Floats, unit: float) -> Floats:
        return _integer_distribution(process, whole, steps, _units(levels, unit), parts)

    def most_units(work: float) -> float:
        return min(2 * work / work_per_term, _MOST_HELD / parts) / length

    most = most_units(_MOST_FOR_A_GRID)
    unit = common_unit(np.append(rates, span), span / _MOST_UNITS)
    work = 3 * _MOST_FOR_A_GRID if (process.rates % 1).any() else _MOST_IF_WHOLE
    if unit and span / unit <= most_units(work):
        value = exact(np.rint(rates / unit), unit)
        return value, np.full_like(value, _EXACT)
    lower, upper = np.zeros((*levels.shape, parts)), np.ones((*levels.shape, parts))
    for units in (most / 64, most / 8, most):
        if units >= _LEAST_UNITS and (upper - lower).sum(axis=-1).max() > 2 * tolerance:
            lower, upper = (exact(*_rounded(process.rates, units, side)) for side in (1, -1))
    if (upper - lower).sum(axis=-1).max() > 2 * tolerance:
        if (terms := int(_MOST_FOR_POLYNOMIALS / work_per_term)) < _COARSE_TERMS:
            raise InputError(
                f"times: the law of the reward at step {length - 1:,} would take too long; use "
                'the method "normal" or "monte-carlo"'
            )
        between = (_units(levels, unit) + 0.5) * unit if unit else levels
        terms = min(terms, _MOST_HELD // (len(steps) * parts))
        value, error = _vaaler_bounds(process, rates, steps, between, parts, tolerance, terms)
        lower, upper = np.maximum(lower, value - error), np.minimum(upper, value + error)
    return (lower + upper) / 2, np.abs(upper - lower) / 2 + _EXACT


def _units(levels: Floats, unit: float) -> Floats:
    """The whole units in each level: 0.3 holds three of 0.1."""
    units = np.clip(levels, -unit, 1e18 * unit) / unit
    return np.floor(units + SAME_TIME * (1 + 1e-3 * units))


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


def _integer_distribution(
    process: RewardProcess, rates: Floats, steps: Ints, levels: Floats, parts: int
) -> Floats:
    """The exact law for whole rates and levels, from a period N above the largest reward:

        P(Y = y) = sum over k < N of exp(2 pi i k y / N) E exp(-2 pi i k Y / N) / N.

    The `steps` fall, and go in batches to bound the memory.
    """
    top = int(rates.max())
    period = fft.next_fast_len(top * int(steps[0]) + 1, real=True)
    some = slice(math.ceil(_MOST_HELD / (period * parts)))
    spectrum = _characteristic_function(
        process, rates, steps[some], np.arange(period // 2 + 1), period, parts
    )
    below = fft.irfft(spectrum, period, axis=1, overwrite_x=True).cumsum(axis=1)
    at = np.clip(levels[some], 0, top * steps[some, None]).astype(np.int64)
    value = np.take_along_axis(below, at[..., None], 1) * (levels[some, :, None] >= 0)
    if some.stop >= len(steps):
        return value
    rest = _integer_distribution(process, rates, steps[some.stop :], levels[some.stop :], parts)
    return np.concatenate([value, rest])


def _vaaler_bounds(
    process: RewardProcess,
    rates: Floats,
    steps: Ints,
    levels: Floats,
    parts: int,
    tolerance: float,
    most_terms: int,
) -> tuple[Floats, Floats]:
    """Vaaler's approximation to the law and its bound, on the window that holds the mass.

    An interval's indicator is its length plus a difference of two sawtooth functions. Weighting
    the sawtooth's k-th Fourier term by pi u (1 - u) cot(pi u) + u, with u = k / K, leaves an error
    of at most Fejer's kernel over 2 K. K is doubled until the mean of that is small.
    """
    low, period, outside = _window(process, rates, steps, tolerance / _TAIL_DIVISOR)
    reached = np.column_stack([np.zeros(len(low)), np.clip(levels - low[:, None], 0, period)])
    spectrum, terms = np.empty((len(steps), 0, parts), dtype=complex), _COARSE_TERMS
    while True:
        more = _characteristic_function(
            process, rates, steps, np.arange(spectrum.shape[1], terms), period, parts
        )
        spectrum = np.concatenate([spectrum, more], axis=1)
        u = np.arange(1, terms) / terms
        weights = [(np.pi * u * (1 - u) / np.tan(np.pi * u) + u) / (1j * np.pi * u), 1 - u]
        series, bound = _fourier_sums(spectrum, (low[:, None] + reached) / period, weights) / terms
        mass = spectrum[:, :1].real
        value = mass * reached[..., None] / period + series - series[:, :1]
        bound += mass / (2 * terms)
        error = (bound + bound[:, :1])[:, 1:] + outside
        if error.sum(axis=-1).max() <= tolerance or terms >= most_terms:
            return value[:, 1:], error
        terms = min(2 * terms, most_terms)


def _window(
    process: RewardProcess, rates: Floats, steps: Ints, tail: float
) -> tuple[Floats, float, float]:
    """Where the reward lies: a start by time, a width, and the mass outside.

    The window shrinks to the `tail` quantiles of a smoothed law, with a quarter of its width to
    spare on each side, for as long as that halves it.
    """
    period, outside = 1.2 * rates.max() * steps.max(), 0.0
    low, k = np.full(len(steps), -period / 12), np.arange(_COARSE_TERMS)
    shares = np.linspace(0, 1, 2 * _COARSE_TERMS)
    weights = [np.exp(-_FILTER_DECAY * (k[1:] / _COARSE_TERMS) ** 2) / (1j * np.pi * k[1:])]
    while True:
        spectrum = _characteristic_function(process, rates, steps, k, period, 1)
        series = _fourier_sums(spectrum, low[:, None] / period + shares, weights)[0, ..., 0]
        below = shares + series - series[:, :1]
        start, stop = (shares[(below > level).argmax(axis=1)] for level in (tail, 1 - tail))
        width = (stop - start).max()
        if width > 0.5 or width * period < rates.max():
            return low, period, outside
        low, period = low + (start - width / 4) * period, 1.5 * width * period
        outside += 2 * tail


def _fourier_sums(spectrum: Complexes, turns: Floats, weights: list[np.ndarray]) -> Floats:
    """Re sum_k weight_k spectrum_k exp(2 pi i k turn) over k >= 1, by weight, time, turn, part."""
    k = np.arange(1, spectrum.shape[1])
    sums = np.empty((len(weights), *turns.shape, spectrum.shape[2]))
    for time, row in enumerate(turns):
        weighted = np.array(weights)[..., None] * spectrum[time, 1:]
        for first in range(0, len(row), 64):
            waves = np.exp(2j * np.pi * np.outer(row[first : first + 64], k))
            sums[:, time, first : first + 64] = (waves @ weighted).real
    return sums


def _characteristic_function(
    process: RewardProcess, rates: Floats, steps: Ints, harmonics: Ints, period: float, parts: int
) -> Complexes:
    """E exp(-2 pi i k Y(t) / period) for each k of `harmonics`, by time, k and part.

    The generating function in time, by the formula of `transform`, is taken on a circle inside the
    unit one and inverted by the FFT.
    """
    length = int(steps.max()) + 1
    circle, nodes = fft.next_fast_len(3 * length), np.arange(length)
    decay = _DAMPING ** (nodes / circle)
    lattice = Lattice.of(process.kernel, 1.0, length)
    mass, survival = lattice.mass, lattice.survival[process.states]
    spectrum = np.empty((len(steps), len(harmonics), parts), dtype=complex)
    for first in range(0, len(harmonics), rows := max(_BLOCK_CELLS // circle, 1)):
        some = harmonics[first : first + rows, None]
        turned = {
            rate: decay * np.exp(-2j * np.pi * (rate * some % period / period) * nodes)
            for rate in set(rates.tolist()) - {0}
        } | {0: decay}
        ways = zip(mass[process.edges], rates[process.source], strict=True)
        entered = renewal_transform(
            process, [fft.fft(row * turned[rate], circle) for row, rate in ways]
        )
        found = np.zeros((parts, len(some), circle), dtype=complex)
        for state, rate in enumerate(rates):
            found[state % parts] += entered[state] * fft.fft(survival[state] * turned[rate], circle)
        curves = fft.ifft(found, overwrite_x=True)[..., steps] / decay[steps]
        spectrum[:, first : first + rows] = curves.T
    return spectrum
