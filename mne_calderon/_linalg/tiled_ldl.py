"""Dense factorisation of a symmetric block matrix, tile by tile."""

from functools import partial

import numpy as np

from .._runtime.threads import parallel_map, stop_if_cancelled
from .block_matrix import SymmetricBlockMatrix

Tiles = dict[tuple[int, int], np.ndarray]


class TiledLDL:
    """The factors L D L^T of ``matrix + sum(sign * v @ v.T)``.

    Only the lower triangle is held, and tiles that are zero stay absent, so that the
    block structure is kept. There is no pivoting between tiles: the matrix must be
    definite or quasi-definite.

    Parameters
    ----------
    matrix : SymmetricBlockMatrix
        On plain bases, whose leaves become the tiles.
    rank_one : dict
        For some of the blocks, the ``(sign, v)`` to add to the diagonal block.
    """

    def __init__(
        self,
        matrix: SymmetricBlockMatrix,
        rank_one: dict[int, tuple[float, np.ndarray]],
    ) -> None:
        self._items: list[np.ndarray] = []  # the rows of the matrix in each tile
        owners = []
        for k, (basis, part) in enumerate(
            zip(matrix.bases, matrix.slices, strict=True)
        ):
            tree = basis.tree
            leaves = np.split(tree.order, tree.start[tree.first_leaf + 1 :])
            self._items += [part.start + leaf for leaf in leaves]
            owners += [k] * len(leaves)
        self._tiles = _lower_tiles(matrix, self._items)
        for (i, j), tile in self._tiles.items():
            if owners[i] == owners[j] and owners[i] in rank_one:
                sign, v = rank_one[owners[i]]
                first = matrix.slices[owners[i]].start
                tile += np.outer(
                    sign * v[self._items[i] - first], v[self._items[j] - first]
                )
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


def _lower_tiles(matrix: SymmetricBlockMatrix, items: list[np.ndarray]) -> Tiles:
    bounds = np.cumsum([0] + [len(rows) for rows in items])
    tiles: Tiles = {}
    for (row_block, column_block), term in matrix.terms.items():
        for row, column, block in term.matrix.stored_blocks():
            column += matrix.slices[column_block].start
            i = int(np.searchsorted(bounds, row + matrix.slices[row_block].start))
            first, last = np.searchsorted(bounds, [column, column + block.shape[1]])
            for j in range(first, last):  # small leaves are joined into one block
                tile = (
                    term.factor * block[:, bounds[j] - column : bounds[j + 1] - column]
                )
                if i == j:
                    tiles[i, i] = tile + tile.T
                else:
                    tiles[max(i, j), min(i, j)] = tile if i > j else tile.T.copy()
    for (i, j), tile in tiles.items():
        tile += matrix.correction[items[i]][:, items[j]].toarray()
    return tiles
