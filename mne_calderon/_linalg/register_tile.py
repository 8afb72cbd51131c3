"""The inner loops of dense and sparse products, with their sums in vector registers.

BLAS copies both operands before it multiplies them, which for blocks as small as ours
takes as long as the product. Numba's own loops keep no tile in registers, so these
are written for LLVM, which fits their vectors to the processor.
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


def _spread(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    vector, index = ir.VectorType(value.type, width), ir.IntType(32)
    one = builder.insert_element(vector(ir.Undefined), value, index(0))
    return builder.shuffle_vector(one, one, ir.VectorType(index, width)(None))


def _add_product(
    builder: ir.IRBuilder, total: ir.Value, number: ir.Value, vector: ir.Value
) -> ir.Value:
    spread = _spread(builder, number, vector.type.count)
    product = builder.fmul(spread, vector, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


def _vector_at(
    builder: ir.IRBuilder, array: ir.Value, index: ir.Value, vector: ir.VectorType
) -> ir.Value:
    return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())


def _emit_tile(builder: ir.IRBuilder, n_rows: int, width: int, operands: Any) -> None:
    factor, depth, a, a_row, a_step, x, y, row_length = operands
    vector = ir.VectorType(factor.type, width)

    def row_of(array: ir.Value, row: ir.Value) -> ir.Value:
        return _vector_at(builder, array, builder.mul(row, row_length), vector)

    rows = [depth.type(i) for i in range(n_rows)]
    starts = [builder.gep(a, [builder.mul(i, a_row)]) for i in rows]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        right = builder.load(row_of(x, loop.index), align=4)
        step = builder.mul(loop.index, a_step)
        for start, total in zip(starts, sums, strict=True):
            left = builder.load(builder.gep(start, [step]))
            builder.store(
                _add_product(builder, builder.load(total), left, right), total
            )
    for i, total in zip(rows, sums, strict=True):
        target = row_of(y, i)
        before = builder.load(target, align=4)
        after = _add_product(builder, before, factor, builder.load(total))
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


def _sparse_row_product(width: int) -> Callable[..., None]:
    @intrinsic
    def add_row(  # type: ignore[no-untyped-def]  # numba types it
        _, data, indices, start, stop, x, y, row, column
    ):
        if any(array.layout != "C" for array in (data, indices, x, y)):
            return None  # numba then refuses the call
        widest = max(data.dtype, x.dtype, y.dtype)

        def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
            numbers, rows, source, target = (
                context.make_array(kind)(context, builder, values[at])
                for kind, at in ((data, 0), (indices, 1), (x, 4), (y, 5))
            )
            (first, last), length = values[2:4], builder.extract_value(source.shape, 1)
            sums = ir.VectorType(context.get_value_type(widest), width)

            def part_of(array: Any, kind: types.Array, row: ir.Value) -> ir.Value:
                at = builder.add(builder.mul(row, length), values[7])
                vector = ir.VectorType(context.get_value_type(kind.dtype), width)
                return _vector_at(builder, array.data, at, vector)

            # A cast to a value's own type emits nothing.
            result = part_of(target, y, values[6])
            before = builder.load(result, align=4)
            total = cgutils.alloca_once_value(builder, builder.fpext(before, sums))
            terms = cgutils.for_range_slice(builder, first, last, length.type(1))
            with terms as (k, _):
                j = builder.sext(builder.load(builder.gep(rows.data, [k])), k.type)
                left = builder.load(builder.gep(numbers.data, [k]))
                right = builder.load(part_of(source, x, j), align=4)
                term = builder.fpext(left, sums.element), builder.fpext(right, sums)
                builder.store(_add_product(builder, builder.load(total), *term), total)
            after = builder.fptrunc(builder.load(total), before.type)
            builder.store(after, result, align=4)

        n = types.int64
        return types.void(data, indices, n, n, x, y, n, n), emit

    return add_row


# (data, indices, start, stop, x, y, row, column): add those entries of a sparse row,
# times x, to a row of y. They do 1, 16 and 32 columns of C-ordered arrays of one width,
# and sum in the highest precision of the three.
add_sparse_column, add_16_sparse_columns, add_32_sparse_columns = map(
    _sparse_row_product, (1, 16, 32)
)
