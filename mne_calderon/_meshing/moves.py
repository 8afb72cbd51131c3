"""Move vertices as far as they can go without a collision or a needle."""

from collections.abc import Callable

import numpy as np

from .collisions import Collisions
from .shapes import NEEDLE, qualities
from .sided_mesh import SidedMesh


def moved_towards(
    mesh: SidedMesh,
    targets: np.ndarray,
    gap: float,
    forbidden: Callable[[SidedMesh], np.ndarray] | None = None,
) -> SidedMesh:
    """Return a sound mesh with its vertices at the targets, or part of the way.

    ``forbidden`` marks further triangles whose vertices must go less far.
    """
    safe, triangles = mesh.vertices, mesh.faces
    moved = mesh._replace(vertices=targets.copy())
    collisions = Collisions(mesh, moved, gap)
    poorest = np.minimum(qualities(safe, triangles), NEEDLE)
    share = np.ones(len(safe))
    blame, fresh = np.ones(len(triangles), np.int32), np.ones(len(triangles), bool)
    while fresh.any():
        faulty = collisions.faulty(moved, blame, fresh)
        faulty[fresh] |= qualities(moved.vertices, triangles[fresh]) < poorest[fresh]
        if forbidden is not None:
            faulty |= forbidden(moved)
        back = np.zeros(len(safe), bool)
        back[triangles[faulty]] = True
        back &= share > 0
        share[back] -= 0.5
        way = targets[back] - safe[back]
        moved.vertices[back] = safe[back] + share[back, None] * way
        fresh = back[triangles].any(axis=1)
        blame[fresh] = share[triangles[fresh]].any(axis=1)
    return moved
