"""Fit the vertices to the anatomy by least squares, where collapses left them rough."""

from functools import partial

import numpy as np

from .._geometry.queries import nearest_on_triangle
from .._geometry.vectors import cross, dot, row, subtract
from .._runtime.jit import kernel
from .collapses import Samples
from .moves import moved_towards
from .sided_mesh import SidedMesh

_SWEEPS = 4
_RELAXATION = 1.4  # a step of Jacobi's removes only a quarter of the roughest error
_DAMPING = 1.0  # samples; holds a vertex that has few


def fit(mesh: SidedMesh, samples: Samples, owners: np.ndarray, gap: float) -> SidedMesh:
    """Move the vertices along the normals; no sample ends up past its tolerance."""
    targets = mesh.vertices.copy()
    for _ in range(_SWEEPS):
        sums, _ = _residuals(targets, mesh.faces, samples.points, owners)
        targets += _RELAXATION * sums[:, :3] / (sums[:, 3:] + _DAMPING)
    return moved_towards(mesh, targets, gap, partial(too_far, samples, owners))


def too_far(samples: Samples, owners: np.ndarray, mesh: SidedMesh) -> np.ndarray:
    """Mark the triangles that are past the tolerance of a sample that they own."""
    return _residuals(*mesh[:2], samples.points, owners)[1] > samples.tolerance


@kernel
def _residuals(
    vertices: np.ndarray, triangles: np.ndarray, points: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices' summed offsets and weights, and the triangles' worst gap."""
    sums, worst = np.zeros((len(vertices), 4)), np.zeros(len(triangles))
    for s in range(len(points)):
        t, point = owners[s], row(points, s)
        i, j, k = row(triangles, t)
        a, b, c = row(vertices, i), row(vertices, j), row(vertices, k)
        weights, gap = nearest_on_triangle(point, a, b, c)
        worst[t] = max(worst[t], gap)
        normal = cross(subtract(b, a), subtract(c, a))
        height = dot(subtract(point, a), normal) / dot(normal, normal)
        for corner, vertex in enumerate((i, j, k)):
            sums[vertex, 3] += weights[corner]
            for d in range(3):
                sums[vertex, d] += weights[corner] * height * normal[d]
    return sums, worst
