"""A head's interfaces as one mesh, in which they share the vertices where they meet."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .head import AIR, Head, boundary_of, per_head
from .surface import Surface
from .topology import distinct_points, linked_groups, sides_on_same_edge


class JoinedMesh(NamedTuple):
    """The triangles of each interface in turn, on vertices that are all distinct."""

    mesh: Surface
    interface: np.ndarray  # (n_triangles,)
    sides: np.ndarray  # (n_triangles, 2): the compartments behind and in front
    vertex_ids: tuple[np.ndarray, ...]  # of each interface's own vertices
    first_triangle: np.ndarray  # (n_interfaces + 1,)

    def triangles_of(self, interface: int) -> slice:
        """Return where an interface's triangles lie in the mesh."""
        return slice(*self.first_triangle[interface : interface + 2].tolist())


@per_head
def joined(head: Head) -> JoinedMesh:
    """Join a head's interfaces. Vertices are numbered as they first appear."""
    surfaces = head.surfaces
    vertices, ids = distinct_points(np.vstack([s.vertices for s in surfaces]))
    vertex_ids = np.split(ids, np.cumsum([s.n_vertices for s in surfaces])[:-1])
    triangles = [own[s.triangles] for own, s in zip(vertex_ids, surfaces, strict=True)]
    counts = [s.n_triangles for s in surfaces]
    interface = np.repeat(np.arange(len(surfaces)), counts)
    return JoinedMesh(
        Surface(vertices, np.vstack(triangles)),
        interface,
        np.column_stack([head.inside, head.outside])[interface],
        tuple(vertex_ids),
        np.cumsum([0, *counts]),
    )


def submesh(
    mesh: Surface, triangles: np.ndarray, turned: np.ndarray | bool = False
) -> tuple[Surface, np.ndarray]:
    """Return some triangles, turned over where marked, and their vertices' indices."""
    corners = mesh.triangles[triangles]
    corners = np.where(np.reshape(turned, (-1, 1)), corners[:, [0, 2, 1]], corners)
    used, local = np.unique(corners, return_inverse=True)
    return Surface(mesh.vertices[used], local.reshape(-1, 3)), used


def split_into_interfaces(
    mesh: Surface, sides: np.ndarray
) -> tuple[tuple[Surface, ...], tuple[int, ...], tuple[int, ...]]:
    """Return the surface, the inside and the outside of each interface of a mesh.

    They are sorted by their compartments, with the air last. Each faces the later of
    its two, unless it is closed and would then face inward.
    """
    ranks = np.where(sides == AIR, sides.max() + 1, sides)
    turned = ranks[:, 0] > ranks[:, 1]
    keys = ranks.min(axis=1) * (ranks.max() + 1) + ranks.max(axis=1)
    found = []
    for key in np.unique(keys):
        own = np.flatnonzero(keys == key)
        surface, _ = submesh(mesh, own, turned[own])
        inside, outside = sides[own[0], :: -1 if turned[own[0]] else 1].tolist()
        closed = not (sides_on_same_edge(surface) % 2).any()
        if closed and outside != AIR and surface.volume < 0:
            surface = Surface(surface.vertices, surface.triangles[:, [0, 2, 1]])
            inside, outside = outside, inside
        found.append((surface, inside, outside))
    surfaces, insides, outsides = zip(*found, strict=True)
    return surfaces, insides, outsides


class Boundary(NamedTuple):
    """Some interfaces around a compartment, as a surface that faces out of it."""

    surface: Surface
    vertex_ids: np.ndarray  # in the joined mesh
    triangle_ids: np.ndarray
    signs: np.ndarray  # (n_triangles,): -1 where the interface faces the other way


def make_boundary(head: Head, compartment: int, interfaces: Iterable[int]) -> Boundary:
    """Put interfaces of a compartment together, in the order given."""
    whole, interfaces = joined(head), list(interfaces)
    ids = np.concatenate([np.r_[whole.triangles_of(k)] for k in interfaces])
    signs = np.where(whole.sides[ids, 0] == compartment, 1, -1)
    if len(interfaces) == 1 and signs[0] == 1:  # with all that it has cached
        (k,) = interfaces
        return Boundary(head.surfaces[k], whole.vertex_ids[k], ids, signs)
    return Boundary(*submesh(whole.mesh, ids, signs < 0), ids, signs)


def closed_parts(head: Head, compartment: int) -> list[dict[int, int]]:
    """Split `boundary_of` a compartment into parts that share no vertex."""
    signs, whole = boundary_of(head, compartment), joined(head)
    n = len(head.surfaces)
    owners = np.concatenate([np.full(len(whole.vertex_ids[k]), k) for k in signs])
    vertices = np.concatenate([whole.vertex_ids[k] for k in signs])
    group = linked_groups(n + whole.mesh.n_vertices, owners, n + vertices)
    parts: dict[int, dict[int, int]] = {}
    for k, sign in signs.items():
        parts.setdefault(group[k], {})[k] = sign
    return list(parts.values())
