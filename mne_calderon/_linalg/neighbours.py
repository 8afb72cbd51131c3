"""Which balls of two sets overlap."""

import numpy as np
from scipy import sparse

from .._runtime.jit import kernel
from .._runtime.threads import chunks, parallel_map
from .cluster_tree import ClusterTree, build_cluster_tree, next_leaf

_ROWS_PER_TASK = 1024
_USUAL_MOST = 2048  # neighbours of a ball; more take a second search


def overlapping_balls(
    row_centers: np.ndarray,
    row_radii: np.ndarray,
    column_centers: np.ndarray,
    column_radii: np.ndarray,
) -> sparse.csr_array:
    """Return the boolean matrix of the pairs closer than their summed radii."""
    tree = build_cluster_tree(column_centers, column_radii, leaf_size=16)
    rows = np.column_stack([row_centers, row_radii])

    def search(part: slice) -> tuple[np.ndarray, np.ndarray]:
        counts = np.empty(part.stop - part.start, np.int64)
        indices = np.empty(_USUAL_MOST * len(counts), np.int32)
        while (total := _search(tree, rows[part], counts, indices)) > len(indices):
            indices = np.empty(total, np.int32)
        return counts, indices[:total].copy()

    found = parallel_map(search, chunks(len(rows), _ROWS_PER_TASK) or [slice(0, 0)])
    counts, indices = map(np.concatenate, zip(*found, strict=True))
    indptr = np.append(0, np.cumsum(counts))
    if len(indices) < 2**31:  # else SciPy widens the indices to match
        indptr = indptr.astype(np.int32)
    return sparse.csr_array(
        (np.ones(len(indices), bool), indices, indptr),
        shape=(len(rows), len(column_centers)),
    )


@kernel
def _search(
    tree: ClusterTree,
    rows: np.ndarray,
    counts: np.ndarray,
    indices: np.ndarray,
) -> int:
    """Count every pair, and list as many as there is room for."""
    columns, count = tree.balls, 0
    for i in range(len(rows)):
        x, y, z, radius = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]
        leaf, before = -1, count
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
        counts[i] = count - before
    return count
