"""Cut a matrix into blocks that are either dense or seen through skeletons."""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import inlined, kernel
from .cluster_tree import ClusterTree
from .nested_basis import NestedBasis
from .sparse import SparseRows


class _Side(NamedTuple):
    tree: ClusterTree
    reach: np.ndarray
    skeleton: np.ndarray
    leaf_of_item: np.ndarray  # counted from 0


def _side(basis: NestedBasis) -> _Side:
    starts = basis.tree.start[basis.tree.first_leaf :]
    leaves = np.searchsorted(starts, basis.slot_of_item, "right") - 1
    return _Side(basis.tree, basis.reach, basis.skeleton, leaves)


def partition(
    rows: NestedBasis, columns: NestedBasis, dense: SparseRows, symmetric: bool
) -> np.ndarray:
    """Return the blocks as (first row slot, count, first column slot, count), sorted.

    A cluster is replaced by its skeleton when the other lies wholly beyond its reach
    and the block has no entry in the pattern ``dense``. Of a symmetric matrix only one
    of each pair of mirrored blocks is listed.
    """
    sides = _side(rows), _side(columns)
    touching = np.zeros([side.tree.first_leaf + 1 for side in sides], bool)
    _mark_leaves(sides[0].leaf_of_item, sides[1].leaf_of_item, dense, touching)
    blocks = np.empty((256 * sum(touching.shape), 4), np.int64)
    while (count := _descend(*sides, touching, symmetric, blocks)) > len(blocks):
        blocks = np.empty((count, 4), np.int64)
    blocks = blocks[:count]
    return blocks[np.lexsort((blocks[:, 2], blocks[:, 0]))]


@kernel
def _mark_leaves(
    rows: np.ndarray, columns: np.ndarray, dense: SparseRows, touching: np.ndarray
) -> None:
    for i in range(len(rows)):
        for k in range(dense.indptr[i], dense.indptr[i + 1]):
            touching[rows[i], columns[dense.indices[k]]] = True


@inlined
def _leaves(side: _Side, c: int) -> range:
    first, last = side.tree.start[c], side.tree.stop[c] - 1
    leaves, order = side.leaf_of_item, side.tree.order
    return range(leaves[order[first]], leaves[order[last]] + 1)


@kernel
def _is_beyond_reach(near: _Side, c: int, far: _Side, other: int) -> bool:
    x, y, z = near.tree.center[c, 0], near.tree.center[c, 1], near.tree.center[c, 2]
    balls = far.tree.balls
    for k in range(far.tree.start[other], far.tree.stop[other]):
        dx, dy, dz = balls[k, 0] - x, balls[k, 1] - y, balls[k, 2] - z
        if dx * dx + dy * dy + dz * dz < (near.reach[c] + balls[k, 3]) ** 2:
            return False
    return True


@kernel
def _descend(
    rows: _Side,
    columns: _Side,
    touching: np.ndarray,
    symmetric: bool,
    blocks: np.ndarray,
) -> int:
    """Count every block, and list as many as there is room for."""
    row_stack, column_stack = np.zeros(256, np.int64), np.zeros(256, np.int64)
    depth, count = 1, 0
    while depth:
        depth -= 1
        t, s = row_stack[depth], column_stack[depth]
        row, row_stop = rows.tree.start[t], rows.tree.stop[t]
        column, column_stop = columns.tree.start[s], columns.tree.stop[s]
        if symmetric and column >= row_stop:
            continue
        thin_rows = _is_beyond_reach(rows, t, columns, s)
        thin_columns = _is_beyond_reach(columns, s, rows, t)
        split_rows, split_columns = (
            t < rows.tree.first_leaf,
            s < columns.tree.first_leaf,
        )
        if (thin_rows or not split_rows) and (thin_columns or not split_columns):
            for i in _leaves(rows, t):
                for j in _leaves(columns, s):
                    if touching[i, j]:
                        thin_rows = thin_columns = False
        split_rows, split_columns = (
            split_rows and not thin_rows,
            split_columns and not thin_columns,
        )
        if split_rows and split_columns and not (symmetric and t == s):
            split_rows = rows.tree.radius[t] >= columns.tree.radius[s]
            split_columns = not split_rows
        if split_rows or split_columns:
            for a in range(1 + split_rows):
                for b in range(1 + split_columns):
                    row_stack[depth] = 2 * t + 1 + a if split_rows else t
                    column_stack[depth] = 2 * s + 1 + b if split_columns else s
                    depth += 1
            continue
        if thin_rows:
            row, row_stop = rows.skeleton[t], rows.skeleton[t + 1]
        if thin_columns:
            column, column_stop = columns.skeleton[s], columns.skeleton[s + 1]
        if count < len(blocks):
            blocks[count, 0], blocks[count, 1] = row, row_stop - row
            blocks[count, 2], blocks[count, 3] = column, column_stop - column
        count += 1
    return count
