"""The kernel at a point of a parameter space, with the derivatives that give standard errors."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import NO_ATOMS, Atoms
from smsim.analytic.kernels.fitted import FittedKernel, Tangent
from smsim.arrays import Bools, Floats
from smsim.estimators.likelihood.newton import slopes_along
from smsim.estimators.likelihood.parameter_space import ParameterSpace
from smsim.estimators.likelihood.quadrature import gauss_rule, knots_of, onto_lattice
from smsim.estimators.likelihood.sample import Terms
from smsim.models import Law
from smsim.models.laws.race import Race, RaceLaw

# The quadrature must find each state's whole mass to within this. It can fail where a law has mass
# outside the range of floats.
_LOST_MASS = 1e-7


class States(NamedTuple):
    """What a kernel must know of the states: which are final, and how often each was seen."""

    discrete: bool
    absorbing: Bools
    visits: Floats


def fitted_kernel(space: ParameterSpace, point: Floats, axes: Floats, states: States) -> "AnyLaws":
    """The kernel at `point`, whose error is a sum over the rows of `axes`."""
    if all(each.analytic for each in space.parametrisations) and not space.has_ties:
        kernel = SmoothLaws(space, point, axes, states)
        if states.discrete or np.abs(kernel.totals - 1).max(initial=0) < _LOST_MASS:
            return kernel
    return AnyLaws(space, point, axes, states)


class AnyLaws(FittedKernel):
    """Any fit. Its derivatives are central differences between the kernels of nearby points."""

    def __init__(self, space: ParameterSpace, point: Floats, axes: Floats, states: States) -> None:
        self.space, self.point, self.axes, self.states = space, point, axes, states
        self.n_axes, self.fitted_laws = len(axes), space.laws(point)
        self._nearby: dict[bytes, AnyLaws] = {}
        source, target = np.array(space.pairs, dtype=np.int64).reshape(-1, 2).T.copy()
        laws = list(self.fitted_laws)
        for exits in self._races:
            race = Race(tuple(laws[exits.start : exits.stop]))
            laws[exits.start : exits.stop] = [RaceLaw(race, k) for k in range(len(exits))]
        super().__init__(
            len(states.absorbing), states.discrete, source, target, space.probabilities(point),
            laws, absorbing=states.absorbing, visits=states.visits,
        )  # fmt: skip
        for exits in self._races:
            chances = self._chances(exits)
            self.probability[exits] = chances / chances.sum()

    @property
    def _races(self) -> list[range]:
        return [exits for exits in self.space.exits if self.space.clocks and len(exits) > 1]

    def _chances(self, exits: range) -> Floats:
        """The chance that each clock of a state wins."""
        return np.array(
            [law.probability for e in exits if isinstance(law := self.laws[e], RaceLaw)]
        )

    def slopes(self, function: Callable[["AnyLaws"], Floats]) -> Floats:
        """The change of a function of the kernel along each axis, which is the first dimension."""

        def at(point: Floats) -> Floats:
            if (key := point.tobytes()) not in self._nearby:
                self._nearby[key] = type(self)(self.space, point, self.axes[:0], self.states)
            return function(self._nearby[key])

        if not self.n_axes:
            return np.zeros((0, *np.shape(function(self))))
        return slopes_along(self.axes, self.point, at)

    def tangents(self, step: float, length: int) -> list[Tangent]:
        def masses(kernel: AnyLaws) -> Floats:
            mass, beyond = kernel.lattice(step, length)
            on_first_edge = np.diff(kernel.source, prepend=-1) > 0
            return np.column_stack([mass, on_first_edge * beyond[kernel.source]])

        by_edge = np.ascontiguousarray(self.slopes(masses).transpose(1, 0, 2))
        return [Tangent(mass, np.eye(self.n_axes)) for mass in by_edge]

    @cached_property
    def moment_tangents(self) -> tuple[Floats, Floats]:
        def masses(kernel: AnyLaws) -> Floats:
            return np.array([kernel.probability, kernel.probability * kernel.means])

        chance, moment = self.slopes(masses).transpose(1, 2, 0)
        return chance, moment

    @property
    def means(self) -> Floats:
        """The mean sojourn on each edge."""
        return np.array([law.mean for law in self.laws])


class SmoothLaws(AnyLaws):
    """A fit of laws with exact derivatives. Its lattice and tangents come from one quadrature.

    An edge has the density q_e = p_e f_e, or for a clock f_e times the others' survival functions.
    The derivative of any integral of q_e is the same integral of q_e times its score, d log q_e.
    """

    @property
    def atoms(self) -> Atoms:
        return NO_ATOMS

    @cached_property
    def totals(self) -> Floats:
        """Each state's whole mass by the quadrature, which is then divided by it."""
        return np.array([self._integrals(x)[:, 0].sum() for x in self.space.exits])

    def lattice(self, step: float, length: int) -> tuple[Floats, Floats]:
        tables = self._tables(step, length)
        mass = np.array([table[0] for table in tables]).reshape(len(tables), length + 1)
        beyond = self.by_state(mass[:, -1]) + self.leftover + self.absorbing
        return np.ascontiguousarray(mass[:, :-1]), beyond

    def tangents(self, step: float, length: int) -> list[Tangent]:
        return list(map(Tangent, self._tables(step, length), self._edge_axes))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.zeros((2, len(self.laws)))
        for e, law in enumerate(self.laws):
            if not isinstance(law, RaceLaw):
                mean[e], variance[e] = law.mean, law.variance
        for exits in self._races:
            _, mean[exits], variance[exits] = self._integrals(exits).T
        return mean, variance

    @property
    def means(self) -> Floats:
        return self.moments[0] if self._races else super().means

    def cdf(self, times: Floats) -> Floats:
        values = self._without_races(Law.cdf, times)
        for exits in self._races:
            knots = self._knots(exits[0])
            x, weight = gauss_rule(np.union1d(knots, times.clip(knots[0], knots[-1])))
            sums = np.cumsum([np.exp(self._log_density(e, x)[0]) * weight for e in exits], axis=1)
            before = x.searchsorted(times)
            values[exits] = np.where(before > 0, sums[:, before - 1], 0) / sums[:, -1].sum()
        return values

    def pdf(self, times: Floats) -> Floats:
        values = self._without_races(Law.pdf, times)
        for exits in self._races:
            survival = np.array([self.fitted_laws[e].sf(times) for e in exits])
            for k, e in enumerate(exits):
                values[e] = self.fitted_laws[e].pdf(times) * np.delete(survival, k, 0).prod(axis=0)
        return values

    def _without_races(self, function: Callable[[Law, Floats], Floats], times: Floats) -> Floats:
        values = np.zeros((len(self.laws), len(times)))
        for e, law in enumerate(self.laws):
            if not isinstance(law, RaceLaw):
                values[e] = self.probability[e] * function(law, times)
        return values

    def _chances(self, exits: range) -> Floats:
        return self._integrals(exits)[:, 0]

    def _rivals(self, e: int) -> list[int]:
        return [k for exits in self._races if e in exits for k in exits if k != e]

    @cached_property
    def _cache(self) -> dict[tuple[object, ...], Floats]:
        return {}

    def _knots(self, e: int) -> Floats:
        """The mesh of an edge's quadrature. A race is over when its first clock's mesh is."""
        groups = tuple(sorted({self.space.group[k] for k in (e, *self._rivals(e))}))
        if (key := ("knots", *groups)) not in self._cache:
            each = [knots_of(self.fitted_laws[self.space.group.index(g)]) for g in groups]
            knots = np.unique(np.concatenate(each))
            self._cache[key] = knots[knots <= min(own[-1] for own in each)]
        return self._cache[key]

    def _integrals(self, exits: range) -> Floats:
        """For each exit of a state: its mass, and the mean and variance of its sojourn."""
        if (key := ("integrals", exits)) not in self._cache:
            rows = []
            for e in exits:
                x, weight = gauss_rule(self._knots(e))
                mass = np.exp(self._log_density(e, x)[0]) * weight
                with np.errstate(all="ignore"):
                    mean = mass @ x / mass.sum()
                    rows.append([mass.sum(), mean, mass @ (x - mean) ** 2 / mass.sum()])
            self._cache[key] = np.array(rows)
        return self._cache[key]

    def _log_density(self, e: int, x: Floats, densities: int | None = None) -> Floats:
        """log q_e(x), and in further rows its scores in the coordinates of each law that it has."""
        own, slot = self.space.of_transition(e)
        table = own.expand(
            self.point[slot], Terms(x, len(x) if densities is None else densities)
        ).table
        if not self.space.clocks:
            table[0] += np.log(self.probability[e])
        for each, slot in map(self.space.of_transition, self._rivals(e)):
            survival = each.expand(self.point[slot], Terms(x, 0)).table
            table[0] += survival[0]
            table = np.vstack([table, survival[1:]])
        return table

    @cached_property
    def _edge_axes(self) -> list[Floats]:
        """For each edge, the change along the axes of log p_e and of those coordinates."""
        found = []
        for exits in self.space.mixtures:
            of_odds = self.axes[:, exits]
            of_odds = (
                of_odds - of_odds @ self.probability[exits, None] if len(exits) > 1 else of_odds
            )
            for e, own in zip(exits, of_odds.T, strict=True):
                slots = [self.space.of_transition(k)[1] for k in (e, *self._rivals(e))]
                found.append(np.vstack([own, *(self.axes[:, slot].T for slot in slots)]))
        return found

    @cached_property
    def _lattices(self) -> dict[tuple[float, int], list[Floats]]:
        return {}

    def _tables(self, step: float, length: int) -> list[Floats]:
        """For each edge the rows of a `Tangent`, the first of which is the mass itself."""
        if (step, length) not in self._lattices:
            tables = [self._table(e, step, length) for e in range(len(self.laws))]
            for exits in () if self.discrete else self.space.exits:
                total = sum(tables[e][0].sum() for e in exits)
                for e in exits:
                    tables[e] /= total
            self._lattices[step, length] = tables
        return self._lattices[step, length]

    def _table(self, e: int, step: float, length: int) -> Floats:
        if not self.discrete:
            x, weight = gauss_rule(self._knots(e), step, length)
            return onto_lattice(x, weight, self._log_density(e, x), step, length)
        logs = self._log_density(e, np.append(np.arange(1.0, length), length - 1), length - 1)
        table = np.zeros((len(logs), length + 1))
        table[0, 1:] = np.exp(logs[0])
        table[1:, 1:] = table[0, 1:] * logs[1:]
        return table
