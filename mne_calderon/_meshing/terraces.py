"""Level the wide terraces that voxels leave where a surface runs nearly along them.

They are too long for the filter on the voxels' faces, and a filter that reached them
would blur the cortex. So a long filter is tried on the simplified mesh, and its result
is kept where the voxels could not tell the two surfaces apart.
"""

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._runtime.threads import stop_if_cancelled
from .sided_mesh import DraftMesh

# A terrace widens as the root of the voxel, and an edge as that of the precision.
_STEPS = 20  # where those two are equal
_MOST_STEPS = 300
_STEP = 0.35
_PLAUSIBLE = 0.6, 0.85  # of a voxel's step: a change is kept whole, and not at all
_RINGS = 2  # around a change that is too large, none is kept


def levelled(mesh: DraftMesh, voxel_axes: np.ndarray, precision: float) -> np.ndarray:
    """Return new vertices. The columns of ``voxel_axes`` are a voxel's three edges."""
    forward = mesh.sides[:, :1] < mesh.sides[:, 1:]
    surface = Surface(mesh.vertices, np.where(forward, mesh.faces, mesh.faces[:, ::-1]))
    start, end = np.vstack([surface.edges, surface.edges[:, ::-1]]).T
    free = np.ones(surface.n_vertices, bool)
    free[surface.edges[np.bincount(surface.triangle_edges.ravel()) != 2]] = False
    normals = surface.incidence @ surface.area_vectors
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny

    def mean_of(weights: np.ndarray) -> sparse.csr_array:
        totals = np.maximum(np.bincount(start, weights), 1)
        return sparse.csr_array((weights / totals[start], (start, end)))

    # With the normals fixed, the curvature is linear in the heights along them.
    offsets = surface.vertices[end] - surface.vertices[start]
    squares = np.bincount(start, np.sum(offsets**2, axis=1)) / np.bincount(start)
    rises = np.sum(offsets * normals[start], axis=1)
    given = np.bincount(start, rises) / np.bincount(start)
    neighbours, among_free = mean_of(np.ones(len(start))), mean_of(1.0 * free[end])
    free &= among_free.sum(axis=1) > 0
    sizes = np.sqrt(squares)
    voxel = np.linalg.norm(voxel_axes, axis=0).max()
    heights = np.zeros(surface.n_vertices)
    for _ in range(min(round(_STEPS * (voxel / precision) ** 2), _MOST_STEPS)):
        stop_if_cancelled()
        curvature = (given + neighbours @ heights - heights) / squares
        heights += free * _STEP * squares * (curvature - among_free @ curvature)
        np.clip(heights, -sizes, sizes, out=heights)

    # A vertex on a narrow terrace overshoots it, so its neighbours count too.
    changes = np.abs(2 * heights + neighbours @ heights) / 3
    excess = changes / np.maximum(np.abs(normals @ voxel_axes).max(axis=1), voxel / 4)
    for _ in range(_RINGS):
        np.maximum.at(excess, start, excess[end])
    share = neighbours @ np.interp(excess, _PLAUSIBLE, [1, 0])
    return mesh.vertices + (share * heights)[:, None] * normals
