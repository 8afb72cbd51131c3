"""Point electrodes: on a surface, inside a compartment, or at an insulating sheet."""

from typing import NamedTuple

import numpy as np

from .._geometry.bodies import (
    bodies_of,
    outer_surface,
    outermost_tissues,
    reference_triangles,
)
from .._geometry.head import AIR, Head, conductors, locate, per_head
from .._geometry.queries import contains, project
from .._geometry.surface import Surface, submesh
from .._integrals.closed_forms import INVERSE_4PI
from .._integrals.enclosure import potential_rows
from .._integrals.unknowns import Potential, layout_of

ON_SURFACE = 1e-9  # metres; nearer than this, rounding decides the side
JUST_INSIDE = 1e-6

THICKEST = 5e-3  # metres
_STEPS = np.arange(0.05e-3, 3e-3, 0.1e-3)  # a sheet may be 0.1 mm thin
_FACING = 0.5  # a cosine, which leaves out the sheet's rim
_LOPSIDED = 0.1  # of the ball's radius; 0.375 on a flat brain, and 0 in a fissure
_RADIUS = 0.02  # metres
_CUBE = np.mgrid[-7:8:2, -7:8:2, -7:8:2].reshape(3, -1).T / 8
_BALL = _RADIUS * _CUBE[np.linalg.norm(_CUBE, axis=1) < 1]


class Electrodes(NamedTuple):
    """Points that lie on the interface ``region``, or else in that compartment."""

    points: np.ndarray  # (n, 3)
    region: np.ndarray  # (n,)
    on_surface: np.ndarray  # (n,), bool

    def select(self, which: slice | np.ndarray) -> "Electrodes":
        """Return some of the electrodes."""
        return Electrodes(*(array[which] for array in self))

    def within(self, compartment: int) -> np.ndarray:
        """Return the indices of those inside a compartment, off its surfaces."""
        return np.flatnonzero(~self.on_surface & (self.region == compartment))

    def just_inside(self, head: Head, which: np.ndarray | bool = True) -> "Electrodes":
        """Move those on a surface a micrometre into a conductor, and off its edges.

        They are then read through the integral representation, not from V there.
        """
        points, region = self.points.copy(), self.region.copy()
        moving = self.on_surface & which
        for k in np.unique(self.region[moving]):
            surface, on = head.surfaces[k], moving & (self.region == k)
            behind = head.inside[k] in conductors(head)
            triangle = project(surface, points[on]).triangle
            off_edges = 2e-3 * (surface.centroids[triangle] - points[on])
            step = -JUST_INSIDE if behind else JUST_INSIDE
            points[on] += off_edges + step * surface.normals[triangle]
            region[on] = head.inside[k] if behind else head.outside[k]
        return Electrodes(points, region, self.on_surface & ~moving)

    def rows(self, head: Head) -> np.ndarray:
        """Return what reads each from the unknowns, shape (n_unknowns, n)."""
        layout = layout_of(head)
        out = np.zeros((layout.size, len(self.points)))
        for k in np.unique(self.region[~self.on_surface]):
            inside = self.within(k)
            out[:, inside] = potential_rows(head, k, self.points[inside])
        for k in np.unique(self.region[self.on_surface]):
            on = np.flatnonzero(self.on_surface & (self.region == k))
            nearest = project(head.surfaces[k], self.points[on])
            corners = head.surfaces[k].triangles[nearest.triangle]
            out[layout.rows[Potential(k)][corners], on[:, None]] = nearest.weights
        return out

    def primary_potential(
        self, head: Head, compartment: int, sources: np.ndarray
    ) -> np.ndarray:
        """Return what unit dipoles add directly, shape (n, 3 axes, n_sources)."""
        out = np.zeros((len(self.points), 3, len(sources)))
        inside = self.within(compartment)
        offsets = self.points[inside, :, None] - sources.T
        # At the electrode itself, zero is the mean over all directions.
        cubes = (
            np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), ON_SURFACE) ** 3
        )
        out[inside] = INVERSE_4PI / head.conductivity[compartment] * offsets / cubes
        return out


def place_electrodes(
    head: Head, points: np.ndarray, on_scalp: np.ndarray | bool
) -> tuple[Electrodes, np.ndarray]:
    """Find where points lie; return them, and how far each was moved.

    Those marked ``on_scalp`` move to the outer surface, and any other in the air or in
    an insulator to the nearest conductor.
    """
    points = np.array(points, dtype=float)
    on_scalp = np.broadcast_to(on_scalp, len(points))
    region, moved = locate(head, points), np.zeros(len(points))
    on_surface = on_scalp | ~np.isin(region, conductors(head))
    if on_scalp.any():
        feet, region[on_scalp] = _onto_scalp(head, points[on_scalp])
        moved[on_scalp] = np.linalg.norm(feet - points[on_scalp], axis=1)
        points[on_scalp] = feet

    contacts = np.flatnonzero(~on_scalp)
    given, astray = points[contacts], on_surface[contacts]
    gaps = np.where(astray, np.inf, ON_SURFACE)
    in_cavity = np.zeros(len(points), bool)
    bodies = bodies_of(head)
    for unknown in layout_of(head).potentials if len(contacts) else ():
        k = unknown.surface
        nearest = project(head.surfaces[k], given, gaps.max())
        nearer = nearest.distance < gaps
        which = contacts[nearer]
        gaps[nearer] = moved[which] = nearest.distance[nearer]
        points[which] = nearest.points_on(head.surfaces[k])[nearer]
        region[which], on_surface[which] = k, True
        triangles = head.mesh.first_triangle[k] + nearest.triangle[nearer]
        in_cavity[which] = (bodies.sealed & ~bodies.floating)[
            bodies.of_triangle[triangles]
        ]
    # On the wall of a cavity, V is known only up to a constant.
    return Electrodes(points, region, on_surface).just_inside(head, in_cavity), moved


def _onto_scalp(head: Head, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest points of the outer surface, and their interfaces.

    That surface takes in the sinuses, whose bone may be nearest a point under the skin.
    """
    mesh, bodies = head.mesh, bodies_of(head)
    outer, interface = outer_surface(head)
    nearest = project(outer, points)
    feet, found = nearest.points_on(outer), interface[nearest.triangle]
    sides = np.column_stack([head.inside, head.outside])[found]
    bare = ~np.isin(sides, outermost_tissues(head)).any(axis=1)
    if bare.any():
        seen = reference_triangles(head) & bodies.floating[bodies.of_triangle]
        outside, _ = submesh(mesh, np.flatnonzero(seen))
        nearest = project(outside, points[bare])
        feet[bare] = nearest.points_on(outside)
        found[bare] = mesh.interface[seen][nearest.triangle]
    return feet, found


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
