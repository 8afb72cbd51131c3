"""The faces between unlike voxels, as a mesh that joins no more than the voxels do.

Each corner of the voxels is the centre of a block of eight, numbered 4 x + 2 y + z,
with twelve walls between them. It gives one vertex for each *fan* of walls that hang
together, so that tissues which touch only along an edge or at a corner come apart.
"""

import numpy as np

from .._geometry.vectors import row
from .._runtime.jit import inlined, kernel
from .draft import BARRIER, DraftMesh

_NUDGE = 0.5  # of the way from a shared corner to the middle of a fan's walls
_BITS = np.array([4, 2, 1])
_OFFSETS = np.indices((2, 2, 2)).reshape(3, 8).T.copy()
# The two voxels of wall 4 axis + 2 a + b, where a and b are along the next two axes.
_WALLS = np.array(
    [
        [s * _BITS[d] + a * _BITS[d - 2] + b * _BITS[d - 1] for s in (0, 1)]
        for d in range(3)
        for a in (0, 1)
        for b in (0, 1)
    ]
)
_AROUND = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# The voxels around each of the six edges at a corner, and the wall after each.
_RINGS = np.array(
    [s * _BITS[d] + _AROUND @ _BITS[[d - 2, d - 1]] for d in range(3) for s in (0, 1)]
)
_RING_WALLS = np.array(
    [
        [_WALLS.tolist().index(sorted((ring[k], ring[k - 3]))) for k in range(4)]
        for ring in _RINGS.tolist()
    ]
)
_WALL_CENTERS = _OFFSETS[_WALLS].mean(axis=1) - 0.5


def count_faces(tissues: np.ndarray) -> int:
    """Count the faces between unlike voxels."""
    views = (np.moveaxis(tissues, axis, 0) for axis in range(3))
    return sum(int(np.count_nonzero(view[1:] != view[:-1])) for view in views)


def contour(tissues: np.ndarray, conductivity: np.ndarray) -> DraftMesh:
    """Return quadrilaterals that do not cross, in voxel coordinates.

    ``tissues`` indexes ``conductivity``, and has two layers of air all around.
    """
    corners = np.ascontiguousarray(np.argwhere(mixed_blocks(tissues)))
    first, fans = np.zeros((2, *tissues.shape), np.int32)
    n_vertices = _find_fans(tissues, conductivity, corners, first, fans)
    n_faces = count_faces(tissues)
    mesh = DraftMesh(
        np.empty((n_vertices, 3)),
        np.empty((n_faces, 4), np.int32),
        np.empty((n_faces, 2), np.int8),
    )
    _place_vertices(tissues, corners, first, fans, mesh.vertices)
    _join_vertices(tissues, corners, first, fans, mesh.faces, mesh.sides)
    return mesh


def mixed_blocks(tissues: np.ndarray) -> np.ndarray:
    """Mark the first voxel of each block of eight that are not all alike."""
    n_x, n_y, n_z = np.array(tissues.shape) - 1
    mixed = np.zeros((n_x, n_y, n_z), bool)
    for x, y, z in _OFFSETS[1:]:
        mixed |= (
            tissues[x : x + n_x, y : y + n_y, z : z + n_z] != tissues[:-1, :-1, :-1]
        )
    return mixed


@inlined
def read_block(tissues: np.ndarray, i: int, j: int, k: int, block: np.ndarray) -> None:
    """Copy the eight voxels from (i, j, k) on."""
    for n in range(8):
        block[n] = tissues[i + (n >> 2), j + (n >> 1 & 1), k + (n & 1)]


