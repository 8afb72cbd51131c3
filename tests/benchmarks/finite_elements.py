"""A baseline: trilinear finite elements on cubic voxels, solved with PyAMG."""

from itertools import product

import numpy as np
from scipy import sparse

_CORNERS = list(product((0, 1), repeat=3))
# A unit cube's stiffness, by the number of coordinates in which two corners differ.
_STIFFNESS = 1 / 3, 0.0, -1 / 12, -1 / 12


class VoxelModel:
    """The potential at the corners of the voxels that conduct, grounded at a point."""

    def __init__(self, conductivity, affine, ground):
        import pyamg

        self._axes, self._origin = affine[:3, :3], affine[:3, 3]
        self._side = np.linalg.norm(self._axes[0])
        assert np.allclose(
            self._axes.T @ self._axes / self._side**2, np.eye(3), 0, 1e-5
        )
        sigma = np.pad(conductivity, 1)
        around = {  # each node's voxel in which it is a given corner
            c: sigma[
                tuple(slice(1 - k, n - k) for k, n in zip(c, sigma.shape, strict=True))
            ]
            for c in _CORNERS
        }
        used = sum(around.values()) > 0
        self._nodes = np.argwhere(used)
        self._ids = np.full(used.shape, -1, np.int32)
        self._ids[used] = np.arange(len(self._nodes))
        self.matrix = self._assemble({c: own[used] for c, own in around.items()})
        node = self._node_at(ground)
        self.matrix[node, node] *= 2
        self._solver = pyamg.smoothed_aggregation_solver(self.matrix)

    def _assemble(self, around):
        steps = [s for s in product((-1, 0, 1), repeat=3) if np.abs(s).sum() != 1]
        n, ids = len(self._nodes), np.pad(self._ids, 1)
        places = np.ravel_multi_index(self._nodes.T + 1, ids.shape)
        values, columns = np.empty((n, len(steps))), np.empty((n, len(steps)), np.int32)
        for k, step in enumerate(steps):
            shared = (
                own for c, own in around.items() if tuple(np.add(c, step)) in around
            )
            values[:, k] = self._side * _STIFFNESS[np.abs(step).sum()] * sum(shared)
            shift = np.dot(step, ids.strides) // ids.itemsize
            columns[:, k] = np.maximum(ids.ravel()[places + shift], 0)
        starts = len(steps) * np.arange(n + 1, dtype=np.int32)
        matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (n, n))
        matrix.eliminate_zeros()
        return matrix

    def _node_at(self, point):
        place = np.linalg.solve(self._axes, point - self._origin) + 0.5
        return np.sum((self._nodes - place) ** 2, axis=1).argmin()

    def leadfield(self, electrode, voxels):
        """Return an electrode's gain for dipoles at some voxels' centres, (n, 3)."""
        current = np.zeros(len(self._nodes))
        current[self._node_at(electrode)] = 1.0
        potential, failed = self._solver.solve(
            current, tol=1e-6, accel="cg", maxiter=300, return_info=True
        )
        assert not failed
        slopes = sum(
            np.outer(potential[self._ids[tuple((voxels + c).T)]], np.subtract(c, 0.5))
            for c in _CORNERS
        )
        return slopes / 2 @ np.linalg.inv(self._axes)
