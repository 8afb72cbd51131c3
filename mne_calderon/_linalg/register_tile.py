"""The inner loop of a matrix product, with its sums held in vector registers.

BLAS copies both operands before it multiplies them, which for blocks as small as ours
takes as long as the product. Numba's own loops keep no tile in registers, so this one
is written for LLVM, which fits its vectors to the processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._runtime.processor import HAS_AVX512, LINE_BYTES

# A tile's rows, and its most cache lines in a row. With AVX2 its sums take twelve of
# the sixteen registers. With AVX-512 one line would leave the multipliers half idle.
TILE_ROWS, TILE_LINES = (8, 2) if HAS_AVX512 else (6, 1)


def _emit_tile(builder: ir.IRBuilder, n_rows: int, width: int, operands: Any) -> None:
    factor, depth, a, a_row, a_step, x, y, row_length = operands
    real = factor.type
    vector = ir.VectorType(real, width)
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), width), None)

    def spread(value: ir.Value) -> ir.Value:
        one = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, lanes)

    def add_product(total: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        product = builder.fmul(left, right, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    def row_of(array: ir.Value, row: ir.Value) -> ir.Value:
        start = builder.gep(array, [builder.mul(row, row_length)])
        return builder.bitcast(start, vector.as_pointer())

    rows = [depth.type(i) for i in range(n_rows)]
    starts = [builder.gep(a, [builder.mul(i, a_row)]) for i in rows]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        right = builder.load(row_of(x, loop.index), align=4)
        step = builder.mul(loop.index, a_step)
        for start, total in zip(starts, sums, strict=True):
            left = spread(builder.load(builder.gep(start, [step])))
            builder.store(add_product(builder.load(total), left, right), total)
    for i, total in zip(rows, sums, strict=True):
        target = row_of(y, i)
        before = builder.load(target, align=4)
        after = add_product(before, spread(factor), builder.load(total))
        builder.store(after, target, align=4)


def _tile_product(n_lines: int) -> Callable[..., None]:
    @intrinsic
    def add_tile(  # type: ignore[no-untyped-def]  # numba types it
        _, n_rows, factor, depth, a, a_start, a_row, a_step, x, x_start, y, y_start
    ):
        def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
            def pointer(kind: types.Array, at: int) -> tuple[ir.Value, ir.Value]:
                array = context.make_array(kind)(context, builder, values[at])
                length = builder.extract_value(array.shape, kind.ndim - 1)
                return builder.gep(array.data, [values[at + 1]]), length

            (left, _), (right, length) = pointer(a, 3), pointer(x, 7)
            operands = *values[1:3], left, *values[5:7], right, pointer(y, 9)[0], length
            width = max(n_lines * 8 * LINE_BYTES // a.dtype.bitwidth, 1)
            for count in range(1, TILE_ROWS + 1):
                matches = builder.icmp_signed("==", values[0], values[0].type(count))
                with builder.if_then(matches):
                    _emit_tile(builder, count, width, operands)

        n = types.int64
        return types.void(n, a.dtype, n, a, n, n, n, x, n, y, n), emit

    return add_tile


# (n_rows, factor, depth, a, a_start, a_row, a_step, x, x_start, y, y_start): add
# factor * A @ X to Y, where A[i, k] is a[a_start + i * a_row + k * a_step], and X and Y
# begin at flat indices of C-ordered arrays of one width. They do one column, one
# cache line of columns, and TILE_LINES.
add_column_tile, add_line_tile, add_wide_tile = map(_tile_product, (0, 1, TILE_LINES))
