"""Bring flat triangles nearer the smooth surface through their vertices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from .boundaries import closed_parts, make_boundary, wrongly_sided
from .crossings import triangles_met
from .head import AIR, Head, InterfaceMesh
from .surface import Surface, fans, next_corner, paired_sides

_TILT_COSINE = np.cos(np.radians(60))  # between a triangle and its parent
_LEAST_AREA_SHARE = 1 / 4  # of what it would have if nothing moved
# A move must also be safe at this multiple of its length, so that a gap is left.
_SAFETY_FACTOR = 1.5

# The four children of a triangle, from its corners (0 to 2) and its sides (3 to 5).
_CHILDREN = np.array([[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]])

_CREASE_COSINE = np.cos(np.radians(58))  # between normals; a hexagonal prism is sharp
_STEEPEST_SINE = np.sin(np.radians(45))  # between an edge and the tangent at its end


def subdivide(head: Head, smooth: bool) -> InterfaceMesh:
    """Split every triangle of a head's interfaces, so that they still do not cross.

    Triangle ``t`` becomes ``4 t`` to ``4 t + 3``, and the new vertex of edge ``e`` is
    ``n_vertices + e``. Interfaces that share an edge share its new vertex.
    """
    mesh = head.mesh
    bulges = np.zeros((len(mesh.edges), 3))
    if smooth:
        bulges = edge_bulges(head)
        n_curved = bulges.any(axis=1).sum()
        _cancel_unsafe(mesh, bulges, mesh.triangle_edges, _split)
        if n_straightened := n_curved - bulges.any(axis=1).sum():
            logger.info(
                f"Left {n_straightened} of the {len(bulges)} edges straight, where a "
                "surface would cross or fold"
            )
    vertex_ids = []
    for k, surface in enumerate(mesh.surfaces):
        edges = np.empty(len(surface.edges), np.int64)
        edges[surface.triangle_edges] = mesh.triangle_edges[mesh.triangles_of(k)]
        vertex_ids.append(np.append(mesh.vertex_ids[k], mesh.n_vertices + edges))
    sides = mesh.sides.repeat(4, axis=0)
    return InterfaceMesh.numbered(_split(mesh, bulges), sides, vertex_ids)


def balance(head: Head) -> InterfaceMesh:
    """Move the vertices so that the triangles straddle the smooth surface.

    A quadratic's mean over a triangle is its mean at the edge midpoints, so each vertex
    moves by the mean bulge around it. Where surfaces would cross or fold, none moves.
    """
    mesh = head.mesh
    bulges = edge_bulges(head)[mesh.triangle_edges].mean(axis=1)
    moves = mesh.incidence @ (mesh.areas[:, None] * bulges)
    moves /= 3 * mesh.vertex_areas[:, None]
    _cancel_unsafe(mesh, moves, mesh.triangles, _moved)
    return replace(mesh, vertices=mesh.vertices + moves)


def _split(surface: Surface, bulges: np.ndarray) -> Surface:
    midpoints = surface.vertices[surface.edges].mean(axis=1) + bulges
    nodes = np.hstack([surface.triangles, surface.n_vertices + surface.triangle_edges])
    return Surface(
        np.vstack([surface.vertices, midpoints]), nodes[:, _CHILDREN].reshape(-1, 3)
    )


def _moved(surface: Surface, moves: np.ndarray) -> Surface:
    return Surface(surface.vertices + moves, surface.triangles)


def _cancel_unsafe(
    parent: InterfaceMesh,
    moves: np.ndarray,
    moves_of_triangle: np.ndarray,
    apply: Callable[[Surface, np.ndarray], Surface],
) -> None:
    """Zero, in place, the moves of triangles that would fold, cross or overtake."""

    def cancel_some(factor: float) -> bool:
        trial = apply(parent, factor * moves)
        for find_unsafe in (_folded, _crossing, _overtaking):
            unsafe = moves_of_triangle[find_unsafe(parent, trial)]
            if moves[unsafe].any():
                moves[unsafe] = 0
                return True
        return False

    # Each pass cancels at least one move, and with none left the head is as it was.
    while cancel_some(_SAFETY_FACTOR) or cancel_some(1.0):
        pass


def _folded(parent: InterfaceMesh, trial: Surface) -> np.ndarray:
    """Mark the triangles with a child that is steep or squeezed."""
    children = trial.area_vectors.reshape(parent.n_triangles, -1, 3)
    shadow = np.einsum("tcd,td->tc", children, parent.normals)
    steep = shadow < _TILT_COSINE * trial.areas.reshape(shadow.shape)
    squeezed = shadow < _LEAST_AREA_SHARE / shadow.shape[1] * parent.areas[:, None]
    return (steep | squeezed).any(axis=1)


def _crossing(parent: InterfaceMesh, trial: Surface) -> np.ndarray:
    """Mark the triangles with a child that meets any other."""
    met = triangles_met(trial, trial).reshape(parent.n_triangles, -1)
    return met.max(axis=1) >= 0


def _overtaking(parent: InterfaceMesh, trial: Surface) -> np.ndarray:
    """Mark the triangles that may have moved right past a small body."""
    sides = np.repeat(parent.sides, trial.n_triangles // parent.n_triangles, axis=0)
    overtaken = trial.centroids[wrongly_sided(trial, sides)]
    return KDTree(overtaken).query(parent.centroids)[0] < 2 * parent.radii


def edge_bulges(head: Head) -> np.ndarray:
    """Return the step from each edge's middle to the smooth surface, (n_edges, 3).

    The edges are those of the head's mesh. A junction is a crease of some compartments'
    boundaries and not of others, so each edge follows the smoothest that it is on.
    """
    mesh = head.mesh
    parts = {
        tuple(part): compartment
        for compartment in (AIR, *range(len(head.conductivity)))
        for part in closed_parts(head, compartment)
    }
    bulges = np.zeros((len(mesh.edges), 3))
    smoothest = np.full(len(mesh.edges), -np.inf)
    keys = mesh.edges @ [mesh.n_vertices, 1]
    for interfaces, compartment in parts.items():
        boundary = make_boundary(head, compartment, interfaces)
        ends, bulge, smoothness = _bulges(boundary.surface)
        ends = np.sort(boundary.vertex_ids[ends], axis=1)
        edges = np.searchsorted(keys, ends @ [mesh.n_vertices, 1])
        better = smoothness > smoothest[edges]
        bulges[edges[better]] = bulge[better]
        smoothest[edges[better]] = smoothness[better]
    return bulges


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sum(a * b, axis=-1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _corner_normals(surface: Surface, fan: np.ndarray) -> np.ndarray:
    """Return the normal of each corner's fan, shape (3 n_triangles, 3).

    The weights are those of N. Max, J. Graphics Tools 4 (1999), which are exact for a
    vertex that lies on a sphere with its neighbours.
    """
    ahead = np.roll(surface.corners, -1, axis=1) - surface.corners
    squared = np.sum(ahead**2, axis=2)
    weights = 1 / (squared * np.roll(squared, 1, axis=1))
    terms = (weights[..., None] * surface.area_vectors[:, None]).reshape(-1, 3)
    sums = np.column_stack([np.bincount(fan, component) for component in terms.T])
    return _unit(sums)[fan]


def _bulges(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ends, the bulge and the smoothness of a closed surface's edges.

    A bulge is the height of the arc that turns as much as the normals at the ends.
    """
    side, twin = paired_sides(surface)
    cosine = _dot(surface.normals[side // 3], surface.normals[twin // 3])
    rounded = cosine > _CREASE_COSINE
    normals = _corner_normals(surface, fans(surface, side[rounded], twin[rounded]))
    start, end = side, next_corner(side)
    ends = surface.triangles.ravel()[np.column_stack([start, end])]
    on_crease = np.isin(ends, ends[~rounded])  # the normals there are one-sided
    smoothness = cosine + 4 * rounded - on_crease.sum(axis=1)
    corners = surface.corners.reshape(-1, 3)
    chord = corners[end] - corners[start]
    along = _unit(chord)
    start_sine = -_dot(normals[start], along)
    end_sine = _dot(normals[end], along)
    rounded &= np.maximum(abs(start_sine), abs(end_sine)) < _STEEPEST_SINE  # not a tip
    half_turn = np.arcsin(np.where(rounded, (start_sine + end_sine) / 2, 0))
    height = np.linalg.norm(chord, axis=1) / 2 * np.tan(half_turn / 2)
    up = normals[start] + normals[end]
    bulge = height[:, None] * _unit(up - _dot(up, along)[:, None] * along)
    return ends, bulge, smoothness
