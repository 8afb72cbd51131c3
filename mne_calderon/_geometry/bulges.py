"""Where the smooth surface through a mesh's vertices passes each of its edges."""

import numpy as np

from .boundaries import closed_parts, make_boundary
from .head import AIR, Head
from .surface import Surface
from .topology import fans, next_corner, paired_sides

_CREASE_COSINE = np.cos(np.radians(58))  # between normals; a hexagonal prism is sharp
_STEEPEST_SINE = np.sin(np.radians(45))  # between an edge and the tangent at its end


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