@kernel
def _passes_between(
    tissues: np.ndarray,
    conductivity: np.ndarray,
    corner: tuple[int, int, int],
    edge: int,
    a: int,
    b: int,
) -> bool:
    """Tell whether it is a, not b, that goes through an edge where they alternate.

    A barrier stays tight. Otherwise the thinner of the two is a sheet, and stays whole.
    """
    if BARRIER * conductivity[a] < conductivity[b]:
        return True
    if BARRIER * conductivity[b] < conductivity[a]:
        return False
    low = np.array(corner) - 1
    high = low + 4
    low[edge // 2] += edge % 2
    high[edge // 2] = low[edge // 2] + 3
    near = tissues[low[0] : high[0], low[1] : high[1], low[2] : high[2]]
    excess = np.sum(near == a) - np.sum(near == b)
    return excess < 0 or (excess == 0 and a < b)


@inlined
def _unite(fan: np.ndarray, first: int, second: int) -> None:
    low, high = min(fan[first], fan[second]), max(fan[first], fan[second])
    for wall in range(12):
        if fan[wall] == high:
            fan[wall] = low


@kernel
def _find_fans(
    tissues: np.ndarray,
    conductivity: np.ndarray,
    corners: np.ndarray,
    first: np.ndarray,
    fans: np.ndarray,
) -> int:
    """Record each corner's first vertex, and each wall's fan in two bits."""
    block, fan = np.empty(8, np.int64), np.empty(12, np.int64)
    ring, rank = np.empty(4, np.int64), np.empty(12, np.int64)
    n_vertices = 0
    for corner in range(len(corners)):
        i, j, k = row(corners, corner)
        read_block(tissues, i, j, k, block)
        for wall in range(12):
            fan[wall] = wall
        for edge in range(6):
            n_walls, last = 0, -1
            for n in range(4):
                ring[n] = block[_RINGS[edge, n]]
            for n in range(4):
                n_walls += ring[n] != ring[n - 1]
            even, odd = ring[0] == ring[2], ring[1] == ring[3]
            if n_walls == 4 and (even or odd):
                if even and odd:
                    even = _passes_between(
                        tissues, conductivity, (i, j, k), edge, ring[0], ring[1]
                    )
                for n in range(1 if even else 0, 4, 2):  # the voxels that are cut off
                    _unite(fan, _RING_WALLS[edge, n], _RING_WALLS[edge, (n + 3) % 4])
                continue
            for n in range(4):
                if ring[n] != ring[n - 3]:
                    if last >= 0:
                        _unite(fan, last, _RING_WALLS[edge, n])
                    last = _RING_WALLS[edge, n]
        first[i, j, k] = n_vertices
        for wall in range(12):
            if block[_WALLS[wall, 0]] != block[_WALLS[wall, 1]]:
                if fan[wall] == wall:
                    rank[wall] = n_vertices - first[i, j, k]
                    n_vertices += 1
                fans[i, j, k] |= rank[fan[wall]] << 2 * wall
    return n_vertices


@kernel
def _place_vertices(
    tissues: np.ndarray,
    corners: np.ndarray,
    first: np.ndarray,
    fans: np.ndarray,
    vertices: np.ndarray,
) -> None:
    block, sums = np.empty(8, np.int64), np.empty((4, 4))
    for corner in range(len(corners)):
        i, j, k = row(corners, corner)
        read_block(tissues, i, j, k, block)
        sums[:] = 0.0
        for wall in range(12):
            if block[_WALLS[wall, 0]] != block[_WALLS[wall, 1]]:
                fan = fans[i, j, k] >> 2 * wall & 3
                sums[fan, 3] += 1
                for d in range(3):
                    sums[fan, d] += _WALL_CENTERS[wall, d]
        nudge = _NUDGE if fans[i, j, k] else 0.0
        for fan in range(4):
            if sums[fan, 3]:
                for d, index in enumerate((i, j, k)):
                    shift = nudge * sums[fan, d] / sums[fan, 3]
                    vertices[first[i, j, k] + fan, d] = index + 0.5 + shift


@kernel
def _join_vertices(
    tissues: np.ndarray,
    corners: np.ndarray,
    first: np.ndarray,
    fans: np.ndarray,
    faces: np.ndarray,
    sides: np.ndarray,
) -> None:
    n = 0
    for corner in range(len(corners)):
        i, j, k = row(corners, corner)
        for d in range(3):
            here, there = (
                tissues[i, j, k],
                tissues[i + (d == 0), j + (d == 1), k + (d == 2)],
            )
            if here == there:
                continue
            for m in range(4):
                a, b = 1 - _AROUND[m, 0], 1 - _AROUND[m, 1]
                voxel = _WALLS[4 * d + 2 * a + b, 0]
                at = i - (voxel >> 2), j - (voxel >> 1 & 1), k - (voxel & 1)
                fan = fans[at] >> 2 * (4 * d + 2 * a + b) & 3
                faces[n, m if here < there else 3 - m] = first[at] + fan
            sides[n, 0], sides[n, 1] = min(here, there), max(here, there)
            n += 1
