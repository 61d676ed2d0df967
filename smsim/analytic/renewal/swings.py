"""The swings of a nearly periodic process, and the lattice that each of them needs.

Splitting mass between nodes adds about h^2 / 6 to the variance of each sojourn. After n jumps that
damps a swing of frequency w by the factor exp(-n (w h)^2 / 12), so all coarse lattices can agree
on a flat, wrong curve. The swings are therefore found from the kernel itself, as its poles.
"""

from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import reachable
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.renewal.poles import (
    Pieces,
    bin_points,
    find_poles,
    shortest_cycles,
    shortest_paths,
)
from smsim.arrays import Bools, Floats, Ints
from smsim.models import Law

# A lattice shows a swing while n (w h)^2 / 12 is below this: it then keeps 60% of it, and the
# lattice before it 14%, so their difference exceeds what is still missing.
_MOST_DAMPING = 0.5
# No swing survives a cycle whose spread holds so many of its periods: for a sample, and for laws.
_PERIODS_IN_A_SPREAD = 2, 4
# A cycle of fixed sojourns has harmonics without end. This least spread, as a share of a sojourn,
# ends the search at 256 of them, which finds the unit that several sojourns share.
_LEAST_SPREAD = 1 / 64
# An octave with some room, and the spread over the location below which a sojourn counts as sharp;
# an exponential law has 3.6.
_OCTAVE, _SHARP = 2.2, 3
# Uniform pieces overstate a law's variance, and so the decay, by a few per cent.
_DECAY_MARGIN = 0.9
# A mesh for a fitted law: multiples of its mean, and standard deviations from it.
_MULTIPLES, _DEVIATIONS = 2.0 ** (np.arange(-80, 49) / 8), np.linspace(-6, 6, 49)
_LARGEST_PIECE = 0.2
# A law's pieces are joined up to this step in the logit of its distribution function.
_LOGIT_STEP = 0.35


class Paths(NamedTuple):
    """The paths that make up some curves: their `start` states, and the edges they go on by."""

    start: Bools
    going_on: Bools


class Swings(NamedTuple):
    """By swing and time: the coarsest `step` that shows it, and its `weight`, 1 if undamped.

    `amplitude` has a first axis for a curve's derivative, itself and its integral. It bounds the
    swing and its harmonics in a curve that changes by at most 1 at a jump.
    """

    step: Floats
    weight: Floats
    amplitude: Floats

    @classmethod
    def none(cls, n_times: int) -> "Swings":
        return cls(np.empty((0, n_times)), np.empty((0, n_times)), np.empty((3, 0, n_times)))

    def missed(self, step: float, active: Ints, order: int) -> Floats:
        """The amplitude of the swings that the lattice of this `step` does not show."""
        return (self.amplitude[order + 1][:, active] * (self.step[:, active] < step)).sum(axis=0)

    def needed_step(self, least_weight: float) -> Floats:
        """By time, the coarsest step that shows every swing of at least that weight."""
        return self.step.min(axis=0, where=self.weight >= least_weight, initial=np.inf)


class Shapes(NamedTuple):
    """By edge, the geometric mean of the sojourn, and its `spread` 1 / (integral of f^2).

    Unlike the mean and the variance, they describe a sharp peak whatever tail follows it.
    """

    pieces: Pieces
    location: Floats
    spread: Floats
    probability: Floats

    def part(self, first: int, stop: int) -> "Shapes":
        """Those of the edges from `first` up to `stop`, such as one sample's of a batch."""
        own = slice(*self.pieces.edge.searchsorted([first, stop]))
        pieces = Pieces(self.pieces.edge[own] - first, *(each[own] for each in self.pieces[1:]))
        return Shapes(pieces, *(each[first:stop] for each in self[1:]))


def find_swings(kernel: Kernel, paths: Paths, times: Floats, steps: Floats) -> Swings:
    """The swings along `paths` at `times`, unless the lattices of `steps` surely show them all."""
    usable = _usable(kernel, paths)
    if not usable.any():
        return Swings.none(len(times))
    return _swings(kernel, shapes_of(kernel), paths, usable, times, steps)


def _swings(
    kernel: Kernel, shapes: Shapes, paths: Paths, usable: Bools, times: Floats, steps: Floats
) -> Swings:
    """`find_swings` for the one sample of the kernel that has these `shapes`."""
    cycle, doubtful = _doubtful(kernel, shapes, usable, times, steps)
    if not doubtful.any():
        return Swings.none(len(times))
    # A sharp sojourn that outlasts t closes no cycle by then, so the times fall into a few groups.
    earliest = np.where(shapes.spread < _SHARP * shapes.location, shapes.location, 0)
    shorter = (usable & (earliest < times[:, None])).sum(axis=1)
    # Swings that `steps` surely show are sought for one octave only, as leaders of harmonics.
    shown = _showing_step(1.0, _most_jumps(kernel, times, cycle)) / steps
    lowest = np.maximum(np.pi / times, shown / _OCTAVE)
    found = [Swings.none(len(times))]
    for count in np.unique(shorter[doubtful]):
        group = doubtful & (shorter == count)
        edges = usable & (earliest < times[group].min())
        poles = _poles(kernel, shapes, edges, lowest[group].min())
        if poles.size:
            step, weight, amplitude = _at_times(poles, _onsets(kernel, shapes, paths), times)
            found.append(Swings(step, weight * group, amplitude * group))
    return Swings(*(np.concatenate(parts, axis=-2) for parts in zip(*found, strict=True)))


