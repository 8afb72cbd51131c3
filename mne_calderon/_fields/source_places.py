"""Where a head can hold sources, and which places deserve a warning."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._geometry.boundaries import surface_of
from .._geometry.head import AIR, Head, boundary_of, locate, per_head
from .._geometry.queries import contains, project
from .._geometry.surface import Surface
from .._runtime.messages import warn
from .electrodes import ON_SURFACE

_NEAR_CONTACT = 0.002  # metres
SHALLOW = 0.1  # times the radius of the nearest triangle
_DEPTH = 5e-4  # metres, in a human head; tol holds from there on
_SLACK = 1.05  # how much deeper than needed a point is put
_ROOMY = 1.5  # depths; a cortex is twice as thick as this, and a sliver is not
_ROOMY_DETOUR = 12  # depths; with no room that near, the whole tissue is thin
_PUSHES = 6
_DETOUR = 4  # depths; no source goes farther than this in search of room
_MOST_HALVINGS = 12


def source_compartments(head: Head, points: np.ndarray) -> np.ndarray:
    """Return each point's compartment; `AIR` on a surface or outside ``sources_in``."""
    compartments = locate(head, points)
    compartments[~np.isin(compartments, head.sources_in)] = AIR
    for k in _surfaces_around_sources(head):
        compartments[project(head.surfaces[k], points, ON_SURFACE).triangle >= 0] = AIR
    return compartments


def nearest_inside(head: Head, compartment: int, points: np.ndarray) -> np.ndarray:
    """Return points of a compartment nearby, not `too_shallow` if it has the room."""
    gaps = np.full(len(points), np.inf)
    feet, centroids, inward = np.zeros((3, len(points), 3))
    for k, sign in boundary_of(head, compartment).items():
        surface = head.surfaces[k]
        nearest = project(surface, points)
        nearer = nearest.distance < gaps
        triangle = nearest.triangle[nearer]
        gaps[nearer] = nearest.distance[nearer]
        feet[nearer] = nearest.points_on(surface)[nearer]
        centroids[nearer] = surface.centroids[triangle]
        depths = 2 * SHALLOW * surface.radii[triangle, None]
        inward[nearer] = -sign * depths * surface.normals[triangle]
    inside = feet + inward
    for _ in range(16):  # in a narrow place: less deep, and away from the edges
        astray = source_compartments(head, inside) != compartment
        if not astray.any():
            return inside
        feet[astray] = (feet + centroids)[astray] / 2
        inward[astray] /= 2
        inside[astray] = (feet + inward)[astray]
    raise RuntimeError(
        "The refined head has no room for some sources. Raise mindist, or leave out "
        "refine and balance."
    )


def _surfaces_around_sources(head: Head) -> set[int]:
    return {
        k for compartment in head.sources_in for k in boundary_of(head, compartment)
    }


def vertices_around_sources(head: Head) -> np.ndarray:
    """Return the vertices of the surfaces that bound a source compartment."""
    return np.vstack(
        [head.surfaces[k].vertices for k in _surfaces_around_sources(head)]
    )


def too_shallow(head: Head, points: np.ndarray) -> np.ndarray:
    """Tell which points are too near a surface for a gradient to be trusted."""
    shallow = np.zeros(len(points), bool)
    for surface in head.surfaces:
        nearest = project(surface, points, SHALLOW * surface.radii.max())
        limit = SHALLOW * surface.radii[nearest.triangle]
        shallow |= (nearest.triangle >= 0) & (nearest.distance < limit)
    return shallow


def warn_of_shallow_points(head: Head, points: np.ndarray, quantity: str) -> None:
    """Count the points that are `too_shallow`."""
    if (shallow := too_shallow(head, points)).any():
        warn(
            f"{shallow.sum()} of {len(points)} points are nearer a surface than "
            f"{SHALLOW:g} times the radius of its triangles. Their {quantity} may be "
            "off by 10% or more. Keep them deeper, or refine the head."
        )


def warn_of_points_at_contacts(points: np.ndarray, contacts: np.ndarray) -> None:
    """Count the points that are too near an electrode for the model to mean much."""
    gaps, _ = KDTree(contacts).query(points, distance_upper_bound=_NEAR_CONTACT)
    if n_near := np.isfinite(gaps).sum():
        warn(
            f"{n_near} of {len(points)} points lie within {1e3 * _NEAR_CONTACT:g} mm "
            "of an electrode contact. Point dipoles and point contacts mean little "
            "there, and give very large values. Consider leaving those points out."
        )


class Interior:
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
                deep = (
                    self._usual_deep_points
                    if halvings == 0
                    else self._deep_points(depth)
                )
                found[cramped] = np.inf
                if deep.n:
                    found[cramped] = deep.data[deep.query(points[left[cramped]])[1]]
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

    def nearest_roomy(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that are not in a sliver, unless they are far."""
        depth = _ROOMY * self.depth
        found = self._pushed(points, depth)
        cramped = np.flatnonzero(self.depths(found, 2 * depth) < depth)
        gaps, nearest = self._roomy_points.query(points[cramped])
        gaps -= project(self._surface, points[cramped]).distance
        near = gaps <= _ROOMY_DETOUR * self.depth
        found[cramped[near]] = self._roomy_points.data[nearest[near]]
        found[cramped[~near]] = self.nearest_safe(points[cramped[~near]])
        return found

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

    def _deep_points(self, depth: float) -> KDTree:
        """Return the points under the triangles' centroids that have that much room."""
        points = self._surface.centroids - _SLACK * depth * self._surface.normals
        return KDTree(points[self.depths(points, 2 * depth) >= depth])

    @cached_property
    def _usual_deep_points(self) -> KDTree:
        return self._deep_points(self.depth)

    @cached_property
    def _roomy_points(self) -> KDTree:
        return self._deep_points(_ROOMY * self.depth)


@per_head
def interiors_of(head: Head) -> dict[int, Interior]:
    """Return the interior of each compartment that holds sources."""
    width = np.ptp(head.mesh.vertices, axis=0).max()
    return {k: Interior(surface_of(head, k), width) for k in head.sources_in}
