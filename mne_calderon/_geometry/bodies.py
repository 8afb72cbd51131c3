"""The connected pieces of a head's mesh, and what lies around each.

Interfaces between two insulators do not count, and all insulators are alike here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .head import AIR, Head, conductors, per_head, skull_of
from .queries import contains, project
from .surface import Surface, connected_vertices, submesh

_MOST_STEPS = 40  # of a ray; they double in length once it is clear of the wall


@dataclass(frozen=True, eq=False)
class Bodies:
    """Each closed shell is a body, and so is each set of interfaces that meet.

    A body's *hull* is its triangles that face the compartment around it.
    """

    mesh: Surface
    of_vertex: np.ndarray  # -1 where only insulators meet
    of_triangle: np.ndarray
    on_hull: np.ndarray  # (n_triangles,), bool
    faces_air: np.ndarray  # (n_triangles,), bool: an insulator is in front of it
    volumes: np.ndarray  # (n_bodies,): within each hull
    floating: np.ndarray  # (n_bodies,), bool: an insulator surrounds it
    sealed: np.ndarray  # no current crosses its hull: it floats, or is a cavity

    def hull(self, body: int) -> Surface:
        """Return a body's hull, whose triangles may face either way."""
        own = np.flatnonzero(self.on_hull & (self.of_triangle == body))
        return submesh(self.mesh, own)[0]

    def exposed(self, body: int) -> np.ndarray:
        """List the triangles of a floating body's hull that look out of it.

        The others are the walls of sinuses, canals and cavities.
        """
        own = np.flatnonzero(self.on_hull & (self.of_triangle == body))
        hull = self.hull(body)
        rays = self.mesh.normals[own] * np.where(self.faces_air[own], 1, -1)[:, None]
        points = self.mesh.centroids[own] + 0.01 * self.mesh.radii[own, None] * rays
        clear = np.ptp(hull.vertices, axis=0).max() / 4
        left = np.arange(len(own))
        for _ in range(_MOST_STEPS):  # as far as the nearest wall, so through none
            gaps = project(hull, points[left], clear).distance
            left, gaps = left[gaps < clear], gaps[gaps < clear]
            points[left] += gaps[:, None] * rays[left]
        return np.delete(own, left) if len(left) < len(own) else own

    def innermost(self, candidates: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the smallest of some bodies whose hull holds each point, or -1."""
        found = np.full(len(points), -1)
        for body in candidates[np.argsort(-self.volumes[candidates])]:
            found[contains(self.hull(body), points)] = body
        return found

    def conductor_at(self, points: np.ndarray) -> np.ndarray:
        """Label points in conductors so that current can flow between equal labels."""
        floating = np.flatnonzero(self.floating)
        if len(floating) == 1:
            return np.full(len(points), floating[0])
        return self.innermost(floating, points)

    @cached_property
    def largest(self) -> int:
        """The body with the scalp."""
        return int(self.volumes.argmax())

    @cached_property
    def landmarks(self) -> np.ndarray:
        """A vertex of each body, shape (n_bodies, 3)."""
        bodies, first = np.unique(self.of_vertex, return_index=True)
        return self.mesh.vertices[first[bodies >= 0]]


@per_head
def bodies_of(head: Head) -> Bodies:
    """Find the bodies, numbered as their vertices are; shells keep their indices."""
    mesh, sigma = head.mesh, np.append(head.conductivity, 0.0)
    sides = np.where(sigma[mesh.sides] > 0, mesh.sides, AIR)
    live = (sides != AIR).any(axis=1)
    corners = mesh.triangles[live]
    group = connected_vertices(mesh.n_vertices, corners)
    used = np.unique(corners)
    of_vertex = np.full(mesh.n_vertices, -1)
    of_vertex[used] = np.unique(group[used], return_inverse=True)[1]
    body = of_vertex[corners[:, 0]]

    # Of the compartments beside a body, only the one around it has a negative volume.
    a, b, c = mesh.vertices[corners].transpose(1, 0, 2)
    origins = np.zeros((body.max() + 1, 3))
    origins[body] = a
    cones = np.sum((a - origins[body]) * np.cross(b - a, c - a), axis=1) / 6
    volumes = np.zeros((len(origins), len(sigma)))
    np.add.at(volumes, (body, sides[live, 0]), cones)
    np.add.at(volumes, (body, sides[live, 1]), -cones)
    around = volumes.argmin(axis=1)
    around[around == len(sigma) - 1] = AIR

    of_triangle = np.full(mesh.n_triangles, -1)
    of_triangle[live] = body
    on_hull = live & (sides == around[of_triangle, None]).any(axis=1)
    leaky = of_triangle[on_hull & (sides != AIR).all(axis=1)]
    return Bodies(
        mesh,
        of_vertex,
        of_triangle,
        on_hull,
        faces_air=sides[:, 1] == AIR,
        volumes=-volumes.min(axis=1),
        floating=around == AIR,
        sealed=np.bincount(leaky, minlength=len(around)) == 0,
    )


@per_head
def reference_triangles(head: Head) -> np.ndarray:
    """Mark the triangles over which the mean potential of each body is taken.

    They are its hull, less any air cavities that junctions join to it. On their walls V
    is tied to the rest only at a mouth or a junction, so a mean that held them would
    give every electrode's solution a huge part there, whose rounding swamps the rest.
    """
    bodies = bodies_of(head)
    chosen = bodies.on_hull.copy()
    for body in np.flatnonzero(bodies.floating).tolist():
        own = bodies.of_triangle == body
        if np.ptp(head.mesh.interface[own]):
            chosen[own] = False
            chosen[bodies.exposed(body)] = True
    return chosen


@per_head
def outer_surface(head: Head) -> tuple[Surface, np.ndarray]:
    """Return the hulls that float, and the interface of each of their triangles."""
    bodies, mesh = bodies_of(head), head.mesh
    own = np.flatnonzero(bodies.on_hull & bodies.floating[bodies.of_triangle])
    interface = mesh.interface[own]
    surface = head.surfaces[interface[0]]
    if interface[0] != interface[-1] or len(own) != surface.n_triangles:
        surface, _ = submesh(mesh, own)
    return surface, interface


@per_head
def outermost_tissues(head: Head) -> list[int]:
    """List the scalp, first, and any other conductor that lies as open as a scalp does.

    Half of a layer's boundary is its outside. What a cut lays bare has less than a
    third there, unless half of it is gone.
    """
    bodies, mesh = bodies_of(head), head.mesh
    outer, areas = bodies.on_hull & bodies.floating[bodies.of_triangle], mesh.areas
    exposed, shares = {}, {}
    for k in conductors(head):
        own = (mesh.sides == k).any(axis=1)
        exposed[k] = areas[own & outer].sum()
        shares[k] = exposed[k] / areas[own].sum()
    scalp, *others = sorted(exposed, key=lambda k: -exposed[k])
    return [scalp, *(k for k in others if shares[k] > 1 / 3)]


def cranial_cavity(head: Head) -> list[int]:
    """List the compartments inside the skull; none if no bone is known to be there.

    They are those that hold sources, and any whose soft neighbours are mostly such.
    """
    mesh, skull, scalp = head.mesh, skull_of(head), outermost_tissues(head)
    if not skull or set(head.sources_in) & {*skull, *scalp}:
        return []
    contact = np.zeros((len(head.conductivity) + 1,) * 2)  # with the air last
    np.add.at(contact, tuple(mesh.sides.T), mesh.areas)
    contact += contact.T
    inside, outside = list(head.sources_in), [*scalp, AIR]
    left = [
        k for k in range(len(head.conductivity)) if k not in (*inside, *outside, *skull)
    ]
    for _ in range(len(left)):
        leans = contact[:, inside].sum(axis=1) - contact[:, outside].sum(axis=1)
        surest = max(left, key=lambda k: abs(leans[k]))
        (inside if leans[surest] > 0 else outside).append(surest)
        left.remove(surest)
    return sorted(inside)