def needed_steps(
    kernel: Kernel, paths: Paths, times: Floats, steps: Floats, least_weight: float
) -> Floats:
    """`Swings.needed_step` for a batch. Only the samples that may swing are searched.

    To find those, an edge counts as used if the samples' edges together lead to it. That can only
    add to a sample's doubtful times.
    """
    needed, usable = np.full(len(times), np.inf), _usable(kernel, paths)
    if not usable.any():
        return needed
    shapes, n_edges, n_times = shapes_of(kernel), len(usable), len(times) // kernel.n_samples
    doubtful = _doubtful(kernel, shapes, usable, times, steps)[1].reshape(-1, n_times)
    for b in np.flatnonzero(doubtful.any(axis=1)).tolist():
        own, at = shapes.part(b * n_edges, (b + 1) * n_edges), slice(b * n_times, (b + 1) * n_times)
        seen = Paths(paths.start, paths.going_on & (own.probability > 0))
        swings = _swings(kernel, own, seen, _usable(kernel, seen), times[at], steps[at])
        needed[at] = swings.needed_step(least_weight)
    return needed


def _usable(kernel: Kernel, paths: Paths) -> Bools:
    """The edges that `paths` use."""
    source = kernel.source
    return paths.going_on & reachable(paths.start, source, kernel.target, paths.going_on)[source]


