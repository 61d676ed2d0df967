"""Running sums over the replications. Blocks are [replication, point], and memory is per point."""

from typing import NamedTuple

import numpy as np

from smsim.arrays import Floats
from smsim.compilation import compiled

_REACH, _BINS_PER_UNIT = 4, 32
EDGES = np.linspace(-_REACH, _REACH, 2 * _REACH * _BINS_PER_UNIT + 1)

_kernel = compiled(error_model="numpy")


class Moments(NamedTuple):
    """The number of finite values at each point, their mean, and their central moments."""

    count: Floats  # type: ignore[assignment]
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.m2 * self.count / (self.count - 1))

    @property
    def mcse(self) -> Floats:
        return np.sqrt(self.m2 / (self.count - 1))


class Powers:
    """Sums of the first four powers of the finite values.

    They are taken about each point's first value, so that a small spread far from 0 keeps its
    digits and a constant has no spread at all.
    """

    def __init__(self, points: int) -> None:
        self._sums = np.zeros((6, points))

    def add(self, values: Floats) -> None:
        _add_powers(values, self._sums)

    def moments(self) -> Moments:
        origin, count = self._sums[:2]
        a, b, c, d = self._sums[2:] / count
        m4 = d - 4 * a * c + 6 * a**2 * b - 3 * a**4
        return Moments(count, origin + a, np.maximum(b - a**2, 0), c - 3 * a * b + 2 * a**3, m4)


@_kernel
def _add_powers(values: Floats, sums: Floats) -> None:
    origin, count = sums[0], sums[1]
    first, second, third, fourth = sums[2], sums[3], sums[4], sums[5]
    for p in range(len(origin)):
        if count[p] == 0:
            for r in range(len(values)):
                if abs(values[r, p]) < np.inf:
                    origin[p] = values[r, p]
                    break
    for r in range(len(values)):
        row = values[r]
        for p in range(len(row)):
            x = row[p] - origin[p]
            finite = abs(x) < np.inf
            x = x if finite else 0.0
            square = x * x
            count[p] += finite
            first[p] += x
            second[p] += square
            third[p] += square * x
            fourth[p] += square * square


@_kernel
def usable_errors(estimate: Floats, std_error: Floats) -> bool:
    """Whether every estimate is finite, and every standard error finite and not negative."""
    estimates, errors, usable = estimate.ravel(), std_error.ravel(), True
    for i in range(len(errors)):
        usable &= (abs(estimates[i]) < np.inf) & (errors[i] >= 0) & (errors[i] < np.inf)
    return usable


@_kernel
def largest_errors(estimate: Floats, truth: Floats, length: int) -> Floats:
    """The largest absolute error on each run of `length` points, where the truth is known.

    It is undefined where an estimate is.
    """
    # Numbers of one sign order as their bits do, NaN last, and a maximum of integers vectorises.
    errors = np.empty(length)
    bits, largest = errors.view(np.int64), np.empty((len(estimate), len(truth) // length))
    largest_bits = largest.view(np.int64)
    for r in range(len(estimate)):
        for curve in range(largest.shape[1]):
            row, exact, top = estimate[r, curve * length :], truth[curve * length :], 0
            for p in range(length):
                error = abs(row[p] - exact[p])
                errors[p] = error if exact[p] == exact[p] else 0.0
            for p in range(length):
                top = max(top, bits[p])
            largest_bits[r, curve] = top
    return largest


@_kernel
def add_shape(
    values: Floats, mean: Floats, scale: Floats, sums: Floats, histogram: np.ndarray
) -> None:
    """Add z = (value - mean) * scale to the bins between `EDGES`, and its powers 3, 4, 5, 6 and 8
    to `sums`."""
    third, fourth, fifth, sixth, eighth = sums[0], sums[1], sums[2], sums[3], sums[4]
    zs = np.empty(values.shape)
    for r in range(len(values)):
        row, out = values[r], zs[r]
        for p in range(len(row)):
            out[p] = (row[p] - mean[p]) * scale[p]
            z = out[p] if abs(out[p]) < np.inf else 0.0
            z2 = z * z
            z4 = z2 * z2
            third[p] += z2 * z
            fourth[p] += z4
            fifth[p] += z4 * z
            sixth[p] += z4 * z2
            eighth[p] += z4 * z4
    last = histogram.shape[1] - 1.0
    for p in range(len(mean)):
        for r in range(len(zs)):
            if abs(zs[r, p]) < np.inf:
                place = (zs[r, p] + _REACH) * _BINS_PER_UNIT + 1
                histogram[p, np.uint64(min(max(place, 0.0), last))] += 1


@_kernel
def square_influence(values: Floats, centre: Floats, mean_square: Floats, count: Floats) -> Floats:
    """What each replication adds to the logarithm of the mean of (value - centre)^2.

    An undefined value adds nothing. The variance of a smooth function of means is the sum of the
    squares of such influences.
    """
    influence, scale = np.empty(values.shape), np.empty(len(count))
    for p in range(len(count)):
        scale[p] = 1 / (mean_square[p] * count[p])
    for r in range(len(values)):
        row, out = values[r], influence[r]
        for p in range(len(row)):
            x = ((row[p] - centre[p]) ** 2 - mean_square[p]) * scale[p]
            out[p] = x if abs(x) < np.inf else 0.0
    return influence


@_kernel
def count_misses(
    lower: Floats, upper: Floats, values: Floats, rounding: Floats, counts: Floats
) -> Floats:
    """Count the intervals that are defined, that lie below and above values[0], and that miss
    values[1] and values[2]. Return their widths.

    An infinite end is allowed. An interval with a NaN end, or with its ends in the wrong order, is
    undefined.
    """
    truth, mean, null = values[0], values[1], values[2]
    defined, below, above = counts[0], counts[1], counts[2]
    off_mean, off_null = counts[3], counts[4]
    widths = np.empty(lower.shape)
    for r in range(len(lower)):
        lows, highs, out = lower[r], upper[r], widths[r]
        for p in range(len(lows)):
            low, high = lows[p] - rounding[p], highs[p] + rounding[p]
            one = 1.0 if low <= high else 0.0
            out[p] = highs[p] - lows[p] if low <= high else np.nan
            defined[p] += one
            below[p] += one if high < truth[p] else 0.0
            above[p] += one if low > truth[p] else 0.0
            off_mean[p] += one if (high < mean[p]) | (low > mean[p]) else 0.0
            off_null[p] += one if (high < null[p]) | (low > null[p]) else 0.0
    return widths


@_kernel
def add_products(x: Floats, y: Floats, x_mean: Floats, y_mean: Floats, sums: Floats) -> None:
    """Add (x - its mean)(y - its mean) to `sums`, where both are finite."""
    for r in range(len(x)):
        xs, ys = x[r], y[r]
        for p in range(len(xs)):
            product = (xs[p] - x_mean[p]) * (ys[p] - y_mean[p])
            sums[p] += product if abs(product) < np.inf else 0.0


@_kernel
def count_reversals(values: Floats, direction: float, slack: Floats, counts: Floats) -> None:
    """For each curve, count the replications with a step against `direction` of over `slack`."""
    length = len(slack) // len(counts)
    for r in range(len(values)):
        for curve in range(len(counts)):
            row, room, reverses = values[r, curve * length :], slack[curve * length :], False
            for p in range(1, length):
                reverses |= direction * (row[p - 1] - row[p]) > room[p - 1] + room[p]
            counts[curve] += reverses
