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

    That has a first axis for a curve's derivative, itself and its integral. It bounds the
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
    """What all the samples of a batch share: the edges, the paths along them, and the breaks."""

    source: Ints
    target: Ints
    start: Bools
    going_on: Bools
    breaks: Floats
    periods_in_a_spread: int


def find_swings(
    kernel: Kernel, paths: Paths, times: Floats, steps: Floats, least_weight: float
) -> tuple[Floats, Swings]:
    """By time, the coarsest step that shows every swing of at least that weight; and the swings.

    They are not sought where the lattices of `steps` surely show them all. An estimate needs only
    the steps, and so has no swings.
    """
    source, target, (start, going_on) = kernel.source, kernel.target, paths
    if not (going_on & reachable(start, source, target, going_on)[source]).any():
        return np.full(len(times), np.inf), Swings.none(len(times))
    periods = _PERIODS_IN_A_SPREAD[not kernel.stepped]
    chain = _Chain(source, target, start, going_on, kernel.breaks, periods)
    needed, found = _search(chain, shapes_of(kernel), times, steps, least_weight)
    if kernel.estimated:
        return needed, Swings.none(len(times))
    return needed, Swings(found[:, 0], found[:, 2:].swapaxes(0, 1))


@compiled(error_model="numpy")
def _search(
    chain: _Chain, shapes: Shapes, times: Floats, steps: Floats, least_weight: float
) -> tuple[Floats, Floats]:
    """The needed steps of each sample in turn, and the `_swings` of the last."""
    samples = len(shapes.location) // len(chain.source)
    needed, count = np.full(len(times), np.inf), len(times) // samples
    found = np.empty((0, 5, count))
    for b in range(samples):
        at = slice(b * count, (b + 1) * count)
        found = _swings(chain, shapes, b * len(chain.source), times[at], steps[at])
        for row in range(len(found)):
            for t in range(count):
                if found[row, 1, t] >= least_weight:
                    needed[b * count + t] = min(needed[b * count + t], found[row, 0, t])
    return needed, found


@compiled(error_model="numpy")
def _swings(chain: _Chain, shapes: Shapes, first: int, times: Floats, steps: Floats) -> Floats:
    """`_at_times` for every swing of the sample whose edges begin at `first` in `shapes`."""
    size, n_edges = len(chain.start), len(chain.source)
    location, spread = (
        shapes.location[first : first + n_edges],
        shapes.spread[first : first + n_edges],
    )
    arrival = _arrivals(chain, location)
    usable, earliest = np.empty(n_edges, np.bool_), np.empty(n_edges)
    for e in range(n_edges):
        usable[e] = chain.going_on[e] and arrival[chain.source[e]] + location[e] < np.inf
        earliest[e] = location[e] if spread[e] < _SHARP * location[e] else 0.0
    cycle = shortest_cycle(chain.source, chain.target, usable, location, size)
    highest = _highest_frequency(chain, usable, spread)
    # A sharp sojourn that outlasts t closes no cycle by then, so the times fall into a few groups.
    group = np.full(len(times), -1)
    soonest, lowest = np.full(n_edges + 1, np.inf), np.full(n_edges + 1, np.inf)
    for t in range(len(times)):
        # A path closes a cycle, no shorter than `cycle`, at least once in `size` jumps.
        shown = _showing_step(size * (times[t] / cycle + 1)) / steps[t]
        if times[t] > cycle and shown < highest:
            group[t] = 0
            for e in range(n_edges):
                group[t] += usable[e] and earliest[e] < times[t]
            soonest[group[t]] = min(soonest[group[t]], times[t])
            # Swings that are surely shown are sought for one octave only, as leaders of harmonics.
            lowest[group[t]] = min(lowest[group[t]], max(np.pi / times[t], shown / _OCTAVE))
    found, edges = np.empty((0, 5, len(times))), np.empty(n_edges, np.bool_)
    for own in range(n_edges + 1):
        if soonest[own] < np.inf:
            for e in range(n_edges):
                edges[e] = usable[e] and earliest[e] < soonest[own]
            poles = _poles(chain, shapes, first, edges, lowest[own])
            onsets = _onsets(chain, arrival, location, spread)
            found = _at_times(found, poles, onsets, times, group, own)
    return found


@compiled(error_model="numpy")
def _arrivals(chain: _Chain, location: Floats) -> Floats:
    """By state, about the earliest time at which a path gets there."""
    size = len(chain.start)
    ways = shortest_paths(chain.source, chain.target, chain.going_on, location, size)
    arrival = np.full(size, np.inf)
    for i in range(size):
        for j in range(size if chain.start[i] else 0):
            arrival[j] = 0.0 if i == j else min(arrival[j], ways[i, j])
    return arrival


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
def _poles(chain: _Chain, shapes: Shapes, first: int, edges: Bools, low: float) -> Floats:
    """The poles of the kernel that has those of `edges` that lie on a cycle, by frequency."""
    source, target, size = chain.source, chain.target, len(chain.start)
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
    pieces = Pieces(edge[:n], kept[0, :n], kept[1, :n], kept[2, :n])
    return find_poles(low, high, pieces, source, target, shapes.probability[own], size)


@compiled(error_model="numpy")
def _onsets(chain: _Chain, arrival: Floats, location: Floats, spread: Floats) -> Floats:
    """Rows of a time at which a swing can begin anew, and the spread of the sojourn that ends then.

    A cycle that is entered after a sharp sojourn, or where a density jumps, swings from then on.
    """
    onsets = np.zeros((len(location) + len(chain.breaks), 2))
    for e in range(len(location)):
        onsets[e, 0], onsets[e, 1] = arrival[chain.source[e]] + location[e], spread[e]
    for k in range(len(chain.breaks)):
        onsets[len(location) + k, 0] = chain.breaks[k]
    return onsets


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
    earlier: Floats, poles: Floats, onsets: Floats, times: Floats, group: Ints, own: int
) -> Floats:
    """The `earlier` swings, then those of `poles` at the times of their `own` group.

    A swing has, by time, its step, its weight (1 if undamped) and its three amplitudes.
    """
    leader, row = _leaders(poles), len(earlier)
    for k in range(len(poles)):
        row += leader[k] == k
    found, row = np.zeros((row, 5, len(times))), len(earlier)
    before, now = earlier.ravel(), found.ravel()
    for k in range(len(before)):
        now[k] = before[k]
    for k in range(len(poles)):
        if leader[k] != k:
            continue
        sharp = 2 * np.pi * _PERIODS_IN_A_SPREAD[1] / poles[k, 0]
        for t in range(len(times)):
            if group[t] != own:
                continue
            begun = 0.0
            for m in range(len(onsets)):
                if onsets[m, 1] < sharp and times[t] >= onsets[m, 0] - onsets[m, 1]:
                    begun = max(begun, onsets[m, 0])
            found[row, 0, t] = _showing_step(poles[k, 2] * times[t]) / poles[k, 0]
            for m in range(k, len(poles)):
                if leader[m] == k:
                    weight = math.exp(-_DECAY_MARGIN * poles[m, 1] * max(times[t] - begun, 0.0))
                    found[row, 1, t] += weight * (m == k)
                    # The rate of jumps swings by twice its mean times the weight.
                    size = 2 * poles[m, 2] * weight
                    for order in range(3):
                        found[row, 2 + order, t] += size
                        size /= poles[m, 0]
        row += 1
    return found