def _doubtful(
    kernel: Kernel, shapes: Shapes, usable: Bools, times: Floats, steps: Floats
) -> tuple[Floats, Bools]:
    """By time, the shortest cycle of its sample, and whether `steps` might miss a swing."""
    limits = _cycle_limits(kernel, shapes, usable)
    cycle, highest = limits.repeat(len(times) // limits.shape[1], axis=1)
    most_jumps = _most_jumps(kernel, times, cycle)
    return cycle, (times > cycle) & (steps > _showing_step(highest, most_jumps))


def _most_jumps(kernel: Kernel, times: Floats, cycle: Floats) -> Floats:
    """A path closes a cycle, no shorter than `cycle`, at least once in `n_states` jumps."""
    return kernel.n_states * (times / cycle + 1)


def _showing_step(frequency: Floats | float, jumps: Floats) -> Floats:
    """The h at which n (w h)^2 / 12 is `_MOST_DAMPING`, with six nodes to a period at least."""
    return np.sqrt(np.minimum(12 * _MOST_DAMPING / jumps, 1)) / frequency


def _cycle_limits(kernel: Kernel, shapes: Shapes, edges: Bools) -> Floats:
    """By sample, the shortest cycle along `edges`, and the highest frequency of any swing."""
    lengths = np.array([shapes.location, shapes.spread**2]).reshape(-1, len(edges))
    usable = kernel.source, kernel.target, np.where(edges, lengths, np.inf), kernel.n_states
    cycle, square = shortest_cycles(*usable).reshape(2, -1)
    return np.array([cycle, 2 * np.pi * _PERIODS_IN_A_SPREAD[not kernel.stepped] / np.sqrt(square)])


def _poles(kernel: Kernel, shapes: Shapes, edges: Bools, low: float) -> Floats:
    """The poles of the kernel that has those of `edges` that lie on a cycle, by frequency."""
    source, target, size = kernel.source, kernel.target, kernel.n_states
    back = shortest_paths(source, target, np.where(edges, 1.0, np.inf), size)[target, source]
    edges = edges & np.isfinite(back)
    kept = edges[shapes.pieces.edge]
    pieces = Pieces(*(column[kept] for column in shapes.pieces))
    high = _cycle_limits(kernel, shapes, edges)[1, 0]
    poles = find_poles(low, high, pieces, source, target, shapes.probability, size)
    return poles[:, poles[0].argsort()]


def _onsets(kernel: Kernel, shapes: Shapes, paths: Paths) -> tuple[Floats, Floats]:
    """The times at which a swing can begin anew, and the spread of the sojourns that end there.

    A cycle that is entered after a sharp sojourn, or where a density jumps, swings from then on.
    """
    lengths = np.where(paths.going_on, shapes.location, np.inf)
    ways = shortest_paths(kernel.source, kernel.target, lengths, kernel.n_states)
    arrival = np.where(paths.start, 0, ways[paths.start].min(axis=0))[kernel.source]
    breaks = np.append(0, kernel.breaks)
    return np.append(breaks, arrival + shapes.location), np.append(0 * breaks, shapes.spread)


def _at_times(poles: Floats, onsets: tuple[Floats, Floats], times: Floats) -> Swings:
    """The swings of `poles`, each with the harmonics that need no lattice of their own.

    Once a lattice tells a cycle's sojourns apart, higher harmonics only sharpen edges that it shows
    already, and halving the step sees that. Such a harmonic swings faster than two sojourns do, and
    has a less damped pole within an octave below it.
    """
    frequency, decay, jump_rate = poles
    leader = np.arange(len(frequency))
    for k in np.flatnonzero(frequency > 1.5 * np.pi * jump_rate):
        below = (frequency[:k] > frequency[k] / _OCTAVE) & (frequency[:k] < frequency[k] * 0.999)
        stronger = np.flatnonzero(below & (decay[:k] <= 1.05 * decay[k] + 1e-9 * frequency[k]))
        leader[k] = leader[stronger[0]] if len(stronger) else k
    leaders, (onset, spread) = np.unique(leader), onsets
    step, weight = np.empty((2, len(leaders), len(times)))
    amplitude = np.empty((3, *step.shape))
    for row, k in enumerate(leaders):
        sharp = spread * frequency[k] < 2 * np.pi * _PERIODS_IN_A_SPREAD[1]
        begun = np.where(times[:, None] >= (onset - spread)[sharp], onset[sharp], 0).max(axis=1)
        family = leader == k
        weights = np.exp(-_DECAY_MARGIN * decay[family, None] * np.maximum(times - begun, 0))
        # The rate of jumps swings by twice its mean times the weight, and integrals divide by w.
        sizes = 2 * jump_rate[family] / frequency[family] ** np.arange(3)[:, None]
        step[row] = _showing_step(frequency[k], jump_rate[k] * times)
        weight[row], amplitude[:, row] = weights[0], sizes @ weights
    return Swings(step, weight, amplitude)


def shapes_of(kernel: Kernel) -> Shapes:
    """The kernel's shapes, kept with it for the other quantities of a question."""
    if "_shapes" not in vars(kernel):
        if isinstance(kernel, SampleKernel):
            rows = bin_points(*kernel.by_edge, kernel.probability)
        else:
            laws = enumerate(kernel.laws)  # type: ignore[attr-defined]
            rows = np.hstack([_law_pieces(edge, law, kernel.estimated) for edge, law in laws])
        edge, (centre, radius, mass, width) = rows[0].astype(np.int64), rows[1:]
        size = len(kernel.probability)
        location = np.exp(np.bincount(edge, mass * np.log(centre), size))
        location[kernel.probability == 0] = np.inf  # In a batch, a sample may lack an edge.
        spread = np.maximum(
            1 / np.bincount(edge, mass * mass / width, size), location * _LEAST_SPREAD
        )
        pieces = Pieces(edge, centre, radius, mass)
        vars(kernel)["_shapes"] = Shapes(pieces, location, spread, kernel.probability)
    return vars(kernel)["_shapes"]


def _law_pieces(edge: int, law: Law, fitted: bool) -> Floats:
    """The rows of `bin_points` for a law. A `fitted` one first tries a mesh that costs little."""
    quick = fitted and law.variance < np.inf
    if quick:
        mesh = np.append(law.mean * _MULTIPLES, law.mean + np.sqrt(law.variance) * _DEVIATIONS)
    else:
        mesh = law.knots
    mesh = np.unique(np.concatenate([[0], mesh[mesh > 0], law.atoms[0] * (1 - 1e-12)]))
    mass, width = np.diff(np.append(0, law.cdf(mesh[1:]))), np.diff(mesh)
    if quick and mass.max() > _LARGEST_PIECE and mass.argmax():
        return _law_pieces(edge, law, False)
    kept = mass > 1e-9  # Leaving the far tails out can only lessen the decay.
    centre, width, mass = (mesh[1:] - width / 2)[kept], width[kept], mass[kept] / mass[kept].sum()
    # Neighbours are joined into a piece with their mean and variance, but an atom stays by itself.
    below = mass.cumsum() - mass / 2
    level, atom = np.floor(np.log(below / (1 - below)) / _LOGIT_STEP), width < 1e-11 * centre
    group = np.append(0, (np.diff(level) > 0) | atom[1:] | atom[:-1]).cumsum()
    total = np.bincount(group, mass)
    mean = np.bincount(group, mass * centre) / total
    variance = np.bincount(group, mass * ((centre - mean[group]) ** 2 + width**2 / 12)) / total
    radius = np.sqrt(3 * variance)
    return np.array([np.full(len(total), edge), mean, radius, total, 2 * radius])
