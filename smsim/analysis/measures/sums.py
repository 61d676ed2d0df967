"""Running sums over the replications. Blocks are [point, replication], and memory is per point."""

from typing import NamedTuple

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled, plus

_REACH, _BINS_PER_UNIT = 4, 32
EDGES = np.linspace(-_REACH, _REACH, 2 * _REACH * _BINS_PER_UNIT + 1)
# A standard error under this share of the spread is the root of a variance's rounding.
_ZERO = 1e-6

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
        self.sums = np.zeros((6, points))

    def add(self, values: Floats) -> None:
        _add_powers(values, self.sums)

    def moments(self) -> Moments:
        origin, count = self.sums[:2]
        a, b, c, d = self.sums[2:] / count
        m4 = d - 4 * a * c + 6 * a**2 * b - 3 * a**4
        return Moments(count, origin + a, np.maximum(b - a**2, 0), c - 3 * a * b + 2 * a**3, m4)


@_kernel
def _finite_or_zero(value: float) -> float:
    return value if abs(value) < np.inf else 0.0


@_kernel
def _add_powers(values: Floats, sums: Floats) -> None:
    for p in range(len(values)):
        _add_powers_at(p, values[p], sums)


@_kernel
def _add_powers_at(p: int, values: Floats, sums: Floats) -> None:
    for r in range(0 if sums[1, p] else len(values)):
        if abs(values[r]) < np.inf:
            sums[0, p] = values[r]
            break
    origin, count, first, second, third, fourth = sums[0, p], 0, 0.0, 0.0, 0.0, 0.0
    for r in range(len(values)):
        count += abs(values[r] - origin) < np.inf
        x = _finite_or_zero(values[r] - origin)
        square = x * x
        first, second = plus(first, x), plus(second, square)
        third, fourth = plus(third, square * x), plus(fourth, square * square)
    for k, total in enumerate((float(count), first, second, third, fourth)):
        sums[k + 1, p] += total


