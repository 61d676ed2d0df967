"""The Markov renewal equation on a lattice: u = g + q * u, and its transpose."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import fundamental_matrix
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

_BLOCK = 256
_DIRECT_REACH = 1024


class Lattice:
    """A kernel on the nodes 0, `step`, 2 `step`, ...

    `mass[e, k]` is 0 from k = `reach[e]` on, and `survival[i, k]` is state i's mass past node k.
    """

    def __init__(self, kernel: Kernel, step: float, mass: Floats, beyond: Floats) -> None:
        self.kernel, self.step, self.mass, self.length = kernel, step, mass, mass.shape[1]
        self.reach, self.survival, self.instant = describe(mass, beyond, kernel.source)

    @classmethod
    def of(cls, kernel: Kernel, step: float, length: int) -> "Lattice":
        return cls(kernel, step, *kernel.lattice(step, length))

    def solve(
        self, values: Floats, going_on: Bools, *, forward: bool = False, direct: bool = False
    ) -> Floats:
        """Turn g, by state and node, into u in place, q being the edges that are `going_on`.

        `forward` solves u = g + u * q instead. A long lattice takes the FFT, whose rounding is
        relative to the largest values; `direct` forbids it, so that small ones keep their digits.
        """
        kernel, length = self.kernel, self.length
        row, column = (kernel.target, kernel.source) if forward else (kernel.source, kernel.target)
        inverse = _NO_INVERSE
        if self.instant:
            inverse = _instant_visits(
                self.mass, self.survival, kernel.source, kernel.target, going_on
            )
            inverse = inverse.T.copy() if forward else inverse
        edges = (self.mass, self.reach, row, column, going_on, inverse, values)
        if direct or length <= _DIRECT_REACH or self.reach.max(initial=0) <= _DIRECT_REACH:
            recur(*edges, 0, length)
            return values
        # Each finished stretch is passed on to the next stretch of its size, in one transform.
        widest = 1 << int(self.reach.max() - 1).bit_length()
        for end in range(_BLOCK, length + _BLOCK, _BLOCK):
            recur(*edges, end - _BLOCK, min(end, length))
            if end < length:
                half = min(end & -end, widest)
                done = fft.rfft(values[:, end - half : end], 2 * half)
                passed = _mix(self.spectrum(2 * half), done, row, column, going_on, len(done))
                ahead = values[:, end : end + half]
                ahead += fft.irfft(passed, overwrite_x=True)[:, half : half + ahead.shape[1]]
        return values

    def tilted(self, growth: Floats) -> "Lattice":
        """The lattice that solves for u times `growth`, a geometric sequence from 1."""
        other = copy(self)
        other.mass, other._spectra = self.mass * growth, {}
        return other

    @cached_property
    def _spectra(self) -> dict[int, np.ndarray]:
        return {}

    def by_source(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The products of two spectra by edge, added up by the state that the edge leaves."""
        source = self.kernel.source
        edges, every = np.arange(len(source)), np.ones(len(source), dtype=bool)
        return _mix(first, second, source, edges, every, self.kernel.n_states)

    def spectrum(self, size: int) -> np.ndarray:
        """The Fourier transform of the first `size` masses."""
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self.mass[:, :size], size)
        return self._spectra[size]


_NO_INVERSE = np.empty((0, 0))


@compiled()
def describe(mass: Floats, beyond: Floats, source: Ints) -> tuple[Ints, Floats, bool]:
    length = mass.shape[1]
    reach, survival = np.zeros(len(source), np.int64), np.zeros((len(beyond), length))
    instant = False
    for e in range(len(source)):
        instant |= mass[e, 0] != 0
        k = length
        while k and mass[e, k - 1] == 0:
            k -= 1
        reach[e] = k
        for node in range(1, k):
            survival[source[e], node - 1] += mass[e, node]
    for i in range(len(beyond)):
        total = beyond[i]
        for node in range(length - 1, -1, -1):
            total += survival[i, node]
            survival[i, node] = total
    return reach, survival, instant


@compiled()
def _instant_visits(
    mass: Floats, survival: Floats, source: Ints, target: Ints, going_on: Bools
) -> Floats:
    """(I - q(0))^-1: the visits that take no time on the lattice."""
    moves, leaving = np.zeros((len(survival), len(survival))), survival[:, 0].copy()
    for e in range(len(source)):
        if going_on[e]:
            moves[source[e], target[e]] = mass[e, 0]
        else:
            leaving[source[e]] += mass[e, 0]
    return fundamental_matrix(moves, leaving)


@compiled()
def recur(
    mass: Floats,
    reach: Ints,
    row: Ints,
    column: Ints,
    going_on: Bools,
    inverse: Floats,
    values: Floats,
    first: int,
    stop: int,
) -> None:
    """Finish the nodes from `first` to `stop`, passing each on to the later ones among them."""
    size = len(inverse)
    before = np.empty(size)
    for k in range(first, stop):
        for i in range(size):
            before[i] = values[i, k]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += inverse[i, j] * before[j]
            values[i, k] = total
        for e in range(len(row)):
            value = values[column[e], k]
            if going_on[e] and value != 0:
                i, node = row[e], np.uint64(k)  # Unsigned indices let the loop vectorise.
                for lag in range(np.uint64(1), np.uint64(min(reach[e], stop - k))):
                    values[i, node + lag] += value * mass[e, lag]


@compiled()
def _mix(
    spectrum: np.ndarray, done: np.ndarray, row: Ints, column: Ints, going_on: Bools, size: int
) -> np.ndarray:
    passed = np.zeros((size, done.shape[1]), np.complex128)
    for e in range(len(row)):
        if going_on[e]:
            i, j = row[e], column[e]
            for k in range(done.shape[1]):
                passed[i, k] += spectrum[e, k] * done[j, k]
    return passed
