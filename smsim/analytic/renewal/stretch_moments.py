"""The mean and the spread of the influence g over a stretch of one edge's sojourns."""

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled, plus

# Each sum is filled up with zeros to a multiple of so many terms. The few that a vectorised loop
# leaves over would take as long as all the others.
_TERMS = 16


@compiled()
def room_for(curves: int, length: int) -> Floats:
    """What `stretch_moments` works in, on lattices of up to this `length`."""
    return np.empty((curves + 2, length + _TERMS))


@compiled(error_model="numpy")
def stretch_moments(
    tables: Floats,
    factors: Floats,
    nodes: Ints,
    tile: int,
    count: int,
    mass: Floats,
    e: int,
    origin: int,
    first: int,
    stop: int,
    room: Floats,
    found: Floats,
) -> None:
    """Give the rows of `found` the mass, mean and spread at `count` rising nodes from `tile` on.

    At the node t the stretch has the sojourns x <= t of edge e from `first` up to `stop`, and g is
    the sum over the curves of factor(t) G(t - x). The sample's lattice begins at `origin`.

    The sums are taken in one pass, about the g of the heaviest of the n sojourns. Its distance from
    the mean adds at most n times the spread to the squares, so little cancels, and a constant g has
    no spread at all.
    """
    u, curves = np.uint64, len(tables)
    combined, masses = u(curves), u(curves + 1)  # These rows of `room` follow those of the tables.
    last = nodes[tile + count - 1] - origin
    stop = max(min(stop, last + 1), first)
    lowest = max(nodes[tile] - origin + 1 - stop, 0)
    width = max(last + 1 - first - lowest, 0)
    for k in range(u(stop - first)):
        room[masses, k] = max(mass[u(e), u(origin + stop - 1) - k], 0.0)
    for k in range(u(stop - first), u(stop - first + _TERMS)):
        room[masses, k] = 0.0
    for c in range(u(curves)):
        for k in range(u(width)):
            room[c, k] = tables[c, u(e), u(origin + lowest) + k]
        for k in range(u(width), u(width + _TERMS)):
            room[c, k] = 0.0
    total, heaviest, pivot, begin = 0.0, 0.0, 0, stop - first
    for t in range(count):
        node = nodes[u(tile + t)] - origin
        while begin > max(stop - 1 - node, 0):
            begin -= 1
            q = room[masses, u(begin)]
            total, pivot, heaviest = total + q, begin if q > heaviest else pivot, max(q, heaviest)
        found[0, t] = total
        if not total > 0:
            continue
        terms = u((stop - first - begin + _TERMS - 1) // _TERMS * _TERMS)
        row, at, factor = u(0), u(node + 1 - stop + begin - lowest), factors[0, u(tile + t)]
        if curves > 1:
            for c in range(u(curves)):
                factor = factors[c, u(tile + t)]
                for k in range(terms):
                    term = factor * room[c, at + k]
                    room[combined, k] = room[combined, k] + term if c else term
            row, at, factor = combined, u(0), 1.0
        centre, moment, squares = room[row, at + u(pivot - begin)], 0.0, 0.0
        for k in range(terms):
            gap = room[row, at + k] - centre
            term = room[masses, u(begin) + k] * gap
            moment, squares = plus(moment, term), plus(squares, term * gap)
        shift = moment / total
        found[1, t] = factor * (centre + shift)
        found[2, t] = factor * (factor * max(squares - moment * shift, 0.0))
