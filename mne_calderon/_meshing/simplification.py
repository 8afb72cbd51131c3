"""Collapse edges for as long as the mesh stays near the anatomy, and sound.

Each round collapses edges whose triangles are distinct, so that they can be tried in
parallel, and then undoes those that collide. No result depends on the threads.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.vectors import dot, row, subtract
from .._runtime.jit import kernel
from .._runtime.threads import chunks, parallel_map, progress
from .collapses import Samples, try_collapses
from .collisions import Collisions, is_gone
from .sided_mesh import SidedMesh, group_rows

_SHARE = 0.6  # of the edges that are left to try, the shortest first
_FEW = 0.002  # of the vertices; a round that removes fewer is the last
_EDGES_PER_TASK = 2000
_N_RANKS = 32


class _State(NamedTuple):
    mesh: SidedMesh
    longest: np.ndarray  # (n_vertices,): the longest edge that may be made there
    owners: np.ndarray  # (n_samples,): the triangle that stands for each sample
    refused: np.ndarray  # (n_triangles, 3): the edge that ends at each corner failed


def simplify(
    mesh: SidedMesh, samples: Samples, longest: np.ndarray, gap: float
) -> tuple[SidedMesh, np.ndarray]:
    """Return fewer triangles, and the one that owns each sample.

    The samples are the given vertices, and ``longest`` is the edge allowed at each.
    Triangles that are ``gap`` apart stay so.
    """
    owners = np.empty(len(mesh.vertices), np.int32)
    owners[mesh.faces] = np.arange(len(mesh.faces))[:, None]
    state = _State(mesh, longest, owners, np.zeros(mesh.faces.shape, bool))
    share = _SHARE
    with progress("Simplifying", len(mesh.vertices)) as advance:
        while True:
            before = len(state.mesh.vertices)
            state = _collapse_some(state, samples, gap, share)
            removed = before - len(state.mesh.vertices)
            if removed <= _FEW * before and share == 1:
                advance(before)
                return state.mesh, state.owners
            advance(removed)
            share = _SHARE if removed > 10 * _FEW * before else 1


def _collapse_some(state: _State, samples: Samples, gap: float, share: float) -> _State:
    mesh, longest, owners, refused = state
    star = group_rows(mesh.faces, len(mesh.vertices))
    owned = group_rows(owners[:, None], len(mesh.faces))
    waiting = _candidates(mesh, star, longest, refused, share)
    locked, new_owners = np.zeros(len(mesh.vertices), bool), owners.copy()
    new_sides = mesh.sides.copy()
    all_edges, all_points = [waiting[:0]], [np.zeros((0, 3))]

    def attempt(edges: np.ndarray) -> np.ndarray:
        points = np.empty((len(edges), 3))
        given = *mesh, *star, longest, *samples, *owned
        parallel_map(
            lambda part: try_collapses(
                *given, edges[part], points[part], new_owners, new_sides
            ),
            chunks(len(edges), _EDGES_PER_TASK),
        )
        return points

    while len(waiting):
        edges, waiting = _take_independent(mesh.faces, *star, waiting, locked)
        points = attempt(edges)
        passed = np.isfinite(points[:, 0])
        _refuse(mesh.faces, *star, edges[~passed], refused)
        _lock(mesh.faces, *star, edges[passed], locked)
        all_edges.append(edges[passed])
        all_points.append(points[passed])
    edges, points = np.vstack(all_edges), np.vstack(all_points)
    if len(edges) == 0:
        return state

    after = SidedMesh(mesh.vertices.copy(), mesh.faces.copy(), mesh.sides.copy())
    blame = np.zeros(len(mesh.faces), np.int32)  # each triangle's collapse, from 1
    _apply(*star, edges, points, new_sides, *after, blame)
    collisions, fresh = Collisions(mesh, after, gap), blame > 0
    while len(undone := np.unique(blame[collisions.faulty(after, blame, fresh)])):
        fresh = np.isin(blame, undone, kind="table")
        ends = edges[undone - 1]
        after.vertices[ends] = mesh.vertices[ends]
        after.faces[fresh] = mesh.faces[fresh]
        after.sides[fresh] = mesh.sides[fresh]
        blame[fresh] = 0
        _refuse(mesh.faces, *star, ends, refused)
    return _compacted(*after, longest, owners, new_owners, refused, blame)


def _candidates(
    mesh: SidedMesh,
    star: tuple[np.ndarray, np.ndarray],
    longest: np.ndarray,
    refused: np.ndarray,
    share: float,
) -> np.ndarray:
    """Return a share of the untried edges, roughly from the shortest up."""
    edges, lengths = _open_edges(*mesh[:2], *star, longest, refused)
    if len(edges) == 0:
        return edges
    # A few ranks keep the edges of each in the mesh's order, which suits the caches.
    some = lengths[:: len(lengths) // 5000 + 1]
    limits = np.quantile(some, np.linspace(0, share, _N_RANKS + 1)[1:])
    ranks = np.searchsorted(limits if share < 1 else limits[:-1], lengths)
    start, order = group_rows(ranks[:, None], _N_RANKS + 1)
    return edges[order[: start[_N_RANKS]]]


@kernel
def _open_edges(
    vertices: np.ndarray,
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    longest: np.ndarray,
    refused: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    edges = np.empty((triangles.size // 2, 2), np.int32)
    lengths = np.empty(len(edges))
    seen_from, n = np.full(len(vertices), -1, np.int32), 0
    for u in range(len(vertices)):
        for t in stars[star_start[u] : star_start[u + 1]]:
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                v = max(a, b)
                if min(a, b) == u and seen_from[v] != u and not refused[t, k]:
                    seen_from[v] = u
                    along = subtract(row(vertices, v), row(vertices, u))
                    edges[n, 0], edges[n, 1] = u, v
                    lengths[n] = dot(along, along) / (longest[u] * longest[v])
                    n += 1
    return edges[:n], lengths[:n]


@kernel
def _lock(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    locked: np.ndarray,
) -> None:
    for e in range(len(edges)):
        for end in (edges[e, 0], edges[e, 1]):
            for slot in range(star_start[end], star_start[end + 1]):
                for k in range(3):
                    locked[triangles[stars[slot], k]] = True


@kernel
def _take_independent(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    waiting: np.ndarray,
    locked: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return edges that share no triangle, and those that only they hold up."""
    busy = locked.copy()
    taken, later = np.zeros(len(waiting), np.bool_), np.zeros(len(waiting), np.bool_)
    for e in range(len(waiting)):
        u, v = waiting[e, 0], waiting[e, 1]
        if busy[u] or busy[v]:
            later[e] = not (locked[u] or locked[v])
        else:
            taken[e] = True
            _lock(triangles, star_start, stars, waiting[e : e + 1], busy)
    return waiting[taken], waiting[later]


