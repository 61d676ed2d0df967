"""The swings of a nearly periodic process, and the lattice that each of them needs.

Splitting mass between nodes adds about h^2 / 6 to the variance of each sojourn. After n jumps that
damps a swing of frequency w by the factor exp(-n (w h)^2 / 12), so all coarse lattices can agree
on a flat, wrong curve. The swings are therefore found from the kernel itself, as its poles.
"""

import math
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import reachable
from smsim.analytic.renewal.poles import Pieces, find_poles, shortest_cycle, shortest_paths
from smsim.analytic.renewal.shapes import Shapes, shapes_of
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled

# A lattice shows a swing while n (w h)^2 / 12 is below this: it then keeps 60% of it, and the
# lattice before it 14%, so their difference exceeds what is still missing.
_MOST_DAMPING = 0.5
# No swing survives a cycle whose spread holds so many of its periods: for a sample, and for laws.
_PERIODS_IN_A_SPREAD = 2, 4
# An octave with some room, and the spread over the location below which a sojourn counts as sharp;
# an exponential law has 3.6.
_OCTAVE, _SHARP = 2.2, 3
# Uniform pieces overstate a law's variance, and so the decay, by a few per cent.
_DECAY_MARGIN = 0.9


class Paths(NamedTuple):
    """The paths that make up some curves: their `start` states, and the edges they go on by."""

    start: Bools
    going_on: Bools


class Swings(NamedTuple):
    """By swing and time: the coarsest `step` that shows it, and its `amplitude`.

    The amplitude has a first axis for a curve's derivative, itself and its integral. It bounds the
    swing and its harmonics in a curve that changes by at most 1 at a jump.
    """

    step: Floats
    amplitude: Floats

    @classmethod
    def none(cls, n_times: int) -> "Swings":
        return cls(np.empty((0, n_times)), np.empty((3, 0, n_times)))

    def missed(self, step: float, active: Ints, order: int) -> Floats:
        """The amplitude of the swings that the lattice of this `step` does not show."""
        return (self.amplitude[order + 1][:, active] * (self.step[:, active] < step)).sum(axis=0)


class _Chain(NamedTuple):
    """What all the samples of a batch share: the edges, and the paths along them."""

    source: Ints
    target: Ints
    start: Bools
    going_on: Bools
    periods_in_a_spread: int


def find_swings(
    kernel: Kernel, paths: Paths, times: Floats, steps: Floats, least_weight: float
) -> tuple[Floats, Swings]:
    """By time, the coarsest step that shows every swing of at least that weight; and the swings.

    They are not sought where the lattices of `steps` surely show them all. An estimate needs only
    the steps, and so has no swings. A batch has the same times for each of its samples in turn.
    """
    source, target, (start, going_on) = kernel.source, kernel.target, paths
    needed, found = np.full(len(times), np.inf), [Swings.none(len(times))]
    if not (going_on & reachable(start, source, target, going_on)[source]).any():
        return needed, found[0]
    chain = _Chain(source, target, start, going_on, _PERIODS_IN_A_SPREAD[not kernel.stepped])
    shapes, breaks = shapes_of(kernel), kernel.breaks
    groups, lowest, earliest, ends = _doubts(chain, shapes.location, shapes.spread, times, steps)
    spread, probability = shapes.spread.reshape(ends.shape), shapes.probability.reshape(ends.shape)
    times, by_sample = times[: groups.shape[1]], needed.reshape(groups.shape)
    for b in np.flatnonzero(groups.max(axis=1) >= 0).tolist():
        onsets = ends[b], spread[b], breaks
        for number in sorted(set(groups[b].tolist()) - {-1}):
            group = groups[b] == number
            pieces, high = _on_cycles(chain, shapes, b, earliest[b] < times[group].min())
            low = lowest[b][group].min()
            poles = find_poles(low, high, pieces, source, target, probability[b], len(start))
            swings = _at_times(poles, *onsets, times, group, least_weight, by_sample[b])
            found += [] if kernel.estimated else [Swings(*swings)]
    return needed, Swings(*(np.concatenate(parts, axis=-2) for parts in zip(*found, strict=True)))


