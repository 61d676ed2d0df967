"""The named laws of continuous time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models.laws.base import POSITIVE, REAL, NamedLaw, Range

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


@dataclass(frozen=True, repr=False)
class Exponential(NamedLaw):
    rate: float

    name = "exponential"
    discrete = False
    ranges = {"rate": POSITIVE}
    reciprocals = {"mean": "rate"}

    @staticmethod
    def scaled(length: float) -> tuple[float, ...]:
        return (1 / length,)

    @property
    def mean(self) -> float:
        return 1 / self.rate

    @property
    def variance(self) -> float:
        return self.mean * self.mean

    def _logsf(self, x: Floats) -> Floats:
        return -self.rate * x

    def _logpdf(self, x: Floats) -> Floats:
        return math.log(self.rate) - self.rate * x

    def _ppf(self, level: Floats) -> Floats:
        return -np.log1p(-level) / self.rate

    def _isf(self, level: Floats) -> Floats:
        return -np.log(level) / self.rate

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.exponential(self.mean, size)


@dataclass(frozen=True, repr=False)
class Weibull(NamedLaw):
    """P(X > x) = exp(-(x / scale)^shape)."""

    shape: float
    scale: float

    name = "weibull"
    discrete = False
    ranges = {"shape": POSITIVE, "scale": POSITIVE}

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return 1 / spread, length

    @property
    def mean(self) -> float:
        return self.scale * float(special.gamma(1 + 1 / self.shape))

    @property
    def variance(self) -> float:
        a = 1 / self.shape
        if a < 0.05:  # The Taylor series of the difference below, which would cancel.
            k = np.arange(2, 20)
            excess = np.sum(special.zeta(k) * (-a) ** k * (2.0**k - 2) / k)
        else:
            excess = special.gammaln(1 + 2 * a) - 2 * special.gammaln(1 + a)
        return self.mean * self.mean * math.expm1(excess) if excess < 709 else math.inf

    def _logsf(self, x: Floats) -> Floats:
        return -((x / self.scale) ** self.shape)

    def _logpdf(self, x: Floats) -> Floats:
        z = x / self.scale
        return np.log(self.shape / self.scale) + special.xlogy(self.shape - 1, z) - z**self.shape

    def _ppf(self, level: Floats) -> Floats:
        return self.scale * (-np.log1p(-level)) ** (1 / self.shape)

    def _isf(self, level: Floats) -> Floats:
        return self.scale * (-np.log(level)) ** (1 / self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.scale * rng.standard_exponential(size) ** (1 / self.shape)


@dataclass(frozen=True, repr=False)
class Gamma(NamedLaw):
    shape: float
    rate: float

    name = "gamma"
    discrete = False
    ranges = {"shape": POSITIVE, "rate": POSITIVE}
    reciprocals = {"scale": "rate"}
    spreads = (1e-3, 100.0)

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return spread**-2, spread**-2 / length

    @property
    def mean(self) -> float:
        return self.shape / self.rate

    @property
    def variance(self) -> float:
        return self.mean / self.rate

    def _sf(self, x: Floats) -> Floats:
        return special.gammaincc(self.shape, self.rate * x)

    def _cdf(self, x: Floats) -> Floats:
        return special.gammainc(self.shape, self.rate * x)

    def _logsf(self, x: Floats) -> Floats:
        logs = np.log(self._sf(x))
        if (far := logs < -650).any():
            # Legendre's continued fraction for the hazard goes on where `sf` underflows.
            z = self.rate * x[far]
            fraction = np.zeros_like(z)
            for n in range(30, 0, -1):
                fraction = n * (self.shape - n) / (z + 2 * n + 1 - self.shape + fraction)
            logs[far] = self._logpdf(x[far]) + np.log(x[far] / (z + 1 - self.shape + fraction))
        return logs

    def _logpdf(self, x: Floats) -> Floats:
        z = self.rate * x
        constant = math.log(self.rate) - special.gammaln(self.shape)
        return constant + special.xlogy(self.shape - 1, z) - z

    def _ppf(self, level: Floats) -> Floats:
        return special.gammaincinv(self.shape, level) / self.rate

    def _isf(self, level: Floats) -> Floats:
        return special.gammainccinv(self.shape, level) / self.rate

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, 1 / self.rate, size)


@dataclass(frozen=True, repr=False)
class Lognormal(NamedLaw):
    """log X is normal, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    name = "lognormal"
    discrete = False
    ranges = {"mu": REAL, "sigma": POSITIVE}

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return math.log(length), spread

    @property
    def mean(self) -> float:
        return _exp(self.mu + self.sigma * self.sigma / 2)

    @property
    def variance(self) -> float:
        square = self.sigma * self.sigma
        return -math.expm1(-square) * _exp(2 * (self.mu + square))

    def _standard(self, x: Floats) -> Floats:
        return (np.log(x) - self.mu) / self.sigma

    def _sf(self, x: Floats) -> Floats:
        return special.ndtr(-self._standard(x))

    def _logsf(self, x: Floats) -> Floats:
        return special.log_ndtr(-self._standard(x))

    def _logpdf(self, x: Floats) -> Floats:
        logs = -(self._standard(x) ** 2) / 2 - np.log(x * self.sigma) - _LOG_ROOT_TWO_PI
        return np.where(x > 0, logs, -math.inf)

    def _ppf(self, level: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * special.ndtri(level))

    def _isf(self, level: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri(level))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.exp(rng.normal(self.mu, self.sigma, size))


