"""A tall dense matrix, cut into pieces whose operands stay in the cache."""

from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunks

_PIECE_ROWS = 64


class Panel(NamedTuple):
    """A part of a matrix, as `gemm.add_block_products` takes it."""

    blocks: np.ndarray
    entries: np.ndarray


def make_panel(part: np.ndarray, first_row: int, first_column: int) -> Panel:
    """Copy the part of a matrix that begins at a given row and column."""
    width = part.shape[1]
    blocks = [
        (first_row + r.start, r.stop - r.start, first_column, width, r.start * width)
        for r in chunks(len(part), _PIECE_ROWS)
    ]
    return Panel(np.array(blocks), part.flatten())
