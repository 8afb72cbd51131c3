"""Long lists of small matrix products."""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import kernel
from .._runtime.processor import LINE_BYTES, prefetch
from .._runtime.threads import thread_count
from .register_tile import (
    TILE_LINES,
    TILE_ROWS,
    add_column_tile,
    add_line_tile,
    add_wide_tile,
)

# Columns of a table of blocks: where the block lies in the matrix, and where its
# C-ordered entries lie in a flat array.
ROW, N_ROWS, COLUMN, N_COLUMNS, OFFSET = range(5)

_WORK_PER_THREAD = 5e7  # entries times columns; less is not worth a thread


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
    _add_products(blocks, entries, float(factor), both)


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
def _add_products(
    blocks: np.ndarray,
    entries: np.ndarray,
    factor: float,
    both: tuple[Operands, Operands],
) -> None:
    lanes = LINE_BYTES // entries.itemsize
    widest = TILE_LINES * lanes
    passes = -(-both[0].x.shape[1] // widest), -(-both[1].x.shape[1] // widest)
    for b in range(len(blocks)):
        # The next block is too short for the processor to foresee: each tile fetches
        # a part of it.
        following = min(b + 1, len(blocks) - 1)
        ahead = blocks[following, OFFSET]
        n_lines = blocks[following, N_ROWS] * blocks[following, N_COLUMNS] // lanes
        n_tiles = blocks[b, N_ROWS] * passes[0] + blocks[b, N_COLUMNS] * passes[1]
        lines_per_tile = n_lines // (n_tiles // TILE_ROWS + 1) + 1
        for transpose in range(2):
            x, y, used = both[transpose]
            source, target = (ROW, COLUMN) if transpose else (COLUMN, ROW)
            first, depth = blocks[b, source], blocks[b, source + 1]
            if len(used) and used[first] == used[first + depth]:
                continue
            stride, width = blocks[b, N_COLUMNS], x.shape[1]
            along, across = (stride, 1) if transpose else (1, stride)
            column = 0
            while column < width:
                room = width - column
                span = widest if room >= widest else lanes if room >= lanes else 1
                x_at = first * width + column
                y_at = blocks[b, target] * width + column
                at, left = blocks[b, OFFSET], blocks[b, target + 1]
                while left:
                    # Two middling tiles are quicker than a full one and a short one.
                    n = min(left, TILE_ROWS)
                    if TILE_ROWS < left < 2 * TILE_ROWS:
                        n = left // 2
                    for _ in range(lines_per_tile):
                        prefetch(entries, ahead)
                        ahead += lanes
                    tile = n, factor, depth, entries, at, across, along
                    if span == 1:
                        add_column_tile(*tile, x, x_at, y, y_at)
                    elif span == lanes or TILE_LINES == 1:  # compiles no twin tile
                        add_line_tile(*tile, x, x_at, y, y_at)
                    else:
                        add_wide_tile(*tile, x, x_at, y, y_at)
                    at, y_at, left = at + n * across, y_at + n * width, left - n
                column += span
