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

from smsim.analytic.kernel import SAME_TIME, Kernel
from smsim.analytic.model_kernel import LawKernel
from smsim.analytic.sample_kernel import SampleKernel
from smsim.arrays import Floats, Ints
from smsim.models import Law

Complexes = NDArray[np.complex128]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A piece narrower than this share of the time in view is a point: its two ends would cancel.
_NARROW = 3e-7


class Process(NamedTuple):
    """The `states` of `kernel` that can be reached and their `edges`; the rest counts among them."""

    kernel: Kernel
    states: Ints
    edges: Ints
    source: Ints
    target: Ints
    initial: Floats
    rates: Floats


def entries(process: Process, transforms: Sequence[Any]) -> list[Any]:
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


class Spread(NamedTuple):
    """One edge's mass in continuous time: `masses` at `points`, and a density that is constant
    but for its `steps` at `knots`. `mean` and `variance` are those of the sojourn, atoms included.
    """

    points: Floats
    masses: Floats
    knots: Floats
    steps: Floats
    mean: float
    variance: float

    def transform(self, first: complex, down: complex, across: complex, shape: Any) -> Complexes:
        """The Laplace transform at s = first + row * down + column * across."""
        rows, columns = shape

        def waves(places: Floats, sizes: Floats) -> Complexes:
            left = _powers(down * places, rows) * (sizes * np.exp(-first * places))
            return left @ _powers(across * places, columns).T

        total = waves(self.knots, self.steps)
        total /= first + down * np.arange(rows)[:, None] + across * np.arange(columns)
        return total + waves(self.points, self.masses) if len(self.points) else total


def _powers(exponents: Any, count: int) -> Complexes:
    """exp(-k exponents) for k < count, by rows, from about 2 sqrt(count) exponentials each."""
    width = int(count**0.5) + 1
    fine = np.exp(-np.outer(np.arange(width), exponents))
    coarse = np.exp(-np.outer(np.arange(0, count, width), exponents))
    return (coarse[:, None] * fine).reshape(len(coarse) * width, -1)[:count]


def spread_of(kernel: Kernel, edge: int, end: float, tolerance: float) -> Spread:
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
    mass = np.concatenate([weights, mass * (1 - upper), mass * upper])
    middle, width = (low + high) / 2, high - low
    shares = mass / (mass.sum() or 1)
    centre = float(shares @ middle)
    variance = float(shares @ ((middle - centre) ** 2 + width**2 / 12))
    wide, narrow = width > _NARROW * end, (width <= _NARROW * end) & (mass > 0)
    density = mass[wide] / width[wide]
    knots, which = np.unique(np.append(low[wide], high[wide]), return_inverse=True)
    steps = np.bincount(which, np.append(density, -density), len(knots))
    return Spread(middle[narrow], mass[narrow], knots, steps, centre, variance)


def _law_pieces(law: Law, end: float, tolerance: float) -> Floats:
    """Halve pieces until the survival function, less the atoms, is all but straight on each.

    The tail is held to a stricter bound, since over many jumps its rare sojourns do happen.
    """
    positions, masses = law.atoms

    def survival(x: Floats) -> Floats:
        return law.sf(x) - (x[..., None] < positions) @ masses

    mesh = np.union1d(end * 2.0 ** np.arange(-40, 1), [0, *law.breaks[law.breaks < end]])
    left, right, pieces = mesh[:-1], mesh[1:], []
    while len(left):
        inside = left[:, None] + (right - left)[:, None] * _NODES
        values = survival(np.column_stack([left, right, inside]))
        mass, above = values[:, 0] - values[:, 1], values[:, 2:] - values[:, 1:2]
        bend = np.abs(above - mass[:, None] * (1 - _NODES)).max(axis=1)
        rough = bend > tolerance * np.sqrt(np.abs(values[:, 0]) + 1e-12)
        rough &= right - left > 1e-12 * end
        done = ~rough & (mass > 1e-15)
        mean = left[done] + (right - left)[done] * (above[done] @ _WEIGHTS / mass[done]).clip(0, 1)
        pieces.append([left[done], right[done], mean, mass[done]])
        middle = (left + right)[rough] / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    return np.concatenate(pieces, axis=1)


def _sample_pieces(kernel: SampleKernel, edge: int, end: float, atoms: Floats) -> Floats:
    """Group the observed sojourns, but for the ties that are `atoms`, finely in both tails."""
    own = (kernel.points.edge == edge) & (kernel.points.position <= end)
    position, mass = kernel.points.position[own], kernel.points.mass[own]
    order = np.argsort(position)
    order = order[~np.isclose(position[order, None], atoms, rtol=2 * SAME_TIME, atol=0).any(axis=1)]
    if not len(order):
        return np.empty((4, 0))
    position, mass = position[order], mass[order]
    level = (np.cumsum(mass) - mass / 2) / mass.sum()
    group = np.floor(24 * (np.sqrt(level) - np.sqrt(1 - level)))
    group += np.floor(3 * np.log2(np.maximum(position, position[len(order) // 2]) + 1e-300))
    first = np.flatnonzero(np.diff(group, prepend=-np.inf))
    left, right = position[first], position[np.append(first[1:], len(order)) - 1]
    total = np.add.reduceat(mass, first)
    mean = np.clip(np.add.reduceat(mass * position, first) / total, left, right)
    return np.array([left, right, mean, total])
