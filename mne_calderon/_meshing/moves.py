"""Fit vertices to the anatomy, as far as they can go with no collision or needle."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._geometry.queries import nearest_on_triangle
from .._geometry.vectors import cross, dot, row, subtract
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges
from .collapses import Samples
from .collisions import Collisions
from .draft import NEEDLE, DraftMesh, group_rows, quality

_TRIANGLES_PER_TASK = 100_000

_SWEEPS = 4
_RELAXATION = 1.4  # a step of Jacobi's removes only a quarter of the roughest error
_DAMPING = 1.0  # samples; holds a vertex that has few
_SAMPLES_PER_TASK = 20_000


def moved_towards(
    mesh: DraftMesh,
    targets: np.ndarray,
    gap: float,
    forbidden: Callable[[DraftMesh], np.ndarray] | None = None,
) -> DraftMesh:
    """Return a sound mesh with its vertices at the targets, or part of the way.

    ``forbidden`` marks further triangles whose vertices must go less far.
    """
    safe, triangles = mesh.vertices, mesh.faces
    moved = mesh._replace(vertices=targets.copy())
    collisions = Collisions(mesh, group_rows(triangles, len(safe)), moved, gap)
    share = np.ones(len(safe))
    blame, fresh = np.ones(len(triangles), np.int32), np.ones(len(triangles), bool)
    while fresh.any():
        faulty = collisions.faulty(moved, blame, fresh)
        given = safe, moved.vertices, triangles, fresh, faulty
        map_ranges(_mark_needles, given, len(fresh), _TRIANGLES_PER_TASK)
        if forbidden is not None:
            faulty |= forbidden(moved)
        back = np.zeros(len(safe), bool)
        back[triangles[faulty]] = True
        back &= share > 0
        share[back] -= 0.5
        way = targets[back] - safe[back]
        moved.vertices[back] = safe[back] + share[back, None] * way
        fresh = np.logical_or.reduce([back[corner] for corner in triangles.T])
        blame[fresh] = share[triangles[fresh]].any(axis=1)
    return moved


@kernel
def _mark_needles(
    before: np.ndarray,
    after: np.ndarray,
    triangles: np.ndarray,
    fresh: np.ndarray,
    faulty: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        if fresh[t]:
            a, b, c = row(triangles, t)
            old = quality(row(before, a), row(before, b), row(before, c))
            new = quality(row(after, a), row(after, b), row(after, c))
            faulty[t] |= new < min(old, NEEDLE)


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
