"""The transform of the reward's law, in time and in reward.

With Y(t) the reward up to t, the Laplace transform in t of E[exp(i theta Y(t)); Z_t = j] is

    [alpha (I - Q)^-1]_j S_j,

where row i of the kernel's transform Q, and the transform S_i of the survival function, are taken
at s - i theta L(i). This is Leboukh's equation 3.9, transformed. Discrete time has sums instead.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.from_laws import LawKernel
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Floats, Ints
from smsim.models import Law

Complexes = NDArray[np.complex128]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A part whose width times s is below this counts as a point: its two ends would cancel.
_NARROW = 1e-6
# A rate times a time is rounded relative to the largest reward. This share of that is added to a
# level before ties are judged, so that the level 0 has a tolerance too.
_TIE_FLOOR = 1e-3
# A law's mesh starts from so many halvings of its end, which reach an infinite density at 0.
_OCTAVES = 40
# Below these a piece's width (over the end), a survival and a mass are of the size of rounding.
_LEAST_WIDTH, _LEAST_SURVIVAL, _LEAST_MASS = 1e-12, 1e-12, 1e-15
# A histogram has twice so many bins by rank, and more for each doubling past the median. So
# the tails keep their shape, and the cost does not grow with the sample.
_BINS_BY_RANK, _BINS_PER_OCTAVE = 16, 3


class RewardProcess(NamedTuple):
    """The reachable `states` of `kernel` and their `edges`. The other fields index those."""

    kernel: Kernel
    states: Ints
    edges: Ints
    source: Ints
    target: Ints
    initial: Floats
    rates: Floats

    def tie(self, times: Floats, levels: Floats) -> Floats:
        """By time and level, how close a reward must be to count as equal to the level."""
        return SAME_TIME * (np.abs(levels) + _TIE_FLOOR * np.abs(self.rates).max() * times[:, None])


def renewal_transform(process: RewardProcess, transforms: Sequence[Any]) -> list[Any]:
    """alpha (I - Q)^-1 by state, for arrays of values of Q by edge, which broadcast.

    States are eliminated one by one, those with the fewest links first, so a sparse model stays
    cheap. No pivot vanishes, since damping keeps the rows of |Q| below 1.
    """
    size = len(process.initial)
    out: list[dict[int, Any]] = [{} for _ in range(size)]
    into: list[set[int]] = [set() for _ in range(size)]
    for i, j, q in zip(process.source.tolist(), process.target.tolist(), transforms, strict=True):
        out[i][j] = q
        into[j].add(i)
    found: list[Any] = process.initial.tolist()
    left, steps = set(range(size)), []
    while left:
        k = min(left, key=lambda state: len(out[state]) * len(into[state]))
        left.remove(k)
        stays = 1 / (1 - out[k].pop(k)) if k in out[k] else 1.0
        arrivals = {i: out[i].pop(k) * stays for i in into[k] & left}
        found[k] = found[k] * stays
        for j, onward in out[k].items():
            found[j] = found[j] + found[k] * onward
            for i, arrival in arrivals.items():
                out[i][j] = out[i][j] + arrival * onward if j in out[i] else arrival * onward
                into[j].add(i)
        steps.append((k, arrivals))
    for k, arrivals in reversed(steps):
        for i, arrival in arrivals.items():
            found[k] = found[k] + found[i] * arrival
    return found


class PiecewiseUniform:
    """One edge's `mass` in continuous time, each part of it uniform from `low` to `high`."""

    def __init__(self, low: Floats, high: Floats, mass: Floats) -> None:
        low, high, self._mass = low[mass > 0], high[mass > 0], mass[mass > 0]
        self._middle, self._width = (low + high) / 2, high - low
        self._knots, self._ends = np.unique(np.append(low, high), return_inverse=True)
        shares = self._mass / self._mass.sum()
        self.mean = float(shares @ self._middle)
        self.variance = float(shares @ ((self._middle - self.mean) ** 2 + self._width**2 / 12))

    def transform(self, first: complex, down: complex, across: complex, shape: Any) -> Complexes:
        """The Laplace transform at s = first + row * down + column * across.

        A part of mass m on [a, b] adds m (exp(-s a) - exp(-s b)) / (s (b - a)). The exponential is
        a row's factor times a column's, so the whole grid is one matrix product.
        """
        rows, columns = shape

        def waves(places: Floats, sizes: Floats) -> Complexes:
            left = _powers(down * places, rows) * (sizes * np.exp(-first * places))
            return left @ _powers(across * places, columns).T

        narrow = self._width * first.real < _NARROW
        density = self._mass / np.where(narrow, np.inf, self._width)
        steps = np.bincount(self._ends, np.append(density, -density), len(self._knots))
        total = waves(self._knots[steps != 0], steps[steps != 0])
        total /= first + down * np.arange(rows)[:, None] + across * np.arange(columns)
        return total + waves(self._middle[narrow], self._mass[narrow]) if narrow.any() else total


