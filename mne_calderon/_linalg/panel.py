"""A tall dense matrix, cut into pieces whose operands stay in the cache."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunks, parallel_map
from .gemm import COLUMN, add_block_products, share_count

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


class PanelMatrix:
    """A sum of scaled panels. Two panels have the same rows or none in common.

    So have their columns. Threads can then share a product without sharing an output.
    """

    def __init__(self, panels: Sequence[tuple[Panel, float]]) -> None:
        self._panels = panels
        self._n_entries = sum(panel.entries.size for panel, _ in panels)

    def add_product(self, x: np.ndarray, out: np.ndarray) -> None:
        """Add the product with the columns of ``x`` to ``out``."""
        count = share_count(self._n_entries * x.shape[1])

        def add(share: int) -> None:
            for (blocks, entries), factor in self._panels:
                own = slice(*(len(blocks) * k // count for k in (share, share + 1)))
                add_block_products(blocks[own], entries, factor, direct=(x, out))

        parallel_map(add, range(count))

    def add_transposed_product(self, x: np.ndarray, out: np.ndarray) -> None:
        """Add the transpose's product with the columns of ``x`` to ``out``."""
        count = share_count(self._n_entries * x.shape[1])

        def add(share: int) -> None:
            for panel, factor in self._panels:
                if panel.blocks[0, COLUMN] * count // len(out) == share:
                    add_block_products(*panel, factor, transposed=(x, out))

        parallel_map(add, range(count))
