"""What every sojourn law can do, and what follows from its survival function alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import shown

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The probabilities, from either end, whose quantiles are the first knots.
_TAIL_LEVELS = np.concatenate([10.0 ** np.arange(-16, -1, 0.5), np.arange(0.05, 0.51, 0.025)])

# A piece between two knots is split until its integral is right to this share of the median.
_KNOT_ACCURACY = 1e-12
# A law that SciPy computes with noise never gets there, so the splitting stops at these.
_MOST_SPLITS, _MOST_KNOTS = 60, 5000


class Law(ABC):
    """The law of a sojourn X > 0. In discrete time X is a whole number.

    A subclass gives the underscored functions, which see only arrays of points that lie in
    `support` (whole numbers, in discrete time) and of levels in (0, 1). The public ones take any
    array, and have SciPy's names. `Model.sojourns` holds a model's laws.

    Attributes
    ----------
    name : str
        The family, as a model file names it.
    parameters : dict
        Its parameters by name.
    mean, variance : float
        They may be infinite.

    Examples
    --------
    >>> import smsim
    >>> law = smsim.Model.from_transition_matrix([[0.5, 0.5], [0, 1]], initial="1").sojourns[0]
    >>> law.mean, law.sf([1, 2]).tolist()
    (2.0, [0.5, 0.25])
    """

    name: str
    discrete: bool

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]: ...

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def _logsf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The law as a model file writes it."""

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return (1.0 if self.discrete else 0.0), math.inf

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return self._distribution(self._sf, x, below=1.0, above=0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return self._distribution(self._cdf, x, below=0.0, above=1.0)

    def logsf(self, x: ArrayLike) -> Floats:
        """log P(X > x), which goes on where `sf` underflows."""
        return self._distribution(self._logsf, x, below=0.0, above=-math.inf)

    def pdf(self, x: ArrayLike) -> Floats:
        """P(X = x) in discrete time, else the right-continuous density, which ignores atoms."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The logarithm of `pdf`."""
        x = np.asarray(x, dtype=float)
        low, high = self.support
        inside = (x >= low) & (x < (high + 1 if self.discrete else high))
        if self.discrete:
            inside &= x == np.floor(x)
        return _where(inside, self._logpdf, x, -math.inf, -math.inf, low)

    def ppf(self, level: ArrayLike) -> Floats:
        """The least x with P(X <= x) >= level."""
        level = np.asarray(level, dtype=float)
        return _where((level > 0) & (level < 1), self._ppf, level, *self.support, 0.5)

    def isf(self, level: ArrayLike) -> Floats:
        """The least x with P(X > x) <= level: a quantile that stays accurate in the tail."""
        level = np.asarray(level, dtype=float)
        return _where((level > 0) & (level < 1), self._isf, level, *self.support[::-1], 0.5)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """`size` independent sojourns."""
        return self.isf(1 - rng.random(size))

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """In continuous time, the values that have a probability of their own, and those."""
        return np.empty(0), np.empty(0)

    @cached_property
    def breaks(self) -> Floats:
        """The points above 0 where the law starts or ends, has an atom, or its density jumps."""
        points = np.union1d(self.support, self.atoms[0])
        return points[(points > 0) & np.isfinite(points)]

    @cached_property
    def knots(self) -> Floats:
        """A mesh from 0 to where `sf` is 1e-16, on whose pieces `sf` is all but a polynomial.

        Quantiles find the mass, and pieces are split until the 4-point Gauss-Legendre rule agrees
        with itself on the parts.
        """
        quantiles = np.concatenate([self.ppf(_TAIL_LEVELS), self.isf(_TAIL_LEVELS)])
        mesh = np.union1d(quantiles[(quantiles > 1e-300) & (quantiles < 1e300)], [0, *self.breaks])
        if self.discrete:
            return mesh
        scale = float(self.isf(0.5))
        left, right, found = mesh[:-1], mesh[1:], [mesh]
        while len(left) and len(found) < _MOST_SPLITS and sum(map(len, found)) < _MOST_KNOTS:
            middle = np.where(right > 4 * left, np.sqrt(left) * np.sqrt(right), (left + right) / 2)
            middle = np.where(left == 0, right / 4, middle)
            whole, first, second = self._integrals([left, left, middle], [right, middle, right])
            rough = np.abs(whole - first - second) > _KNOT_ACCURACY * np.maximum(scale, whole)
            rough &= (left < middle) & (middle < right)
            left, middle, right = left[rough], middle[rough], right[rough]
            found.append(middle)
            left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        return np.unique(np.concatenate(found))

    def _integrals(self, left: ArrayLike, right: ArrayLike) -> Floats:
        left = np.asarray(left, dtype=float)
        half = (np.asarray(right, dtype=float) - left) / 2
        return half * (self.sf((left + half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._logsf(x))

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(self._logsf(x))

    def _ppf(self, level: Floats) -> Floats:
        return self._least(lambda x: self.cdf(x) >= level, level.shape)

    def _isf(self, level: Floats) -> Floats:
        return self._least(lambda x: self.sf(x) <= level, level.shape)

    def _least(self, reached: Callable[[Floats], Any], shape: tuple[int, ...]) -> Floats:
        """The least x at which `reached` holds, by bisection of the floats in their bit order."""
        high = np.ones(shape)
        while (short := ~reached(high) & (high < 1e300)).any():
            high = np.where(short, high * np.maximum(2, high**0.25), high)
        below, above = np.zeros(shape, np.int64), np.asarray(high).view(np.int64)
        for _ in range(63):
            middle = np.asarray(below + (above - below) // 2)
            holds = reached(middle.view(float))
            below, above = np.where(holds, below, middle), np.where(holds, middle, above)
            if self.discrete and (above.view(float) - below.view(float) < 1).all():
                break
        return np.floor(above.view(float)) if self.discrete else above.view(float)

    def _distribution(
        self, function: Callable[[Floats], Floats], x: ArrayLike, below: float, above: float
    ) -> Floats:
        x = np.floor(x, dtype=float) if self.discrete else np.asarray(x, dtype=float)
        low, high = self.support
        return _where((x >= low) & (x < high), function, x, below, above, low)

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={shown(value)}" for key, value in self.parameters.items())
        return f"{self.name}({values})"


def _where(
    inside: Any,
    function: Callable[[Floats], Floats],
    x: Floats,
    below: float,
    above: float,
    split: float,
) -> Floats:
    """`function` of the points inside; the others are `below` or `above`, on either side."""
    with np.errstate(all="ignore"):
        if inside.all():
            return function(x.ravel()).reshape(x.shape)[()]
        values = np.where(x < split, below, np.where(x >= split, above, math.nan))
        if inside.any():
            values[inside] = function(x[inside])
    return values[()]


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take. `closed` says whether each end is among them."""

    low: float = -math.inf
    high: float = math.inf
    closed: tuple[bool, bool] = (False, False)
    whole: bool = False

    def check(self, name: str, value: object) -> float:
        number = as_number(value)
        above = number >= self.low if self.closed[0] else number > self.low
        below = number <= self.high if self.closed[1] else number < self.high
        if not (above and below) or (self.whole and not number.is_integer()):
            raise InputError(f"{name} must be {self}, not {shown(value)}")
        return int(number) if self.whole else number

    def __str__(self) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'at least' if self.closed[0] else 'above'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f"{'at most' if self.closed[1] else 'below'} {self.high:g}")
        kind = "a whole number" if self.whole else "a number" if limits else "a finite number"
        return f"{kind} {' and '.join(limits)}".strip()


REAL = Range()
POSITIVE = Range(0)
PROBABILITY = Range(0, 1, closed=(True, True))

# Probabilities that were rounded to nine digits or more still sum to 1.
SUM_TOLERANCE = 1e-8


def as_number(value: object) -> float:
    """`value` as a float; NaN if it is text, a truth value or anything else but a number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


@dataclass(frozen=True, repr=False)
class NamedLaw(Law):
    """A law of the catalogue. Its fields are its parameters, in the order of `ranges`.

    `cls(*values)` trusts its arguments; `make_law` checks them. `reciprocals` lists the other
    names that a file may use: `{"mean": "rate"}` lets `mean` stand for 1 / `rate`.

    The rest serves a fit. `scaled` gives the parameters for a typical length and, if there are two,
    a relative spread within `spreads`; without it a fit starts blind. A law is not `smooth` if its
    likelihood has no smooth peak of a fixed dimension.
    """

    ranges: ClassVar[dict[str, Range]]
    reciprocals: ClassVar[dict[str, str]] = {}
    scaled: ClassVar[Callable[..., tuple[float, ...]] | None] = None
    spreads: ClassVar[tuple[float, float]] = (1e-5, 100.0)
    smooth: ClassVar[bool] = True

    @classmethod
    def checked(cls, values: dict[str, Any]) -> "NamedLaw":
        law = cls(*(allowed.check(key, values[key]) for key, allowed in cls.ranges.items()))
        law._check_together()
        return law

    def _check_together(self) -> None:
        """Refuse parameters that are each in range but do not fit each other."""

    @property
    def parameters(self) -> dict[str, Any]:
        values = (getattr(self, field.name) for field in fields(self))
        return dict(zip(self.ranges, values, strict=True))

    def to_dict(self) -> dict[str, Any]:
        plain = {key: np.asarray(value).tolist() for key, value in self.parameters.items()}
        return {"law": self.name, **plain}
