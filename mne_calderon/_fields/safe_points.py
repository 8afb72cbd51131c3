"""Points of a tissue that are far enough from its interfaces to hold a source."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._geometry.head import Head, boundary_of, per_head
from .._geometry.junctions import joined, make_boundary
from .._geometry.queries import contains, project
from .._geometry.surface import Surface

SHALLOW = 0.1  # times the radius of the nearest triangle
_DEPTH = 5e-4  # metres, in a human head; tol holds from there on
_SLACK = 1.05  # how much deeper than needed a point is put
_PUSHES = 6
_DETOUR = 4  # depths; no source goes farther than this in search of room
_MOST_HALVINGS = 12


class Room:
    """The inside of one compartment."""

    def __init__(self, surface: Surface, width: float) -> None:
        self._surface = surface
        self.depth = max(
            min(_DEPTH, width / 300), SHALLOW * float(np.quantile(surface.radii, 0.95))
        )

    def depths(self, points: np.ndarray, within: float) -> np.ndarray:
        """Return the distances to the boundary up to a limit, negative outside."""
        gaps = project(self._surface, points, within).distance
        return np.where(contains(self._surface, points), gaps, -gaps)

    def nearest_safe(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points at the safe depth, or less if a tissue is thin."""
        out, left, depth = points.copy(), np.arange(len(points)), self.depth
        outside = np.maximum(-self.depths(points, np.inf), 0)
        for halvings in range(_MOST_HALVINGS):
            found = self._pushed(points[left], depth)
            cramped = self.depths(found, 2 * depth) < depth
            if cramped.any():
                havens = self._usual_havens if halvings == 0 else self._havens(depth)
                found[cramped] = np.inf
                if havens.n:
                    found[cramped] = havens.data[havens.query(points[left[cramped]])[1]]
            moved = np.linalg.norm(found - points[left], axis=1)
            near = moved <= outside[left] + _DETOUR * self.depth * 2 ** max(
                halvings - 3, 0
            )
            out[left[near]] = found[near]
            left, depth = left[~near], depth / 2
            if len(left) == 0:
                return out
        raise RuntimeError(
            "A tissue that holds sources is too thin for any. Give a smaller precision."
        )

    def _pushed(self, points: np.ndarray, depth: float) -> np.ndarray:
        """Move points straight in from the nearest wall, and again from the next."""
        points, left = points.copy(), np.arange(len(points))
        for _ in range(_PUSHES):
            left = left[self.depths(points[left], 2 * depth) < depth]
            nearest = project(self._surface, points[left])
            feet = nearest.points_on(self._surface)
            inward = -self._surface.normals[nearest.triangle]
            clear = nearest.distance > 1e-3 * depth
            away = (points[left] - feet)[clear] / nearest.distance[clear, None]
            inside = contains(self._surface, points[left[clear]])
            inward[clear] = np.where(inside[:, None], away, -away)
            points[left] = feet + _SLACK * depth * inward
        return points

    def _havens(self, depth: float) -> KDTree:
        """Return the points under the triangles' centroids that have that much room."""
        points = self._surface.centroids - _SLACK * depth * self._surface.normals
        return KDTree(points[self.depths(points, 2 * depth) >= depth])

    @cached_property
    def _usual_havens(self) -> KDTree:
        return self._havens(self.depth)


@per_head
def rooms_of(head: Head) -> dict[int, Room]:
    """Return the room of each compartment that holds sources."""
    width = np.ptp(joined(head).mesh.vertices, axis=0).max()
    return {
        k: Room(make_boundary(head, k, boundary_of(head, k)).surface, width)
        for k in head.sources_in
    }
