"""How a surface is folded. As in FreeSurfer, sulci are positive and gyri negative."""

import numpy as np

from .mesh import Mesh, dots

_CURVATURE_BLURS = 3
_FLATTENING, _FLATTENINGS = 6, 25  # blurs in each step, and steps


def curvature(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    """Return the mean curvature, in 1 / voxels, from how the normals spread."""
    normals = mesh.normals(vertices)

    def spread(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Average the product of two differences over each vertex's edges."""
        products = dots(first, second)
        mixed = dots(first, mesh.average @ second) + dots(second, mesh.average @ first)
        return mesh.blurred(
            products + mesh.average @ products - mixed, _CURVATURE_BLURS
        )

    return -spread(normals, vertices) / spread(vertices, vertices)


def sulcal_depth(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    """Return how far each vertex moves outward while the folds are smoothed away."""
    depth = np.zeros(len(vertices))
    for _ in range(_FLATTENINGS):
        smoother = mesh.blurred(vertices, _FLATTENING)
        depth += dots(smoother - vertices, mesh.normals(smoother))
        vertices = smoother
    return depth - depth.mean()
