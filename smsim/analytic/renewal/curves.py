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
from smsim.analytic.renewal.tiles import (
    LEAD,
    TILE,
    add_first_tile,
    add_tile,
    copy_padded,
    whole_tiles,
)
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# A direct convolution costs the square of the length. Past this one the FFT is faster.
_DIRECT_LENGTH = 1024


@dataclass(frozen=True, eq=False)
class System:
    """The equation for dw. Only `live` states are left.

    b_ij is gain_from[i] * gain_to[j], plus the entry of the matrix `gain` if there is one.
    """

    live: Bools
    kept: Bools
    rest: Floats
    gain_from: Floats
    gain_to: Floats
    gain: Floats | None = None

    @cached_property
    def flow(self) -> bytes:
        return self.live.tobytes() + self.kept.tobytes()

    @cached_property
    def key(self) -> bytes:
        return self.vectors.tobytes() + (b"" if self.gain is None else self.gain.tobytes())

    @cached_property
    def vectors(self) -> Floats:
        return np.array([self.live, self.kept, self.rest, self.gain_from, self.gain_to], float)

    def edges(self, kernel: Kernel) -> tuple[Floats, Bools]:
        """For each edge its c, and whether the path goes on after it."""
        i, j = kernel.source, kernel.target
        (live, _, rest, gain_from, _), (_, kept, onward, _, gain_to) = (
            self.vectors.take(states, axis=1) for states in (i, j)
        )
        gains = gain_from * gain_to if self.gain is None else gain_from * gain_to + self.gain[i, j]
        return live * (gains + kept * onward - rest), live * kept > 0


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

    A `relative` reading must keep its digits when tiny: it is divided by a fading curve, or it is
    the probability of a rare state.
    """

    curve: Curve
    order: int
    relative: bool = False

    def is_summed(self, kernel: Kernel) -> bool:
        """Whether it is read from `Solver.occupation`. No sample holds so rare a state."""
        return self.relative and not self.curve.fading and not kernel.stepped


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
        self._transformed: tuple[bytes, int, np.ndarray] = (b"", 0, _NOWHERE)

    @cached_property
    def careful(self) -> "Solver":
        """The solver for a curve that has faded to almost nothing."""
        careful = Solver(self.lattice, self.shift, direct=True)
        if not self.lattice.takes_fft:
            careful._backward, careful._forward = self._backward, self._forward
        return careful

    def increments(self, curve: Curve) -> Floats:
        """start . dw, by node."""
        return weighted_sum(curve.start, self._solve(curve.system)[2])

    def values(self, curve: Curve, order: int) -> Floats:
        """The curve, its increments or its integral, by node."""
        if order == 0 and self.direct and curve.fading:
            return weighted_sum(curve.start, self._stay(curve.system))
        return self.accumulate(self.increments(curve), order, curve.offset)

    def occupation(self, curve: Curve) -> Floats:
        """E r(Z_t) by node, from u = r survival + q * u, in which nothing is subtracted."""
        unmoved = self.lattice.survival * curve.system.rest[:, None]
        going_on = curve.system.edges(self.kernel)[1]
        return weighted_sum(curve.start, self.lattice.solve(unmoved, going_on))

    def accumulate(self, increments: Floats, order: int, offset: float = 0.0) -> Floats:
        """Increments themselves, their running sum from `offset`, or that sum's integral."""
        if order < 0:
            return increments
        sums = self.lattice.running_sum(increments, offset)
        if order == 0:
            return sums
        return self.lattice.step * (self.lattice.running_sum(sums) - (1 - self.shift) * sums)

    def influence(self, curve: Curve, order: int) -> tuple[Floats, Floats]:
        """G by edge and node, and what stands for it when the sojourn outlasts t.

        The second is by sample and state, and is empty where it is 0.
        """
        if self._last[0] != curve.key:
            self._last = curve.key, self._convolve(curve)
        steps = self._last[1]
        if not (order == 0 and self.direct and curve.fading):
            return self.accumulate(steps, order), _NOWHERE
        # Adding a constant to a state's G changes no variance, and this one makes G fade too.
        visits, staying = self._visits(curve), self._stay(curve.system)
        edges = self.kernel.source, self.kernel.target
        return _fading_influence(steps, visits, staying, *edges, self.lattice.start)

    def _solve(self, system: System) -> tuple[Floats, Bools, Floats]:
        """Each edge's c, whether the path goes on after it, and dw by state and node."""
        if system.key not in self._backward:
            gains, going_on = system.edges(self.kernel)
            first = _weighted_sums(self.lattice.mass, self.kernel.source, gains, len(system.kept))
            solved = self.lattice.solve(first, going_on, direct=self.direct)
            self._backward[system.key] = gains, going_on, solved
        return self._backward[system.key]

    def _stay(self, system: System) -> Floats:
        """P(only kept states so far), from u = survival + q * u, in which nothing is subtracted."""
        if system.flow not in self._staying:
            unmoved = self.lattice.survival * system.kept[:, None]
            going_on = system.edges(self.kernel)[1]
            self._staying[system.flow] = self.lattice.solve(unmoved, going_on, direct=True)
        return self._staying[system.flow]

    def _visits(self, curve: Curve) -> Floats:
        """a = start + a * q: the mean number of entries into each state at each node."""
        if curve.flow not in self._forward:
            entries = np.zeros((len(curve.start), self.lattice.length))
            entries[:, self.lattice.start[:-1][self.lattice.lengths > 0]] = curve.start[:, None]
            going_on = self._solve(curve.system)[1]
            solved = self.lattice.solve(entries, going_on, forward=True, direct=self.direct)
            self._forward[curve.flow] = solved
        return self._forward[curve.flow]

    def _convolve(self, curve: Curve) -> Floats:
        """dG_ij = a_i * (c_ij + 1{j kept} dw_j), by edge and node."""
        gains, going_on, later = self._solve(curve.system)
        visits, lattice = self._visits(curve), self.lattice
        source, target = self.kernel.source, self.kernel.target
        longest = lattice.length if self.direct else _DIRECT_LENGTH
        steps = _convolve(visits, later, source, target, gains, going_on, lattice.start, longest)
        for sample in np.flatnonzero(lattice.lengths > longest).tolist():
            own, length = lattice.columns(sample), int(lattice.lengths[sample])
            size = fft.next_fast_len(2 * length - 1, real=True)
            if self._transformed[:2] != (curve.flow, sample):
                spectrum = fft.rfft(visits[:, own], size)[source[going_on]]
                self._transformed = curve.flow, sample, spectrum
            product = fft.rfft(later[:, own], size)[target[going_on]]
            product *= self._transformed[2]
            steps[going_on, own] += fft.irfft(product, size, overwrite_x=True)[:, :length]
        return steps


