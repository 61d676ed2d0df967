"""A semi-Markov kernel as the solver sees it, whether it is a model's or an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# Times this close, relatively, are one time: 0.1 + 0.2 must not fall short of 0.3.
SAME_TIME = 1e-9
_CHUNK = 512  # points; their shares stay in the fastest cache


class Atoms(NamedTuple):
    """Point masses of a kernel: edge `edge[k]` has `mass[k]` at the time `position[k]`."""

    edge: Ints
    position: Floats
    mass: Floats


class Cuts(NamedTuple):
    """What censoring adds to a variance, sorted by `state` and `position`.

    The product-limit variance of the mean of g in a state is the plain one, weight * Var(g),
    plus, for each cut u of that state, `weight` * P(X > u) * Var(g given X > u). A delayed
    entry is a cut whose weight is negative.
    """

    state: Ints
    position: Floats
    weight: Floats
    survival: Floats


NO_ATOMS = Atoms(np.empty(0, np.int64), np.empty(0), np.empty(0))
NO_CUTS = Cuts(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))


class Kernel(ABC):
    """Q_ij(t), as a list of edges sorted by source and target.

    `weight[i]` multiplies Var_i in the variance formula: mu_ii for a model, where it is infinite
    if there is no sqrt(M) limit (`no_limit` says why), and 1 / N_i for an estimate.

    An estimate may have gaps. Row i holds up to the time `known_until[i]`, which is minus
    infinity for a state that was never left, and `leftover[i]` is its unassigned mass.

    A batch holds the kernels of `n_samples` samples on one list of edges, of which a sample may
    leave some empty. What is given by state or by edge is then given for each sample in turn, so
    that state i of sample b has the number b `n_states` + i; only `absorbing` is shared.
    """

    n_samples: int = 1
    n_states: int
    discrete: bool
    source: Ints
    target: Ints
    probability: Floats
    absorbing: Bools
    weight: Floats
    known_until: Floats
    leftover: Floats
    complete: bool
    estimated: bool
    stepped: bool = False
    cuts: Cuts = NO_CUTS
    no_limit: str = ""

    @abstractmethod
    def cdf(self, times: Floats) -> Floats:
        """Q_e(t), by edge and time."""

    def pdf(self, times: Floats) -> Floats:
        """The density of Q_e, atoms apart, by edge and time. A step function has none."""
        return np.full((len(self.source), len(times)), np.nan)

    @abstractmethod
    def lattice(self, step: float, length: int) -> tuple[Floats, Floats]:
        """The mass of each edge at 0, `step`, ..., and that of each state past the last node.

        Mass between two nodes is split between them so that its mean is kept.
        """

    def lattices(self, step: float, start: Ints) -> tuple[Floats, Floats]:
        """`lattice` for each sample, in the columns from `start[b]` up to `start[b + 1]`."""
        return self.lattice(step, int(start[1]))

    def select(self, samples: Sequence[int]) -> "Kernel":
        """The batch of some of the samples, with only the edges that they have."""
        return self

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of the sojourn on each edge."""

    def moments_beyond(self, edge: int, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """The mass, mean and variance of an edge past each position. Only cuts need them."""
        raise NotImplementedError

    @property
    def atoms(self) -> Atoms:
        """In continuous time, the point masses whose jumps the curves must keep sharp."""
        return NO_ATOMS

    @property
    def atomic(self) -> bool:
        """Whether the atoms hold all the mass."""
        held = np.bincount(self.atoms.edge, self.atoms.mass, len(self.source))
        return bool((held > self.probability * (1 - 1e-12)).all())

    @property
    def breaks(self) -> Floats:
        """In continuous time, the times above 0 at which the kernel is not smooth."""
        return self.atoms.position[self.atoms.position > 0]

    def unit(self, least: float) -> float | None:
        """A step, not below `least`, on whose multiples all the mass lies; None if none."""
        return 1.0 if self.discrete else None

    @cached_property
    def first_edge(self) -> Ints:
        """The edges out of state i are first_edge[i] to first_edge[i + 1], the last excluded."""
        return self.source.searchsorted(np.arange(self.n_states + 1))

    @cached_property
    def lattice_weight(self) -> Floats:
        """`weight`, but 0 where one atom is all of a state's row: splitting it is no real noise."""
        weight, atoms = self.weight.copy(), self.atoms
        if len(atoms.edge):
            weight[self.leaves[atoms.edge[atoms.mass > 1 - 1e-12]]] = 0
        return weight

    @cached_property
    def leaves(self) -> Ints:
        """`source` for each sample in turn, in the batch's numbers of the states."""
        return (np.arange(self.n_samples)[:, None] * self.n_states + self.source).ravel()

    def by_sample(self, values: Floats) -> Floats:
        """Add up `values`, one for each edge of each sample, by sample."""
        return np.bincount(self.leaves // self.n_states, values, self.n_samples).astype(float)

    def by_state(self, values: Floats) -> Floats:
        """Add up the rows of `values`, one an edge, by the state that the edge leaves."""
        sums = np.zeros((self.n_states, *values.shape[1:]))
        np.add.at(sums, self.source, values)
        return sums


def common_unit(points: Floats, least: float, slack: float = SAME_TIME) -> float | None:
    """The largest step, not below `least`, of which all `points` above 0 are multiples.

    They may miss by the share `slack` of themselves.
    """
    unit = float(points.min(initial=np.inf))
    if unit <= 0:
        return common_unit(points[points > 0], least, slack)
    points = np.require(points, np.float64, ["C", "W"])  # Other kinds would be compiled anew.
    return _refined_unit(points, unit, float(least), slack) or None


@compiled(error_model="numpy")
def _refined_unit(points: Floats, unit: float, least: float, slack: float) -> float:
    """Divide `unit` until all `points` are its multiples, or give 0 once it is below `least`."""
    k = 0
    while np.inf > unit >= least > 0:
        if k == len(points):
            return unit
        multiple, k = points[k] / unit, k + 1
        if abs(multiple - np.rint(multiple)) > slack * multiple:
            numerator, denominator = nearest_fraction(multiple, unit / least)
            if abs(numerator / denominator - multiple) > slack * multiple:
                return 0.0
            unit, k = unit / denominator, 0
    return 0.0


@compiled(error_model="numpy")
def nearest_fraction(x: float, most: float) -> tuple[int, int]:
    """The fraction nearest to x, for 1 <= x < 2^53, whose denominator is at most `most`.

    It is the last convergent of the continued fraction of x that is allowed, or the last mediant
    after that (Khinchin, "Continued Fractions", section 6). Whole numbers keep every step exact.
    """
    above, below = x, 1
    while above != np.floor(above):
        above, below = 2 * above, 2 * below
    above, limit = int(above), int(min(most, below))
    p_before, q_before, p, q = 0, 1, 1, 0
    while below and q_before + above // below * q <= limit:
        term = above // below
        p_before, q_before, p, q = p, q, p_before + term * p, q_before + term * q
        above, below = below, above - term * below
    steps = (limit - q_before) // q
    # In the unit in which x misses the convergent by below / q, it misses the mediant by this.
    mediant_miss = (above - steps * below) / (q_before + steps * q)
    if mediant_miss < below / q:
        return p_before + steps * p, q_before + steps * q
    return p, q


def split_onto_lattice(
    edge: Ints,
    position: Floats,
    mass: Floats,
    source: Ints,
    step: float,
    lattice: Floats,
    beyond: Floats,
) -> None:
    """Add point masses to `lattice`, and what falls past its end to their state's `beyond`.

    The mass at (k + s) steps gives the share 1 - s to node k and s to node k + 1.
    """
    whole = np.array([0, len(edge)]), np.array([0, lattice.shape[1]])
    split_batch(edge, position, mass, source, float(step), lattice, beyond, *whole)


@compiled(error_model="numpy")
def split_batch(
    edge: Ints,
    position: Floats,
    mass: Floats,
    source: Ints,
    step: float,
    lattice: Floats,
    beyond: Floats,
    first_point: Ints,
    start: Ints,
) -> None:
    """`split_onto_lattice`, each sample having its own points and its own columns.

    All that falls past the end is put on one more node. So no branch depends on a point, and the
    shares of many are worked out at once.
    """
    u, size, sums = np.uint64, len(beyond) // (len(start) - 1), np.empty(0)
    cells, lower, upper = np.empty(_CHUNK, np.int64), np.empty(_CHUNK), np.empty(_CHUNK)
    for b in range(len(start) - 1):
        origin, length = start[b], start[b + 1] - start[b]
        first, stop = first_point[b], first_point[b + 1]
        if not length or first == stop:
            continue
        top = 0  # A float's bits rise with it, and their maximum vectorises.
        for k in range(u(first), u(stop)):
            top = max(top, int(np.float64(position[k]).view(np.int64)))
        furthest = min(length, np.int64(top).view(np.float64) / step)
        width = int(furthest * (1 + SAME_TIME)) + 2
        if len(sums) < len(source) * width:
            sums = np.empty(len(source) * width)
        for k in range(u(len(source) * width)):
            sums[k] = 0.0
        for chunk in range(first, stop, _CHUNK):
            at, count = u(chunk), u(min(_CHUNK, stop - chunk))
            for k in range(count):
                place = min(furthest, position[at + k] / step)
                node = np.floor(place * (1 + SAME_TIME))
                share = place - node if place - node > SAME_TIME * place else 0.0
                cells[k] = edge[at + k] * width + np.int64(node)
                lower[k], upper[k] = mass[at + k] * (1 - share), mass[at + k] * share
            for k in range(count):
                sums[u(cells[k])] += lower[k]
                sums[u(cells[k]) + u(1)] += upper[k]
        for e in range(len(source)):
            for k in range(u(min(width, length))):
                lattice[e, u(origin) + k] += sums[u(e * width) + k]
            if width > length:
                beyond[b * size + source[e]] += sums[e * width + length]
