"""Dense factorisation of a symmetric matrix, tile by tile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._runtime.threads import parallel_map, stop_if_cancelled

Tiles = dict[tuple[int, int], np.ndarray]


class TiledLDL:
    """The factors L D L^T of a symmetric matrix.

    Only the lower triangle is held, and tiles that are zero stay absent, so that the
    block structure is kept. There is no pivoting between tiles: each leading block of
    tiles must be invertible, as in a definite or quasi-definite matrix.

    Parameters
    ----------
    entries : callable
        Returns the dense block of given rows and columns.
    tiles : list of ndarray
        The rows in each tile, in the order of their elimination.
    """

    def __init__(
        self,
        entries: Callable[[np.ndarray, np.ndarray], np.ndarray],
        tiles: list[np.ndarray],
    ) -> None:
        self._items = tiles
        self._tiles: Tiles = {}

        def fill_row(i: int) -> None:
            for j in range(i + 1):
                stop_if_cancelled()
                if (tile := entries(tiles[i], tiles[j])).any():
                    self._tiles[i, j] = tile

        parallel_map(fill_row, reversed(range(len(tiles))))
        for k in range(len(self._items)):
            self._eliminate(k)

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(tile.nbytes for tile in self._tiles.values())

    def _below(self, k: int) -> list[int]:
        return [i for i in range(k + 1, len(self._items)) if (i, k) in self._tiles]

    def _eliminate(self, k: int) -> None:
        """Turn column k into L, and the diagonal tile into the inverse of D."""
        tiles = self._tiles
        tiles[k, k] = np.linalg.inv(tiles[k, k])
        column = {i: tiles[i, k] for i in self._below(k)}
        parallel_map(partial(self._update_row, k, column), reversed(column))
        # Back into the old tiles: what one thread frees, malloc keeps from the others.
        for i, tile in column.items():
            tile[...] = tiles[i, k]
            tiles[i, k] = tile

    def _update_row(self, k: int, column: dict[int, np.ndarray], i: int) -> None:
        tiles = self._tiles
        tiles[i, k] = column[i] @ tiles[k, k]
        for j in (j for j in column if j <= i):
            stop_if_cancelled()
            update = tiles[i, k] @ column[j].T
            if (i, j) in tiles:
                tiles[i, j] -= update
            else:
                tiles[i, j] = -update

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Solve for the columns of ``b``."""
        parts = [b[items] for items in self._items]
        for k in range(len(parts)):
            stop_if_cancelled()
            for i in self._below(k):
                parts[i] -= self._tiles[i, k] @ parts[k]
        x = np.empty_like(b)
        for k in reversed(range(len(parts))):
            stop_if_cancelled()
            parts[k] = self._tiles[k, k] @ parts[k]
            for i in self._below(k):
                parts[k] -= self._tiles[i, k].T @ parts[i]
            x[self._items[k]] = parts[k]
        return x