_NOWHERE = np.empty(0)


def weighted_sum(weights: Floats, rows: Floats) -> Floats:
    """`weights @ rows`, but rounded alike in every column, which BLAS does not promise."""
    return _weighted_sums(rows, np.zeros(len(weights), np.int64), weights, 1)[0]


@compiled()
def _weighted_sums(rows: Floats, group: Ints, weights: Floats, size: int) -> Floats:
    sums = np.zeros((size, rows.shape[1]))
    for row in range(len(group)):
        i, weight = group[row], weights[row]
        if weight:
            for k in range(rows.shape[1]):
                sums[i, k] += weight * rows[row, k]
    return sums


@compiled()
def _convolve(
    visits: Floats,
    later: Floats,
    source: Ints,
    target: Ints,
    gains: Floats,
    going_on: Bools,
    start: Ints,
    longest: int,
) -> Floats:
    """dG, but without the convolution with dw for samples of more than `longest` nodes."""
    u, size = np.uint64, len(visits)
    steps = np.empty((len(source), visits.shape[1]))
    for e in range(len(source)):
        i, gain = source[e], gains[e]
        for k in range(visits.shape[1]):
            steps[e, k] = gain * visits[i, k]
    width = whole_tiles(min(longest, visits.shape[1])) + LEAD
    a, dw, sums = np.empty((size, width)), np.empty((size, width)), np.empty((1, width))
    for b in range(len(start) - 1):
        origin, count = start[b], start[b + 1] - start[b]
        if count > longest:
            continue
        used = whole_tiles(count)
        for i in range(size):
            copy_padded(visits, i, origin, count, a, i, 0, used)
            copy_padded(later, i, origin, count, dw, i, LEAD, LEAD + used)
        for e in range(len(source)):
            if going_on[e]:
                copy_padded(steps, e, origin, count, sums, 0, 0, used)
                entered, onward = source[e] * width, target[e] * width + LEAD
                for tile in range(0, count, TILE):
                    for lag in range(tile, 0, -TILE):
                        add_tile(
                            count - tile, sums, tile, a, entered + tile - lag, dw, onward + lag
                        )
                    add_first_tile(sums, tile, a, entered + tile, dw, onward)
                for n in range(u(count)):
                    steps[e, u(origin) + n] = sums[0, n]
    return steps


@compiled()
def _fading_influence(
    steps: Floats, visits: Floats, staying: Floats, source: Ints, target: Ints, start: Ints
) -> tuple[Floats, Floats]:
    """G + sum_k a_i(k), added up from its last value (a_i * staying_j), and that constant."""
    size = len(visits)
    table, constants = np.empty(steps.shape), np.zeros((len(start) - 1) * size)
    for b in range(len(start) - 1):
        first, last = start[b], start[b + 1] - 1
        for i in range(size):
            for k in range(first, last + 1):
                constants[b * size + i] += visits[i, k]
        for e in range(len(source)):
            total = 0.0
            for k in range(first, last + 1):
                total += visits[source[e], k] * staying[target[e], first + last - k]
            for k in range(last, first - 1, -1):
                table[e, k] = total
                total -= steps[e, k]
    return table, constants
