"""Which balls of two sets overlap."""

import numpy as np
from scipy import sparse

from .._runtime.jit import kernel
from .cluster_tree import ClusterTree, build_cluster_tree, next_leaf


def overlapping_balls(
    row_centers: np.ndarray,
    row_radii: np.ndarray,
    column_centers: np.ndarray,
    column_radii: np.ndarray,
) -> sparse.csr_array:
    """Return the boolean matrix of the pairs closer than their summed radii."""
    tree = build_cluster_tree(column_centers, column_radii, leaf_size=16)
    rows = np.column_stack([row_centers, row_radii])
    indptr = np.zeros(len(rows) + 1, np.int64)
    indices = np.empty(128 * len(rows), np.int32)
    _search(tree, rows, indptr, indices)
    if indptr[-1] > len(indices):
        indices = np.empty(indptr[-1], np.int32)
        _search(tree, rows, indptr, indices)
    return sparse.csr_array(
        (np.ones(indptr[-1], bool), indices[: indptr[-1]], indptr),
        shape=(len(rows), len(column_centers)),
    )


@kernel
def _search(
    tree: ClusterTree,
    rows: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Count every pair, and list as many as there is room for."""
    columns, count = tree.balls, 0
    for i in range(len(rows)):
        x, y, z, radius = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]
        leaf = -1
        while True:
            leaf = next_leaf(tree, leaf, (x, y, z), radius, 0.0)
            if leaf < 0:
                break
            for k in range(tree.start[leaf], tree.stop[leaf]):
                dx, dy, dz = x - columns[k, 0], y - columns[k, 1], z - columns[k, 2]
                if dx * dx + dy * dy + dz * dz < (radius + columns[k, 3]) ** 2:
                    if count < len(indices):
                        indices[count] = tree.order[k]
                    count += 1
        indptr[i + 1] = count
