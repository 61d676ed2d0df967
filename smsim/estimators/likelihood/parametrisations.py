"""Coordinates for each family of laws, in which its likelihood is easy to climb."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.likelihood.law_derivatives import DERIVATIVES, LEAST_LOG_RATE, MOST_LOG_RATE
from smsim.estimators.likelihood.sample import Lengths, Terms
from smsim.models import LAWS, Law
from smsim.models.laws.base import Range
from smsim.models.laws.discrete import DiscreteDeterministic, DiscreteWeibull, Table

# The step of a finite difference, in units of a law's own width. It balances the rounding of a
# second difference against its truncation.
_STEP = 3e-4
# A coordinate that is a logarithm stays this close to its natural value: a factor of 1e13.
_FAR = 30.0
# Newton's method costs the cube of the number of a table's masses.
_MOST_MASSES = 300
# The rows of a jet that make up the Hessian in one coordinate, and in two.
_SECOND = {1: np.array([[0]]), 2: np.array([[0, 1], [1, 2]])}


class Expansion(NamedTuple):
    """Terms and their derivatives at a point.

    `table` has the terms in its first row and their gradients below, and `hessian(weights)` is the
    Hessian of their weighted sum.
    """

    table: Floats
    hessian: Callable[[Floats], Floats]


def finite_differences(
    function: Callable[[Floats], Floats], at: Floats, steps: Floats, low: Floats, high: Floats
) -> Expansion:
    """The expansion of a vector function by central differences, taken inside the limits."""
    value = function(at)
    point = np.clip(at, low + steps, high - steps)
    centre = value if (point == at).all() else function(point)
    moves = np.diag(steps)
    first = np.empty((len(at), len(value)))
    second = np.empty((len(at), len(at), len(value)))
    for k, move in enumerate(moves):
        up, down = function(point + move), function(point - move)
        first[k], second[k, k] = (up - down) / (2 * steps[k]), up + down - 2 * centre
    for k, m in combinations(range(len(at)), 2):
        move = moves[k] + moves[m]
        both = function(point + move) + function(point - move) - 2 * centre
        second[k, m] = second[m, k] = (both - second[k, k] - second[m, m]) / 2
    # A term that is minus infinity has no weight.
    first[~np.isfinite(first)] = second[~np.isfinite(second)] = 0
    second /= np.outer(steps, steps)[..., None]
    table = np.vstack([value, first + (at - point) @ second])
    return Expansion(table, lambda weights: second @ weights)


class Parametrisation:
    """The laws of one family, as a function of coordinates between `low` and `high`.

    This one serves any family, by mapping each parameter's range onto the whole line. `regular`
    says that the likelihood is smooth at its peak, so that its curvature gives standard errors,
    `whole` that the parameters are whole numbers, and `analytic` that the derivatives are exact.
    """

    regular = True
    whole = False
    analytic = False

    def __init__(self, family: Any, lengths: Lengths) -> None:
        self.family, self.lengths = family, lengths
        self.low, self.high = self._limits()

    def _limits(self) -> tuple[Floats, Floats]:
        return np.full(len(self.family.ranges), -_FAR), np.full(len(self.family.ranges), _FAR)

    @property
    def n_parameters(self) -> int:
        return len(self.low)

    def law(self, at: Floats) -> Law:
        return self.family(*map(_into_range, self.family.ranges.values(), at))

    def guess(self, mean: float, cv: float) -> Floats:
        """A place to start from, for lengths with this mean and coefficient of variation."""
        return np.zeros(len(self.low))

    def terms(self, at: Floats, terms: Terms) -> Floats:
        return terms(self.law(at))

    def steps(self, at: Floats) -> Floats:
        return np.full(len(at), _STEP)

    def neighbours(self, at: Floats) -> list[Floats]:
        """For a family whose parameters are `whole` numbers, its laws around this point."""
        return [at]

    def expand(self, at: Floats, terms: Terms) -> Expansion:
        return finite_differences(
            lambda point: self.terms(point, terms), at, self.steps(at), self.low, self.high
        )


def _into_range(allowed: Range, at: float) -> float:
    if math.isfinite(allowed.high - allowed.low):
        return allowed.low + (allowed.high - allowed.low) * float(special.expit(at))
    if math.isfinite(allowed.low):
        return allowed.low + math.exp(at)
    return allowed.high - math.exp(at) if math.isfinite(allowed.high) else math.sinh(at)


@dataclass(frozen=True, repr=False)
class _PreciseWeibull(DiscreteWeibull):
    """Keeps log q, since a q near 1 has too few digits for finite differences."""

    log_q: float

    def _logsf(self, x: Floats) -> Floats:
        return self.log_q * x**self.beta


class _Scaled(Parametrisation):
    """The logarithms of the typical length and of the relative spread."""

    def _limits(self) -> tuple[Floats, Floats]:
        seen = np.concatenate([self.lengths.ended, self.lengths.residual])
        centre = 0.0 if self.family.discrete else math.log(seen.max() or 1)
        least, most = np.log(self.family.spreads)
        size = len(self.family.ranges)
        return np.array([centre - _FAR, least])[:size], np.array([centre + _FAR, most])[:size]

    def law(self, at: Floats) -> Law:
        return self.family(*map(float, self.family.scaled(*np.exp(at))))

    def guess(self, mean: float, cv: float) -> Floats:
        if self.family.discrete and self.family is not DiscreteWeibull:
            mean, cv = max(mean - 1, 1e-3), max(cv, 0.3)
        least = math.log(mean + 1) / 20 if self.family is DiscreteWeibull else 1e-5
        return np.log([mean, min(max(cv, least), 3.0)])[: len(self.low)]

    def terms(self, at: Floats, terms: Terms) -> Floats:
        if self.family is not DiscreteWeibull:
            return terms(self.law(at))
        beta = math.exp(-at[1])
        power = min(max(-beta * at[0], LEAST_LOG_RATE), MOST_LOG_RATE)
        log_q = -math.exp(power)
        values = terms(_PreciseWeibull(math.exp(log_q), beta, log_q))
        return values if power == -beta * at[0] else np.full_like(values, -np.inf)

    def steps(self, at: Floats) -> Floats:
        steps = super().steps(at)
        if len(at) > 1 and self.family.name != "negative_binomial":
            steps[0] *= min(1.0, math.exp(at[1]))
        return steps


class _Analytic(_Scaled):
    """A law of `law_derivatives`. Only sojourns of unknown age need finite differences."""

    analytic = True

    def terms(self, at: Floats, terms: Terms) -> Floats:
        return super().terms(at, terms) if len(terms.excess) else self.expand(at, terms).table[0]

    def expand(self, at: Floats, terms: Terms) -> Expansion:
        if len(terms.excess):
            return super().expand(at, terms)
        jets = DERIVATIVES[self.family.name](at[0], at[-1], terms.points, terms.densities)
        second = _SECOND[len(at)]
        return Expansion(jets[: 1 + len(at)], lambda weights: (jets[3:] @ weights)[second])


class _Ends(Parametrisation):
    """A uniform law, by how far it reaches beyond the shortest and the longest sojourn."""

    regular = False

    def _limits(self) -> tuple[Floats, Floats]:
        self.whole = self.family.discrete
        self.longest = float(np.concatenate([self.lengths.ended, self.lengths.residual]).max())
        self.shortest = float(self.lengths.ended.min(initial=self.longest))
        self.width = self.longest - self.shortest or self.longest
        room = self.shortest - self.family.discrete
        return np.zeros(2), np.array([max(room / self.width, 3 * _STEP), 1e6])

    def ends(self, at: Floats) -> tuple[float, float]:
        low = max(self.shortest - float(at[0]) * self.width, float(self.family.discrete))
        return low, self.longest + float(at[1]) * self.width

    def law(self, at: Floats) -> Law:
        low, high = self.ends(at)
        if not self.whole:  # The density is 0 at `high` itself.
            return self.family(low, math.nextafter(high, math.inf))
        return self.family(*(round(x) if abs(x - round(x)) < 1e-7 else x for x in (low, high)))

    def guess(self, mean: float, cv: float) -> Floats:
        beyond = max(self.lengths.censored.max(initial=0) + self.whole - self.longest, 0)
        return np.array([0, 1.1 * beyond / self.width + 0.01])

    def neighbours(self, at: Floats) -> list[Floats]:
        steps = np.round(at * self.width, 7)
        lows, highs = ({math.floor(step), math.ceil(step)} for step in steps)
        return [np.array([low, high]) / self.width for low in lows for high in highs]


@dataclass(frozen=True, repr=False)
class _Atom(DiscreteDeterministic):
    """A deterministic law whose likelihood is its mass, in continuous time too."""

    discrete = False

    def logpdf(self, x: object) -> Floats:
        return np.where(np.isclose(np.asarray(x, float), self.value, 1e-9, 0), 0.0, -np.inf)


class _Point(Parametrisation):
    """A deterministic law: any sojourn that ended gives its value."""

    regular = False
    n_parameters = 1

    def _limits(self) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)

    def law(self, at: Floats) -> Law:
        value = float(np.concatenate([self.lengths.ended, self.lengths.residual]).max())
        return self.family(int(value) if self.family.discrete else value)

    def terms(self, at: Floats, terms: Terms) -> Floats:
        return terms(self.law(at) if self.family.discrete else _Atom(self.law(at).mean))


class _Masses(Parametrisation):
    """A table, by the logarithms of its masses relative to the first.

    Mass goes where a sojourn ended, and one step past the longest censored one if none outlasts it.
    """

    def _limits(self) -> tuple[Floats, Floats]:
        values = np.union1d(self.lengths.ended, self.lengths.residual)
        if self.lengths.censored.max(initial=0) >= values[-1]:
            values = np.append(values, self.lengths.censored.max() + 1)
        if len(values) > _MOST_MASSES or values[-1] > 1e5:
            raise InputError(
                f"a table of {len(values):,} masses, up to {values[-1]:,.0f} steps, is too long to "
                "fit; choose a law with a few parameters, or use the product_limit estimator"
            )
        self.values = values.astype(int)
        return np.full(len(values) - 1, -_FAR), np.full(len(values) - 1, _FAR)

    def law(self, at: Floats) -> Law:
        pmf = np.zeros(self.values[-1])
        pmf[self.values - 1] = special.softmax(np.append(0, at))
        return Table(tuple(pmf.tolist()))

    def expand(self, at: Floats, terms: Terms) -> Expansion:
        """Exactly, since the exponential of each term is linear in the masses."""
        masses = special.softmax(np.append(0, at))
        parts = np.exp([terms(DiscreteDeterministic(value)) for value in self.values])
        parts *= masses[:, None]
        total = parts.sum(axis=0)
        shares, own = (parts / np.where(total > 0, total, 1))[1:], masses[1:]

        def hessian(weights: Floats) -> Floats:
            posterior = np.diag(shares @ weights) - (shares * weights) @ shares.T
            return posterior - weights.sum() * (np.diag(own) - np.outer(own, own))

        return Expansion(np.vstack([np.log(total), shares - own[:, None]]), hessian)


def make_parametrisation(name: str, discrete: bool, lengths: Lengths) -> Parametrisation:
    """The parametrisation of the family `name` for these sojourns."""
    family = LAWS["discrete" if discrete else "continuous"][name]
    kinds: dict[str, type[Parametrisation]] = dict.fromkeys(DERIVATIVES, _Analytic)
    kinds |= {"uniform": _Ends, "deterministic": _Point, "table": _Masses}
    return kinds.get(name, Parametrisation if family.scaled is None else _Scaled)(family, lengths)
