"""A binary tree of spatial clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.jit import inlined, kernel
from .._runtime.threads import chunks, parallel_map

_SLACK = 1.000001  # rounding must not hide a cluster

_ROWS_PER_TASK = 1024
_USUAL_MOST = 2048  # neighbours of a ball; more take a second search


class ClusterTree(NamedTuple):
    """Items split in halves until the clusters are small.

    The tree is complete and numbered like a heap: cluster ``c`` has the children
    ``2 c + 1`` and ``2 c + 2``, and those from `first_leaf` on are leaves. It holds the
    items ``order[start[c]:stop[c]]``, all inside the ball ``center[c]``, ``radius[c]``.
    `balls` has each item's own centre and radius, shape (n, 4), in that same order.
    """

    order: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    center: np.ndarray
    radius: np.ndarray
    first_leaf: int
    balls: np.ndarray


def build_cluster_tree(
    centers: np.ndarray, radii: np.ndarray | float, leaf_size: int
) -> ClusterTree:
    """Cluster balls, with centres of shape (n, 3), into leaves of at most a size."""
    centers = np.array(centers, dtype=float, order="C")
    radii = np.zeros(len(centers)) + radii
    depth = max(0, int(np.ceil(np.log2(max(len(centers), 1) / leaf_size))))
    n_clusters = 2 ** (depth + 1) - 1
    tree = ClusterTree(
        order=np.arange(len(centers)),
        start=np.zeros(n_clusters, np.int64),
        stop=np.full(n_clusters, len(centers), np.int64),
        center=np.zeros((n_clusters, 3)),
        radius=np.zeros(n_clusters),
        first_leaf=n_clusters // 2,
        balls=np.empty((len(centers), 4)),
    )
    position = np.zeros(len(centers))
    for level in range(depth + 1):
        clusters = np.arange(2**level - 1, 2 ** (level + 1) - 1)
        _bound_and_project(tree, clusters, centers, radii, position)
        if level < depth:
            start, stop = tree.start[clusters], tree.stop[clusters]
            owner = np.repeat(clusters, stop - start)
            tree.order[:] = tree.order[np.argsort(owner + 0.25 * position)]
            left, right = 2 * clusters + 1, 2 * clusters + 2
            tree.start[left], tree.stop[right] = start, stop
            tree.stop[left] = tree.start[right] = (start + stop) // 2
    tree.balls[:] = np.column_stack([centers, radii])[tree.order]
    return tree


def even_clusters(points: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut (n, 3) points into the fewest compact clusters of at most a size.

    A tree's leaves are a power of two in number, and so may be half empty.

    Examples
    --------
    >>> [len(cluster) for cluster in even_clusters(np.eye(3).repeat(3, axis=0), 3)]
    [3, 3, 3]
    """

    def cut(items: np.ndarray, count: int) -> list[np.ndarray]:
        if count == 1:
            return [items]
        offsets = points[items] - points[items].mean(axis=0)
        along = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
        items = items[np.argsort(along, kind="stable")]
        middle = len(items) * (count // 2) // count
        return cut(items[:middle], count // 2) + cut(items[middle:], count - count // 2)

    return cut(np.arange(len(points)), -(-len(points) // size))


@kernel
def _bound_and_project(
    tree: ClusterTree,
    clusters: np.ndarray,
    centers: np.ndarray,
    radii: np.ndarray,
    position: np.ndarray,
) -> None:
    """Set each cluster's ball, and its items' places in [-1, 1] on its long axis."""
    axis, moment = np.empty(3), np.empty((3, 3))
    for c in clusters:
        items = tree.order[tree.start[c] : tree.stop[c]]
        center = tree.center[c]
        for item in items:
            for a in range(3):
                center[a] += centers[item, a] / len(items)
        moment[:, :] = 0.0
        for item in items:
            x = centers[item, 0] - center[0]
            y = centers[item, 1] - center[1]
            z = centers[item, 2] - center[2]
            extent = np.sqrt(x * x + y * y + z * z) + radii[item]
            if extent >= tree.radius[c]:
                tree.radius[c] = extent
                axis[0], axis[1], axis[2] = x, y, z
            for a, offset in enumerate((x, y, z)):
                moment[a, 0] += offset * x
                moment[a, 1] += offset * y
                moment[a, 2] += offset * z
        for _ in range(12):  # power iteration, from the farthest item
            x, y, z = axis[0], axis[1], axis[2]
            norm = np.sqrt(x * x + y * y + z * z) + 1e-300
            for a in range(3):
                axis[a] = (
                    moment[a, 0] * x + moment[a, 1] * y + moment[a, 2] * z
                ) / norm
        scale = np.sqrt(axis[0] ** 2 + axis[1] ** 2 + axis[2] ** 2) * tree.radius[c]
        for k, item in enumerate(items):
            along = 0.0
            for a in range(3):
                along += (centers[item, a] - center[a]) * axis[a]
            position[tree.start[c] + k] = along / scale if scale > 0 else 0.0


@inlined
def next_leaf(
    tree: ClusterTree,
    leaf: int,
    point: tuple[float, float, float],
    reach: float,
    rise: float,
) -> int:
    """Return the first leaf after ``leaf`` within ``reach`` of an upright segment.

    The segment runs from ``point`` for ``rise`` along z: 0 makes it a ball's search,
    and infinity a ray's. Start from the leaf -1; the result is -1 when none is left.
    """
    node, descend = max(leaf, 0), leaf < 0
    while True:
        if descend:
            x, y = tree.center[node, 0] - point[0], tree.center[node, 1] - point[1]
            z = tree.center[node, 2] - point[2]
            z -= min(max(z, 0.0), rise)
            if x * x + y * y + z * z <= _SLACK * (reach + tree.radius[node]) ** 2:
                if node >= tree.first_leaf:
                    return node
                node = 2 * node + 1
                continue
        while node > 0 and node & 1 == 0:  # a second child: its parent is done
            node = (node >> 1) - 1
        if node == 0:
            return -1
        node, descend = node + 1, True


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
