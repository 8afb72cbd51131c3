"""The boundaries of compartments, put together from a head's interfaces."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .head import AIR, Head, boundary_of
from .queries import contains
from .surface import Surface, connected_vertices, linked_groups, sheets, submesh

_STEP = 1e-6  # off a triangle, in units of its radius


class Boundary(NamedTuple):
    """Some interfaces around a compartment, as a surface that faces out of it."""

    surface: Surface
    vertex_ids: np.ndarray  # in the head's mesh
    triangle_ids: np.ndarray
    signs: np.ndarray  # (n_triangles,): -1 where the interface faces the other way


def make_boundary(head: Head, compartment: int, interfaces: Iterable[int]) -> Boundary:
    """Put interfaces of a compartment together, in the order given."""
    mesh, interfaces = head.mesh, list(interfaces)
    ids = np.concatenate([np.r_[mesh.triangles_of(k)] for k in interfaces])
    signs = np.where(mesh.sides[ids, 0] == compartment, 1, -1)
    if len(interfaces) == 1 and signs[0] == 1:  # with all that it has cached
        (k,) = interfaces
        return Boundary(head.surfaces[k], mesh.vertex_ids[k], ids, signs)
    return Boundary(*submesh(mesh, ids, signs < 0), ids, signs)


def closed_parts(head: Head, compartment: int) -> list[dict[int, int]]:
    """Split `boundary_of` a compartment into parts that share no vertex."""
    signs, mesh = boundary_of(head, compartment), head.mesh
    n = len(head.surfaces)
    owners = np.concatenate([np.full(len(mesh.vertex_ids[k]), k) for k in signs])
    vertices = np.concatenate([mesh.vertex_ids[k] for k in signs])
    group = linked_groups(n + mesh.n_vertices, owners, n + vertices)
    parts: dict[int, dict[int, int]] = {}
    for k, sign in signs.items():
        parts.setdefault(group[k], {})[k] = sign
    return list(parts.values())


def surface_of(head: Head, compartment: int) -> Surface:
    """Return a compartment's whole boundary, facing out of it."""
    return make_boundary(head, compartment, boundary_of(head, compartment)).surface


def outline(head: Head, compartments: Sequence[int]) -> Surface:
    """Return the boundary of some compartments together, facing out of them."""
    mesh = head.mesh
    behind, in_front = np.isin(mesh.sides, compartments).T
    own = np.flatnonzero(behind != in_front)
    interfaces = np.unique(mesh.interface[own])
    if len(interfaces) == 1 and behind[own].all():
        return head.surfaces[interfaces[0]]  # with its own numbering
    return submesh(mesh, own, in_front[own])[0]


def without_cavities(surface: Surface) -> Surface:
    """Leave out the pieces of a boundary that face inward."""
    corners = surface.triangles
    group = connected_vertices(surface.n_vertices, corners)
    piece = group[corners[:, 0]]
    volumes = np.bincount(piece, np.sum(surface.centroids * surface.area_vectors, 1))
    return submesh(surface, np.flatnonzero(volumes[piece] > 0))[0]


def points_beside(mesh: Surface, triangles: np.ndarray) -> np.ndarray:
    """Return a point just behind each of some triangles, and then one just in front."""
    step = _STEP * mesh.radii[triangles, None] * mesh.normals[triangles]
    centroids = mesh.centroids[triangles]
    return np.vstack([centroids - step, centroids + step])


def wrongly_sided(mesh: Surface, sides: np.ndarray) -> np.ndarray:
    """Mark the triangles whose ``sides`` are not the compartments beside them.

    The compartments must be closed, and must not cross. Nothing changes along a sheet,
    so one triangle of each is tested.
    """
    sheet = sheets(mesh)
    by_area = np.argsort(mesh.areas)
    largest = np.empty(sheet.max() + 1, np.int64)
    largest[sheet[by_area]] = by_area
    points = points_beside(mesh, largest)
    claimed = sides[largest].T.ravel()
    wrong = np.zeros(len(points), bool)
    for compartment in np.setdiff1d(sides, AIR):
        boundary, _ = submesh(mesh, np.flatnonzero((sides == compartment).any(axis=1)))
        wrong |= contains(boundary, points) != (claimed == compartment)
    return wrong[sheet] | wrong[len(largest) + sheet]
