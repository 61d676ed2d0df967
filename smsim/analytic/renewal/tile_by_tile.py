"""The recursion along one sample's lattice, a tile of nodes at a time.

The loops index with unsigned numbers, which spares a test for sign and lets them vectorise. None
lets the compiler reorder a sum, so no bit depends on where a sample lies in its batch.
"""

import numpy as np

from smsim.analytic.renewal.tiles import (
    LANES,
    LEAD,
    TILE,
    add_first_tile,
    add_small_tile,
    add_term,
    add_tile,
    copy_padded,
    whole_tiles,
)
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled


@compiled()
def _solve_tile(
    masses: Floats,
    rows: Ints,
    columns: Ints,
    inverse: Floats,
    b: int,
    values: Floats,
    first: int,
    stop: int,
    done: Floats,
) -> None:
    """Finish the nodes of one tile. `inverse` is (I - q(0))^-1, or is empty where that is I.

    Each node is passed on to the rest of its run of `LANES` nodes, which gathers in `done`. Each
    finished run of 8 or 16 nodes is passed on to the next run of its length.
    """
    u, (size, length), width = np.uint64, values.shape, masses.shape[1]
    for run in range(first, stop, LANES):
        count = min(LANES, stop - run)
        for n in range(count):
            for i in range(size):
                total = 0.0 if inverse.shape[1] else values[i, u(run + n)]
                for other in range(inverse.shape[1]):
                    total += inverse[u(b), i, other] * values[other, u(run + n)]
                done[i, n] = total
            for m in range(len(rows) if n + 1 < count else 0):
                to, own = rows[m] * length + run, columns[m] * LANES + n
                add_term(values, to, done, own, masses, m * width + LEAD - n)
        for i in range(size):
            for n in range(count):
                values[i, u(run + n)] = done[i, n]
        end = run + LANES
        side = end & -end
        for m in range(len(rows) if end < stop else 0):
            to, own = rows[m] * length + end, columns[m] * length + end - side
            add_small_tile(side, values, to, values, own, masses, m * width + LEAD + side)


@compiled()
def resolvents_of(
    mass: Floats, reach: Ints, start: Ints, edges: Ints, rows: Ints, columns: Ints, inverse: Floats,
    chosen: Bools, size: int,
) -> Floats:  # fmt: skip
    """The first tile of (I - q)^-1 for `chosen` samples, by row and column, after `LEAD` zeros."""
    found = np.zeros((len(chosen), size, size, LEAD + TILE))
    masses, values = np.empty((len(edges), LEAD + TILE)), np.empty((size, TILE))
    done = np.empty((size, LANES))
    for b in range(len(chosen)):
        for m in range(len(edges) if chosen[b] else 0):
            copy_padded(mass, edges[m], start[b], reach[b, edges[m]], masses, m, LEAD, LEAD + TILE)
        for j in range(size if chosen[b] else 0):
            values.fill(0.0)
            values[j, 0] = 1.0
            _solve_tile(
                masses, rows, columns, inverse, b, values, np.int64(0), np.int64(TILE), done
            )
            for i in range(size):
                for n in range(TILE):
                    found[b, i, j, LEAD + n] = values[i, n]
    return found


@compiled()
def recur(
    mass: Floats,
    reach: Ints,
    start: Ints,
    edges: Ints,
    rows: Ints,
    columns: Ints,
    inverse: Floats,
    resolved: Bools,
    resolvents: Floats,
    values: Floats,
    stretches: Ints,
) -> None:
    """Finish each stretch (sample, first node, stop), passing each tile on to the later ones.

    The tiles of a `resolved` sample are convolved with its resolvent. The others go node by node.
    """
    u, size, longest = np.uint64, len(values), 0
    for stretch in range(len(stretches)):
        longest = max(longest, stretches[stretch, 2] - stretches[stretch, 1])
    width = whole_tiles(longest) + LEAD
    masses, own = np.empty((len(edges), width)), np.empty((size, width))
    given, linked = np.empty((size, TILE)), np.empty((size, size), np.bool_)
    done = np.empty((size, LANES))
    for stretch in range(len(stretches)):
        b, count = stretches[stretch, 0], stretches[stretch, 2] - stretches[stretch, 1]
        origin, used = start[b] + stretches[stretch, 1], whole_tiles(count)
        for m in range(len(edges)):
            copy_padded(mass, edges[m], start[b], reach[b, edges[m]], masses, m, LEAD, LEAD + used)
        for i in range(size):
            copy_padded(values, i, origin, count, own, i, 0, used)
        for i in range(size if resolved[b] else 0):
            for j in range(size):
                linked[i, j] = False
                for n in range(TILE):
                    linked[i, j] |= resolvents[b, i, j, LEAD + n] != 0
        for tile in range(0, count, TILE):
            if resolved[b]:
                for i in range(size):
                    for n in range(TILE):
                        given[i, n], own[i, u(tile + n)] = own[i, u(tile + n)], 0.0
                for i in range(size):
                    for j in range(size):
                        if linked[i, j]:
                            at = ((b * size + i) * size + j) * (LEAD + TILE) + LEAD
                            add_first_tile(own, i * width + tile, given, j * TILE, resolvents, at)
            else:
                _solve_tile(
                    masses, rows, columns, inverse, b, own, tile, min(tile + TILE, count), done
                )
            for m in range(len(edges)):
                to, past = rows[m] * width + tile, columns[m] * width + tile
                for lag in range(TILE, min(reach[b, edges[m]] + TILE - 1, count - tile), TILE):
                    left, x = count - tile - lag, m * width + LEAD + lag
                    add_tile(left, own, to + lag, own, past, masses, x)
        for i in range(size):
            for n in range(u(count)):
                values[i, u(origin) + n] = own[i, n]