@dataclass(frozen=True, repr=False)
class Normal(NamedLaw):
    """A normal variable with mean `centre` and standard deviation `sd`, given that it is > 0."""

    centre: float
    sd: float

    name = "normal"
    discrete = False
    ranges = {"mean": REAL, "sd": POSITIVE}
    spreads = (1e-6, 30.0)

    @staticmethod
    def scaled(length: float, spread: float) -> tuple[float, ...]:
        return length * (1 - spread**2), length * spread

    def _check_together(self) -> None:
        if self.centre < -100 * self.sd:
            raise InputError(
                f"mean {self.centre:g} lies over 100 sd below 0, which leaves no mass to "
                "truncate to; raise the mean or use an exponential law"
            )

    @property
    def _log_kept(self) -> float:
        return float(special.log_ndtr(self.centre / self.sd))

    def _standard_moments(self) -> tuple[float, float]:
        """The mean and variance of X / sd."""
        cut = -self.centre / self.sd
        if cut < 2:
            hazard = math.exp(-cut * cut / 2 - _LOG_ROOT_TWO_PI - self._log_kept)
            return hazard - cut, 1 - hazard * (hazard - cut) if hazard else 1.0
        # Laplace's continued fraction for the hazard, since the differences above would cancel.
        rest = 0.0
        for n in range(200, 1, -1):
            rest = n / (cut + rest)
        mean = 1 / (cut + rest)
        return mean, mean * (rest - mean)

    @property
    def mean(self) -> float:
        return self.centre if self.centre > 40 * self.sd else self.sd * self._standard_moments()[0]

    @property
    def variance(self) -> float:
        return self.sd * self.sd * self._standard_moments()[1]

    def _logsf(self, x: Floats) -> Floats:
        return np.minimum(special.log_ndtr((self.centre - x) / self.sd) - self._log_kept, 0)

    def _logpdf(self, x: Floats) -> Floats:
        constant = math.log(self.sd) + _LOG_ROOT_TWO_PI + self._log_kept
        return -(((x - self.centre) / self.sd) ** 2) / 2 - constant

    def _at_logsf(self, logs: Floats) -> Floats:
        return np.maximum(self.centre - self.sd * special.ndtri_exp(logs + self._log_kept), 0)

    def _ppf(self, level: Floats) -> Floats:
        return self._at_logsf(np.log1p(-level))

    def _isf(self, level: Floats) -> Floats:
        return self._at_logsf(np.log(level))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.normal(self.centre, self.sd, size)
        negative = values <= 0
        values[negative] = self._at_logsf(-rng.standard_exponential(np.count_nonzero(negative)))
        return values


@dataclass(frozen=True, repr=False)
class Uniform(NamedLaw):
    low: float
    high: float

    name = "uniform"
    discrete = False
    ranges = {"low": Range(0, closed=(True, False)), "high": POSITIVE}
    smooth = False

    def _check_together(self) -> None:
        if self.high <= self.low:
            raise InputError(f"high must be above low, which is {self.low:g}, not {self.high:g}")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        return (self.high - self.low) * (self.high - self.low) / 12

    def _sf(self, x: Floats) -> Floats:
        return (self.high - x) / (self.high - self.low)

    def _cdf(self, x: Floats) -> Floats:
        return (x - self.low) / (self.high - self.low)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self.high - self.low))

    def _ppf(self, level: Floats) -> Floats:
        return self.low + level * (self.high - self.low)

    def _isf(self, level: Floats) -> Floats:
        return self.high - level * (self.high - self.low)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)


@dataclass(frozen=True, repr=False)
class Deterministic(NamedLaw):
    value: float

    name = "deterministic"
    discrete = False
    ranges = {"value": POSITIVE}
    smooth = False

    @property
    def support(self) -> tuple[float, float]:
        return float(self.value), float(self.value)

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        return np.array([self.value], dtype=float), np.ones(1)

    @property
    def mean(self) -> float:
        return float(self.value)

    @property
    def variance(self) -> float:
        return 0.0

    def _logsf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.inf)

    def _logpdf(self, x: Floats) -> Floats:
        return np.full_like(x, 0.0 if self.discrete else -math.inf)

    def _ppf(self, level: Floats) -> Floats:
        return np.full_like(level, self.value)

    _isf = _ppf
