"""The basic curves, and how one more sojourn would move them.

Every basic curve is a constant plus the running sum of increments start . dw, where

    dw_i = sum_j c_ij q_ij + sum_{j kept} q_ij * dw_j,     c_ij = b_ij + 1{j kept} r_j - r_i.

With a = start + a * q over the same edges, one more sojourn (i, j, x) moves the curve at t by the
running sum, up to t - x, of dG_ij = a_i * (c_ij + 1{j kept} dw_j). Counting what happens, rather
than what does not, makes a curve exactly constant where nothing can happen.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.recursion import Lattice
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

DIRECT_LENGTH = 512


@dataclass(frozen=True, eq=False)
class System:
    """The equation for dw. b_ij is gain_from[i] * gain_to[j], and only `live` states are left."""

    live: Bools
    kept: Bools
    rest: Floats
    gain_from: Floats
    gain_to: Floats

    @cached_property
    def flow(self) -> bytes:
        return self.live.tobytes() + self.kept.tobytes()

    @cached_property
    def key(self) -> bytes:
        return self.vectors.tobytes()

    @cached_property
    def vectors(self) -> Floats:
        return np.array([self.live, self.kept, self.rest, self.gain_from, self.gain_to], float)

    def edges(self, kernel: Kernel) -> tuple[Floats, Bools]:
        """For each edge its c, and whether the path goes on after it."""
        return edge_gains(kernel.source, kernel.target, self.vectors)


@dataclass(frozen=True, eq=False)
class Curve:
    """`offset` plus the running sum of start . dw. A `fading` one is P(still in a kept state)."""

    system: System
    start: Floats
    offset: float
    fading: bool = False

    @cached_property
    def key(self) -> bytes:
        return self.system.key + self.start.tobytes()

    @cached_property
    def flow(self) -> bytes:
        return self.system.flow + self.start.tobytes()


class Reading(NamedTuple):
    """A curve (order 0), its increments or derivative (-1), or its integral (1).

    A `relative` reading is divided by a fading curve, so it must keep its digits when tiny.
    """

    curve: Curve
    order: int
    relative: bool = False


class Solver:
    """The curves of one lattice. Those that share an equation share its solution.

    Entry k of a curve belongs to the time (k + `shift`) steps. `direct` solves keep small values'
    digits, and with them a fading curve is added up from its far end.
    """

    def __init__(self, lattice: Lattice, shift: float, direct: bool = False) -> None:
        self.lattice, self.kernel, self.shift, self.direct = lattice, lattice.kernel, shift, direct
        self._backward: dict[bytes, tuple[Floats, Bools, Floats]] = {}
        self._forward: dict[bytes, Floats] = {}
        self._staying: dict[bytes, Floats] = {}
        self._last: tuple[bytes, Floats] = (b"", _NOWHERE)
        self._transformed: tuple[bytes, np.ndarray] = (b"", _NOWHERE)

    @cached_property
    def careful(self) -> "Solver":
        """The solver for a curve that has faded to almost nothing."""
        return Solver(self.lattice, self.shift, direct=True)

    def increments(self, curve: Curve) -> Floats:
        return curve.start @ self._solve(curve.system)[2]

    def values(self, curve: Curve, order: int) -> Floats:
        if order == 0 and self.direct and curve.fading:
            return curve.start @ self._stay(curve.system)
        return self.accumulate(self.increments(curve), order, curve.offset)

    def accumulate(self, increments: Floats, order: int, offset: float = 0.0) -> Floats:
        """Increments themselves, their running sum from `offset`, or that sum's integral."""
        if order < 0:
            return increments
        sums = increments.cumsum(axis=-1)
        if offset:
            sums += offset
        if order == 0:
            return sums
        return self.lattice.step * (sums.cumsum(axis=-1) - (1 - self.shift) * sums)

    def influence(self, curve: Curve, order: int) -> tuple[Floats, Floats]:
        """G by edge and node, and by state what stands for it when the sojourn outlasts t."""
        if self._last[0] != curve.key:
            self._last = curve.key, self._convolve(curve)
        steps = self._last[1]
        if not (order == 0 and self.direct and curve.fading):
            return self.accumulate(steps, order), _NOWHERE
        # Adding a constant to a state's G changes no variance, and this one makes G fade too.
        visits, staying = self._visits(curve), self._stay(curve.system)
        source, target = self.kernel.source, self.kernel.target
        table = np.empty_like(steps)
        table[:, 0] = (visits[source] * staying[target, ::-1]).sum(axis=1)
        table[:, 1:] = -steps[:, :0:-1]
        return table.cumsum(axis=1)[:, ::-1].copy(), visits.sum(axis=1)

    def _solve(self, system: System) -> tuple[Floats, Bools, Floats]:
        if system.key not in self._backward:
            gains, going_on = system.edges(self.kernel)
            first = first_jumps(self.lattice.mass, self.kernel.source, gains, len(system.kept))
            solved = self.lattice.solve(first, going_on, direct=self.direct)
            self._backward[system.key] = gains, going_on, solved
        return self._backward[system.key]

    def _stay(self, system: System) -> Floats:
        if system.flow not in self._staying:
            unmoved = self.lattice.survival * system.kept[:, None]
            going_on = self._solve(system)[1]
            self._staying[system.flow] = self.lattice.solve(unmoved, going_on, direct=True)
        return self._staying[system.flow]

    def _visits(self, curve: Curve) -> Floats:
        if curve.flow not in self._forward:
            entries = np.zeros((len(curve.start), self.lattice.length))
            entries[:, 0] = curve.start
            going_on = self._solve(curve.system)[1]
            solved = self.lattice.solve(entries, going_on, forward=True, direct=self.direct)
            self._forward[curve.flow] = solved
        return self._forward[curve.flow]

    def _convolve(self, curve: Curve) -> Floats:
        gains, going_on, later = self._solve(curve.system)
        visits, length = self._visits(curve), self.lattice.length
        source, target = self.kernel.source, self.kernel.target
        if self.direct or length <= DIRECT_LENGTH:
            return convolve(visits, later, source, target, gains, going_on)
        size = fft.next_fast_len(2 * length - 1, real=True)
        steps = gains[:, None] * visits[source]
        if self._transformed[0] != curve.flow:
            self._transformed = curve.flow, fft.rfft(visits, size)[source[going_on]]
        product = fft.rfft(later, size)[target[going_on]]
        product *= self._transformed[1]
        steps[going_on] += fft.irfft(product, size, overwrite_x=True)[:, :length]
        return steps


