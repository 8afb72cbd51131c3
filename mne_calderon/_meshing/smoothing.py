"""From the staircase of the voxels to a smooth surface with the same local volumes.

Wide terraces are left where a surface runs nearly along the voxels.
They are too long for the filter on the voxels' faces, and a filter that reached them
would blur the cortex. So a long filter is tried on the simplified mesh, and its result
is kept where the voxels could not tell the two surfaces apart.
"""

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._geometry.vectors import Vector, add_scaled, cross, dot, row, subtract
from .._linalg.sparse import SparseRows
from .._runtime.jit import inlined, kernel
from .._runtime.threads import map_ranges, stop_if_cancelled
from .draft import DraftMesh
from .moves import moved_towards

_ROUNDS = 2
_STEPS = 12  # in a round
_STEP = 0.7  # towards the neighbours' mean and back, which keeps the long waves
_SPREADS = 8  # how many faces away the lost volume is given back
_LEEWAY = 0.45  # voxels; within a half, no voxel's centre changes its tissue
_ROWS_PER_TASK = 20_000

# A terrace widens as the root of the voxel, and an edge as that of the precision.
_LEVELLING_STEPS = 20  # where those two are equal
_MOST_STEPS = 300
_LEVELLING_STEP = 0.35
_PLAUSIBLE = 0.6, 0.85  # of a voxel's step: a change is kept whole, and not at all
_RINGS = 2  # around a change that is too large, none is kept


def smooth(quads: DraftMesh, affine: np.ndarray, gap: float) -> DraftMesh:
    """Return triangles in the affine's frame, which stay ``gap`` apart."""
    safe, moved = (
        points @ affine[:3, :3].T + affine[:3, 3]
        for points in (quads.vertices, _relaxed(quads))
    )
    triangles = _split(moved, quads.faces)
    if np.linalg.det(affine) < 0:
        triangles = triangles[:, ::-1].copy()
    mesh = DraftMesh(safe, triangles, np.repeat(quads.sides, 2, axis=0))
    return moved_towards(mesh, moved, gap)


def _relaxed(quads: DraftMesh) -> np.ndarray:
    mean, on_junction = _neighbour_means(quads)
    corners = np.floor(quads.vertices) + 0.5
    low, high = corners - _LEEWAY, corners + _LEEWAY

    def step(points: np.ndarray, factor: float) -> np.ndarray:
        out = np.empty_like(points)
        map_ranges(_step, (mean, points, factor, out), len(out), _ROWS_PER_TASK)
        return out

    points = quads.vertices
    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            points = step(step(points, _STEP), -_STEP)
        _restore_volume(points, corners, quads.faces, on_junction)
        np.clip(points, low, high, out=points)
    return points