@compiled(error_model="numpy")
def _doubts(
    chain: _Chain, location: Floats, spread: Floats, times: Floats, steps: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """Where `steps` might miss a swing. Each array has a row for each sample.

    By time: its group, or -1 if there is no doubt, and the lowest frequency to search. By edge: the
    time from which it can close a cycle, and about the first at which a sojourn on it ends. A sharp
    sojourn that outlasts t closes no cycle by then, so the times fall into a few groups.
    """
    size, n_edges = len(chain.start), len(chain.source)
    samples = len(location) // n_edges
    count, usable = len(times) // samples, np.empty(n_edges, np.bool_)
    groups, lowest = np.empty((samples, count), np.int64), np.empty((samples, count))
    earliest, ends = np.empty((samples, n_edges)), np.empty((samples, n_edges))
    for b in range(samples):
        own = slice(b * n_edges, (b + 1) * n_edges)
        lengths, spreads = location[own], spread[own]
        ways = shortest_paths(chain.source, chain.target, chain.going_on, lengths, size)
        for e in range(n_edges):
            arrival = 0.0 if chain.start[chain.source[e]] else np.inf
            for i in range(size):
                arrival = min(arrival, ways[i, chain.source[e]]) if chain.start[i] else arrival
            ends[b, e] = arrival + lengths[e]
            usable[e] = chain.going_on[e] and ends[b, e] < np.inf
            sharp = spreads[e] < _SHARP * lengths[e]
            earliest[b, e] = (lengths[e] if sharp else 0.0) if usable[e] else np.inf
        cycle = shortest_cycle(chain.source, chain.target, usable, lengths, size)
        highest = _highest_frequency(chain, usable, spreads)
        for t in range(count):
            # A path closes a cycle, no shorter than `cycle`, at least once in `size` jumps.
            shown = _showing_step(size * (times[t] / cycle + 1)) / steps[b * count + t]
            # Swings that are surely shown are sought for one octave only, as leaders of harmonics.
            groups[b, t], lowest[b, t] = -1, max(np.pi / times[t], shown / _OCTAVE)
            if times[t] > cycle and shown < highest:
                groups[b, t] = 0
                for e in range(n_edges):
                    groups[b, t] += earliest[b, e] < times[t]
    return groups, lowest, earliest, ends


@compiled(error_model="numpy")
def _showing_step(jumps: float) -> float:
    """The w h at which n (w h)^2 / 12 is `_MOST_DAMPING`, with six nodes to a period at least."""
    return math.sqrt(min(12 * _MOST_DAMPING / jumps, 1.0))


@compiled(error_model="numpy")
def _highest_frequency(chain: _Chain, edges: Bools, spread: Floats) -> float:
    """That of any swing along `edges`. The squares of the spreads add up along a cycle."""
    squares = np.empty(len(spread))
    for e in range(len(spread)):
        squares[e] = spread[e] ** 2
    least = shortest_cycle(chain.source, chain.target, edges, squares, len(chain.start))
    return 2 * np.pi * chain.periods_in_a_spread / math.sqrt(least)


@compiled(error_model="numpy")
def _on_cycles(chain: _Chain, shapes: Shapes, sample: int, edges: Bools) -> tuple[Pieces, float]:
    """A sample's pieces of those `edges` that lie on a cycle, and their highest frequency."""
    source, target, size, first = chain.source, chain.target, len(chain.start), sample * len(edges)
    own, pieces = slice(first, first + len(edges)), shapes.pieces
    ways = shortest_paths(source, target, edges, shapes.location[own], size)
    most = shapes.first_piece[first + len(edges)] - shapes.first_piece[first]
    edge, kept, n = np.empty(most, np.int64), np.empty((3, most)), 0
    on_cycle = np.empty(len(edges), np.bool_)
    for e in range(len(edges)):
        on_cycle[e] = edges[e] and ways[target[e], source[e]] < np.inf
        for k in range(shapes.first_piece[first + e], shapes.first_piece[first + e + 1]):
            edge[n], kept[0, n] = e, pieces.centre[k]
            kept[1, n], kept[2, n] = pieces.radius[k], pieces.mass[k]
            n += on_cycle[e]
    high = _highest_frequency(chain, on_cycle, shapes.spread[own])
    return Pieces(edge[:n], kept[0, :n], kept[1, :n], kept[2, :n]), high


@compiled(error_model="numpy")
def _leaders(poles: Floats) -> Ints:
    """For each pole, the one whose lattice it shares: itself, unless it is a mere harmonic.

    Once a lattice tells a cycle's sojourns apart, higher harmonics only sharpen edges that it shows
    already, and halving the step sees that. Such a harmonic swings faster than two sojourns do, and
    has a less damped pole within an octave below it.
    """
    leader = np.empty(len(poles), np.int64)
    for k in range(len(poles)):
        frequency, decay, jump_rate, leader[k] = poles[k, 0], poles[k, 1], poles[k, 2], k
        for other in range(k if frequency > 1.5 * np.pi * jump_rate else 0):
            below = frequency / _OCTAVE < poles[other, 0] < frequency * 0.999
            if below and poles[other, 1] <= 1.05 * decay + 1e-9 * frequency:
                leader[k] = leader[other]
                break
    return leader


@compiled(error_model="numpy")
def _at_times(
    poles: Floats,
    ends: Floats,
    spread: Floats,
    breaks: Floats,
    times: Floats,
    group: Bools,
    least_weight: float,
    needed: Floats,
) -> tuple[Floats, Floats]:
    """The `Swings` of `poles` at the times of a `group`, each with its harmonics.

    `needed` is lowered to the step of each whose weight, 1 if undamped, is at least `least_weight`.
    A cycle swings anew from the end of a sharp sojourn, and from where a density jumps.
    """
    leader, row = _leaders(poles), 0
    for k in range(len(poles)):
        row += leader[k] == k
    step, amplitude, row = np.zeros((row, len(times))), np.zeros((3, row, len(times))), -1
    for k in range(len(poles)):
        row += leader[k] == k
        sharp = 2 * np.pi * _PERIODS_IN_A_SPREAD[1] / poles[k, 0]
        for t in range(len(times) if leader[k] == k else 0):
            if not group[t]:
                continue
            step[row, t], begun = _showing_step(poles[k, 2] * times[t]) / poles[k, 0], 0.0
            for e in range(len(ends)):
                if spread[e] < sharp and times[t] >= ends[e] - spread[e]:
                    begun = max(begun, ends[e])
            for point in breaks:
                begun = max(begun, point) if times[t] >= point else begun
            for m in range(k, len(poles)):
                if leader[m] == k:
                    weight = math.exp(-_DECAY_MARGIN * poles[m, 1] * max(times[t] - begun, 0.0))
                    if m == k and weight >= least_weight:
                        needed[t] = min(needed[t], step[row, t])
                    # The rate of jumps swings by twice its mean times the weight, and integrals
                    # divide by w.
                    size = 2 * poles[m, 2] * weight
                    for order in range(3):
                        amplitude[order, row, t] += size
                        size /= poles[m, 0]
    return step, amplitude
