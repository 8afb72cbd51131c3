"""Collapse edges for as long as the mesh stays near the anatomy, and sound.

Each round collapses edges whose triangles are distinct, so that they can be tried in
parallel, and then undoes those that collide. No result depends on the threads.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.vectors import dot, row, subtract
from .._runtime.jit import inlined, kernel
from .._runtime.progress import progress
from .._runtime.threads import map_ranges, parallel_map, side_by_side
from .collapses import Samples, try_collapses
from .collisions import Collisions
from .draft import DraftMesh, Stars, corners_of, group_rows, is_gone

_VERTICES_PER_TASK = 20_000
_N_RANKS = 32

_SHARE = 0.6  # of the edges that are left to try, the shortest first
_FEW = 0.002  # of the vertices; a round that removes fewer is the last
_EDGES_PER_TASK = 8000
_SAMPLES_PER_TASK = 4000
_ROWS_PER_TASK = 100_000


def candidates(
    mesh: DraftMesh, star: Stars, longest: np.ndarray, refused: np.ndarray, share: float
) -> np.ndarray:
    """Return a share of the untried edges, roughly from the shortest up."""
    given = *mesh[:2], *star, longest, refused
    parts = map_ranges(_open_edges, given, len(mesh.vertices), _VERTICES_PER_TASK)
    lengths = np.concatenate([own for _, own in parts])
    if len(lengths) == 0:
        return parts[0][0]
    # A few ranks keep the edges of each in the mesh's order, which suits the caches.
    some = lengths[:: len(lengths) // 5000 + 1]
    limits = np.quantile(some, np.linspace(0, share, _N_RANKS + 1)[1:])

    def by_rank(part: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        ranks = _ranks(limits if share < 1 else limits[:-1], part[1])
        start, order = group_rows(ranks[:, None], _N_RANKS + 1)
        return np.split(part[0].take(order, axis=0), start[1:-1])

    ranked = parallel_map(by_rank, parts)
    return np.vstack([part[rank] for rank in range(_N_RANKS) for part in ranked])


@kernel
def _ranks(limits: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Count the limits under each length, several times faster than a search."""
    ranks = np.zeros(len(lengths), np.int32)
    for e in range(len(lengths)):
        for k in range(len(limits)):
            ranks[e] += limits[k] < lengths[e]
    return ranks


@kernel
def _open_edges(
    vertices: np.ndarray,
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    longest: np.ndarray,
    refused: np.ndarray,
    start: int,
    stop: int,
) -> tuple[np.ndarray, np.ndarray]:
    edges = np.empty((2 * (star_start[stop] - star_start[start]) + 1, 2), np.uint32)
    n = 0
    for u in range(start, stop):
        first = listed = n
        for slot in range(star_start[u], star_start[u + 1]):
            t = stars[slot]
            corners = corners_of(triangles, t)
            for k in range(3):
                a, b = corners[k - 1], corners[k]
                edges[np.uint64(listed), 1] = max(a, b)
                listed += (min(a, b) == u) > refused[t, k]
        for e in range(first, listed):  # each is there once for each of its triangles
            v, is_new = edges[np.uint64(e), 1], True
            for earlier in range(first, n):
                is_new &= edges[np.uint64(earlier), 1] != v
            edges[np.uint64(n), 0], edges[np.uint64(n), 1] = u, v
            n += is_new
    lengths = np.empty(n)
    for e in range(n):
        u, v = edges[e, 0], edges[e, 1]
        along = subtract(row(vertices, v), row(vertices, u))
        lengths[e] = dot(along, along) / (longest[u] * longest[v])
    return edges[:n], lengths


@kernel
def lock(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    locked: np.ndarray,
) -> None:
    """Mark the vertices of the triangles around some edges."""
    for e in range(len(edges)):
        _lock_one(triangles, star_start, stars, edges[e, 0], edges[e, 1], locked)


@inlined
def _lock_one(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    u: int,
    v: int,
    locked: np.ndarray,
) -> None:
    for end in (u, v):
        for slot in range(star_start[end], star_start[end + 1]):
            a, b, c = corners_of(triangles, stars[slot])
            locked[a] = locked[b] = locked[c] = True


