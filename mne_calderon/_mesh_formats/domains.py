"""A head from domains, each given as the closed surfaces that it is in and out of.

The sides of each triangle are found from where it lies, so windings play no part.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from .._geometry.boundaries import points_beside
from .._geometry.errors import HeadModelError, SurfaceName, WholeMeshName
from .._geometry.head import AIR, Head
from .._geometry.queries import contains
from .._geometry.surface import (
    Surface,
    linked_groups,
    sides_on_same_edge,
    submesh,
    without_repeats,
)
from .._repair.given_mesh import METRES_PER_UNIT, GivenMesh, check_sizes, check_values
from .._repair.interfaces import checked_interfaces
from .._repair.mending import check_areas, check_self_crossing, place_of

_LABEL = WholeMeshName(0)
_LEAST_EXPOSURE = 0.25  # times that of the most exposed domain, to lie as far out


_WIDEST_SEAM = 0.01  # times the shortest edge at a vertex


class Domains(NamedTuple):
    """How patches divide space."""

    interfaces: Mapping[str, Sequence[int]]  # the patches of each closed surface
    is_inside: Mapping[str, Mapping[str, bool]]  # by domain, and then by interface
    air: str


def head_of_domains(
    patches: Sequence[GivenMesh],
    domains: Domains,
    conductivity_of: Callable[[list[str]], Any],
    sources_in: Any,
) -> Head:
    """Join the patches. ``conductivity_of`` gets the domains from the deepest out."""
    mesh = sewn(_in_metres(patches, domains))
    counts = [len(patch.triangles) for patch in patches]
    patch_of = np.repeat(np.arange(len(patches)), counts)
    try:
        check_areas(mesh, _LABEL)
        interfaces = {
            name: _closed(mesh, np.flatnonzero(np.isin(patch_of, own)), name)
            for name, own in domains.interfaces.items()
        }
        check_self_crossing(mesh, _LABEL)
        sides = _domains_beside(mesh, interfaces, domains)
        names = list(domains.is_inside)
        order = _deepest_first(mesh, sides, names.index(domains.air))
        compartment = np.full(len(names), AIR)
        compartment[order] = np.arange(len(order))
        conductivity = conductivity_of([names[k] for k in order])
        arrays = mesh.vertices, mesh.triangles, compartment[sides]
        return checked_interfaces(*arrays, conductivity, "m", sources_in)
    except HeadModelError as error:
        error.meshes = ((mesh.vertices, mesh.triangles),)
        _explain(error, patches)
        raise


def _explain(error: HeadModelError, patches: Sequence[GivenMesh]) -> None:
    """Add to a message which patches hold its triangles."""
    if not any(map(len, error.triangles)):
        return
    starts = np.cumsum([0, *(len(patch.triangles) for patch in patches)])
    holders = np.unique(np.searchsorted(starts, error.triangles[0], "right") - 1)
    places = " and ".join(
        f"{patches[k].name} (which is triangles {starts[k]} to {starts[k + 1] - 1})"
        for k in holders
    )
    error.args = (f"{error} The fault is in {places}.",)


def _in_metres(patches: Sequence[GivenMesh], domains: Domains) -> list[Surface]:
    labels = [SurfaceName(k, patch.name) for k, patch in enumerate(patches)]
    scaled = [
        Surface(
            np.multiply(p.vertices, METRES_PER_UNIT[p.unit], dtype=float), p.triangles
        )
        for p in patches
    ]
    arrays = tuple((patch.vertices, patch.triangles) for patch in scaled)
    try:
        for patch, label in zip(arrays, labels, strict=True):
            check_values(*patch, label)
        # A patch may be tiny, so each interface is measured by its largest.
        largest = [
            max(own, key=lambda k: np.ptp(scaled[k].corners, axis=(0, 1)).max())
            for own in domains.interfaces.values()
        ]
        check_sizes(
            [arrays[k] for k in largest],
            [patches[k].unit for k in largest],
            [labels[k] for k in largest],
        )
    except HeadModelError as error:
        error.meshes = arrays
        raise
    return scaled


def _closed(mesh: Surface, own: np.ndarray, name: str) -> Surface:
    surface, _ = submesh(mesh, own)
    if len(rim := own[(sides_on_same_edge(surface) % 2).any(axis=1)]):
        raise _LABEL.error(
            f"leaves the interface {name} open, at {place_of(mesh, rim)}. List all of "
            "its meshes, which must have the same vertices where they meet.",
            rim,
        )
    return surface


def _domains_beside(
    mesh: Surface, interfaces: Mapping[str, Surface], domains: Domains
) -> np.ndarray:
    """Return the positions of the domains behind and in front, (n_triangles, 2)."""
    points = points_beside(mesh, np.arange(mesh.n_triangles))
    within = {name: contains(surface, points) for name, surface in interfaces.items()}
    holds = np.array(
        [
            np.all([within[name] == side for name, side in bounds.items()], axis=0)
            for bounds in domains.is_inside.values()
        ]
    )
    names = np.array(list(domains.is_inside))
    remedy = "Correct the domains: - is inside an interface, and + outside."
    if len(unclear := np.flatnonzero(holds.sum(axis=0) != 1)):
        claims = holds[:, unclear[0]]
        alike = unclear[(claims == holds[:, unclear].T).all(axis=1)] % mesh.n_triangles
        owners = " and in ".join(names[claims]) or "no domain"
        raise _LABEL.error(
            f"has a region that is in {owners}, beside {place_of(mesh, alike)}. "
            f"{remedy}",
            alike,
        )
    if len(empty := names[~holds.any(axis=1)]):
        raise HeadModelError(f"No point lies in the domain {empty[0]}. {remedy}")
    return holds.argmax(axis=0).reshape(2, -1).T


def _deepest_first(mesh: Surface, sides: np.ndarray, air: int) -> list[int]:
    """Peel the domains off from the air; those that come off together keep their order.

    A domain is exposed by the share of its boundary that is bare, so that a brain is
    deeper than its skull even if it meets the scalp through a hole.
    """
    contact = np.zeros((sides.max() + 1,) * 2)
    np.add.at(contact, tuple(sides.T), mesh.areas)
    contact += contact.T
    peeled = np.arange(len(contact)) == air
    order: list[int] = []
    while not peeled.all():
        exposure = np.where(peeled, -1, contact @ peeled / contact.sum(axis=1))
        layer = exposure >= _LEAST_EXPOSURE * exposure.max()
        order = np.flatnonzero(layer).tolist() + order
        peeled |= layer
    return order


def sewn(patches: Sequence[Surface]) -> Surface:
    """Return the patches' triangles in turn, on vertices that they share."""
    patches = [without_repeats(patch) for patch in patches]
    starts = np.cumsum([0, *(patch.n_vertices for patch in patches[:-1])])
    mesh = Surface(
        np.vstack([patch.vertices for patch in patches]),
        np.vstack([p.triangles + k for p, k in zip(patches, starts, strict=True)]),
    )
    rim = np.unique(mesh.edges[mesh.triangle_edges[sides_on_same_edge(mesh) % 2 == 1]])
    vertices = mesh.vertices.copy()
    if len(rim):
        vertices[rim] = _snapped(
            vertices[rim], _WIDEST_SEAM * _shortest_edges(mesh)[rim]
        )
    if (moves := np.linalg.norm(vertices - mesh.vertices, axis=1)).any():
        logger.info(
            f"Joined the rims of the meshes by moving {np.count_nonzero(moves)} "
            f"vertices, by up to {1e3 * moves.max():.2g} mm"
        )
    return without_repeats(Surface(vertices, mesh.triangles))


def _shortest_edges(mesh: Surface) -> np.ndarray:
    start, end = mesh.vertices[mesh.edges.T]
    shortest = np.full(mesh.n_vertices, np.inf)
    np.minimum.at(shortest, mesh.edges, np.linalg.norm(end - start, axis=1)[:, None])
    return shortest


def _snapped(points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Move points that are within each other's reach onto the first of them."""
    near = KDTree(points).query_ball_point(points, reach)
    first = np.repeat(np.arange(len(points)), [len(found) for found in near])
    second = np.concatenate(near)
    mutual = np.linalg.norm(points[first] - points[second], axis=1) <= reach[second]
    group = linked_groups(len(points), first[mutual], second[mutual])
    return points[np.unique(group, return_index=True)[1]][group]