@kernel
def _step(
    mean: SparseRows,
    points: np.ndarray,
    factor: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for v in range(start, stop):
        x = y = z = 0.0
        for k in range(np.uint32(mean.indptr[v]), np.uint32(mean.indptr[v + 1])):
            w, other = mean.data[k], row(points, np.uint32(mean.indices[k]))
            x, y, z = x + w * other[0], y + w * other[1], z + w * other[2]
        for a, goal in enumerate((x, y, z)):
            out[v, a] = (1 - factor) * points[v, a] + factor * goal


def _neighbour_means(quads: DraftMesh) -> tuple[SparseRows, np.ndarray]:
    """Return the matrix that averages; on a junction, only along its curve."""
    n, faces = len(quads.vertices), quads.faces
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    counts = sparse.csr_array((np.ones(faces.size, np.int8), ends), (n, n))
    counts += counts.T
    rows = np.repeat(np.arange(n), np.diff(counts.indptr))
    along = counts.data > 2
    n_along = np.bincount(rows[along], minlength=n)
    weights = 1.0 * (along | (n_along < 2)[rows])
    weights /= np.bincount(rows, weights)[rows]
    mean = sparse.csr_array((weights, counts.indices, counts.indptr))
    return SparseRows.of(mean), n_along > 0


@inlined
def _diagonals(points: np.ndarray, quads: np.ndarray, q: int) -> tuple[Vector, Vector]:
    return (
        subtract(row(points, quads[q, 2]), row(points, quads[q, 0])),
        subtract(row(points, quads[q, 3]), row(points, quads[q, 1])),
    )


@kernel
def _restore_volume(
    points: np.ndarray, corners: np.ndarray, quads: np.ndarray, on_junction: np.ndarray
) -> None:
    """Push the surface back by the local mean of the volume that it has swept."""
    normals, sums = np.empty((len(quads), 3)), np.empty((len(quads), 2))
    for q in range(len(quads)):
        (a, b), (c, d) = _diagonals(corners, quads, q), _diagonals(points, quads, q)
        shift = 0.0, 0.0, 0.0
        for v in quads[q]:
            shift = add_scaled(shift, 0.25, subtract(row(points, v), row(corners, v)))
        area = cross(c, d)
        # Simpson's rule is exact for the area's change along the way.
        halfway = cross(add_scaled(a, 1.0, c), add_scaled(b, 1.0, d))
        mean_area = add_scaled(add_scaled(cross(a, b), 1.0, halfway), 1.0, area)
        size = np.sqrt(dot(area, area)) + 1e-9
        sums[q, 0], sums[q, 1] = dot(shift, mean_area) / 6, size
        for k in range(3):
            normals[q, k] = area[k] / size
    for _ in range(_SPREADS):
        at_vertices = np.zeros((len(points), 2))
        for q in range(len(quads)):
            for v in quads[q]:
                if not on_junction[v]:  # where the faces are of several interfaces
                    at_vertices[v, 0] += sums[q, 0]
                    at_vertices[v, 1] += sums[q, 1]
        for q in range(len(quads)):
            for v in quads[q]:
                sums[q, 0] += at_vertices[v, 0]
                sums[q, 1] += at_vertices[v, 1]
    pushes = np.zeros((len(points), 4))
    for q in range(len(quads)):
        for v in quads[q]:
            pushes[v, 3] += 1
            for k in range(3):
                pushes[v, k] += sums[q, 0] / sums[q, 1] * normals[q, k]
    for v in range(len(points)):
        for k in range(3):
            points[v, k] -= pushes[v, k] / pushes[v, 3]


@kernel
def _split(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Cut each quadrilateral along its shorter diagonal."""
    triangles = np.empty((2 * len(quads), 3), np.int32)
    for q in range(len(quads)):
        first, second = _diagonals(points, quads, q)
        turn = 1 if dot(second, second) < dot(first, first) else 0
        for k in range(3):
            triangles[2 * q, k] = quads[q, turn + k]
            triangles[2 * q + 1, k] = quads[q, (turn + k + 2) % 4]
    return triangles


def levelled(mesh: DraftMesh, voxel_axes: np.ndarray, precision: float) -> np.ndarray:
    """Return new vertices. The columns of ``voxel_axes`` are a voxel's three edges."""
    forward = mesh.sides[:, :1] < mesh.sides[:, 1:]
    surface = Surface(mesh.vertices, np.where(forward, mesh.faces, mesh.faces[:, ::-1]))
    start, end = np.vstack([surface.edges, surface.edges[:, ::-1]]).T
    free = np.ones(surface.n_vertices, bool)
    free[surface.edges[np.bincount(surface.triangle_edges.ravel()) != 2]] = False
    normals = surface.incidence @ surface.area_vectors
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny

    def mean_of(weights: np.ndarray) -> sparse.csr_array:
        totals = np.maximum(np.bincount(start, weights), 1)
        return sparse.csr_array((weights / totals[start], (start, end)))

    # With the normals fixed, the curvature is linear in the heights along them.
    offsets = surface.vertices[end] - surface.vertices[start]
    squares = np.bincount(start, np.sum(offsets**2, axis=1)) / np.bincount(start)
    rises = np.sum(offsets * normals[start], axis=1)
    given = np.bincount(start, rises) / np.bincount(start)
    neighbours, among_free = mean_of(np.ones(len(start))), mean_of(1.0 * free[end])
    free &= among_free.sum(axis=1) > 0
    sizes = np.sqrt(squares)
    voxel = np.linalg.norm(voxel_axes, axis=0).max()
    heights = np.zeros(surface.n_vertices)
    for _ in range(
        min(round(_LEVELLING_STEPS * (voxel / precision) ** 2), _MOST_STEPS)
    ):
        stop_if_cancelled()
        curvature = (given + neighbours @ heights - heights) / squares
        heights += (
            free * _LEVELLING_STEP * squares * (curvature - among_free @ curvature)
        )
        np.clip(heights, -sizes, sizes, out=heights)

    # A vertex on a narrow terrace overshoots it, so its neighbours count too.
    changes = np.abs(2 * heights + neighbours @ heights) / 3
    excess = changes / np.maximum(np.abs(normals @ voxel_axes).max(axis=1), voxel / 4)
    for _ in range(_RINGS):
        np.maximum.at(excess, start, excess[end])
    share = neighbours @ np.interp(excess, _PLAUSIBLE, [1, 0])
    return mesh.vertices + (share * heights)[:, None] * normals
