"""A tile of a convolution, in the processor's vector registers.

A loop that numba vectorises loads every factor anew for each product. A tile of 32 by 32 loads less
than half as many, and has no loop to set up. Each sum takes its terms in the same order on every
processor. A product is fused with its addition wherever the processor can do that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from smsim.arrays import Floats
from smsim.compilation import compiled

TILE = 32
LANES = 8  # The compiler splits such a vector where the registers are narrower.
LEAD = LANES  # the zeros that come before the first entry of `b`, where a sum reaches back past it


@compiled(inline="always")
def add_tile(rows: int, sums: Floats, at: int, a: Floats, k: int, b: Floats, x: int) -> None:
    """sums[at + n] += the sum over m < `TILE` of a[k + m] b[x + n - m], for n below `TILE`.

    Only the first `rows` sums are needed, and the others may be left out. The indices count through
    a whole array in C order, and are not checked.
    """
    if rows <= 16:
        _add_tile(16, 32, False, sums, at, a, k, b, x)
    else:
        _add_tile(32, 32, False, sums, at, a, k, b, x)


@compiled(inline="always")
def add_first_tile(sums: Floats, at: int, a: Floats, k: int, b: Floats, x: int) -> None:
    """`add_tile` for a `b` that begins at x and has `LEAD` zeros before it."""
    _add_tile(32, 32, True, sums, at, a, k, b, x)


@compiled(inline="always")
def add_small_tile(side: int, sums: Floats, at: int, a: Floats, k: int, b: Floats, x: int) -> None:
    """`add_tile` with a `side` of 8 or 16 in place of `TILE`."""
    if side == 8:
        _add_tile(8, 8, False, sums, at, a, k, b, x)
    else:
        _add_tile(16, 16, False, sums, at, a, k, b, x)


@compiled(inline="always")
def add_term(sums: Floats, at: int, a: Floats, k: int, b: Floats, x: int) -> None:
    """sums[at + n] += a[k] b[x + n], for n below `LANES`."""
    _add_tile(8, 1, False, sums, at, a, k, b, x)


@compiled()
def whole_tiles(count: int) -> int:
    """The nodes of the fewest tiles that hold `count`."""
    return (count + TILE - 1) // TILE * TILE


@compiled()
def copy_padded(
    rows: Floats, row: int, first: int, count: int, padded: Floats, to: int, lead: int, width: int
) -> None:
    """Give row `to` of `padded` `lead` zeros, `count` entries of `rows[row, first:]`, and zeros up
    to `width`."""
    u, count = np.uint64, min(count, width - lead)
    for n in range(u(width)):
        padded[u(to), n] = 0.0
    for n in range(u(count)):
        padded[u(to), u(lead) + n] = rows[u(row), u(first) + n]


@intrinsic(prefer_literal=True)
def _add_tile(
    _: Any, rows: Any, terms: Any, first: Any, sums: Any, at: Any, a: Any, k: Any, b: Any, x: Any
) -> Any:
    plain = all(each.layout == "C" and each.dtype == types.float64 for each in (sums, a, b))
    if not (plain and all(isinstance(each, types.Literal) for each in (rows, terms, first))):
        return None
    signature = types.void(rows, terms, first, sums, types.intp, a, types.intp, b, types.intp)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        arrays = zip((sums, a, b), values[3::2], values[4::2], strict=True)
        origins = [
            builder.gep(context.make_array(kind)(context, builder, array).data, [index])
            for kind, array, index in arrays
        ]
        _emit(builder, rows.literal_value, terms.literal_value, first.literal_value, *origins)

    return signature, generate


def multiply_add(builder: Any, first: Any, second: Any, total: Any) -> Any:
    """The instruction for `first` times `second` plus `total`, on vectors of `LANES` numbers."""
    kind, name = ir.FunctionType(total.type, [total.type] * 3), f"llvm.fmuladd.v{LANES}f64"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [first, second, total])


def _emit(builder: Any, rows: int, terms: int, first_tile: bool, sums: Any, a: Any, b: Any) -> None:
    """The instructions of `add_tile`. Terms that lie a vector apart share their loads of `b`."""
    index, vector = ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)
    places, groups = range(0, rows, LANES), range(0, terms, LANES)

    def address(array: Any, offset: int) -> Any:
        return builder.bitcast(builder.gep(array, [index(offset)]), vector.as_pointer())

    def in_every_lane(offset: int) -> Any:
        number = builder.load(builder.gep(a, [index(offset)]))
        first = builder.insert_element(vector(None), number, index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    totals: dict[int, Any] = {}
    for lane in range(min(LANES, terms)):
        factors = {m: in_every_lane(m + lane) for m in groups}
        # Each load is used up before the next, so that all the sums stay in sixteen registers.
        for lag in reversed(range(0 if first_tile else -groups[-1], rows, LANES)):
            loaded = builder.load(address(b, lag - lane), align=8)
            for m, n in ((m, m + lag) for m in groups if m + lag in places):
                if n in totals:
                    totals[n] = multiply_add(builder, factors[m], loaded, totals[n])
                else:
                    totals[n] = builder.fmul(factors[m], loaded)
    for n, total in totals.items():
        place = address(sums, n)
        builder.store(builder.fadd(builder.load(place, align=8), total), place, align=8)
