"""Dense symmetric matrices: a tiled factorisation, and a truncated inverse."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from .._runtime.threads import chunks, parallel_map, stop_if_cancelled

Tiles = dict[tuple[int, int], np.ndarray]

_NOISE_MARGIN = 4
_COLUMNS_PER_TASK = 160
_POWER_STEPS = 6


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


def truncated_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a matrix, but for the modes that are lost in its rounding.

    Its asymmetry measures that rounding.
    """
    n, (factors, pivots) = len(matrix), lu_factor(matrix, check_finite=False)
    inverse = np.empty((n, n))

    def fill(part: slice) -> float:
        unit = np.eye(n, part.stop - part.start, -part.start, order="F")
        # SciPy shifts the pivots in place while it solves.
        inverse[part] = lu_solve((factors, pivots.copy()), unit, 1, True, False).T
        return np.abs(matrix[part] - matrix[:, part].T).max()

    noise = _NOISE_MARGIN * max(parallel_map(fill, chunks(n, _COLUMNS_PER_TASK)))
    if noise * np.linalg.norm(inverse) >= 1:
        lost = _modes_above(inverse, 1 / noise)
        images = inverse @ lost
        inverse -= images @ np.linalg.solve(lost.T @ images, lost.T @ inverse)
    return inverse


def _modes_above(matrix: np.ndarray, limit: float, count: int = 16) -> np.ndarray:
    """Return the vectors that grow by more than a limit, by subspace iteration."""
    basis = np.random.default_rng(0).normal(size=(len(matrix), count))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(matrix @ basis)[0]
    _, values, modes = np.linalg.svd(matrix @ basis, full_matrices=False)
    above = values >= limit
    if 2 * above.sum() > count and count < len(matrix):
        return _modes_above(matrix, limit, 4 * count)
    return basis @ modes[above].T
