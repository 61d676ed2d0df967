"""The Markov renewal equation on a lattice: u = g + q * u, and its transpose.

A batch of kernels has its lattices laid end to end along the axis of the nodes, and one kernel is
a batch of one. No number of one sample depends on the other samples of its batch.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import fft

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import fundamental_matrix
from smsim.analytic.renewal.side_by_side import recur_side_by_side
from smsim.analytic.renewal.tile_by_tile import recur, resolvents_of
from smsim.analytic.renewal.tiles import TILE
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# The recursion costs the length times the reach. Past this reach the FFT is faster.
_DIRECT_REACH = 2048
# The stretches of nodes that are solved directly between two transforms.
_STRETCH = 512
# With more states, going node by node along the edges is faster than a resolvent of all pairs.
_RESOLVED_STATES = 8
# Up to this length the samples of so few states go side by side. One alone loses some microseconds.
_SHORT = 256


class Lattice:
    """A kernel on the nodes 0, `step`, 2 `step`, ...

    Sample b has the columns from `start[b]` up to `start[b + 1]`. Its `mass` on edge e is 0 from
    node `reach[b, e]` on, and `survival[i, k]` is state i's mass past node k. `beyond` has, for
    each sample in turn, every state's mass past the last node.
    """

    def __init__(
        self, kernel: Kernel, step: float, mass: Floats, beyond: Floats, start: Ints | None = None
    ) -> None:
        self.kernel, self.step, self.mass, self.length = kernel, step, mass, mass.shape[1]
        self.start = np.array([0, self.length]) if start is None else start
        self.lengths = self.start[1:] - self.start[:-1]
        self.reach, self.instant = _reach(mass, self.start)
        self._untilted = mass, beyond
        self._spectra: dict[tuple[int, int], np.ndarray] = {}
        self._inverses: dict[bytes, tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, kernel: Kernel, step: float, length: int | Ints) -> "Lattice":
        """The lattice of `length` nodes, which may be a number for each sample."""
        start = np.zeros(kernel.n_samples + 1, np.int64)
        start[1:] = length
        start = start.cumsum()
        return cls(kernel, step, *kernel.lattices(step, start), start)

    @cached_property
    def survival(self) -> Floats:
        mass, beyond = self._untilted
        return _survival(mass, beyond, self.kernel.source, self.start, self.reach)

    def solve(
        self, values: Floats, going_on: Bools, *, forward: bool = False, direct: bool = False
    ) -> Floats:
        """Turn g, by state and node, into u in place, q being the edges that are `going_on`.

            u(k) = (I - q(0))^-1 (g(k) + sum over 0 < x <= k of q(x) u(k - x))

        This is the Markov renewal equation of Barbu and Limnios's chapter on the reliability of
        discrete-time semi-Markov systems, with mass allowed on node 0. `forward` solves
        u = g + u * q instead. A long lattice takes the FFT, whose rounding is relative to the
        largest values; `direct` forbids it, so that small ones keep their digits.
        """
        source, target = self.kernel.source, self.kernel.target
        row, column = (target, source) if forward else (source, target)
        edges = np.flatnonzero(going_on)
        if self._side_by_side:
            recur_side_by_side(self.mass, self.reach, edges, row[edges], column[edges], values)
            return values
        inverse, resolvents = self._first_nodes(going_on)
        if forward:
            inverse, resolvents = (each.swapaxes(1, 2).copy() for each in (inverse, resolvents))
        lattice, ends = (self.mass, self.reach, self.start), (edges, row[edges], column[edges])
        equation = (*lattice, *ends, inverse, self._resolved, resolvents, values)
        long = () if direct else self._long
        recur(*equation, self._short_stretches if len(long) else self._whole_stretches)
        for sample in long:
            # Each finished stretch is passed on to the next stretch of its size, in one transform.
            own, length = values[:, self.columns(sample)], int(self.lengths[sample])
            widest = 1 << int(self.reach[sample].max() - 1).bit_length()
            for end in range(_STRETCH, length + _STRETCH, _STRETCH):
                recur(*equation, np.array([[sample, end - _STRETCH, min(end, length)]]))
                if end < length:
                    half = min(end & -end, widest)
                    done = fft.rfft(own[:, end - half : end], 2 * half)
                    spectrum = self.spectrum(2 * half, sample)
                    passed = _mix(spectrum, done, row, column, going_on, len(done))
                    ahead = own[:, end : end + half]
                    ahead += fft.irfft(passed, overwrite_x=True)[:, half : half + ahead.shape[1]]
        return values

    def _first_nodes(self, going_on: Bools) -> tuple[Floats, Floats]:
        """By sample, (I - q)^-1 on node 0 and on the first tile. Both serve the transpose too."""
        if (key := going_on.tobytes()) not in self._inverses:
            source, target, edges = self.kernel.source, self.kernel.target, np.flatnonzero(going_on)
            inverse = np.empty((len(self.lengths), 0, 0))
            if self.instant:
                inverse = _instant_visits(
                    self.mass, self.survival, self.start, source, target, going_on
                )
            resolvents = _NO_RESOLVENTS
            if self._resolved.any():
                resolvents = resolvents_of(
                    self.mass, self.reach, self.start, edges, source[edges], target[edges], inverse,
                    self._resolved, self.kernel.n_states,
                )  # fmt: skip
            self._inverses[key] = inverse, resolvents
        return self._inverses[key]

    @cached_property
    def _side_by_side(self) -> bool:
        """In discrete time all the samples of a batch have lattices of one length."""
        small = self.lengths[0] <= _SHORT and self.kernel.n_states <= _RESOLVED_STATES
        return bool(self.kernel.discrete and small and not self.instant)

    @cached_property
    def _resolved(self) -> Bools:
        """The samples whose resolvent repays its cost, which is that of a tile for each state."""
        size = self.kernel.n_states
        return (self.lengths > 2 * size * TILE) & (size <= _RESOLVED_STATES)

    @property
    def takes_fft(self) -> bool:
        """Whether `direct` makes a difference to any sample's solve."""
        return bool(self._long)

    @cached_property
    def _long(self) -> list[int]:
        """The samples that take the FFT."""
        if self.reach.max(initial=0) <= _DIRECT_REACH:
            return []
        return np.flatnonzero(self.reach.max(axis=1) > _DIRECT_REACH).tolist()

    @cached_property
    def _whole_stretches(self) -> Ints:
        stretches = np.zeros((len(self.lengths), 3), np.int64)
        stretches[:, 0], stretches[:, 2] = np.arange(len(stretches)), self.lengths
        return stretches

    @cached_property
    def _short_stretches(self) -> Ints:
        return np.delete(self._whole_stretches, self._long, axis=0)

    def columns(self, sample: int) -> slice:
        """The columns of one sample."""
        return slice(self.start[sample], self.start[sample + 1])

    def running_sum(self, values: Floats, offset: float = 0.0) -> Floats:
        """`offset` plus the cumulative sums along the nodes, which begin anew with each sample."""
        sums = _running_sum(values.reshape(-1, self.length), self.start, float(offset))
        return sums.reshape(values.shape)

    def tilted(self, growth: Floats) -> "Lattice":
        """The lattice that solves for u times `growth`, a geometric sequence from 1."""
        other = copy(self)
        other.mass, other._spectra, other._inverses = self.mass * growth, {}, {}
        return other

    def by_source(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The products of two spectra by edge, added up by the state that the edge leaves."""
        source = self.kernel.source
        edges, every = np.arange(len(source)), np.ones(len(source), dtype=bool)
        return _mix(first, second, source, edges, every, self.kernel.n_states)

    def spectrum(self, size: int, sample: int = 0) -> np.ndarray:
        """The Fourier transform of a sample's first `size` masses."""
        if (size, sample) not in self._spectra:
            own = self.mass[:, self.columns(sample)]
            self._spectra[size, sample] = fft.rfft(own[:, :size], size)
        return self._spectra[size, sample]


_NO_RESOLVENTS = np.empty((0, 0, 0, 0))

# The compiled loops index with unsigned numbers, which spares a test for sign and lets them
# vectorise. None lets the compiler reorder a sum, so no bit depends on where a sample lies.


@compiled()
def _reach(mass: Floats, start: Ints) -> tuple[Ints, bool]:
    """The reach, and whether there is mass on a node 0."""
    u, reach, instant = np.uint64, np.empty((len(start) - 1, len(mass)), np.int64), False
    for e in range(len(mass)):
        for b in range(len(reach)):
            first, stop = start[b], np.int64(0)
            for node in range(u(first), u(start[b + 1])):
                stop = max(stop, np.int64(node) + 1 if mass[e, node] != 0 else np.int64(0))
            reach[b, e] = max(stop - first, 0)
            instant |= stop > first and mass[e, first] != 0
    return reach, instant


@compiled()
def _survival(mass: Floats, beyond: Floats, source: Ints, start: Ints, reach: Ints) -> Floats:
    u, size = np.uint64, len(beyond) // len(reach)
    survival = np.zeros((size, mass.shape[1]))
    for b in range(len(reach)):
        first = start[b]
        for e in range(len(source)):
            i = source[e]
            for node in range(u(first + 1), u(first + reach[b, e])):
                survival[i, node - u(1)] += mass[e, node]
        for i in range(size):
            total = beyond[b * size + i]
            for back in range(start[b + 1] - 1, first - 1, -1):
                total += survival[i, u(back)]
                survival[i, u(back)] = total
    return survival


@compiled()
def _instant_visits(
    mass: Floats, survival: Floats, start: Ints, source: Ints, target: Ints, going_on: Bools
) -> Floats:
    """(I - q(0))^-1 for each sample: the visits that take no time on the lattice."""
    size = len(survival)
    visits = np.zeros((len(start) - 1, size, size))
    for b in range(len(visits)):
        first = start[b]
        moves, leaving, instant = np.zeros((size, size)), np.ones(size), False
        for e in range(len(source)):
            instant |= first < start[b + 1] and mass[e, first] != 0
        if instant:
            for i in range(size):
                leaving[i] = survival[i, first]
            for e in range(len(source)):
                if going_on[e]:
                    moves[source[e], target[e]] = mass[e, first]
                else:
                    leaving[source[e]] += mass[e, first]
        found = fundamental_matrix(moves, leaving)
        for i in range(size):
            for j in range(size):
                visits[b, i, j] = found[i, j]
    return visits


@compiled()
def _running_sum(values: Floats, start: Ints, offset: float) -> Floats:
    sums = np.empty(values.shape)
    for row in range(len(values)):
        for b in range(len(start) - 1):
            total = 0.0
            for k in range(np.uint64(start[b]), np.uint64(start[b + 1])):
                total += values[row, k]
                sums[row, k] = total + offset
    return sums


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
