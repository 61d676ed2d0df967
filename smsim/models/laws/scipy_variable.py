"""SciPy's newer distribution objects as sojourn laws.

They are what `make_distribution`, `truncate`, `Mixture`, `order_statistic` and arithmetic on such
objects return. SciPy calls them random variables.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models.laws.base import Law

_Function = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A tail is followed through these values of the survival function, as far as SciPy can compute it.
_TAIL = 10.0 ** -np.arange(8, 60, 0.5)
# A power this near to a moment's order cannot be told from it, and the moment counts as infinite.
_SAME_POWER = 1e-3
# SciPy's quantile stands if the probability at it is right to this share.
_RIGHT_QUANTILE = 1e-3
# The probabilities below which a truncated law's may have to be integrated, tried in turn.
_NEAR_THE_END = np.array([1e-280, 1e-7, 1e-3])


def is_variable(given: Any) -> bool:
    """Whether it has the newer interface, whose base classes SciPy does not export."""
    return all(hasattr(given, method) for method in ("support", "ccdf", "iccdf", "sample"))


@dataclass(frozen=True, repr=False)
class ScipyVariable(Law):
    """A random variable of scipy.stats. No file can name one, so its `text` stands for it."""

    text: str
    discrete: bool
    variable: Any = field(compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.text)

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        return {"custom": f"{self.text} with mean {self.mean:.12g}"}

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return np.real(getattr(self.variable, method)(*arguments, **options)).astype(float)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = map(float, self.variable.support())
        return (max(low, 1.0) if self.discrete else low), high

    @cached_property
    def breaks(self) -> Floats:
        """A mixture's density may jump at the ends of each component."""
        points = np.unique([self.support, *(part.support for _, part in self._parts)])
        return points[(points > 0) & np.isfinite(points)]

    @cached_property
    def _parts(self) -> list[tuple[float, "ScipyVariable"]]:
        """The weights and components, if it is a mixture."""
        pairs = zip(
            *(getattr(self.variable, key, ()) for key in ("weights", "components")), strict=True
        )
        return [(weight, ScipyVariable("", False, part)) for weight, part in pairs if weight > 0]

    def _cdf(self, x: Floats) -> Floats:
        if self._parts:
            return np.sum([weight * part.cdf(x) for weight, part in self._parts], axis=0).clip(0, 1)
        return np.exp(self._log_tail("cdf", x))

    def _logsf(self, x: Floats) -> Floats:
        if self._parts:
            logs = [np.log(weight) + part.logsf(x) for weight, part in self._parts]
            return np.minimum(np.logaddexp.reduce(logs), 0)
        return self._log_tail("ccdf", x)

    def _log_tail(self, method: str, x: Floats) -> Floats:
        """The logarithm of `cdf` or `ccdf`.

        SciPy finds a truncated law's plain probabilities by slow quadrature, but their logarithms
        fast. These raise an IndexError (in SciPy 1.17) where the probability is lost in the
        difference of its parent's. There it is the integral of the density over a short stretch.
        """
        with suppress(IndexError):
            return np.minimum(self._ask(f"log{method}", x), 0)
        lower = method == "cdf"
        end, logs = self.support[not lower], np.full(len(x), -np.inf)
        for edge in self._ask(f"i{method}", _NEAR_THE_END):
            near = x <= edge if lower else x >= edge
            with suppress(IndexError):
                logs[~near] = np.minimum(self._ask(f"log{method}", x[~near]), 0)
                if end < math.inf:
                    half = (x[near, None] - end) / 2
                    logs[near] = np.log(
                        (self.pdf(end + half * (1 + _NODES)) * abs(half)) @ _WEIGHTS
                    )
                return logs
        return np.log(self._ask(method, x).clip(0, 1))

    def _logpdf(self, x: Floats) -> Floats:
        return self._ask("logpmf" if self.discrete else "logpdf", x)

    def _ppf(self, level: Floats) -> Floats:
        return self._quantiles(level, "icdf", self.cdf, super()._ppf)

    def _isf(self, level: Floats) -> Floats:
        return self._quantiles(level, "iccdf", self.sf, super()._isf)

    def _quantiles(self, level: Floats, method: str, check: _Function, search: _Function) -> Floats:
        """SciPy's own, but by bisection where its search fails or is slow."""
        if self.discrete or self._parts:
            return search(level)
        found = self._ask(method, level)
        if (wrong := ~(np.abs(check(found) - level) <= _RIGHT_QUANTILE * level + 1e-15)).any():
            found[wrong] = search(level[wrong])
        return found

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._ask("sample", size, rng=rng)

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Where it has no formula, SciPy can miss a narrow peak or call an infinite moment finite.

        So with S the survival function, the mean m is taken as the integral of S, and the variance
        as that of 2 (x - m) (S - 1{x < m}). Past the last point S goes on as a power of x.
        """
        if self.discrete:
            mean, variance = (float(self._ask(moment)) for moment in ("mean", "variance"))
            return mean if mean > 0 else math.inf, variance if variance >= 0 else math.inf
        if self._parts:
            mean = math.fsum(weight * part.mean for weight, part in self._parts)
            spreads = (w * (part.variance + (part.mean - mean) ** 2) for w, part in self._parts)
            return mean, math.fsum(spreads) if mean < math.inf else math.inf
        power, left, tail = math.inf, 0.0, np.array([self.support[1]])
        if tail[0] == math.inf:
            tail = self._ask("iccdf", _TAIL)
            right = np.abs(self.sf(tail) / _TAIL - 1) < _RIGHT_QUANTILE**2
            reached = np.logical_and.accumulate(right & (tail < 1e150))
            tail = tail[reached] if reached[2] else self.isf(_TAIL[:3])
            before, left = self.sf(tail[[-3, -1]]).tolist()
            with np.errstate(all="ignore"):
                power = float(np.log(np.divide(before, left)) / np.log(tail[-1] / tail[-3]))
        end = float(tail[-1])
        if power < 1 + _SAME_POWER:
            return math.inf, math.inf
        x, weights = self._rule(tail)
        mean = float(weights @ self.sf(x) + end * left / (power - 1))
        if power < 2 + _SAME_POWER:
            return mean, math.inf
        x, weights = self._rule(np.append(mean, tail))
        body = weights @ ((x - mean) * np.where(x < mean, -self.cdf(x), self.sf(x)))
        return mean, 2 * float(body + end * left * (end / (power - 2) - mean / (power - 1)))

    def _rule(self, cuts: Floats) -> tuple[Floats, Floats]:
        """Gauss-Legendre points and weights between the knots and `cuts`, up to the last cut."""
        mesh = np.union1d(self.knots[self.knots < cuts[-1]], cuts)
        half = np.diff(mesh)[:, None] / 2
        return (mesh[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def scipy_variable(variable: Any) -> ScipyVariable:
    """Check that a random variable of scipy.stats can be a sojourn, and wrap it."""
    if isinstance(variable, type):
        raise InputError(
            f"{variable.__name__} is a family of laws; call it with its parameters to get one"
        )
    text = " ".join(str(variable).split()).replace("( [ ", "([").replace(", ]", "]")
    text = text.replace(", )", ")")
    low = np.asarray(variable.support()[0], dtype=float)
    if low.ndim:
        raise InputError(f"{text} is an array of laws; give each parameter one number")
    if np.isnan(low):
        raise InputError(f"{text}: a parameter is out of range; see the help of its family")
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    if discrete and (low < 0 or low < 1 and variable.pmf(low) > 0):
        raise InputError(
            f"{text} has mass {'below' if low < 0 else 'at'} 0, and a sojourn lasts at least 1 "
            "step; take a frozen law that loc shifts, such as scipy.stats.binom(10, 0.3, loc=1)"
        )
    if low < 0:
        raise InputError(
            f"{text} has mass below 0, and a sojourn cannot be negative; "
            "cut it off with scipy.stats.truncate(law, lb=0)"
        )
    law = ScipyVariable(text, discrete, variable)
    if math.isnan(law.mean + law.variance):
        raise InputError(f"SciPy cannot compute the distribution function of {text} everywhere")
    return law
