"""Whether the compartments really lie on the sides of the triangles that name them."""

import numpy as np

from .head import AIR
from .junctions import submesh
from .queries import contains
from .surface import Surface
from .topology import sheets

_STEP = 1e-6  # off a triangle, in units of its radius


def points_beside(mesh: Surface, triangles: np.ndarray) -> np.ndarray:
    """Return a point just behind each of some triangles, and then one just in front."""
    step = _STEP * mesh.radii[triangles, None] * mesh.normals[triangles]
    centroids = mesh.centroids[triangles]
    return np.vstack([centroids - step, centroids + step])


def wrongly_sided(mesh: Surface, sides: np.ndarray) -> np.ndarray:
    """Mark the triangles, of closed compartments that do not cross, whose sides lie.

    Nothing changes along a sheet, so one triangle answers for each.
    """
    sheet = sheets(mesh)
    by_area = np.argsort(mesh.areas)
    largest = np.empty(sheet.max() + 1, np.int64)
    largest[sheet[by_area]] = by_area
    points = points_beside(mesh, largest)
    claimed = sides[largest].T.ravel()
    wrong = np.zeros(len(points), bool)
    for compartment in np.setdiff1d(sides, AIR):
        boundary, _ = submesh(mesh, np.flatnonzero((sides == compartment).any(axis=1)))
        wrong |= contains(boundary, points) != (claimed == compartment)
    return wrong[sheet] | wrong[len(largest) + sheet]
