"""Kernels made of sojourn laws: a model's own, or a smooth estimate."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smsim.analytic.kernels.base import NO_ATOMS, SAME_TIME, Atoms, Kernel, common_unit
from smsim.analytic.kernels.base import split_onto_lattice as split
from smsim.analytic.kernels.embedded_chain import closed_classes, cycle_visits
from smsim.arrays import Bools, Floats, Ints
from smsim.models import Law, Model

_RULES = {order: np.polynomial.legendre.leggauss(order) for order in (2, 4)}
_DOUBLINGS = 2.0 ** np.arange(0, 6, 0.5)


class LawKernel(Kernel):
    """Q_e = probability[e] * laws[e], on edges sorted by source and target.

    `visits` has the N_i of an estimate. A state with no edge that is not `absorbing` is unknown.
    """

    def __init__(
        self,
        n_states: int,
        discrete: bool,
        source: Ints,
        target: Ints,
        probability: Floats,
        laws: Sequence[Law],
        *,
        absorbing: Bools | None = None,
        visits: Floats | None = None,
    ) -> None:
        self.n_states, self.discrete, self.laws = n_states, discrete, tuple(laws)
        self.source, self.target, self.probability = source, target, probability
        stuck = np.bincount(source, minlength=n_states) == 0
        self.absorbing = stuck if absorbing is None else absorbing
        never_left = stuck & ~self.absorbing
        self.known_until = np.where(never_left, -np.inf, np.inf)
        self.leftover = never_left.astype(float)
        self.complete = not never_left.any()
        self.estimated = visits is not None
        if visits is not None:
            self.weight = np.where(stuck, 0.0, 1 / np.maximum(visits, 1e-300))

    def cdf(self, times: Floats) -> Floats:
        rows = [law.cdf(times) for law in self.laws]
        values = np.reshape(rows, (len(rows), len(times))) * self.probability[:, None]
        for edge, position, mass in zip(*self.atoms, strict=True):
            values[edge] += mass * ((times < position) & (position <= times * (1 + SAME_TIME)))
        return values

    def pdf(self, times: Floats) -> Floats:
        rows = [law.pdf(times) for law in self.laws]
        return np.reshape(rows, (len(rows), len(times))) * self.probability[:, None]

    def lattice(self, step: float, length: int) -> tuple[Floats, Floats]:
        mass, past = np.zeros((len(self.laws), length)), np.zeros(len(self.laws))
        done: dict[Law, tuple[Floats, float]] = {}
        for edge, law in enumerate(self.laws):
            if law not in done:
                done[law] = self.discretise(law, step, length)
            head, past[edge] = done[law]
            mass[edge, : len(head)] = head * self.probability[edge]
        beyond = self.by_state(past * self.probability) + self.leftover + self.absorbing
        if len(self.atoms.edge):
            split(*self.atoms, self.source, float(step), mass, beyond)
        return mass, beyond

    def discretise(self, law: Law, step: float, length: int) -> tuple[Floats, float]:
        """The mass of `law`, less its atoms, on the first nodes and past all `length` of them."""
        if self.discrete:
            return law.pdf(np.arange(length, dtype=float)), float(law.sf(length - 1))
        return _split_density(law, step, length)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        pairs = np.reshape([(law.mean, law.variance) for law in self.laws], (-1, 2)).astype(float)
        return pairs[:, 0].copy(), pairs[:, 1].copy()

    @cached_property
    def atoms(self) -> Atoms:
        found = [
            (edge, position, mass * self.probability[edge])
            for edge, law in enumerate(() if self.discrete else self.laws)
            for position, mass in zip(*law.atoms, strict=True)
            if mass > 0
        ]
        if not found:
            return NO_ATOMS
        edges, positions, masses = zip(*found, strict=True)
        return Atoms(np.array(edges), np.array(positions, float), np.array(masses, float))

    @cached_property
    def breaks(self) -> Floats:
        # The ends of an estimated law are accidents of the sample, and nothing to align with.
        if self.estimated:
            return super().breaks
        return np.unique(np.concatenate([[], *(law.breaks for law in self.laws)]))

    def unit(self, least: float) -> float | None:
        if self.discrete or not len(self.source):
            return 1.0 if self.discrete else least
        # A law's atoms are exact, and some fraction comes within SAME_TIME of any ratio.
        return common_unit(self.atoms.position, least, slack=1e-15) if self.atomic else None


class ModelKernel(LawKernel):
    """The true kernel of a model. Its variances are those of the limit at the rate sqrt(M)."""

    def __init__(self, model: Model) -> None:
        super().__init__(
            len(model.states),
            model.discrete,
            model.source,
            model.target,
            model.probability,
            model.sojourns,
        )
        self.model = model

    @cached_property
    def _recurrence(self) -> tuple[Floats, str]:
        """The mean recurrence times, and why some are infinite."""
        names, times = np.array(self.model.states), np.full(self.n_states, np.inf)
        classes = closed_classes(self, np.array([*self.model.initial.values()]) > 0)
        if ends := [name for members in classes for name in names[members & self.absorbing]]:
            return times, f"a trajectory may end in the absorbing state {str(ends[0])!r}"
        if len(classes) > 1:
            return times, f"a trajectory stays in one of {len(classes)} closed sets of states"
        (members,) = classes
        holding = self.by_state(self.probability * self.moments[0])
        if (endless := members & np.isinf(holding)).any():
            return times, f"the mean sojourn in {str(names[endless][0])!r} is infinite"
        home, visits = cycle_visits(self, members)
        shares = visits[home, members]
        times[members] = shares @ holding[members] / shares
        rare = ", ".join(repr(str(name)) for name in names[~members][:5])
        return times, f"a long trajectory does not keep visiting {rare}" if rare else ""

    @property
    def weight(self) -> Floats:  # type: ignore[override]
        return self._recurrence[0]

    @property
    def no_limit(self) -> str:  # type: ignore[override]
        return self._recurrence[1]


def _split_density(law: Law, step: float, length: int) -> tuple[Floats, float]:
    """Put a density on the lattice: the mass up to node k is the mean of F over cell k.

    Means of F serve up to the median and means of 1 - F after it, so both tails keep their digits.
    """
    positions, masses = law.atoms
    total, knots = 1 - masses.sum(), law.knots
    if total < 1e-14:
        return np.empty(0), 0.0
    # The whole tail is kept, until it underflows, since a late failure rate rests on it.
    far = knots[-1] * _DOUBLINGS
    end = min(law.support[1], far[law.sf(far) < 1e-300].min(initial=np.inf))
    cells = int(min(length, end / step + 2))
    nodes = np.arange(cells + 1) * step
    mesh = np.union1d(nodes, knots[knots < nodes[-1]])
    left, half = mesh[:-1], np.diff(mesh) / 2
    cell = nodes.searchsorted(left, side="right") - 1
    median = nodes.searchsorted(knots[min((law.cdf(knots) < 0.5).sum(), len(knots) - 1)]) - 1
    # Two points are plenty on a piece that is a small part of the space between two knots.
    room = np.append(np.diff(knots), knots[-1] / 16)[knots.searchsorted(left, side="right") - 1]
    small, early = half < room / 64, cell < median
    sums = np.zeros(len(left))
    for order, (points, weights) in _RULES.items():
        for lower in (True, False):
            some = np.flatnonzero((small == (order == 2)) & (early == lower))
            x = left[some, None] + half[some, None] * (points + 1)
            values = law.cdf(x) if lower else law.sf(x)
            for position, mass in zip(positions, masses, strict=True):
                values = values - mass * ((position <= x) == lower)
            sums[some] = values @ weights * half[some]
    means = np.bincount(cell, sums, cells) / np.diff(nodes)
    below, above = np.append(0.0, means[: max(median, 0)]), means[max(median, 0) :]
    head = np.concatenate([np.diff(below), -np.diff(np.append(total - below[-1], above))])
    past = above[-1] if len(above) else total - below[-1]
    if cells < length:
        head[-1], past = head[-1] + past, 0.0
    return head, max(float(past), 0.0)
