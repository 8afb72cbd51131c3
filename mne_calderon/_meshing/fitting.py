"""Fit the vertices to the anatomy by least squares, where collapses left them rough."""

from functools import partial

import numpy as np

from .._geometry.queries import nearest_on_triangle
from .._geometry.vectors import cross, dot, row, subtract
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges
from .collapses import Samples
from .moves import moved_towards
from .sided_mesh import DraftMesh

_SWEEPS = 4
_RELAXATION = 1.4  # a step of Jacobi's removes only a quarter of the roughest error
_DAMPING = 1.0  # samples; holds a vertex that has few
_SAMPLES_PER_TASK = 20_000


def fit(mesh: DraftMesh, samples: Samples, owners: np.ndarray, gap: float) -> DraftMesh:
    """Move the vertices along the normals; no sample ends up past its tolerance."""
    targets = mesh.vertices.copy()
    for _ in range(_SWEEPS):
        sums = _residuals(targets, mesh.faces, samples.points, owners)
        targets += _RELAXATION * sums[:, :3] / (sums[:, 3:] + _DAMPING)
    return moved_towards(mesh, targets, gap, partial(too_far, samples, owners))


def too_far(samples: Samples, owners: np.ndarray, mesh: DraftMesh) -> np.ndarray:
    """Mark the triangles that are past the tolerance of a sample that they own."""
    far = np.zeros(len(mesh.faces), bool)
    given = *mesh[:2], samples.points, owners, samples.tolerance, far
    map_ranges(_mark_far, given, len(owners), _SAMPLES_PER_TASK)
    return far


@kernel
def _mark_far(
    vertices: np.ndarray,
    triangles: np.ndarray,
    points: np.ndarray,
    owners: np.ndarray,
    tolerance: float,
    far: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for s in range(start, stop):
        i, j, k = row(triangles, owners[s])
        a, b, c = row(vertices, i), row(vertices, j), row(vertices, k)
        if nearest_on_triangle(row(points, s), a, b, c)[1] > tolerance:
            far[owners[s]] = True  # threads share triangles, so none may write False


@kernel
def _residuals(
    vertices: np.ndarray, triangles: np.ndarray, points: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return each vertex's summed offset and weight, shape (n_vertices, 4)."""
    sums = np.zeros((len(vertices), 4))
    for s in range(len(points)):
        t, point = owners[s], row(points, s)
        i, j, k = row(triangles, t)
        a, b, c = row(vertices, i), row(vertices, j), row(vertices, k)
        weights, _ = nearest_on_triangle(point, a, b, c)
        normal = cross(subtract(b, a), subtract(c, a))
        height = dot(subtract(point, a), normal) / dot(normal, normal)
        for corner, vertex in enumerate((i, j, k)):
            sums[vertex, 3] += weights[corner]
            for d in range(3):
                sums[vertex, d] += weights[corner] * height * normal[d]
    return sums
