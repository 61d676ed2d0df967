"""The recursion on short lattices of equal length, with a sample in each lane of a vector.

Along one lattice every node waits for the node before it. On a short one that wait is most of the
cost, and samples that lie side by side share it. No lane's numbers depend on another's.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from smsim.analytic.renewal.tiles import LANES, multiply_add
from smsim.arrays import Floats, Ints
from smsim.compilation import compiled


@compiled()
def recur_side_by_side(
    mass: Floats, reach: Ints, edges: Ints, rows: Ints, columns: Ints, values: Floats
) -> None:
    """Turn g into u(k) = g(k) + sum over 0 < x <= k of q(x) u(k - x), in place."""
    u, size, samples = np.uint64, len(values), len(reach)
    length = values.shape[1] // samples
    q, own = _vectors(len(edges), length), _vectors(size, length)
    longest = np.empty(len(edges), np.int64)
    for first in range(0, samples, LANES):
        lanes = min(LANES, samples - first)
        for m in range(len(edges)):
            longest[m] = 0
            for lane in range(lanes):
                longest[m] = max(longest[m], reach[first + lane, edges[m]] - 1)
        for lane in range(u(lanes)):
            origin = (u(first) + lane) * u(length)
            for m in range(len(edges)):
                for x in range(u(1), u(longest[m] + 1)):
                    q[m, x, lane] = mass[u(edges[m]), origin + x]
            for i in range(size):
                for k in range(u(length)):
                    own[i, k, lane] = values[i, origin + k]
        for k in range(1, length):
            for m in range(len(edges)):
                to, past = rows[m] * length + k, columns[m] * length + k
                _add_products(own, to, past, q, m * length, min(k, longest[m]))
        for lane in range(u(lanes)):
            origin = (u(first) + lane) * u(length)
            for i in range(size):
                for k in range(u(length)):
                    values[i, origin + k] = own[i, k, lane]


@compiled()
def _vectors(rows: int, length: int) -> Floats:
    """Zeros by row, node and lane. No vector lies across two lines of the cache."""
    room = np.zeros((rows * length + 1) * LANES)
    first = -np.int64(room.ctypes.data // 8) % LANES
    return room[first : first + rows * length * LANES].reshape(rows, length, LANES)


@intrinsic
def _add_products(_: Any, own: Any, to: Any, past: Any, q: Any, at: Any, terms: Any) -> Any:
    """own[to] += the sum of q[at + x] own[past - x], from x = `terms` down to 1.

    The indices count vectors of `LANES` numbers through a whole array, and are not checked.
    """
    signature = types.void(own, types.intp, types.intp, q, types.intp, types.intp)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        vector, (_, to, past, _, at, terms) = ir.VectorType(ir.DoubleType(), LANES), values
        nodes, masses = (
            builder.bitcast(
                context.make_array(kind)(context, builder, array).data, vector.as_pointer()
            )
            for kind, array in ((own, values[0]), (q, values[3]))
        )

        def load(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array, [index]), align=8)

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, terms) as loop:
            x = builder.sub(terms, loop.index)
            factors = load(masses, builder.add(at, x)), load(nodes, builder.sub(past, x))
            builder.store(multiply_add(builder, *factors, builder.load(total)), total)
        whole = builder.fadd(load(nodes, to), builder.load(total))
        builder.store(whole, builder.gep(nodes, [to]), align=8)

    return signature, generate