@_kernel
def add_std_errors(
    estimate: Floats, std_error: Floats, truth: Floats, variances: Floats, zs: Floats
) -> None:
    """Add to the `Powers` of the squared standard errors, and of the errors in their units."""
    square, z = np.empty(estimate.shape[1]), np.empty(estimate.shape[1])
    for p in range(len(estimate)):
        exact = truth[p]
        for r in range(len(z)):
            square[r], z[r] = std_error[p, r] ** 2, (estimate[p, r] - exact) / std_error[p, r]
        _add_powers_at(p, square, variances)
        _add_powers_at(p, z, zs)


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
    largest = np.zeros((len(truth) // length, estimate.shape[1]))
    for p in range(len(truth)):
        top, exact = largest[p // length], truth[p]
        for r in range(len(top) if exact == exact else 0):
            error = abs(estimate[p, r] - exact)
            top[r] = error if (error > top[r]) | (error != error) else top[r]
    return largest


@_kernel
def add_shape(
    values: Floats, mean: Floats, scale: Floats, sums: Floats, histogram: np.ndarray
) -> None:
    """Add z = (value - mean) * scale to the bins between `EDGES`, and its powers 3, 4, 5, 6 and 8
    to `sums`."""
    bins, last = np.empty(values.shape[1], np.uint32), histogram.shape[1] - 1.0
    for p in range(len(values)):
        centre, factor, undefined = mean[p], scale[p], 0
        third = fourth = fifth = sixth = eighth = 0.0
        for r in range(len(bins)):
            z = (values[p, r] - centre) * factor
            undefined += not abs(z) < np.inf
            z = _finite_or_zero(z)
            bins[r] = np.int32(min(max((z + _REACH) * _BINS_PER_UNIT + 1, 0.0), last))
            z2 = z * z
            z4 = z2 * z2
            third, fourth, fifth = plus(third, z2 * z), plus(fourth, z4), plus(fifth, z4 * z)
            sixth, eighth = plus(sixth, z4 * z2), plus(eighth, z4 * z4)
        for k, total in enumerate((third, fourth, fifth, sixth, eighth)):
            sums[k, p] += total
        for r in range(len(bins)):
            histogram[p, bins[r]] += 1
        histogram[p, _REACH * _BINS_PER_UNIT + 1] -= undefined  # They were counted as z = 0.


@_kernel
def _influence(value: float, centre: float, mean_square: float, count: float) -> float:
    return _finite_or_zero(((value - centre) ** 2 - mean_square) * (1 / (mean_square * count)))


@_kernel
def square_influence(values: Floats, centre: Floats, mean_square: Floats, count: Floats) -> Floats:
    """What each replication adds to the logarithm of the mean of (value - centre)^2.

    An undefined value adds nothing. The variance of a smooth function of means is the sum of the
    squares of such influences.
    """
    influence = np.empty(values.shape)
    for p in range(len(values)):
        middle, square, n = centre[p], mean_square[p], count[p]
        for r in range(values.shape[1]):
            influence[p, r] = _influence(values[p, r], middle, square, n)
    return influence


@_kernel
def add_ratio_influences(
    estimate: Floats, std_error: Floats, estimates: Moments, variances: Moments, sums: Floats
) -> None:
    """Add to sums[0] the squared influences on log(mean squared standard error / variance), and
    count in sums[1] the standard errors that are 0."""
    for p in range(len(estimate)):
        mean, m2, count = estimates.mean[p], estimates.m2[p], estimates.count[p]
        reported, given, least = variances.mean[p], variances.count[p], _ZERO * np.sqrt(m2)
        total, zeros = 0.0, 0
        for r in range(estimate.shape[1]):
            on_reported = _influence(std_error[p, r], 0.0, reported, given)
            total = plus(total, (on_reported - _influence(estimate[p, r], mean, m2, count)) ** 2)
            zeros += std_error[p, r] <= least
        sums[0, p] += total
        sums[1, p] += zeros


@_kernel
def add_across_sizes(
    values: Floats, truth: Floats, moments: Floats, earlier: Ints, on_mse: Floats, products: Floats
) -> None:
    """Add to the sums that join the sizes. `moments` has the count, mean and MSE by size and point.

    `on_mse[s, t]` is the covariance of log MSE at the sizes s and t. `products[s]` adds up the
    deviations from the mean at the sizes s and `earlier[s]`, multiplied, where both are finite.
    """
    sizes, points, rows = values.shape
    influences = np.empty((sizes, rows))
    for p in range(points):
        for t in range(sizes):
            exact, count, mse = truth[t, p], moments[0, t, p], moments[2, t, p]
            for r in range(rows):
                influences[t, r] = _influence(values[t, p, r], exact, mse, count)
            for s in range(t + 1):
                total = 0.0
                for r in range(rows):
                    total = plus(total, influences[s, r] * influences[t, r])
                on_mse[s, t, p] = on_mse[t, s, p] = on_mse[s, t, p] + total
        for t in range(1, sizes):
            first, second, total = values[earlier[t], p], values[t, p], 0.0
            first_mean, second_mean = moments[1, earlier[t], p], moments[1, t, p]
            for r in range(rows):
                product = (first[r] - first_mean) * (second[r] - second_mean)
                total = plus(total, _finite_or_zero(product))
            products[t, p] += total


@_kernel
def count_misses(
    lower: Floats, upper: Floats, values: Floats, rounding: Floats, counts: Floats, widths: Floats
) -> None:
    """Count the intervals that are defined, that lie below and above values[0], and that miss
    values[1] and values[2]. Add to the `Powers` of their widths.

    An infinite end is allowed. An interval with a NaN end, or with its ends in the wrong order, is
    undefined.
    """
    width = np.empty(lower.shape[1])
    for p in range(len(lower)):
        truth, mean, null, slack = values[0, p], values[1, p], values[2, p], rounding[p]
        defined = below = above = off_mean = off_null = 0
        for r in range(len(width)):
            low, high = lower[p, r] - slack, upper[p, r] + slack
            sound = low <= high
            width[r] = upper[p, r] - lower[p, r] if sound else np.nan
            defined += sound
            below += sound & (high < truth)
            above += sound & (low > truth)
            off_mean += sound & ((high < mean) | (low > mean))
            off_null += sound & ((high < null) | (low > null))
        for k, count in enumerate((defined, below, above, off_mean, off_null)):
            counts[k, p] += count
        _add_powers_at(p, width, widths)


@_kernel
def count_reversals(values: Floats, direction: float, slack: Floats, counts: Floats) -> None:
    """For each curve, count the replications with a step against `direction` of over `slack`."""
    length = len(slack) // len(counts)
    for curve in range(len(counts)):
        reverses = np.zeros(values.shape[1], np.bool_)
        for p in range(curve * length + 1, (curve + 1) * length):
            before, after, room = values[p - 1], values[p], slack[p - 1] + slack[p]
            for r in range(len(reverses)):
                reverses[r] |= direction * (before[r] - after[r]) > room
        for r in range(len(reverses)):
            counts[curve] += reverses[r]


@_kernel
def by_point(values: Floats, first: int, most: int) -> Floats:
    """[size, replication, point] as [size, point, replication], from the replication `first` on."""
    u, (sizes, count, points) = np.uint64, values.shape
    count = min(count - first, most)
    turned = np.empty((sizes, points, count))
    for s in range(sizes):
        for eight in range(0, count - 7, 8):  # They fill a line of the processor's cache.
            for p in range(points):
                for r in range(8):
                    turned[s, p, u(eight + r)] = values[s, u(first + eight + r), p]
        for r in range(count - count % 8, count):
            for p in range(points):
                turned[s, p, u(r)] = values[s, u(first + r), p]
    return turned
