"""Restricted additive Schwarz: Z inverted around each cluster of unknowns.

Unlike Calderon's identity, this sees across a sulcus, a thin layer and a junction.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._linalg.cluster_tree import even_clusters
from .._runtime.threads import chunks, parallel_map, stop_if_cancelled
from .system import System

CLUSTER_SIZE = 128
GROWN_SIZE = 512
_CLUSTERS_PER_TASK = 16


class AdditiveSchwarz:
    """F, whose rows in each cluster are those of the inverse of a block around it."""

    def __init__(self, system: System, cluster_size: int = CLUSTER_SIZE) -> None:
        mesh = system.head.mesh
        points = system.layout.by_row(mesh.vertices, mesh.centroids)
        clusters = even_clusters(points, cluster_size)
        tree, size = KDTree(points), min(GROWN_SIZE, system.size)
        own_size = max(map(len, clusters))
        self._grown = np.empty((len(clusters), size), np.int64)
        self._inverses = np.empty((len(clusters), own_size, size), system.dtype)
        # Where each row's result is, among those of all clusters.
        self._places = np.empty(system.size, np.int64)
        anchors = system.anchors[:, np.flatnonzero(system.sealed)].tocsr()

        def invert(part: slice) -> None:
            for k in range(part.start, part.stop):
                stop_if_cancelled()
                own = clusters[k]
                self._grown[k] = rows = _grow(own, tree, size)
                self._places[own] = k * own_size + np.arange(len(own))
                block = system.matrix.entries(rows, rows)
                near = anchors[rows]
                near = near[:, np.unique(near.indices)].toarray()
                block -= (near @ near.T).astype(block.dtype)
                self._inverses[k] = _first_rows_of_inverse(block, own_size)

        parallel_map(invert, chunks(len(clusters), 4), "Local solves")
        self.nbytes = self._inverses.nbytes + self._grown.nbytes + self._places.nbytes

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Apply F to the columns of ``r``."""
        out = np.empty((*self._inverses.shape[:2], r.shape[1]), r.dtype)

        def apply(part: slice) -> None:
            nearby = r.take(self._grown[part], axis=0)
            np.matmul(self._inverses[part], nearby, out=out[part])

        parallel_map(apply, chunks(len(out), _CLUSTERS_PER_TASK))
        return out.reshape(-1, r.shape[1]).take(self._places, axis=0)


def _grow(own: np.ndarray, tree: KDTree, size: int) -> np.ndarray:
    """Return a cluster's rows, and then those that are nearest any of them."""
    points = tree.data[own]
    _, around = tree.query(points.mean(axis=0), min(2 * size, tree.n))
    _, adjacent = tree.query(points, min(8, tree.n))  # where the mesh's size changes
    others = np.setdiff1d(np.append(around, adjacent), own)
    gaps = cdist(tree.data[others], points, "sqeuclidean").min(axis=1)
    gaps[np.isin(others, adjacent)] *= 1e-6
    return np.append(own, others[np.argsort(gaps, kind="stable")[: size - len(own)]])


def _first_rows_of_inverse(block: np.ndarray, count: int) -> np.ndarray:
    scale = np.abs(block.diagonal()) ** -0.5
    balanced = block * scale * scale[:, None]
    factors = lu_factor(balanced.T, overwrite_a=True, check_finite=False)
    unit = np.eye(len(block), count, dtype=block.dtype, order="F")
    columns = lu_solve(factors, unit, overwrite_b=True, check_finite=False)
    return columns.T * scale * scale[:count, None]  # the block is symmetric
