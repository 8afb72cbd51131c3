"""Turn a mesh into one closed, outward surface, or say where it is not one.

No step renumbers the triangles, and vertices are renumbered only at the end, so that
every index in a message is one of the mesh as given.
"""

import numpy as np
from mne.utils import logger

from .._geometry.crossings import contact_gap, triangles_met
from .._geometry.errors import (
    Faults,
    HeadModelError,
    SurfaceName,
    in_mm,
    list_triangles,
    list_vertices,
)
from .._geometry.surface import (
    Surface,
    distinct_points,
    fans,
    linked_groups,
    paired_sides,
    sides_on_same_edge,
)

# Height over longest side. Collinear points stored in float32 reach this.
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


def check_self_crossing(mesh: Surface, label: SurfaceName) -> None:
    """Refuse a mesh whose triangles meet anywhere but at the corners they share."""
    if ((met := triangles_met(mesh, mesh)) >= 0).any():
        raise _self_crossing_error(mesh, met, label)


def _self_crossing_error(
    surface: Surface, met: np.ndarray, label: SurfaceName
) -> HeadModelError:
    found = np.flatnonzero(met >= 0)
    offsets = surface.corners[found] - surface.centroids[met[found], None]
    heights = np.einsum("tij,tj->ti", offsets, surface.normals[met[found]])
    depths = np.minimum(heights.max(axis=1), -heights.min(axis=1))
    how = (
        f"crosses itself, with triangles up to {1e3 * depths.max():.2g} mm through "
        "others"
        if depths.max() > contact_gap(surface, surface)
        else "touches or folds onto itself"
    )
    return label.error(
        f"{how}: {list_triangles(found)}, near "
        f"{in_mm(surface.centroids[met[found[depths.argmax()]]])}. Smooth it there, or "
        "mesh it again.",
        found,
    )


def keeps_numbering(mesh: Surface, template: Surface) -> bool:
    """Tell whether nearly all triangles join the vertices that the template's do."""
    ours, theirs = (set(map(frozenset, m.triangles.tolist())) for m in (mesh, template))
    same_count = mesh.n_vertices == template.n_vertices
    return same_count and len(ours & theirs) > 0.9 * len(theirs)


def icosahedral_order(mesh: Surface, template: Surface) -> np.ndarray | None:
    """Return a closed mesh's vertex for each of the template's, or None if unlike.

    An icosahedron looks the same from each side of each corner, so any start will do.
    """
    if mesh.n_vertices != template.n_vertices:
        return None
    ours, theirs = _walk(mesh), _walk(template)
    order = np.empty(template.n_vertices, int)
    order[theirs] = ours
    return order if np.array_equal(order[theirs], ours) else None


def _walk(mesh: Surface) -> np.ndarray:
    """List the triangles' corners breadth first, from a vertex with the fewest."""
    across = {}
    for a, b, c in mesh.triangles.tolist():
        across.update({(a, b): c, (b, c): a, (c, a): b})
    start = np.bincount(mesh.triangles.ravel()).argmin()
    edges, met = [next(edge for edge in across if edge[0] == start)], []
    for a, b in edges:
        if (a, b) in across:
            c = across.pop((a, b))
            del across[b, c], across[c, a]
            met.append((a, b, c))
            edges += (b, a), (c, b), (a, c)
    return np.array(met)
