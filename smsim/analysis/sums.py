"""Running sums over the replications. Blocks are [replication, point], and memory is per point."""

from typing import NamedTuple

import numpy as np
from numba import njit

from smsim.arrays import Floats

_REACH, _BINS_PER_UNIT = 4, 32
EDGES = np.linspace(-_REACH, _REACH, 2 * _REACH * _BINS_PER_UNIT + 1)

_kernel = njit(cache=True, nogil=True, error_model="numpy")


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
    origin, count, first, second, third, fourth = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
    )
    for row in values:
        for p in range(len(row)):
            finite = abs(row[p]) < np.inf
            start = row[p] if finite & (count[p] == 0) else origin[p]
            x = row[p] - start if finite else 0.0
            square = x * x
            origin[p] = start
            count[p] += 1.0 if finite else 0.0
            first[p] += x
            second[p] += square
            third[p] += square * x
            fourth[p] += square * square


@_kernel
def add_shape(
    values: Floats, mean: Floats, sd: Floats, sums: Floats, histogram: np.ndarray
) -> None:
    """Add z = (value - mean) / sd to the bins between `EDGES`, and its powers 3, 4, 5, 6 and 8
    to `sums`."""
    third, fourth, fifth, sixth, eighth = sums[0], sums[1], sums[2], sums[3], sums[4]
    zs = np.empty(values.shape)
    for r in range(len(values)):
        row, out = values[r], zs[r]
        for p in range(len(row)):
            out[p] = (row[p] - mean[p]) / sd[p]
            z = out[p] if abs(out[p]) < np.inf else 0.0
            z2 = z * z
            z4 = z2 * z2
            third[p] += z2 * z
            fourth[p] += z4
            fifth[p] += z4 * z
            sixth[p] += z4 * z2
            eighth[p] += z4 * z4
    last = histogram.shape[1] - 1.0
    for p in range(zs.shape[1]):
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
    influence = np.empty(values.shape)
    for r in range(len(values)):
        row, out = values[r], influence[r]
        for p in range(len(row)):
            x = ((row[p] - centre[p]) ** 2 - mean_square[p]) / (mean_square[p] * count[p])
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
