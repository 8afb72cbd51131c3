"""Sets of basis functions, and their far field as that of point sources."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.cluster_tree import overlapping_balls
from .._runtime.jit import fast_kernel, use_widest_vectors
from .closed_forms import INVERSE_4PI
from .quadrature import THREE_POINTS

# Two functions are close, and integrated accurately, within the sum of these multiples
# of the radii of their supports.
_TRIANGLE_REACH = 2.5
_HAT_REACH = 2.0

_COLUMN_POINTS = 512  # at a time, so that they stay in the first-level cache
# Coincident points must not overflow. Their entries are close pairs, and are replaced.
_SMALLEST_SQUARED_DISTANCE = 1e-22


class PointSources(NamedTuple):
    """Function k as the points ``start[k]:start[k + 1]``, each a charge or a dipole."""

    start: np.ndarray  # (n_functions + 1,)
    positions: np.ndarray  # (n_points, 3)
    strengths: np.ndarray  # (n_points, 1) for charges, (n_points, 3) for dipoles


class Space(NamedTuple):
    """Basis functions that act as a single or a double layer."""

    centers: np.ndarray  # (n, 3)
    radii: np.ndarray  # (n,): of the ball that holds the function's point sources
    reach: np.ndarray  # (n,)
    sources: PointSources

    @property
    def of_hats(self) -> bool:
        """Whether the functions are hats, which act as double layers."""
        return self.sources.strengths.shape[1] == 3


def make_space(centers: np.ndarray, reach: np.ndarray, sources: PointSources) -> Space:
    """Complete a space from its parts."""
    offsets = sources.positions - np.repeat(centers, np.diff(sources.start), axis=0)
    radii = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), sources.start[:-1])
    return Space(centers, radii, reach, sources)


def triangle_space(surface: Surface) -> Space:
    """Return P0, the function that is one on each triangle, as single layers."""
    sources = PointSources(
        start=3 * np.arange(surface.n_triangles + 1),
        positions=(THREE_POINTS[:, :3] @ surface.corners).reshape(-1, 3),
        strengths=np.outer(surface.areas, THREE_POINTS[:, 3]).reshape(-1, 1),
    )
    return make_space(surface.centroids, _TRIANGLE_REACH * surface.radii, sources)


def hat_space(surface: Surface, reach: np.ndarray) -> Space:
    """Return P1, the hat function of each vertex, as double layers.

    A quarter of each triangle at its centroid and a twelfth at the vertex give the
    hat's moments exactly to first order, and to third order on a regular mesh.
    """
    incidence, n = surface.incidence, surface.n_vertices
    first, triangle = incidence.indptr[:-1], incidence.indices
    sources = PointSources(
        start=incidence.indptr + np.arange(n + 1),
        positions=np.insert(
            surface.centroids[triangle], first, surface.vertices, axis=0
        ),
        strengths=np.insert(
            surface.area_vectors[triangle] / 4,
            first,
            incidence @ surface.area_vectors / 12,
            axis=0,
        ),
    )
    return make_space(surface.vertices, reach, sources)


def hat_reach(surface: Surface) -> np.ndarray:
    """Return how far from each vertex its hat is integrated accurately."""
    start, end = surface.vertices[surface.edges.T]
    longest = np.zeros(surface.n_vertices)
    np.maximum.at(longest, surface.edges, np.linalg.norm(end - start, axis=1)[:, None])
    return _HAT_REACH * longest


def close_pairs(rows: Space, columns: Space) -> sparse.csr_array:
    """Return the pattern of the pairs for which point sources are too crude."""
    return overlapping_balls(rows.centers, rows.reach, columns.centers, columns.reach)


@fast_kernel
def interact(
    row_sources: PointSources,
    column_sources: PointSources,
    rows: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the interaction of each row function with each column function to ``out``.

    Charges with charges give S, dipoles with charges D*, and dipoles with dipoles N.
    The arithmetic is in the precision of ``out``.
    """
    use_widest_vectors()
    real = out.dtype.type
    floor = real(_SMALLEST_SQUARED_DISTANCE)
    row_dipoles = row_sources.strengths.shape[1] == 3
    n_strengths = column_sources.strengths.shape[1]
    origin = row_sources.positions[row_sources.start[rows[0]]]  # saves digits
    start = column_sources.start
    size = _COLUMN_POINTS
    for column in columns:
        size = max(size, start[column + 1] - start[column])
    points = np.zeros((7, size + 64), out.dtype)
    x, y, z, mx, my, mz, total = (
        points[0], points[1], points[2], points[3], points[4], points[5], points[6],
    )  # fmt: skip
    ends = np.empty(size, np.uint64)

    last = 0
    while last < len(columns):
        first, n = last, 0
        while (
            last < len(columns)
            and n + start[columns[last] + 1] - start[columns[last]] <= size
        ):
            for p in range(start[columns[last]], start[columns[last] + 1]):
                for a in range(3):
                    points[a, n] = column_sources.positions[p, a] - origin[a]
                for a in range(n_strengths):
                    points[3 + a, n] = INVERSE_4PI * column_sources.strengths[p, a]
                n += 1
            ends[last - first] = n
            last += 1
        n = (n + 15) // 16 * 16  # whole vectors; the padding is never read back

        for i in range(len(rows)):
            for k in range(n):
                total[k] = 0
            for p in range(row_sources.start[rows[i]], row_sources.start[rows[i] + 1]):
                px = real(row_sources.positions[p, 0] - origin[0])
                py = real(row_sources.positions[p, 1] - origin[1])
                pz = real(row_sources.positions[p, 2] - origin[2])
                qx = real(row_sources.strengths[p, 0])
                if not row_dipoles:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inverse = real(1) / np.sqrt(
                            dx * dx + dy * dy + (dz * dz + floor)
                        )
                        total[k] += qx * mx[k] * inverse
                    continue
                qy, qz = (
                    real(row_sources.strengths[p, 1]),
                    real(row_sources.strengths[p, 2]),
                )
                if n_strengths == 1:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inverse = real(1) / np.sqrt(
                            dx * dx + dy * dy + (dz * dz + floor)
                        )
                        total[k] += (
                            (qx * dx + qy * dy + qz * dz)
                            * mx[k]
                            * inverse
                            * inverse
                            * inverse
                        )
                    continue
                for k in range(n):
                    dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                    inverse = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + floor))
                    square = inverse * inverse
                    along = (qx * dx + qy * dy + qz * dz) * (
                        mx[k] * dx + my[k] * dy + mz[k] * dz
                    )
                    aligned = qx * mx[k] + qy * my[k] + qz * mz[k]
                    total[k] += (aligned - real(3) * along * square) * square * inverse
            entries, at = out[i, first:last], np.uint64(0)
            for j in range(last - first):
                entry = real(0)
                while at < ends[j]:
                    entry += total[at]
                    at += np.uint64(1)
                entries[j] = entry
