"""Turn a mesh into one closed, outward surface, or say where it is not one.

No step renumbers the triangles, and vertices are renumbered only at the end, so that
every index in a message is one of the mesh as given.
"""

import numpy as np
from mne.utils import logger

from .errors import SurfaceName, in_mm, list_triangles, list_vertices
from .faults import Faults
from .surface import Surface
from .topology import (
    distinct_points,
    fans,
    linked_groups,
    paired_sides,
    sides_on_same_edge,
)

# Height over longest side. Collinear points stored in single precision reach this.
_FLATTEST_TRIANGLE = 1e-6
_REPAIR = "in a mesh editor such as MeshLab or Blender"


def mend(vertices: np.ndarray, triangles: np.ndarray, label: SurfaceName) -> Surface:
    """Return the closed surface of a mesh with indices in range and finite corners.

    Its triangles may still be flat, or cross.
    """
    mesh = _merge_repeated_vertices(Surface(vertices, triangles), label)
    _check_edges(mesh, label)
    mesh = _wind_consistently(mesh, label)
    _check_vertices(mesh, label)
    mesh = _drop_unused_vertices(mesh, np.unique(triangles).size, label)
    if mesh.volume < 0:
        logger.info(f"Turned the triangles of {label} to face outward")
        mesh = Surface(mesh.vertices, mesh.triangles[:, [0, 2, 1]])
    return mesh


def place_of(mesh: Surface, triangles: np.ndarray) -> str:
    """Spell out some triangles, and where the first one is."""
    return f"{list_triangles(triangles)}, near {in_mm(mesh.centroids[triangles[0]])}"


def _merge_repeated_vertices(mesh: Surface, label: SurfaceName) -> Surface:
    """Close seams, by merging vertices of open edges that are at the same position."""
    open_edges = mesh.triangle_edges[sides_on_same_edge(mesh) == 1]
    loose = np.unique(mesh.edges[open_edges])
    distinct, ids = distinct_points(mesh.vertices[loose])
    if len(distinct) == len(loose):
        return mesh
    logger.info(f"Merged {len(loose) - len(distinct)} repeated vertices of {label}")
    merged = np.arange(mesh.n_vertices)
    merged[loose] = loose[np.unique(ids, return_index=True)[1]][ids]
    return Surface(mesh.vertices, merged[mesh.triangles])


def flat_triangles(mesh: Surface) -> np.ndarray:
    """Return the triangles that have no area."""
    sides = mesh.corners - np.roll(mesh.corners, 1, axis=1)
    longest_squared = np.einsum("tij,tij->ti", sides, sides).max(axis=1)
    return np.flatnonzero(2 * mesh.areas <= _FLATTEST_TRIANGLE * longest_squared)


def check_areas(mesh: Surface, label: SurfaceName) -> None:
    """Refuse triangles that have no area."""
    if len(flat := flat_triangles(mesh)):
        raise label.error(
            f"has triangles of zero area: {place_of(mesh, flat)}. Collapse or flip "
            f"their edges {_REPAIR}.",
            flat,
        )


def _check_edges(mesh: Surface, label: SurfaceName) -> None:
    faults = Faults()
    n_sides = sides_on_same_edge(mesh)
    crowded = np.flatnonzero((n_sides > 2).any(axis=1))
    if len(crowded):
        complaint = (
            "has non-manifold edges, which more than two triangles share: "
            f"{place_of(mesh, crowded)}. Delete repeated triangles and inner walls "
            f"{_REPAIR}. For compartments that touch, use "
            "make_head_from_interfaces."
        )
        faults.found.append(label.error(complaint, crowded))
    rim = np.flatnonzero((n_sides == 1).any(axis=1))
    if len(rim):
        complaint = (
            f"has holes: {np.sum(n_sides == 1)} edges have a triangle on one side "
            f"only, at {place_of(mesh, rim)}. Close the holes {_REPAIR}."
        )
        faults.found.append(label.error(complaint, rim))
    faults.raise_if_any()


def _wind_consistently(mesh: Surface, label: SurfaceName) -> Surface:
    """Wind all triangles one way, having checked that they form one piece."""
    first, second = paired_sides(mesh)
    left, right, n = first // 3, second // 3, mesh.n_triangles
    piece = linked_groups(n, left, right)
    if piece.any():
        strays = np.flatnonzero(piece != np.bincount(piece).argmax())
        raise label.error(
            f"is in {piece.max() + 1} separate pieces; apart from the largest are "
            f"{place_of(mesh, strays)}. Give each body as a surface of its own, and "
            "delete stray pieces.",
            strays,
        )
    clash = mesh.triangles.ravel()[first] == mesh.triangles.ravel()[second]
    if not clash.any():
        return mesh
    # Item t is the front of triangle t and item n + t its back. Faces that continue
    # each other are linked, which leaves two groups: the two sides of the surface.
    side = linked_groups(
        2 * n,
        np.concatenate([left, left + n]),
        np.concatenate([right + n * clash, right + n * ~clash]),
    )
    if side[0] == side[n]:
        twisted = np.union1d(left[clash], right[clash])
        raise label.error(
            "is one-sided, so it has no inside: its winding cannot be made to agree at "
            f"{place_of(mesh, twisted)}. Mesh it again.",
            twisted,
        )
    turn = side[:n] != np.bincount(side[:n]).argmax()
    logger.info(f"Turned {turn.sum()} triangles of {label} to wind like the others")
    triangles = np.where(turn[:, None], mesh.triangles[:, [0, 2, 1]], mesh.triangles)
    return Surface(mesh.vertices, triangles)


def _check_vertices(mesh: Surface, label: SurfaceName) -> None:
    fan = fans(mesh, *paired_sides(mesh))
    vertex_of_fan = np.empty(fan.max() + 1, np.int64)
    vertex_of_fan[fan] = mesh.triangles.ravel()
    pinched = np.flatnonzero(np.bincount(vertex_of_fan) > 1)
    if len(pinched):
        raise label.error(
            f"touches itself at the non-manifold {list_vertices(pinched)}, near "
            f"{in_mm(mesh.vertices[pinched[0]])}. Split each such vertex and move the "
            f"parts apart {_REPAIR}.",
            np.flatnonzero(np.isin(mesh.triangles, pinched).any(axis=1)),
        )


def _drop_unused_vertices(
    mesh: Surface, n_used_as_given: int, label: SurfaceName
) -> Surface:
    used = np.zeros(mesh.n_vertices, bool)
    used[mesh.triangles] = True
    if used.all():
        return mesh
    if n_unused := mesh.n_vertices - n_used_as_given:
        logger.info(f"Dropped {n_unused} unused vertices of {label}")
    return Surface(mesh.vertices[used], (np.cumsum(used) - 1)[mesh.triangles])