def _powers(exponents: Any, count: int) -> Complexes:
    """exp(-k exponents) for k < count, by rows. Each exponential doubles the rows."""
    powers, done = np.ones((count, len(exponents)), dtype=complex), 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], np.exp(-done * exponents), out=powers[done : done + more])
        done += more
    return powers


def piecewise_uniform(kernel: Kernel, edge: int, end: float, tolerance: float) -> PiecewiseUniform:
    """The edge's mass up to the time `end`, in pieces that each keep their mass and their mean.

    A piece becomes two uniform parts, which meet at its mean.
    """
    own = (kernel.atoms.edge == edge) & (kernel.atoms.position <= end)
    atoms, weights = kernel.atoms.position[own], kernel.atoms.mass[own]
    if isinstance(kernel, SampleKernel):
        left, right, mean, mass = _sample_pieces(kernel, edge, end, atoms)
    else:
        assert isinstance(kernel, LawKernel)
        chance = kernel.probability[edge]
        left, right, mean, mass = _law_pieces(kernel.laws[edge], end, tolerance / chance**0.5)
        mass = mass * chance
    upper = np.divide(mean - left, right - left, out=np.ones(len(mass)), where=right > left)
    low, high = np.concatenate([atoms, left, mean]), np.concatenate([atoms, mean, right])
    return PiecewiseUniform(low, high, np.concatenate([weights, mass * (1 - upper), mass * upper]))


def _law_pieces(law: Law, end: float, tolerance: float) -> Floats:
    """Halve pieces until the survival function, less the atoms, is all but straight on each.

    The tail is held to a stricter bound, since over many jumps its rare sojourns do happen.
    """
    positions, masses = law.atoms

    def survival(x: Floats) -> Floats:
        return law.sf(x) - (x[..., None] < positions) @ masses

    mesh = np.union1d(end * 2.0 ** np.arange(-_OCTAVES, 1), [0, *law.breaks[law.breaks < end]])
    left, right, pieces = mesh[:-1], mesh[1:], []
    while len(left):
        inside = left[:, None] + (right - left)[:, None] * _NODES
        values = survival(np.column_stack([left, right, inside]))
        mass, above = values[:, 0] - values[:, 1], values[:, 2:] - values[:, 1:2]
        bend = np.abs(above - mass[:, None] * (1 - _NODES)).max(axis=1)
        rough = bend > tolerance * np.sqrt(np.abs(values[:, 0]) + _LEAST_SURVIVAL)
        rough &= right - left > _LEAST_WIDTH * end
        done = ~rough & (mass > _LEAST_MASS)
        mean = left[done] + (right - left)[done] * (above[done] @ _WEIGHTS / mass[done]).clip(0, 1)
        pieces.append([left[done], right[done], mean, mass[done]])
        middle = (left + right)[rough] / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    return np.concatenate(pieces, axis=1)


def _sample_pieces(kernel: SampleKernel, edge: int, end: float, atoms: Floats) -> Floats:
    """A histogram of the sojourns, but for the ties that are `atoms`, finer in the tails."""
    own = (kernel.points.edge == edge) & (kernel.points.position <= end)
    position, mass = kernel.points.position[own], kernel.points.mass[own]
    order = np.argsort(position)
    order = order[~np.isclose(position[order, None], atoms, rtol=2 * SAME_TIME, atol=0).any(axis=1)]
    if not len(order):
        return np.empty((4, 0))
    position, mass = position[order], mass[order]
    level = (np.cumsum(mass) - mass / 2) / mass.sum()
    group = np.floor(_BINS_BY_RANK * (np.sqrt(level) - np.sqrt(1 - level)))
    octave = np.log2(np.maximum(position, position[len(order) // 2]) + 1e-300)
    group += np.floor(_BINS_PER_OCTAVE * octave)
    first = np.flatnonzero(np.diff(group, prepend=-np.inf))
    ends = np.append((position[first] + position[np.maximum(first - 1, 0)]) / 2, position[-1])
    left, right = ends[:-1], ends[1:]
    total = np.add.reduceat(mass, first)
    mean = np.clip(np.add.reduceat(mass * position, first) / total, left, right)
    return np.array([left, right, mean, total])
