"""The parts of a curve that a lattice would blur, worked out exactly.

Paths made of fixed sojourns alone make the curve jump. The first jump passes the kinks and the
infinite densities of its law straight on. A lattice is left with the smoother rest.
"""

from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.base import split_onto_lattice as split
from smsim.analytic.renewal.curves import Curve, Reading, Solver, weighted_sum
from smsim.analytic.renewal.fixed_paths import ENDS, Exit, entries_of
from smsim.analytic.renewal.recursion import Lattice
from smsim.arrays import Floats

_NEGLIGIBLE = 1e-17  # a path of less mass is below the rounding of a probability
# The entries that are followed: about a second for a model, and 10 ms for each sample.
_MOST_PATHS, _MOST_PATHS_ESTIMATED = 300_000, 5_000
# An entry costs a step for each atom of its state, so laws of many steps get fewer entries.
_FEW_EXITS = 8


class Jumps(NamedTuple):
    """A curve's jumps, all of them before `until`. Later ones are at most `largest` or so."""

    times: Floats
    sizes: Floats
    until: float
    largest: float


def atomic_jumps(kernel: Kernel, curve: Curve, horizon: float) -> Jumps:
    """The jumps that the paths of atoms give the curve."""
    gains, going_on = curve.system.edges(kernel)
    exits: dict[int, list[Exit]] = {i: [] for i in kernel.source[kernel.atoms.edge].tolist()}
    jumps: dict[int, list[tuple[float, float]]] = {i: [] for i in exits}
    for edge, position, mass in zip(*(column.tolist() for column in kernel.atoms), strict=True):
        i, j = int(kernel.source[edge]), int(kernel.target[edge])
        exits[i].append(Exit(j if going_on[edge] and j in exits else ENDS, position, mass))
        jumps[i].append((position, mass * float(gains[edge])))
    start = {i: float(curve.start[i]) for i in exits if curve.start[i]}
    most = _MOST_PATHS_ESTIMATED if kernel.estimated else _MOST_PATHS
    if (widest := max(map(len, exits.values()))) > _FEW_EXITS:
        most = max(most // widest, len(start))
    entries, waiting = entries_of(start, exits, horizon * (1 + SAME_TIME), _NEGLIGIBLE, most)
    found = [
        (entry.time + position, entry.mass * size)
        for entry in entries
        if entry.mass > _NEGLIGIBLE
        for position, size in jumps[entry.state]
    ]
    times, sizes = np.array(sorted([(0.0, 0.0), *found])).T
    unfollowed = sum(entry.mass for entry in waiting) * np.abs(gains).max(initial=0)
    return Jumps(times, sizes, min((entry.time for entry in waiting), default=np.inf), unfollowed)


class ExactParts:
    """The parts of readings at `times` that are known without a lattice.

    `exact` is their sum, `first` has each edge's share in the first jump, and `followed` says where
    the paths of atoms are all known. The variance can jump only at the times marked `at_jump`.
    """

    def __init__(self, kernel: Kernel, readings: tuple[Reading, ...], times: Floats) -> None:
        self.kernel, self.times = kernel, times
        self.exact = np.zeros((len(readings), len(times)))
        self.unresolved_error = np.zeros_like(self.exact)
        # A short stay in a rare state would be lost in the difference of its first two jumps.
        self.first = [
            r.curve.start[kernel.source]
            * r.curve.system.edges(kernel)[0]
            * (r.order < 1 and not r.is_summed(kernel))
            for r in readings
        ]
        self.followed = np.zeros(self.exact.shape, dtype=bool)
        self.at_jump = np.zeros(len(times), dtype=bool)
        self._laws: dict[int, Floats] = {}
        for row, (curve, order, _) in enumerate(readings):
            if self.first[row].any():
                self.exact[row] = weighted_sum(self.first[row], self._without_atoms(order))
            if len(kernel.atoms.edge):
                jumps = atomic_jumps(kernel, curve, times.max())
                self.followed[row] = followed = times * (1 + SAME_TIME) < jumps.until
                self.exact[row] += np.where(followed, _read(jumps, order, times), 0)
                self.unresolved_error[row] = ~followed * jumps.largest
                if kernel.atoms.mass.min() < 1 - 1e-12:
                    arrivals = jumps._replace(sizes=np.ones(len(jumps.times)))
                    self.at_jump |= ~followed | np.isnan(_read(arrivals, -1, times))

    def _without_atoms(self, order: int) -> Floats:
        if order not in self._laws:
            self._laws[order] = values = (self.kernel.pdf if order else self.kernel.cdf)(self.times)
            for edge, position, mass in zip(*self.kernel.atoms, strict=True) if order == 0 else ():
                values[edge] -= mass * (position <= self.times * (1 + SAME_TIME))
        return self._laws[order]


def atomic_solver(solver: Solver) -> Solver | None:
    """The same lattice with the atoms alone on it; None if there are none."""
    kernel, lattice = solver.kernel, solver.lattice
    if not len(kernel.atoms.edge):
        return None
    mass = np.zeros_like(lattice.mass)
    beyond = np.maximum(1 - np.bincount(kernel.source[kernel.atoms.edge], kernel.atoms.mass,
                                        kernel.n_states), 0)  # fmt: skip
    split(*kernel.atoms, kernel.source, lattice.step, mass, beyond)
    return Solver(Lattice(kernel, lattice.step, mass, beyond), solver.shift)


def _read(jumps: Jumps, order: int, times: Floats) -> Floats:
    """The step function of the jumps, its integral, or its derivative, which is NaN at a jump."""
    last = jumps.times.searchsorted(times * (1 + SAME_TIME), side="right") - 1
    levels = jumps.sizes.cumsum()
    if order == 0:
        return levels[last]
    if order == 1:
        areas = np.append(0, (levels[:-1] * np.diff(jumps.times)).cumsum())
        return areas[last] + levels[last] * (times - jumps.times[last])
    moved = np.append(0, np.abs(jumps.sizes).cumsum())
    before = jumps.times.searchsorted(times * (1 - SAME_TIME), side="left")
    return np.where(moved[last + 1] > moved[before], np.nan, 0.0)
