"""The law of a sample smoothed with the Epanechnikov kernel, evaluated exactly.

With Y = X + h Z for a sojourn X of the sample and Z of density 3/4 (1 - z^2) on [-1, 1], the law
is that of |Y| if the boundary reflects, and else that of max(Y, 0).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Floats
from smsim.compilation import compiled
from smsim.models.laws.base import Law

# For Z and a = (X - t) / h in [-1, 1]: its density at a, P(a + Z > 0) and
# -E max(a + Z, 0), as coefficients of 1, a, ..., a^4.
_DENSITY, _SURVIVAL, _INTEGRAL = range(3)
_POLYNOMIALS = np.array(
    [[3 / 4, 0, -3 / 4, 0, 0], [1 / 2, 3 / 4, 0, -1 / 4, 0], [-3 / 16, -1 / 2, -3 / 8, 0, 1 / 16]]
)


class SmoothedLaw(Law):
    """`sample` is in rising order, and `bandwidth` is above 0."""

    name = "smoothed"
    discrete = False

    def __init__(self, sample: Floats, bandwidth: float, reflect: bool) -> None:
        self.sojourns, self.bandwidth, self.reflect = sample, bandwidth, reflect
        # Above 0, reflected mass is that of a mirror image of the sojourn.
        near = slice(np.searchsorted(sample, bandwidth) if reflect else 0)
        self._points = np.concatenate([-sample[near][::-1], sample]) / bandwidth
        self._sums = _tail_sums(self._points)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"bandwidth": self.bandwidth, "boundary": "reflect" if self.reflect else "atom"}

    def to_dict(self) -> dict[str, Any]:
        return {"law": self.name, **self.parameters}

    @property
    def support(self) -> tuple[float, float]:
        return max(self.sojourns[0] - self.bandwidth, 0.0), self.sojourns[-1] + self.bandwidth

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        if self.reflect or self.sojourns[0] >= self.bandwidth:
            return super().atoms
        return np.zeros(1), self._cdf(np.zeros(1))

    @property
    def mean(self) -> float:
        return float(np.diff(self._integral([0.0, self.support[1]]))[0])

    @property
    def variance(self) -> float:
        h = self.bandwidth
        square = np.mean(self.sojourns**2) + h**2 / 5
        if not self.reflect:
            cut = np.maximum(1 - self.sojourns / h, 0)
            square -= h**2 * np.mean(cut**4 * (5 - cut)) / 40  # E min(Y, 0)^2
        return max(float(square) - self.mean**2, 0.0)

    def on_lattice(self, step: float, length: int) -> tuple[Floats, float]:
        """The mass above 0 on the first nodes, split so as to keep its mean, and that past all."""
        cells = int(min(length, self.support[1] / step + 2))
        mean_survival = np.diff(self._integral(np.arange(cells + 1) * step)) / step
        above = np.minimum.accumulate(np.append(self._sf(np.zeros(1)), mean_survival.clip(0)))
        above[-1] *= (cells - 1) * step < self.support[1]
        return above[:-1] - above[1:], float(above[-1])

    def _integral(self, x: ArrayLike) -> Floats:
        """An antiderivative of `sf` for x >= 0."""
        return self.bandwidth * self._sum(_INTEGRAL, x)

    def _sf(self, x: Floats) -> Floats:
        # Rounding must not leave an atom at 0, which would take the density there away.
        whole = (x <= self.sojourns[0] - self.bandwidth) | ((x == 0) & self.reflect)
        return np.where(whole, 1.0, np.minimum(self._sum(_SURVIVAL, x), 1))

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        return np.log(self._sum(_DENSITY, x) / self.bandwidth)

    def _sum(self, kind: int, x: ArrayLike) -> Floats:
        at = np.asarray(x, dtype=np.float64) / self.bandwidth
        total = _kernel_sum(self._points, self._sums, kind, at.ravel())
        return total.reshape(at.shape) / len(self.sojourns)


@compiled()
def _tail_sums(points: Floats) -> Floats:
    """Row k has the sums of u^0..u^4 over the points from k on, then the sum of those before.

    u is the place of a point within its cell of length 2. Powers of the points themselves would
    lose every digit where the bandwidth is small beside them.
    """
    sums = np.zeros((len(points) + 1, 6))
    for k in range(len(points) - 1, -1, -1):
        term, place = 1.0, points[k] - 2 * np.floor(points[k] / 2)
        for power in range(5):
            sums[k, power] = sums[k + 1, power] + term
            term *= place
    for k in range(len(points)):
        sums[k + 1, 5] = sums[k, 5] + points[k]
    return sums


@compiled()
def _first_from(points: Floats, value: float, guess: int) -> int:
    """The first place with a point of at least `value`; quick if it is `guess` or just after."""
    low, high = 0, len(points)
    if guess == 0 or points[guess - 1] < value:
        for low in range(guess, min(guess + 4, high + 1)):
            if low == high or points[low] >= value:
                return low
    while low < high:
        middle = (low + high) // 2
        if points[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@compiled()
def _kernel_sum(points: Floats, sums: Floats, kind: int, at: Floats) -> Floats:
    """The sum over the points of one of the kernel's functions of point - t.

    The points within 1 of t lie in two cells, so each t costs the same however many they are.
    """
    c0, c1, c2, c3, c4 = _POLYNOMIALS[kind]
    out = np.empty(len(at))
    start = middle = stop = 0
    for n in range(len(at)):
        t = at[n]
        edge = 2 * np.floor((t + 1) / 2)
        start = _first_from(points, t - 1, start)
        middle = _first_from(points, edge, middle)
        stop = _first_from(points, t + 1, stop)
        total = 0.0
        if kind == _SURVIVAL:
            total = sums[stop, 0]
        elif kind == _INTEGRAL:
            total = sums[stop, 5] + t * sums[stop, 0]
        for first, last, d in ((start, middle, edge - 2 - t), (middle, stop, edge - t)):
            if first < last:  # a = d + u, so Taylor's expansion at d gives the powers of u
                taylor = (
                    c0 + d * (c1 + d * (c2 + d * (c3 + d * c4))),
                    c1 + d * (2 * c2 + d * (3 * c3 + d * 4 * c4)),
                    c2 + d * (3 * c3 + d * 6 * c4),
                    c3 + d * 4 * c4,
                    c4,
                )
                for power in range(5):
                    total += taylor[power] * (sums[first, power] - sums[last, power])
        out[n] = total if kind == _INTEGRAL else max(total, 0.0)
    return out