@kernel
def take_independent(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    waiting: np.ndarray,
    locked: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return edges that share no triangle, and those that only they hold up."""
    busy = locked.copy()
    taken, later = np.empty_like(waiting), np.empty_like(waiting)
    n_taken = n_later = 0
    for e in range(len(waiting)):
        u, v = waiting[e, 0], waiting[e, 1]
        if busy[u] or busy[v]:
            later[n_later, 0], later[n_later, 1] = u, v
            n_later += not (locked[u] | locked[v])
        else:
            taken[n_taken, 0], taken[n_taken, 1] = u, v
            n_taken += 1
            _lock_one(triangles, star_start, stars, u, v, busy)
    return taken[:n_taken], later[:n_later]


@kernel
def refuse(
    triangles: np.ndarray,
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    refused: np.ndarray,
) -> None:
    """Mark some edges in each triangle that has them."""
    for e in range(len(edges)):
        u, v = edges[e, 0], edges[e, 1]
        for t in stars[star_start[u] : star_start[u + 1]]:
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                refused[t, k] |= min(a, b) == u and max(a, b) == v


class _State(NamedTuple):
    mesh: DraftMesh
    longest: np.ndarray  # (n_vertices,): the longest edge that may be made there
    owners: np.ndarray  # (n_samples,): the triangle that stands for each sample
    refused: np.ndarray  # (n_triangles, 3): the edge that ends at each corner failed


def simplify(
    mesh: DraftMesh, samples: Samples, longest: np.ndarray, gap: float
) -> tuple[DraftMesh, np.ndarray]:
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

    def queue() -> tuple[Stars, np.ndarray]:
        star = group_rows(mesh.faces, len(mesh.vertices))
        return star, candidates(mesh, star, longest, refused, share)

    (star, waiting), owned, (new_owners, new_sides), after = side_by_side(
        queue,
        lambda: group_rows(owners[:, None], len(mesh.faces)),
        lambda: (owners.copy(), mesh.sides.copy()),
        lambda: DraftMesh(*map(np.copy, mesh)),
    )
    locked = np.zeros(len(mesh.vertices), bool)
    given = *mesh, *star, longest, *samples, *owned

    def attempt(
        edges: np.ndarray, order: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray]:
        own, points = edges.take(order[start:stop], axis=0), np.empty((stop - start, 3))
        try_collapses(*given, own, points, new_owners, new_sides)
        passed = np.isfinite(points[:, 0])
        refuse(mesh.faces, *star, own.compress(~passed, axis=0), refused)
        lock(mesh.faces, *star, own.compress(passed, axis=0), locked)
        return order[start:stop][passed], points.compress(passed, axis=0)

    # An edge costs in proportion to the samples that its triangles own.
    size = _SAMPLES_PER_TASK * len(mesh.vertices) // len(owners) + 1
    tried, done = waiting[:0], [(np.zeros(0, np.int64), np.zeros((0, 3)))]
    while len(waiting):
        edges, waiting = take_independent(mesh.faces, *star, waiting, locked)
        order = np.argsort(edges[:, 0])  # the mesh's own, which suits the caches
        parts = map_ranges(attempt, (edges, order), len(edges), size)
        done += [(len(tried) + ids, points) for ids, points in parts]
        tried = np.concatenate([tried, edges])
    ids, points = map(np.concatenate, zip(*done, strict=True))
    if len(ids) == 0:
        return state

    blame = np.zeros(len(mesh.faces), np.int32)  # each triangle's edge tried, from 1
    changes = *star, tried, ids, points, new_sides, *after, blame
    map_ranges(_apply, changes, len(ids), _EDGES_PER_TASK)
    collisions, fresh = Collisions(mesh, star, after, gap), blame > 0
    while len(undone := np.unique(blame[collisions.faulty(after, blame, fresh)])):
        ends, fresh = tried[undone - 1], np.zeros_like(fresh)
        after.vertices[ends] = mesh.vertices[ends]
        _restore(*star, ends.ravel(), *mesh[1:], *after[1:], blame, fresh)
        refuse(mesh.faces, *star, ends, refused)
    return _compacted(state._replace(mesh=after), new_owners, blame)


@kernel
def _apply(
    star_start: np.ndarray,
    stars: np.ndarray,
    edges: np.ndarray,
    ids: np.ndarray,
    points: np.ndarray,
    new_sides: np.ndarray,
    vertices: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    blame: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        u, v = edges[ids[i], 0], edges[ids[i], 1]
        vertices[u, 0], vertices[u, 1], vertices[u, 2] = row(points, i)
        for end in (u, v):
            for slot in range(star_start[end], star_start[end + 1]):
                t = stars[slot]
                blame[t] = ids[i] + 1
                sides[t, 0], sides[t, 1] = new_sides[t, 0], new_sides[t, 1]
                goes = sides[t, 0] == sides[t, 1]
                for k in range(3):  # with no branch, which would be mispredicted
                    corner = triangles[t, k]
                    triangles[t, k] = corner + (u - corner) * (goes | (corner == v))


@kernel
def _restore(
    star_start: np.ndarray,
    stars: np.ndarray,
    ends: np.ndarray,
    old_triangles: np.ndarray,
    old_sides: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    blame: np.ndarray,
    restored: np.ndarray,
) -> None:
    for end in ends:
        for t in stars[star_start[end] : star_start[end + 1]]:
            blame[t], restored[t] = 0, True
            sides[t, 0], sides[t, 1] = old_sides[t, 0], old_sides[t, 1]
            triangles[t, 0], triangles[t, 1], triangles[t, 2] = row(old_triangles, t)


def _compacted(state: _State, new_owners: np.ndarray, blame: np.ndarray) -> _State:
    """Drop what has collapsed, and let the edges near it be tried again."""
    mesh, longest, owners, refused = state
    stays = np.empty(len(blame), bool)
    used, changed = np.zeros((2, len(longest)), bool)
    given = mesh.faces, blame, stays, used, changed
    map_ranges(_mark, given, len(stays), _ROWS_PER_TASK)
    vertex_ids, triangle_ids, vertices, longest = side_by_side(
        lambda: np.cumsum(used, dtype=np.int32) - 1,
        lambda: np.cumsum(stays, dtype=np.int32) - 1,
        lambda: mesh.vertices.compress(used, axis=0),
        lambda: state.longest[used],
    )
    n = triangle_ids[-1] + 1
    faces, sides = np.empty((n, 3), np.int32), np.empty((n, 2), np.int8)
    still_refused = np.empty((n, 3), bool)
    old, new = (*mesh[1:], refused), (faces, sides, still_refused)
    ids = stays, changed, vertex_ids, triangle_ids
    map_ranges(_renumber, (*old, *ids, *new), len(stays), _ROWS_PER_TASK)

    def hand_over(start: int, stop: int) -> None:
        former, new = owners[start:stop], new_owners[start:stop]
        new[:] = triangle_ids.take(np.where(blame.take(former), new, former))

    map_ranges(hand_over, (), len(owners), _ROWS_PER_TASK)
    return _State(DraftMesh(vertices, faces, sides), longest, new_owners, still_refused)


@kernel
def _mark(
    triangles: np.ndarray,
    blame: np.ndarray,
    stays: np.ndarray,
    used: np.ndarray,
    changed: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        stays[t] = not is_gone(triangles, t)
        for k in range(3):  # threads share vertices, so none may write False
            if stays[t]:
                used[triangles[t, k]] = True
            if blame[t]:
                changed[triangles[t, k]] = True


@kernel
def _renumber(
    triangles: np.ndarray,
    sides: np.ndarray,
    refused: np.ndarray,
    stays: np.ndarray,
    changed: np.ndarray,
    vertex_ids: np.ndarray,
    triangle_ids: np.ndarray,
    new_triangles: np.ndarray,
    new_sides: np.ndarray,
    new_refused: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        if stays[t]:
            i = triangle_ids[t]
            new_sides[i, 0], new_sides[i, 1] = sides[t, 0], sides[t, 1]
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                new_triangles[i, k] = vertex_ids[b]
                new_refused[i, k] = refused[t, k] and not (changed[a] or changed[b])
