"""Move vertices as far as they can go without a collision or a needle."""

from collections.abc import Callable

import numpy as np

from .._geometry.vectors import row
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges
from .collisions import Collisions
from .shapes import NEEDLE, quality
from .sided_mesh import DraftMesh, group_rows

_TRIANGLES_PER_TASK = 100_000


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
