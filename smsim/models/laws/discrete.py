"""The named laws of discrete time, on k = 1, 2, ..."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import shown
from smsim.models.laws.base import POSITIVE, PROBABILITY, SUM_TOLERANCE, NamedLaw, Range
from smsim.models.laws.continuous import Deterministic

# Floats count exactly up to 9e15.
_STEPS = Range(1, 1e15, closed=(True, True), whole=True)
_SUCCESS = Range(0, 1, closed=(False, True))


@dataclass(frozen=True, repr=False)
class Geometric(NamedLaw):
    """P(X = k) = p (1 - p)^(k - 1)."""

    p: float

    name = "geometric"
    discrete = True
    ranges = {"p": _SUCCESS}

    @staticmethod
    def scaled(length: float) -> tuple[float, ...]:
        return (1 / (1 + length),)

    @property
    def mean(self) -> float:
        return 1 / self.p

    @property
    def variance(self) -> float:
        return (1 - self.p) / self.p / self.p

    def _logsf(self, x: Floats) -> Floats:
        return x * np.log1p(-self.p)

    def _logpdf(self, x: Floats) -> Floats:
        return math.log(self.p) + special.xlog1py(x - 1, -self.p)

    def _isf(self, level: Floats) -> Floats:
        return np.maximum(np.ceil(np.log(level) / np.log1p(-self.p)), 1)


@dataclass(frozen=True, repr=False)
class DiscreteWeibull(NamedLaw):
    """P(X > k) = q^(k^beta)."""

    q: float
    beta: float

    name = "discrete_weibull"
    discrete = True
    ranges = {"q": Range(0, 1), "beta": POSITIVE}

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return math.exp(-(length ** (-1 / spread))), 1 / spread

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and variance, from the sums over k >= 1 of sf(k) and k sf(k).

        The terms from n on are summed by the Euler-Maclaurin formula, since a small beta makes
        the tail far too long to add up.
        """
        n, rate = 4096, -math.log(self.q)
        k = np.arange(1.0, n + 1)
        sf = self.sf(k)
        sums = [float(sf[:-1].sum()), float(sf[:-1] @ k[:-1])]
        if sf[-1] > 0:
            z = rate * n**self.beta
            for power in (0, 1):
                a = (power + 1) / self.beta
                with np.errstate(all="ignore"):
                    whole = np.exp(special.gammaln(a) - a * math.log(rate)) / self.beta
                ends = sf[-1] * n**power * (0.5 - (power - self.beta * z) / (12 * n))
                sums[power] += float(whole * special.gammaincc(a, z) + ends)
        if not math.isfinite(sums[1]):
            return 1 + sums[0], math.inf
        if sf[-1] < 1e-30:  # A narrow law: the difference below would cancel.
            return 1 + sums[0], float(self.pdf(k) @ (k - 1 - sums[0]) ** 2)
        return 1 + sums[0], 2 * sums[1] - sums[0] - sums[0] * sums[0]

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    def _logsf(self, x: Floats) -> Floats:
        return math.log(self.q) * x**self.beta

    def _logpdf(self, x: Floats) -> Floats:
        step = -self._logsf(x) * np.expm1(self.beta * np.log1p(-1 / x))
        return self._logsf(x - 1) + np.log(-np.expm1(step))

    def _isf(self, level: Floats) -> Floats:
        return np.maximum(np.ceil((np.log(level) / math.log(self.q)) ** (1 / self.beta)), 1)


@dataclass(frozen=True, repr=False)
class Poisson(NamedLaw):
    """X - 1 is Poisson, and X has the mean `average`."""

    average: float

    name = "poisson"
    discrete = True
    ranges = {"mean": Range(1, 1e15, closed=(True, False))}

    @staticmethod
    def scaled(length: float) -> tuple[float, ...]:
        return (1 + length,)

    @property
    def mean(self) -> float:
        return self.average

    @property
    def variance(self) -> float:
        return self.average - 1

    def _sf(self, x: Floats) -> Floats:
        return special.gammainc(x, self.average - 1)

    def _cdf(self, x: Floats) -> Floats:
        return special.gammaincc(x, self.average - 1)

    def _logsf(self, x: Floats) -> Floats:
        logs = np.log(self._sf(x))
        if (far := logs < -650).any():
            ratio = special.hyp1f1(1, x[far] + 1, self.average - 1)
            logs[far] = self._logpdf(x[far] + 1) + np.log(ratio)
        return logs

    def _logpdf(self, x: Floats) -> Floats:
        return special.xlogy(x - 1, self.average - 1) - (self.average - 1) - special.gammaln(x)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.poisson(self.average - 1, size).astype(float) + 1


