"""Restricted additive Schwarz: Z inverted around each cluster of unknowns.

Unlike Calderon's identity, this sees across a sulcus, a thin layer and a junction.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._linalg.cluster_tree import even_clusters
from .._linalg.gemm import skinny_product
from .._runtime.threads import chunks, parallel_map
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
        anchors = system.anchors[:, np.flatnonzero(system.sealed)].tocsr()

        def invert(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = _grow(own, tree, size)
            block, near = system.matrix.entries(rows, rows), anchors[rows]
            if near.nnz:
                near = near[:, np.unique(near.indices)].astype(block.dtype).toarray()
                block -= near @ near.T
            return rows, _first_columns_of_inverse(block, len(own))

        # Small arrays, which fit into the memory that the integrals freed.
        self._inverses = parallel_map(invert, clusters, "Local solves")
        self.nbytes = sum(rows.nbytes + own.nbytes for rows, own in self._inverses)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Apply F to the columns of ``r``."""
        out = np.empty_like(r)

        def apply(part: slice) -> None:
            for rows, inverse in self._inverses[part]:
                nearby = r.take(rows, axis=0).astype(inverse.dtype, copy=False)
                own = rows[: inverse.shape[1]]
                out[own] = skinny_product(inverse, nearby, True)

        parallel_map(apply, chunks(len(self._inverses), _CLUSTERS_PER_TASK))
        return out


def _grow(own: np.ndarray, tree: KDTree, size: int) -> np.ndarray:
    """Return a cluster's rows, and then those that are nearest any of them."""
    points = tree.data[own]
    _, around = tree.query(points.mean(axis=0), min(2 * size, tree.n))
    _, adjacent = tree.query(points, min(8, tree.n))  # where the mesh's size changes
    others = np.setdiff1d(np.append(around, adjacent), own)
    gaps = cdist(tree.data[others], points, "sqeuclidean").min(axis=1)
    gaps[np.isin(others, adjacent)] *= 1e-6
    return np.append(own, others[np.argsort(gaps, kind="stable")[: size - len(own)]])


def _first_columns_of_inverse(block: np.ndarray, count: int) -> np.ndarray:
    scale = np.abs(block.diagonal()) ** -0.5
    balanced = block * scale * scale[:, None]
    factors = lu_factor(balanced.T, overwrite_a=True, check_finite=False)
    unit = np.eye(len(block), count, dtype=block.dtype, order="F")
    columns = lu_solve(factors, unit, overwrite_b=True, check_finite=False)
    return np.ascontiguousarray(columns * scale[:, None] * scale[:count])
