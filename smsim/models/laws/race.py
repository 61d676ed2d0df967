"""Independent clocks that race: who wins, and the law of the time given the winner.

Clock j wins at x with the weight f_j(x) w_j(x), f_j being its density or mass and

    w_j(x) = integral over u in [0, 1] of the product over k != j of (P(X_k > x) + u P(X_k = x)),

which is the chance that no other clock rings earlier, a tie being split evenly.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models.laws.base import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# The mesh follows each clock through these survival probabilities, for the sake of rare winners.
_FAR_LEVELS = 10.0 ** -np.arange(16, 290, 3)
# Each clock's chance is integrated by itself, so their sum tests the quadrature.
_SUM_ACCURACY = 1e-7
# Up to here a discrete race is added step by step. What lasts longer varies so slowly from one
# step to the next that an integral gives the sum.
_COUNTED_STEPS = 2**17
# Two clocks crowd a point if both ring closer to it than floats resolve, with over this chance.
_CROWDED = 1e-12
# Beside 0, floats run out a little below this.
_LEAST_WIDTH = 2.0**-900
# The tanh-sinh rule on (0, 1), which integrates any power of the variable.
_STEPS = np.arange(-40, 41) / 12
_POWER_NODES = special.expit(np.pi * np.sinh(_STEPS))
_POWER_WEIGHTS = np.pi / 48 * np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2


@dataclass(frozen=True)
class Race:
    """Two or more clocks, all discrete or all continuous."""

    clocks: tuple[Law, ...]

    def outcomes(self) -> list[tuple[float, Law]]:
        """For each clock, the probability that it wins and the law of the sojourn if it does."""
        laws = [RaceLaw(self, winner) for winner in range(len(self.clocks))]
        total = math.fsum(law.probability for law in laws)
        if not abs(total - 1) < _SUM_ACCURACY:
            raise InputError(
                f"the chances of the clocks cannot be computed (they sum to {total:.8g}); "
                "check their parameters, or give probabilities and sojourns instead"
            )
        return [(law.probability / total, law) for law in laws]

    def run(self, rng: np.random.Generator, size: int) -> tuple[Any, Floats]:
        """The winners and the times of `size` races."""
        times = np.array([clock.sample(rng, size) for clock in self.clocks])
        first = times.min(axis=0)
        ringing = times == first
        if np.count_nonzero(ringing) == size:
            return ringing.argmax(axis=0), first
        return np.where(ringing, rng.random(times.shape), -1).argmax(axis=0), first

    @cached_property
    def crowded(self) -> list[tuple[float, float]]:
        """Where several clocks have infinite densities: each point, and the signed width beside it.

        Floats cannot tell who rings first there, so that width is one piece of the mesh, on which
        the clocks' masses are taken as powers of the distance. The width balances the error of
        that against the rounding of the next piece's points.
        """
        if self.clocks[0].discrete:
            return []
        found = []
        ends = np.concatenate(
            [[0], *(clock.breaks for clock in self.clocks if _has_density(clock))]
        )
        for point, side in product(np.unique(ends).tolist(), (1, -1)):
            nearest = point + side * max(math.ulp(point), _LEAST_WIDTH)
            masses = sorted(_mass_between(clock, point, nearest) for clock in self.clocks)
            if masses[-1] * masses[-2] > _CROWDED:
                spread = min(x for c in self.clocks if (x := c.isf(0.01) - c.ppf(0.01)) > 0)
                width = max(math.sqrt(math.ulp(point) * spread) / 8, 4 * math.ulp(point))
                found.append(
                    (point, side * (2.0 ** round(math.log2(width)) if point else _LEAST_WIDTH))
                )
        return found

    @cached_property
    def mesh(self) -> Floats:
        """Points from 0 to where the race is surely over, between which every clock is smooth."""
        far = [clock.isf(_FAR_LEVELS) for clock in self.clocks]
        points = np.concatenate([*far, *(clock.knots for clock in self.clocks)])
        points = points[(points > 0) & (points < 1e150)]
        least = max(points.min(initial=1) / 2**20, 1e-300)
        octaves = np.arange(np.floor(np.log2(least)), 498)
        points = np.concatenate([points, 2.0**octaves])
        if self.clocks[0].discrete:
            breaks = np.concatenate([clock.breaks for clock in self.clocks])
            points = np.floor(np.concatenate([points, breaks - 1]))
        for point, width in self.crowded:
            low, high = sorted((point, point + width))
            graded = point + width * 2.0 ** np.arange(np.log2(max(point / abs(width), 2)))
            points = np.append(points[(points <= low) | (points >= high)], [point, *graded])
        points = np.union1d(points, [0])
        alive = np.prod([clock.sf(points) for clock in self.clocks], axis=0)
        points = points[: np.argmax(np.append(alive, 0) < 1e-290) + 1]
        if self.clocks[0].discrete:
            points = np.union1d(points, np.arange(min(points[-1], _COUNTED_STEPS)))
        return points


@dataclass(frozen=True, repr=False)
class RaceLaw(Law):
    """The time at which a race ends, given that clock number `winner` ends it."""

    race: Race
    winner: int

    name = "race"

    def __post_init__(self) -> None:
        object.__setattr__(self, "discrete", self._clock.discrete)

    @property
    def _clock(self) -> Law:
        return self.race.clocks[self.winner]

    @property
    def _others(self) -> list[Law]:
        return [clock for k, clock in enumerate(self.race.clocks) if k != self.winner]

    @property
    def parameters(self) -> dict[str, Any]:
        return {"winner": self._clock, "against": self._others}

    def to_dict(self) -> dict[str, Any]:
        return {"custom": repr(self)}

    @cached_property
    def support(self) -> tuple[float, float]:
        return self._clock.support[0], min(clock.support[1] for clock in self.race.clocks)

    @cached_property
    def breaks(self) -> Floats:
        points = np.unique(np.concatenate([clock.breaks for clock in self.race.clocks]))
        return points[(points >= self.support[0]) & (points <= self.support[1])]

    @cached_property
    def knots(self) -> Floats:
        """The race's own mesh serves, and spares the slow search for this law's quantiles."""
        if self.discrete:
            return super().knots
        return self.race.mesh[: np.argmax(self._cumulated[1] <= 1e-16 * self.probability) + 1]

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        values, masses = self._clock.atoms
        return values, masses * self._unbeaten(values, ties=True) / self.probability

    def _unbeaten(self, x: Floats, ties: bool) -> Floats:
        """w(x) of the module's formula."""
        if not ties:
            return np.prod([other.sf(x) for other in self._others], axis=0)
        nodes, weights = np.polynomial.legendre.leggauss(len(self.race.clocks) // 2 + 1)
        unbeaten = np.ones((*x.shape, len(nodes)))
        for other in self._others:
            unbeaten *= other.sf(x)[..., None] + _mass_at(other, x)[..., None] * (nodes + 1) / 2
        return unbeaten @ weights / 2

    def _quadrature(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Points in each (left, right], and the chances of winning that they stand for.

        The clock's own mass on a piece is known exactly, so the rule only has to average w. That
        holds up where the density is infinite.
        """
        clock = self._clock
        upper = clock.sf(left)
        own = np.where(upper < 0.5, upper - clock.sf(right), clock.cdf(right) - clock.cdf(left))
        x = left[:, None] + (right - left)[:, None] * _NODES
        if self.discrete:
            x += 0.5
            step, part = np.floor(x), x % 1
            shape = (1 - part) * clock.pdf(step) + part * clock.pdf(step + 1)
            w = (1 - part) * self._unbeaten(step, True) + part * self._unbeaten(step + 1, True)
        else:
            own -= _mass_at(clock, right)
            shape, w = clock.pdf(x), self._unbeaten(x, False)
            for point, width in self.race.crowded:
                near, far = (left, right) if width > 0 else (right, left)
                for row in np.flatnonzero(near == point):
                    w[row] = self._unbeaten_beside(point, far[row])
        shape = np.nan_to_num(shape, posinf=0) * _WEIGHTS
        shape = np.where(shape.sum(axis=1, keepdims=True) > 0, shape, _WEIGHTS)
        return x, shape / shape.sum(axis=1, keepdims=True) * w * own.clip(0)[:, None]

    def _unbeaten_beside(self, point: float, far: float) -> float:
        """The mean of w between a crowded point and `far`, under this clock's own mass there.

        The rule runs over the share of that mass, which gives the distance and so the others'.
        """
        own = _PowerLaw.beside(self._clock, point, far)
        log_distance, w = own.log_distance(_POWER_NODES), np.ones(len(_POWER_NODES))
        for other in self._others:
            used = _PowerLaw.beside(other, point, far).mass_within(log_distance)
            at_point = _mass_at(other, np.array(point))
            w *= other.sf(point) + (-used if far > point else at_point + used)
        return float(w @ _POWER_WEIGHTS)

    @cached_property
    def _pieces(self) -> Floats:
        """For each piece of the mesh: the chance of winning there, and that time's two moments."""
        left, right = self.race.mesh[:-1], self.race.mesh[1:]
        wide = right - left > 1 if self.discrete else right > left
        at_end = _mass_at(self._clock, right) * self._unbeaten(right, ties=True)
        mass, mean, spread = at_end * ~(wide & self.discrete), right.copy(), np.zeros(len(right))
        x, chances = self._quadrature(left[wide], right[wide])
        x, chances = np.column_stack([x, right[wide]]), np.column_stack([chances, mass[wide]])
        mass[wide] = chances.sum(axis=1)
        shares = chances / np.maximum(mass[wide], 5e-324)[:, None]
        mean[wide] = (shares * x).sum(axis=1)
        spread[wide] = (shares * (x - mean[wide][:, None]) ** 2).sum(axis=1)
        return np.array([mass, mean, spread])

    @cached_property
    def probability(self) -> float:
        """The chance that this clock wins."""
        return float(self._pieces[0].sum())

    @cached_property
    def mean(self) -> float:
        return self._series(self._pieces[0] * self._pieces[1])

    @cached_property
    def variance(self) -> float:
        if self.mean == math.inf:
            return math.inf
        mass, mean, spread = self._pieces
        return self._series(mass * (spread + (mean - self.mean) ** 2))

    def _series(self, terms: Floats) -> float:
        """The sum over the pieces. A power tail goes on past the mesh as a geometric series."""
        total, right = float(terms.sum()), self.race.mesh[1:]
        top = 2.0 ** np.floor(np.log2(right[-1]))
        last, before = (terms[(right > top / 2 / k) & (right <= top / k)].sum() for k in (1, 2))
        if last > 1e-14 * total and right[-1] > 1e30 * self.isf(0.5):
            if last > before * (1 - 1e-9):
                return math.inf
            total = terms[right <= top].sum() + last * last / (before - last)
        return float(total / self.probability)

    @cached_property
    def _cumulated(self) -> tuple[Floats, Floats]:
        """The chances of winning by each point of the mesh, and after it."""
        mass = self._pieces[0]
        return np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)

    def _split(self, x: Floats) -> tuple[Any, Floats]:
        """The piece that x lies in, and the chance of winning in it by x."""
        mesh = self.race.mesh
        piece = np.searchsorted(mesh, x, side="right") - 1
        part = np.zeros(len(x))
        inside = np.flatnonzero((x > mesh[piece]) & (x < mesh[-1]))
        for start in range(0, len(inside), 2**14):
            some = inside[start : start + 2**14]
            part[some] = self._quadrature(mesh[piece[some]], x[some])[1].sum(axis=1)
        return piece, part

    def _cdf(self, x: Floats) -> Floats:
        piece, part = self._split(x)
        return ((self._cumulated[0][piece] + part) / self.probability).clip(0, 1)

    def _sf(self, x: Floats) -> Floats:
        piece, part = self._split(x)
        return ((self._cumulated[1][piece] - part) / self.probability).clip(0, 1)

    def _logsf(self, x: Floats) -> Floats:
        return np.log(self._sf(x))

    def _logpdf(self, x: Floats) -> Floats:
        unbeaten = self._unbeaten(x, ties=self.discrete)
        return self._clock.logpdf(x) + np.log(unbeaten) - math.log(self.probability)


class _PowerLaw(NamedTuple):
    """A law's mass m(u) within the share u of a tiny width, where g(m(u)) = g(m(1)) u^power.

    g(m) = (1 - (1 - m)^bend) / bend is Box and Cox's transform. Near their start this is exact for
    the gamma and beta laws (bend 1), the Weibull (0) and the log-logistic (-1).
    """

    mass: float
    power: float
    bend: float

    @classmethod
    def beside(cls, law: Law, point: float, far: float) -> "_PowerLaw":
        """From the masses within one, two and four times the width from `point` to `far`."""
        from scipy.optimize import brentq

        masses = np.array([_mass_between(law, point, point + k * (far - point)) for k in (1, 2, 4)])
        if not 0 < masses[0] < masses[1] < masses[2] < 1:
            return cls(masses[0], 1.0, 1.0)

        def powers(bend: float) -> Floats:
            return np.diff(np.log2(-special.boxcox1p(-masses, bend)))

        def mismatch(bend: float) -> float:
            return float(np.diff(powers(bend))[0])

        bend = brentq(mismatch, -3, 3) if mismatch(-3) * mismatch(3) < 0 else 1.0
        return cls(masses[0], powers(bend)[0], bend)

    def mass_within(self, log_distance: Floats) -> Floats:
        whole = special.boxcox1p(-self.mass, self.bend)
        return -special.inv_boxcox1p(whole * np.exp(self.power * log_distance), self.bend)

    def log_distance(self, share: Floats) -> Floats:
        """log u at which the mass is this share of m(1)."""
        if not self.mass > _CROWDED**2:
            return np.log(share) / self.power
        transformed = special.boxcox1p(-self.mass * np.append(share, 1), self.bend)
        return np.log(transformed[:-1] / transformed[-1]) / self.power


def _has_density(law: Law) -> bool:
    return bool(law.atoms[1].sum() < 1 - 1e-12)


def _mass_between(law: Law, a: float, b: float) -> float:
    """P(X lies between a and b), atoms apart, from the tail that keeps its digits."""
    low, high = sorted((a, b))
    early = law.cdf(low) < 0.5
    mass = law.cdf(high) - law.cdf(low) if early else law.sf(low) - law.sf(high)
    values, masses = law.atoms
    return max(float(mass - masses[(values > low) & (values <= high)].sum()), 0.0)


def _mass_at(law: Law, x: Floats) -> Floats:
    """P(X = x)."""
    if law.discrete:
        return law.pdf(x)
    values, masses = law.atoms
    return (x[..., None] == values) @ masses