_NOWHERE = np.empty(0)


@compiled()
def edge_gains(source: Ints, target: Ints, vectors: Floats) -> tuple[Floats, Bools]:
    live, kept, rest, gain_from, gain_to = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    gains, going_on = np.zeros(len(source)), np.zeros(len(source), np.bool_)
    for e in range(len(source)):
        i, j = source[e], target[e]
        if live[i]:
            gains[e] = gain_from[i] * gain_to[j] + kept[j] * rest[j] - rest[i]
            going_on[e] = kept[j] > 0
    return gains, going_on


@compiled()
def first_jumps(mass: Floats, source: Ints, gains: Floats, size: int) -> Floats:
    sums = np.zeros((size, mass.shape[1]))
    for e in range(len(source)):
        i, gain = source[e], gains[e]
        if gain:
            for k in range(mass.shape[1]):
                sums[i, k] += gain * mass[e, k]
    return sums


@compiled()
def convolve(
    visits: Floats, later: Floats, source: Ints, target: Ints, gains: Floats, going_on: Bools
) -> Floats:
    length = np.uint64(visits.shape[1])
    steps = np.zeros((len(source), visits.shape[1]))
    for e in range(len(source)):
        i, j = source[e], target[e]
        for k in range(length):
            value = visits[i, k]
            steps[e, k] += gains[e] * value
            if going_on[e] and value != 0:
                for lag in range(length - k):
                    steps[e, k + lag] += value * later[j, lag]
    return steps
