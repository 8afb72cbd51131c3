"""Where a head can hold sources, and which places deserve a warning."""

import numpy as np
from mne.utils import warn
from scipy.spatial import KDTree

from .._geometry.head import AIR, Head, boundary_of, locate, per_head
from .._geometry.queries import project
from .electrodes import ON_SURFACE
from .safe_points import SHALLOW
from .tissue_sources import (
    OTHER,
    PlacedSources,
    choose_tissues,
    place_in_tissues,
    report_moves,
    skull_surface,
)

_NEAR_CONTACT = 0.002  # metres


def source_compartments(head: Head, points: np.ndarray) -> np.ndarray:
    """Return each point's compartment; `AIR` on a surface or outside ``sources_in``."""
    compartments = locate(head, points)
    compartments[~np.isin(compartments, head.sources_in)] = AIR
    for k in _surfaces_around_sources(head):
        compartments[project(head.surfaces[k], points, ON_SURFACE).triangle >= 0] = AIR
    return compartments


def holds_sources(
    head: Head, points: np.ndarray, kinds: np.ndarray | int
) -> np.ndarray:
    """Tell which points `place_sources` finds a place for."""
    if head.anatomy is not None:
        return choose_tissues(head, points, kinds)[1] != AIR
    return source_compartments(head, points) != AIR


def within_mindist(head: Head, points: np.ndarray, mindist: float) -> np.ndarray:
    """Tell which points are too near the skull; for shells, a vertex, as in MNE."""
    if head.anatomy is not None:
        return project(skull_surface(head), points, mindist).triangle >= 0
    return _vertex_tree(head).query(points, distance_upper_bound=mindist)[0] < mindist


@per_head
def _vertex_tree(head: Head) -> KDTree:
    return KDTree(vertices_around_sources(head))


def place_sources(
    given: Head, solved: Head, points: np.ndarray, kinds: np.ndarray | int = OTHER
) -> PlacedSources:
    """Keep each source in its compartment, if refinement moved a surface over it.

    A head from an MRI also takes sources that are on an interface, or just outside.
    """
    if given.anatomy is not None:
        return place_in_tissues(given, solved, points, kinds)
    compartments = source_compartments(solved, points)
    placed = PlacedSources(points.copy(), compartments, np.zeros(len(points)))
    if given is not solved:
        own = source_compartments(given, points)
        for k in np.unique(own[own != AIR]).tolist():
            left = np.flatnonzero((own == k) & (compartments != k))
            placed.points[left] = _nearest_inside(solved, k, points[left])
            compartments[left] = k
        placed.moved[:] = np.linalg.norm(placed.points - points, axis=1)
    return placed


def _nearest_inside(head: Head, compartment: int, points: np.ndarray) -> np.ndarray:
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


def report_places(head: Head, placed: PlacedSources) -> None:
    """Count the sources that `place_sources` moved, or left too near a surface."""
    points, _, moved = placed
    if head.anatomy is not None:
        report_moves(moved)
        return
    if moved.any():
        warn(
            f"{np.count_nonzero(moved)} of {len(moved)} sources lie in the head as "
            "given, but outside the surface that refine or balance made of it. They "
            f"are kept, and evaluated just inside it, up to {1e3 * moved.max():.1f} mm "
            "away. A larger mindist drops them."
        )
    warn_of_shallow_points(head, points, "leadfield")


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
