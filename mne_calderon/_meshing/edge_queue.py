"""Which edges to try to collapse, and which of them at the same time."""

import numpy as np

from .._geometry.vectors import dot, row, subtract
from .._runtime.jit import inlined, kernel
from .._runtime.threads import map_ranges, parallel_map
from .sided_mesh import DraftMesh, Stars, group_rows

_VERTICES_PER_TASK = 20_000
_N_RANKS = 32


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
        ranks = np.searchsorted(limits if share < 1 else limits[:-1], part[1])
        start, order = group_rows(ranks[:, None], _N_RANKS + 1)
        return np.split(part[0].take(order, axis=0), start[1:-1])

    ranked = parallel_map(by_rank, parts)
    return np.vstack([part[rank] for rank in range(_N_RANKS) for part in ranked])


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
    edges = np.empty((2 * (star_start[stop] - star_start[start]), 2), np.int32)
    lengths, n = np.empty(len(edges)), 0
    for u in range(start, stop):
        first = n
        for slot in range(star_start[u], star_start[u + 1]):
            t = stars[slot]
            for k in range(3):
                a, b = triangles[t, k - 1], triangles[t, k]
                v, is_new = max(a, b), min(a, b) == u and not refused[t, k]
                for earlier in range(first, n if is_new else 0):
                    is_new &= edges[earlier, 1] != v
                if is_new:
                    along = subtract(row(vertices, v), row(vertices, u))
                    edges[n, 0], edges[n, 1] = u, v
                    lengths[n] = dot(along, along) / (longest[u] * longest[v])
                    n += 1
    return edges[:n], lengths[:n]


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
            for k in range(3):
                locked[np.uint32(triangles[np.uint32(stars[slot]), k])] = True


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
