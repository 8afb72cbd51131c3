"""The contacts of a grid, in or beside the insulating sheet that carries them."""

import numpy as np

from .._geometry.bodies import bodies_of, outer_surface
from .._geometry.head import AIR, Head, conductors, locate, per_head
from .._geometry.queries import contains, project
from .._geometry.surface import Surface, submesh

THICKEST = 5e-3  # metres
_STEPS = np.arange(0.05e-3, 3e-3, 0.1e-3)  # a sheet may be 0.1 mm thin
_FACING = 0.5  # a cosine, which leaves out the sheet's rim
_LOPSIDED = 0.1  # of the ball's radius; 0.375 on a flat brain, and 0 in a fissure
_RADIUS = 0.02  # metres
_CUBE = np.mgrid[-7:8:2, -7:8:2, -7:8:2].reshape(3, -1).T / 8
_BALL = _RADIUS * _CUBE[np.linalg.norm(_CUBE, axis=1) < 1]


def in_insulator(head: Head, points: np.ndarray) -> np.ndarray:
    """Tell which points lie in an insulator, or in air that the head encloses."""
    region = locate(head, points)
    found, air = ~np.isin(region, conductors(head)), region == AIR
    found[air] = contains(outer_surface(head)[0], points[air])
    return found


def onto_front_face(head: Head, points: np.ndarray) -> np.ndarray:
    """Move the points that are inside a sheet to its face toward the sources."""
    points = points.copy()
    if (walls := _insulated_walls(head)) is None:
        return points
    inside = np.flatnonzero(in_insulator(head, points))
    inside = inside[project(walls, points[inside]).distance > 1e-6]  # or put on a face
    for k, ahead in zip(inside, _toward_sources(head, points[inside]), strict=True):
        gaps = np.linalg.norm(walls.centroids - points[k], axis=1) - walls.radii
        facing = np.flatnonzero((gaps < THICKEST) & (walls.normals @ ahead > _FACING))
        if len(facing):
            face, _ = submesh(walls, facing)
            nearest = project(face, points[[k]], THICKEST)
            if nearest.triangle[0] >= 0:
                points[k] = nearest.points_on(face)[0]
    return points


def behind_insulator(head: Head, points: np.ndarray) -> np.ndarray:
    """Tell which points have an insulator just ahead, on the way to the sources."""
    behind = np.zeros(len(points), bool)
    if (walls := _insulated_walls(head)) is not None:
        nearest = project(walls, points, _STEPS[-1])
        near = np.flatnonzero(nearest.triangle >= 0)
        ahead = _toward_sources(head, points[near])
        paths = points[near, None] + _STEPS[:, None] * ahead[:, None]
        blocked = in_insulator(head, paths.reshape(-1, 3)).reshape(-1, len(_STEPS))
        behind[near] = blocked.any(axis=1) & ahead.any(axis=1)
    return behind


def _toward_sources(head: Head, points: np.ndarray) -> np.ndarray:
    """Return unit vectors to the source tissue nearby, or 0 if it is all around."""
    regions = locate(head, (points[:, None] + _BALL).reshape(-1, 3))
    held = np.isin(regions, head.sources_in).reshape(-1, len(_BALL))
    centers = held @ _BALL / np.maximum(held.sum(axis=1, keepdims=True), 1)
    lengths = np.linalg.norm(centers, axis=1, keepdims=True)
    return centers / np.where(lengths > _LOPSIDED * _RADIUS, lengths, np.inf)


@per_head
def _insulated_walls(head: Head) -> Surface | None:
    """Return the walls of the insulators in a head, facing into the conductors."""
    mesh = head.mesh
    behind, in_front = np.isin(mesh.sides, conductors(head)).T
    bodies = bodies_of(head)
    outer = bodies.on_hull & (bodies.of_triangle == bodies.largest)
    in_air = (mesh.sides == AIR).any(axis=1)
    own = np.flatnonzero((behind != in_front) & ~(outer & in_air))
    return submesh(mesh, own, behind[own])[0] if len(own) else None
