"""The law of a step function: some values, each with a weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import shown
from smsim.models.laws.base import POSITIVE, NamedLaw, Range

# Sums of weights are rounded, so a level that falls on a step may miss it by this much.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(NamedLaw):
    """P(X = x) is the share of the `weights` that lies on the `values` equal to x.

    The values need be neither sorted nor distinct. An estimator makes such laws for every sample,
    so they are kept as arrays, and sorted only when a method needs that.
    """

    values: Floats
    weights: Floats

    name = "empirical"
    discrete = False
    ranges = {"values": POSITIVE, "weights": Range(0, closed=(True, False))}
    smooth = False

    @classmethod
    def checked(cls, values: dict[str, Any]) -> NamedLaw:
        points = _vector("values", values["values"])
        wrong = (points <= 0) | (cls.discrete and points != np.floor(points))
        if wrong.any():
            kind = "a whole number of at least 1" if cls.discrete else "above 0"
            k = int(wrong.argmax())
            raise InputError(f"entry {k + 1} of values must be {kind}, not {points[k]:g}")
        if values.get("weights") is None:
            return cls(points, np.ones(len(points)))
        weights = _vector("weights", values["weights"])
        if len(weights) != len(points):
            raise InputError(
                f"there are {len(points)} values and {len(weights)} weights; give one for each"
            )
        if weights.min() < 0 or not 0 < weights.sum() < np.inf:
            raise InputError("weights must be at least 0, with a sum that is finite and above 0")
        return cls(points, weights)

    @cached_property
    def shares(self) -> Floats:
        """The weights, scaled to sum to 1."""
        return self.weights / self.weights.sum()

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The distinct values that have a weight, in rising order, and their probabilities."""
        points, places = np.unique(self.values, return_inverse=True)
        masses = np.bincount(places, self.shares).astype(float)
        return points[masses > 0], masses[masses > 0]

    @cached_property
    def _below(self) -> Floats:
        """P(X <= x) before the first step, and at each."""
        return np.minimum(np.append(0, self.steps[1].cumsum()), 1)

    @cached_property
    def _above(self) -> Floats:
        """P(X > x) before the first step, and at each."""
        return np.minimum(np.append(self.steps[1][::-1].cumsum()[::-1], 0), 1)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.steps[0][0]), float(self.steps[0][-1])

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        return super().atoms if self.discrete else self.steps

    @cached_property
    def mean(self) -> float:
        return float(self.shares @ self.values)

    @property
    def variance(self) -> float:
        return float(self.shares @ (self.values - self.mean) ** 2) * (len(self.steps[0]) > 1)

    def _cdf(self, x: Floats) -> Floats:
        return self._below[self.steps[0].searchsorted(x, side="right")]

    def _sf(self, x: Floats) -> Floats:
        return self._above[self.steps[0].searchsorted(x, side="right")]

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        points, masses = self.steps
        step = points.searchsorted(x)
        return np.log(masses[step] * ((points[step] == x) & self.discrete))

    def _ppf(self, level: Floats) -> Floats:
        return self.steps[0][self._below[1:-1].searchsorted(level * (1 - _ROUNDING))]

    def _isf(self, level: Floats) -> Floats:
        return self.steps[0][(-self._above[1:-1]).searchsorted(-level * (1 + _ROUNDING))]

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    @cached_property
    def _bytes(self) -> bytes:
        return self.values.tobytes() + self.weights.tobytes()

    def __repr__(self) -> str:
        return f"empirical({len(self.values):,} values with the mean {self.mean:g})"


class DiscreteEmpirical(Empirical):
    """The same on whole numbers."""

    discrete = True


def _vector(name: str, given: Any) -> Floats:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 1 or not len(array) or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a list of numbers such as [2, 3, 5], not {shown(given)}")
    numbers = array.astype(float)
    if not (finite := np.isfinite(numbers)).all():
        k = int(finite.argmin())
        raise InputError(f"entry {k + 1} of {name} must be a finite number, not {numbers[k]}")
    return numbers
