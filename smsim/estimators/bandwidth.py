"""The bandwidth that smooths a sample's distribution function with the Epanechnikov kernel.

The method is that of Polansky and Baker, "Multistage plug-in bandwidth selection for kernel
distribution function estimates", with two stages. psi_r is the integral of f^(r) f.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Floats
from smsim.compilation import compiled
from smsim.errors import InputError

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_UNBINNED = 64
_BINS_PER_PILOT = 10
_REACH = 7  # pilot bandwidths, beyond which a pair adds less than 1e-7 of a diagonal term


def plug_in_bandwidth(sample: ArrayLike) -> float:
    """The bandwidth that the `smoothed` estimator gives to a transition with these sojourns.

    One or two sojourns say too little of their spread. They get the shorter one as bandwidth,
    the widest that keeps their mean. Three or more that are all equal get 0 and stay an atom.
    """
    values = np.asarray(sample, dtype=np.float64)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all() or values.min() < 0:
        raise InputError("sample: give a list of one or more finite sojourns, none below 0")
    return sorted_bandwidth(np.sort(values))


def sorted_bandwidth(sample: Floats) -> float:
    """`plug_in_bandwidth` of a sample in rising order."""
    n = len(sample)
    if n <= 2:
        return float(sample[0] or sample[-1])
    scale = _scale(sample)
    if scale == 0:
        return 0.0
    standard = sample / scale
    psi_6 = -15 / (16 * math.sqrt(math.pi))  # of the standard normal law
    psi_4 = _psi(standard, 4, (6 / _ROOT_TWO_PI / (-n * psi_6)) ** (1 / 7))
    psi_2 = _psi(standard, 2, (2 / _ROOT_TWO_PI / (n * psi_4)) ** (1 / 5))
    return scale * (9 / 35 / (-n * psi_2 / 25)) ** (1 / 3)


def _scale(sample: Floats) -> float:
    """min(sd, IQR / 1.349), among those of the two that are more than rounding."""

    def quantile(share: float) -> float:
        index, part = divmod(share * (len(sample) - 1), 1)
        return sample[int(index)] * (1 - part) + sample[int(index) + 1] * part

    centred = sample - sample.sum() / len(sample)
    spreads = (
        math.sqrt(centred @ centred / (len(sample) - 1)),
        (quantile(0.75) - quantile(0.25)) / 1.349,
    )
    # Equal sojourns differ in their last digits once they are differences of jump times.
    rounding = 1e-7 * quantile(0.5)
    return float(min((spread for spread in spreads if spread > rounding), default=0.0))


def _psi(sample: Floats, order: int, pilot: float) -> float:
    """The estimate of psi_order with a Gaussian pilot, diagonal terms included."""
    if len(sample) <= _MOST_UNBINNED:
        total = _gaussian_derivative((sample[:, None] - sample) / pilot, order).sum()
    else:
        total = _binned_sum(sample * (_BINS_PER_PILOT / pilot), _BINNED_DERIVATIVES[order])
    return float(total) / (len(sample) ** 2 * pilot ** (order + 1))


def _gaussian_derivative(z: Floats, order: int, sd: float = 1.0) -> Floats:
    square = (z / sd) ** 2
    hermite = square - 1 if order == 2 else square * (square - 6) + 3
    return hermite * np.exp(-square / 2) / (_ROOT_TWO_PI * sd ** (order + 1))


# Binning adds a third of a squared bin to the variance of a difference, which the pilot gives up.
_BINNED_DERIVATIVES = {
    order: _gaussian_derivative(
        np.arange(_REACH * _BINS_PER_PILOT) / _BINS_PER_PILOT,
        order,
        sd=math.sqrt(1 - 1 / (3 * _BINS_PER_PILOT**2)),
    )
    for order in (2, 4)
}


@compiled()
def _binned_sum(points: Floats, table: Floats) -> float:
    """The sum of table(|x - y|) over all ordered pairs of the sorted points, by linear binning.

    Only occupied bins are kept, and gaps beyond the table's reach are shortened, so a heavy tail
    costs no more than a light one.
    """
    bins, weights = np.zeros(2 * len(points) + 2, dtype=np.int64), np.zeros(2 * len(points) + 2)
    bins[1], last, place = 1, 1, 0.0
    for k in range(len(points)):
        if k:
            place += min(points[k] - points[k - 1], len(table) + 2.0)
        left = int(place)
        for node in (left, left + 1):
            if node > bins[last]:
                last += 1
                bins[last] = node
        weights[last - 1] += 1 - (place - left)
        weights[last] += place - left
    total = 0.0
    for a in range(last + 1):
        near, b = 0.0, a + 1
        while b <= last and bins[b] - bins[a] < len(table):
            near += weights[b] * table[bins[b] - bins[a]]
            b += 1
        total += weights[a] * (weights[a] * table[0] + 2 * near)
    return total
