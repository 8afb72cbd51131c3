"""Long lists of small matrix products.

BLAS copies both operands before it multiplies them, which for blocks as small as ours
takes as long as the product. Numba's own loops keep no tile in registers, so the
inner ones are written for LLVM, which fits their vectors to the processor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._runtime.jit import HAS_AVX512, LINE_BYTES, kernel, prefetch
from .._runtime.threads import thread_count

# A tile's rows, and its most cache lines in a row. With AVX2 its sums take twelve of
# the sixteen registers. With AVX-512 one line would leave the multipliers half idle.
TILE_ROWS, TILE_LINES = (8, 2) if HAS_AVX512 else (6, 1)

# Columns of a table of blocks: where the block lies in the matrix, and where its
# C-ordered entries lie in a flat array.
ROW, N_ROWS, COLUMN, N_COLUMNS, OFFSET = range(5)

_WORK_PER_THREAD = 5e7  # entries times columns; less is not worth a thread

_PIECE_ROWS = 64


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


def _bytes_on(builder: ir.IRBuilder, pointer: ir.Value, count: ir.Value) -> ir.Value:
    start = builder.bitcast(pointer, cgutils.voidptr_t)
    return builder.bitcast(builder.gep(start, [count]), pointer.type)


def _emit_tile(builder: ir.IRBuilder, n_rows: int, width: int, operands: Any) -> None:
    factor, depth, a, a_row, a_step, x, y, row_length = operands
    vector = ir.VectorType(factor.type, width)

    def row_of(array: ir.Value, row: ir.Value) -> ir.Value:
        return _vector_at(builder, array, builder.mul(row, row_length), vector)

    rows = [depth.type(i) for i in range(n_rows)]
    starts = [_bytes_on(builder, a, builder.mul(i, a_row)) for i in rows]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        right = builder.load(row_of(x, loop.index), align=4)
        step = builder.mul(loop.index, a_step)
        for start, total in zip(starts, sums, strict=True):
            left = builder.load(_bytes_on(builder, start, step), align=1)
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

            left = context.make_array(a)(context, builder, values[3]).data
            left, (right, length) = _bytes_on(builder, left, values[4]), pointer(x, 7)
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
# factor * A @ X to Y, where A[i, k] is a_start + i * a_row + k * a_step bytes into a,
# and X and Y begin at flat indices of C-ordered arrays of one width. They do one
# column, one cache line of columns, and TILE_LINES.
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


class Operands(NamedTuple):
    """The C-ordered x and y of a product."""

    x: np.ndarray
    y: np.ndarray
    used: np.ndarray = np.zeros(0, np.int64)  # `rows_in_use` of x, to skip its zeros


def share_count(work: int) -> int:
    """Return how many threads should share a product, of some entries times columns."""
    return int(np.clip(work / _WORK_PER_THREAD, 1, thread_count()))


def add_block_products(
    blocks: np.ndarray,
    entries: np.ndarray,
    factor: float,
    *,
    direct: tuple[np.ndarray, ...] | None = None,
    transposed: tuple[np.ndarray, ...] | None = None,
) -> None:
    """Add ``factor * A @ x`` to ``y``, block by block in the order given.

    ``direct`` and ``transposed`` are the `Operands` for A and for its transpose. With
    both, each block is read from memory once.
    """
    unused = (np.zeros((0, 0), entries.dtype),) * 2
    both = Operands(*direct or unused), Operands(*transposed or unused)
    given = [array for operands in both for array in operands[:2]]
    if any(a.dtype != entries.dtype or not a.flags.c_contiguous for a in given):
        raise TypeError("The operands must be C-ordered, in the matrix's precision.")
    add_products(blocks, entries, float(factor), both)


@kernel
def rows_in_use(x: np.ndarray) -> np.ndarray:
    """Count the rows that are not zero, before each row and before the end."""
    counts = np.zeros(len(x) + 1, np.int64)
    for i in range(len(x)):
        used = x[i, 0] != 0
        for c in range(0 if used else x.shape[1]):
            used |= x[i, c] != 0
        counts[i + 1] = counts[i] + used
    return counts


@kernel
def add_products(
    blocks: np.ndarray,
    entries: np.ndarray,
    factor: float,
    both: tuple[Operands, Operands],
) -> None:
    """Do `add_block_products`, for kernels; a product with no columns is left out."""
    lanes, pitch = LINE_BYTES // entries.itemsize, entries.strides[0]
    widest = TILE_LINES * lanes
    passes = -(-both[0].x.shape[1] // widest), -(-both[1].x.shape[1] // widest)
    for b in range(len(blocks)):
        # The next block is too short for the processor to foresee: each tile fetches
        # a part of it.
        following = min(b + 1, len(blocks) - 1)
        ahead = pitch * blocks[following, OFFSET]
        n_entries = blocks[following, N_ROWS] * blocks[following, N_COLUMNS]
        n_lines = pitch * n_entries // LINE_BYTES
        n_tiles = blocks[b, N_ROWS] * passes[0] + blocks[b, N_COLUMNS] * passes[1]
        lines_per_tile = n_lines // (n_tiles // TILE_ROWS + 1) + 1
        for transpose in range(2):
            x, y, used = both[transpose]
            source, target = (ROW, COLUMN) if transpose else (COLUMN, ROW)
            first, depth = blocks[b, source], blocks[b, source + 1]
            if len(used) and used[first] == used[first + depth]:
                continue
            stride, width = pitch * blocks[b, N_COLUMNS], x.shape[1]
            along, across = (stride, pitch) if transpose else (pitch, stride)
            column = 0
            while column < width:
                room = width - column
                span = widest if room >= widest else lanes if room >= lanes else 1
                x_at = first * width + column
                y_at = blocks[b, target] * width + column
                at, left = pitch * blocks[b, OFFSET], blocks[b, target + 1]
                while left:
                    # Two middling tiles are quicker than a full one and a short one.
                    n = min(left, TILE_ROWS)
                    if TILE_ROWS < left < 2 * TILE_ROWS:
                        n = left // 2
                    for _ in range(lines_per_tile):
                        prefetch(entries, ahead)
                        ahead += LINE_BYTES
                    tile = n, factor, depth, entries, at, across, along
                    if span == 1:
                        add_column_tile(*tile, x, x_at, y, y_at)
                    elif span == lanes or TILE_LINES == 1:  # compiles no twin tile
                        add_line_tile(*tile, x, x_at, y, y_at)
                    else:
                        add_wide_tile(*tile, x, x_at, y, y_at)
                    at, y_at, left = at + n * across, y_at + n * width, left - n
                column += span


@kernel
def skinny_product(matrix: np.ndarray, x: np.ndarray, transposed: bool) -> np.ndarray:
    """Return a matrix, or its transpose, times a few columns. Both are C-ordered."""
    n_rows, width = matrix.shape
    blocks = np.empty((-(-n_rows // _PIECE_ROWS), 5), np.int64)
    for b, row in enumerate(range(0, n_rows, _PIECE_ROWS)):
        blocks[b] = row, min(n_rows - row, _PIECE_ROWS), 0, width, row * width
    out = np.zeros((width if transposed else n_rows, x.shape[1]), matrix.dtype)
    given = Operands(x, out, blocks[0, :0])
    unused = Operands(out[:0, :0].copy(), out[:0, :0].copy(), blocks[0, :0])
    both = (unused, given) if transposed else (given, unused)
    add_products(blocks, matrix.reshape(-1), 1.0, both)
    return out
