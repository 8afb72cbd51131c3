"""Bring flat triangles nearer the smooth surface through their vertices."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from mne.utils import logger

from .crossings import triangles_met
from .nesting import enclosure
from .surface import Surface
from .topology import fans, next_corner, paired_sides

_CREASE_COSINE = np.cos(np.radians(58))  # between normals; a hexagonal prism is sharp
_STEEPEST_SINE = np.sin(
    np.radians(45)
)  # between an edge and a tangent plane at its end
_TILT_COSINE = np.cos(np.radians(60))  # between a triangle and its parent
_LEAST_AREA_SHARE = 1 / 16  # of the parent's, where flat subdivision gives a quarter
# A bulge must also be safe at this multiple of its height, so that a gap is left.
_SAFETY_FACTOR = 1.5

# The four children of a triangle, from its corners (0 to 2) and its sides (3 to 5).
_CHILDREN = np.array([[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]])


def subdivide(surfaces: Sequence[Surface], smooth: bool) -> tuple[Surface, ...]:
    """Split every triangle of surfaces that do not cross, so that they still do not.

    Triangle ``t`` becomes ``4 t`` to ``4 t + 3``, and the new vertex of edge ``e`` is
    ``n_vertices + e``.
    """
    if not smooth:
        return tuple(_split(surface, 0.0) for surface in surfaces)
    bulges = [_bulges(surface) for surface in surfaces]
    curved = [bulge.any(axis=1) for bulge in bulges]
    # Each pass straightens at least one edge, and with all straight nothing has moved.
    while _straighten(surfaces, bulges, _SAFETY_FACTOR) or _straighten(
        surfaces, bulges, 1.0
    ):
        pass
    for k, bulge in enumerate(bulges):
        if n_straightened := np.sum(curved[k] & ~bulge.any(axis=1)):
            logger.info(
                f"Left {n_straightened} of the {len(bulge)} edges of surface {k} "
                "straight, where it would cross or fold"
            )
    return tuple(map(_split, surfaces, bulges))


def balance(surfaces: Sequence[Surface]) -> tuple[Surface, ...]:
    """Move the vertices so that the triangles straddle the smooth surface.

    A quadratic's mean over a triangle is its mean at the edge midpoints, so each vertex
    moves by the mean bulge around it. Where surfaces would cross or fold, none moves.
    """
    moves = []
    for surface in surfaces:
        bulge = _bulges(surface)[surface.triangle_edges].mean(axis=1)
        weighted = surface.incidence @ (surface.areas[:, None] * bulge)
        moves.append(weighted / (3 * surface.vertex_areas[:, None]))

    def moved(factor: float) -> list[Surface]:
        return [
            Surface(surface.vertices + factor * move, surface.triangles)
            for surface, move in zip(surfaces, moves, strict=True)
        ]

    def hold_unsafe(factor: float) -> bool:
        trials, changed = moved(factor), False
        checks = _crossing(surfaces, trials), _overtaking(surfaces, trials)
        for k, (surface, trial) in enumerate(zip(surfaces, trials, strict=True)):
            tilted = (
                _dot(trial.area_vectors, surface.normals) < _TILT_COSINE * surface.areas
            )
            held = surface.triangles[tilted | checks[0][k] | checks[1][k]]
            changed |= bool(moves[k][held].any())
            moves[k][held] = 0
        return changed

    while hold_unsafe(_SAFETY_FACTOR) or hold_unsafe(1.0):
        pass
    return tuple(moved(1.0))


def _split(surface: Surface, bulge: np.ndarray | float) -> Surface:
    midpoints = surface.vertices[surface.edges].mean(axis=1) + bulge
    nodes = np.hstack([surface.triangles, surface.n_vertices + surface.triangle_edges])
    return Surface(
        np.vstack([surface.vertices, midpoints]), nodes[:, _CHILDREN].reshape(-1, 3)
    )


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


def _bulges(surface: Surface) -> np.ndarray:
    """Return the step from each edge's middle to the smooth surface, (n_edges, 3).

    It is the height of the circular arc that turns as much as the normals at the ends.
    """
    side, twin = paired_sides(surface)
    cosine = _dot(surface.normals[side // 3], surface.normals[twin // 3])
    rounded = cosine > _CREASE_COSINE
    normals = _corner_normals(surface, fans(surface, side[rounded], twin[rounded]))
    start, end = side, next_corner(side)
    corners = surface.corners.reshape(-1, 3)
    chord = corners[end] - corners[start]
    along = _unit(chord)
    start_sine = -_dot(normals[start], along)
    end_sine = _dot(normals[end], along)
    rounded &= np.maximum(abs(start_sine), abs(end_sine)) < _STEEPEST_SINE  # not a tip
    half_turn = np.arcsin(np.where(rounded, (start_sine + end_sine) / 2, 0))
    height = np.linalg.norm(chord, axis=1) / 2 * np.tan(half_turn / 2)
    up = normals[start] + normals[end]
    return height[:, None] * _unit(up - _dot(up, along)[:, None] * along)


def _straighten(
    surfaces: Sequence[Surface], bulges: Sequence[np.ndarray], factor: float
) -> bool:
    """Zero the bulges that are unsafe at a multiple of their height; tell if any."""
    trials = [
        _split(surface, factor * bulge)
        for surface, bulge in zip(surfaces, bulges, strict=True)
    ]
    for find_unsafe in (_folded, _crossing, _overtaking):
        changed = False
        for k, unsafe in enumerate(find_unsafe(surfaces, trials)):
            edges = surfaces[k].triangle_edges[unsafe]
            changed |= bool(bulges[k][edges].any())
            bulges[k][edges] = 0
        if changed:
            return True
    return False


def _folded(parents: Sequence[Surface], trials: Sequence[Surface]) -> list[np.ndarray]:
    """Mark the triangles with a child that is steep or squeezed."""
    unsafe = []
    for parent, trial in zip(parents, trials, strict=True):
        children = trial.area_vectors.reshape(-1, 4, 3)
        shadow = _dot(children, parent.normals[:, None])
        steep = shadow < _TILT_COSINE * trial.areas.reshape(-1, 4)
        squeezed = shadow < _LEAST_AREA_SHARE * parent.areas[:, None]
        unsafe.append((steep | squeezed).any(axis=1))
    return unsafe


def _crossing(
    parents: Sequence[Surface], trials: Sequence[Surface]
) -> list[np.ndarray]:
    """Mark the triangles with a child that meets any surface."""
    unsafe = [np.zeros(parent.n_triangles, bool) for parent in parents]
    for i, j in combinations_with_replacement(range(len(trials)), 2):
        met = triangles_met(trials[i], trials[j])
        children = trials[i].n_triangles // parents[i].n_triangles
        unsafe[i][np.flatnonzero(met >= 0) // children] = True
        unsafe[j][met[met >= 0] // children] = True
    return unsafe


def _overtaking(
    parents: Sequence[Surface], trials: Sequence[Surface]
) -> list[np.ndarray]:
    """Mark the triangles that may have bulged right past a small body."""
    unsafe = [np.zeros(parent.n_triangles, bool) for parent in parents]
    for i, body in np.argwhere(enclosure(parents) != enclosure(trials)):
        offsets = parents[i].centroids - parents[body].vertices[0]
        unsafe[i] |= np.linalg.norm(offsets, axis=1) < 2 * parents[i].radii
    return unsafe