@kernel
def _refuse(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    refused: np.ndarray,
) -> None:
    for e in range(len(edges)):
        u, v = edges[e, 0], edges[e, 1]
        for t in stars[star_start[u] : star_start[u + 1]]:
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                refused[t, k] |= min(a, b) == u and max(a, b) == v


@kernel
def _apply(
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    points: np.ndarray,
    new_sides: np.ndarray,
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    blame: np.ndarray,
) -> None:
    for e in range(len(edges)):
        u, v = edges[e, 0], edges[e, 1]
        vertices[u, 0], vertices[u, 1], vertices[u, 2] = row(points, e)
        for end in (u, v):
            for t in stars[star_start[end] : star_start[end + 1]]:
                blame[t] = e + 1
                sides[t, 0], sides[t, 1] = new_sides[t, 0], new_sides[t, 1]
                for k in range(3):
                    if triangles[t, k] == v or sides[t, 0] == sides[t, 1]:
                        triangles[t, k] = u


@kernel
def _compacted(
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    longest: np.ndarray,
    owners: np.ndarray,
    new_owners: np.ndarray,
    refused: np.ndarray,
    blame: np.ndarray,
) -> _State:
    """Drop what has collapsed, and let the edges near it be tried again."""
    stays = np.empty(len(triangles), np.bool_)
    used, changed = np.zeros((2, len(vertices)), np.bool_)
    for t in range(len(triangles)):
        stays[t] = not is_gone(triangles, t)
        for k in range(3):
            used[triangles[t, k]] |= stays[t]
            changed[triangles[t, k]] |= blame[t] > 0
    vertex_ids, triangle_ids = np.cumsum(used) - 1, np.cumsum(stays) - 1
    n = triangle_ids[-1] + 1
    mesh = SidedMesh(
        vertices[used], np.empty((n, 3), np.int32), np.empty((n, 2), np.int8)
    )
    state = _State(
        mesh, longest[used], np.empty_like(owners), np.empty((n, 3), np.bool_)
    )
    for t in range(len(triangles)):
        if stays[t]:
            i = triangle_ids[t]
            mesh.sides[i, 0], mesh.sides[i, 1] = sides[t, 0], sides[t, 1]
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                mesh.faces[i, k] = vertex_ids[b]
                state.refused[i, k] = refused[t, k] and not (changed[a] or changed[b])
    for s in range(len(owners)):
        state.owners[s] = triangle_ids[new_owners[s] if blame[owners[s]] else owners[s]]
    return state