@dataclass(frozen=True, repr=False)
class NegativeBinomial(NamedLaw):
    """X - 1 counts the failures before success number `size`, each success having chance `p`."""

    size: float
    p: float

    name = "negative_binomial"
    discrete = True
    ranges = {"size": POSITIVE, "p": _SUCCESS}
    spreads = (3e-3, 300.0)

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return spread**-2, 1 / (1 + length * spread**2)

    def _check_together(self) -> None:
        if (self.size + 100) * (1 - self.p) / self.p > 1e17:
            raise InputError("size and p give sojourns too long to count in steps; raise p")

    @property
    def mean(self) -> float:
        return 1 + self.size * (1 - self.p) / self.p

    @property
    def variance(self) -> float:
        return self.size * (1 - self.p) / self.p / self.p

    def _sf(self, x: Floats) -> Floats:
        if self.p > 1e-3:  # Many times faster, where 1 - p keeps the digits of p.
            return special.betainc(x, self.size, 1 - self.p)
        return special.betaincc(self.size, x, self.p)

    def _cdf(self, x: Floats) -> Floats:
        return special.betainc(self.size, x, self.p)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        ways = -special.betaln(x, self.size) - np.log(x - 1 + self.size)
        return ways + self.size * math.log(self.p) + special.xlog1py(x - 1, -self.p)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.negative_binomial(self.size, self.p, size).astype(float) + 1


@dataclass(frozen=True, repr=False)
class Table(NamedLaw):
    """P(X = k) = pmf[k - 1]."""

    pmf: tuple[float, ...]

    name = "table"
    discrete = True
    ranges = {"pmf": PROBABILITY}
    smooth = False

    @classmethod
    def checked(cls, values: dict[str, Any]) -> NamedLaw:
        given = values["pmf"]
        if not isinstance(given, list | tuple) and np.ndim(given) != 1:
            raise InputError(f"pmf must be a list such as [0.5, 0.3, 0.2], not {shown(given)}")
        pmf = tuple(PROBABILITY.check(f"entry {k} of pmf", p) for k, p in enumerate(given, 1))
        if abs(math.fsum(pmf) - 1) > SUM_TOLERANCE:
            raise InputError(f"pmf sums to {math.fsum(pmf):.10g}; make it sum to 1")
        return cls(pmf)

    @cached_property
    def _masses(self) -> Floats:
        """P(X = k) for k = 0, 1, ..."""
        return np.array([0, *self.pmf]) / math.fsum(self.pmf)

    @cached_property
    def support(self) -> tuple[float, float]:
        values = np.flatnonzero(self._masses)
        return float(values[0]), float(values[-1])

    @property
    def mean(self) -> float:
        return float(self._masses @ np.arange(len(self._masses)))

    @property
    def variance(self) -> float:
        return float(self._masses @ (np.arange(len(self._masses)) - self.mean) ** 2)

    def _sf(self, x: Floats) -> Floats:
        return np.cumsum(self._masses[::-1])[::-1][x.astype(int) + 1]

    def _cdf(self, x: Floats) -> Floats:
        return np.cumsum(self._masses)[x.astype(int)]

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        return np.log(self._masses[x.astype(int)])

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.choice(len(self._masses), size, p=self._masses).astype(float)


@dataclass(frozen=True, repr=False)
class DiscreteUniform(NamedLaw):
    """Every whole number from `low` to `high`, both included, is as likely."""

    low: int
    high: int

    name = "uniform"
    discrete = True
    ranges = {"low": _STEPS, "high": _STEPS}
    smooth = False

    def _check_together(self) -> None:
        if self.high < self.low:
            raise InputError(f"high must be at least low, which is {self.low}, not {self.high}")

    @property
    def support(self) -> tuple[float, float]:
        return float(self.low), float(self.high)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return ((self.high - self.low + 1) ** 2 - 1) / 12

    def _sf(self, x: Floats) -> Floats:
        return (self.high - x) / (self.high - self.low + 1)

    def _cdf(self, x: Floats) -> Floats:
        return (x - self.low + 1) / (self.high - self.low + 1)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self.high - self.low + 1))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.integers(self.low, self.high, size, endpoint=True).astype(float)


@dataclass(frozen=True, repr=False)
class DiscreteDeterministic(Deterministic):
    discrete = True
    ranges = {"value": _STEPS}
