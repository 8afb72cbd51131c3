"""A tall dense matrix, cut into pieces that BLAS multiplies without repacking."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunks

_PIECE_ROWS = 64


class Panel(NamedTuple):
    """Some columns of a matrix, as `gemm.add_block_products` takes them."""

    blocks: np.ndarray
    entries: np.ndarray


def make_panel(
    columns: np.ndarray, first_column: int, row_groups: Sequence[slice]
) -> Panel:
    """Keep those groups of rows of the columns that are not all zero."""
    width, blocks, offset = columns.shape[1], [], 0
    kept = [rows for rows in row_groups if columns[rows].any()]
    for rows in kept:
        for piece in chunks(rows.stop - rows.start, _PIECE_ROWS):
            height = piece.stop - piece.start
            blocks.append(
                (rows.start + piece.start, height, first_column, width, offset, width)
            )
            offset += height * width
    return Panel(
        np.array(blocks), np.concatenate([columns[rows].ravel() for rows in kept])
    )
