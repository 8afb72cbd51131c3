"""Where FreeSurfer closes each white surface, through the callosum and ventricles."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from .._geometry.head import Head

# The kinds of source. From `CORTICAL` on, they are vertices of a cortical surface.
OTHER, GRID, CORTICAL, NEAR_WALL, MEDIAL_WALL = range(5)

# In metres.
_TOUCHING = 2e-3  # elsewhere, two layers of cortex part the white surfaces
_STRAY = 50e-3  # from the middle of the wall; a callosum is some 75 mm long
# How far from that patch, in its plane and across it.
_ON = 2e-3, 5e-3
_NEAR = 20e-3, 25e-3  # takes in the cerebral peduncles
_FEWEST = 10  # vertices that touch
_LINING = 0.2  # of the cortex's boundary; the white matter and the CSF each have more


def at_medial_wall(
    left: np.ndarray, right: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the points on, and those near, the patch where two hemispheres meet."""
    tree = KDTree(right, balanced_tree=False)  # quicker to build
    patch = left[np.isfinite(tree.query(left, distance_upper_bound=_TOUCHING)[0])]
    if len(patch):
        patch = patch[np.linalg.norm(patch - np.median(patch, axis=0), axis=1) < _STRAY]
    if len(patch) < _FEWEST:
        return np.zeros(len(points), bool), np.zeros(len(points), bool)
    center = patch.mean(axis=0)
    axes = np.linalg.svd(patch - center, full_matrices=False)[2]
    rim = ConvexHull((patch - center) @ axes[:2].T, qhull_options="QJ").equations
    local = (points - center) @ axes.T
    beyond = (local[:, :2] @ rim[:, :2].T + rim[:, 2]).max(axis=1)
    offsets = np.column_stack([beyond, np.abs(local[:, 2])])
    on, near = np.all(offsets < np.array([_ON, _NEAR])[:, None], axis=2)
    return on, near


def white_matter(head: Head, compartments: tuple[int, ...]) -> list[int]:
    """List the inner of the tissues that line the cortex, unless there is only one."""
    found = linings(head, compartments)
    return found[:1] if len(found) > 1 else []


def linings(head: Head, compartments: tuple[int, ...]) -> list[int]:
    """List the tissues that line much of the cortex, from the inside out."""
    mesh = head.mesh
    cortex = np.isin(mesh.sides, compartments)
    own = cortex[:, 0] != cortex[:, 1]
    beside = mesh.sides[own][~cortex[own]]
    areas, centroids = mesh.areas[own], mesh.centroids[own]
    radii = np.linalg.norm(centroids - np.average(centroids, 0, areas), axis=1)
    depths = {
        k: np.average(radii[beside == k], weights=areas[beside == k])
        for k in np.unique(beside).tolist()
        if areas[beside == k].sum() > _LINING * areas.sum()
    }
    return sorted(depths, key=depths.__getitem__)
