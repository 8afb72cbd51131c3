"""Sets of basis functions, and their far field as that of point sources."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.cluster_tree import overlapping_balls
from .._runtime.jit import fast_kernel, kernel, use_widest_vectors
from .closed_forms import INVERSE_4PI
from .quadrature import THREE_POINTS

# Two functions are close, and integrated accurately, within the sum of these multiples
# of the radii of their supports, times a space's own ``reach``.
_TRIANGLE_REACH = 2.5
_HAT_REACH = 2.0

_COLUMN_POINTS = 512  # at a time, so that they stay in the first-level cache
# Coincident points must not overflow. Their entries are close pairs, and are replaced.
_SMALLEST_SQUARED_DISTANCE = 1e-22


class PointSources(NamedTuple):
    """Function k as the points ``start[k]:start[k + 1]``: dipoles, or else charges."""

    start: np.ndarray  # (n_functions + 1,)
    positions: np.ndarray  # (n_points, 3)
    strengths: np.ndarray  # (n_points, 3); a charge has only the first column
    n_hats: int = 0  # the first functions, whose points are dipoles


class Space(NamedTuple):
    """Basis functions that act as single or double layers."""

    centers: np.ndarray  # (n, 3)
    radii: np.ndarray  # (n,): of the ball that holds the function's point sources
    reach: np.ndarray  # (n,)
    sources: PointSources


def make_space(centers: np.ndarray, reach: np.ndarray, sources: PointSources) -> Space:
    """Complete a space from its parts."""
    offsets = sources.positions - np.repeat(centers, np.diff(sources.start), axis=0)
    radii = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), sources.start[:-1])
    return Space(centers, radii, reach, sources)


def triangle_space(
    surface: Surface, reach: float = 1.0, count: int | None = None
) -> Space:
    """Return P0, which is one on each of the first triangles, as charges."""
    areas = surface.areas[:count]
    sources = PointSources(
        start=3 * np.arange(len(areas) + 1),
        positions=(THREE_POINTS[:, :3] @ surface.corners[:count]).reshape(-1, 3),
        strengths=np.outer(areas, THREE_POINTS[:, 3]).reshape(-1, 1),
    )
    close = reach * _TRIANGLE_REACH * surface.radii[:count]
    return make_space(surface.centroids[:count], close, sources)


def hat_space(surface: Surface, reach: float = 1.0) -> Space:
    """Return P1, the hat function of each vertex, as dipoles.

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
        n_hats=n,
    )
    start, end = surface.vertices[surface.edges.T]
    longest = np.zeros(n)
    np.maximum.at(longest, surface.edges, np.linalg.norm(end - start, axis=1)[:, None])
    return make_space(surface.vertices, reach * _HAT_REACH * longest, sources)


def joined(hats: Space, triangles: Space) -> Space:
    """Return the functions of both, the hats first."""
    dipoles, charges = hats.sources, triangles.sources
    sources = PointSources(
        np.append(dipoles.start[:-1], dipoles.start[-1] + charges.start),
        np.vstack([dipoles.positions, charges.positions]),
        np.vstack([dipoles.strengths, np.pad(charges.strengths, ((0, 0), (0, 2)))]),
        dipoles.n_hats,
    )
    centers, radii, reach = map(
        np.concatenate, zip(hats[:3], triangles[:3], strict=True)
    )
    return Space(centers, radii, reach, sources)


def close_pairs(rows: Space, columns: Space) -> sparse.csr_array:
    """Return the pattern of the pairs for which point sources are too crude."""
    return overlapping_balls(rows.centers, rows.reach, columns.centers, columns.reach)


@kernel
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
    places = np.empty(len(columns), np.int64)
    for dipoles in (True, False):
        n = 0
        for j in range(len(columns)):
            places[n] = j
            n += (columns[j] < column_sources.n_hats) == dipoles
        if n:
            _interact_with_one_kind(
                row_sources, column_sources, rows, columns, places[:n], out
            )


@fast_kernel
def _interact_with_one_kind(
    row_sources: PointSources,
    column_sources: PointSources,
    rows: np.ndarray,
    columns: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    use_widest_vectors()
    real = out.dtype.type
    floor = real(_SMALLEST_SQUARED_DISTANCE)
    column_dipoles = columns[places[0]] < column_sources.n_hats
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
    while last < len(places):
        first, n = last, 0
        while last < len(places):
            column = columns[places[last]]
            if n + start[column + 1] - start[column] > size:
                break
            for p in range(start[column], start[column + 1]):
                for a in range(3):
                    points[a, n] = column_sources.positions[p, a] - origin[a]
                for a in range(3 if column_dipoles else 1):
                    points[3 + a, n] = INVERSE_4PI * column_sources.strengths[p, a]
                n += 1
            ends[last - first] = n
            last += 1
        n = (n + 15) // 16 * 16  # whole vectors; the padding is never read back

        for i in range(len(rows)):
            for k in range(n):
                total[k] = 0
            row_dipoles = rows[i] < row_sources.n_hats
            for p in range(row_sources.start[rows[i]], row_sources.start[rows[i] + 1]):
                px = real(row_sources.positions[p, 0] - origin[0])
                py = real(row_sources.positions[p, 1] - origin[1])
                pz = real(row_sources.positions[p, 2] - origin[2])
                qx = qy = qz = real(row_sources.strengths[p, 0])
                if row_dipoles:
                    qy = real(row_sources.strengths[p, 1])
                    qz = real(row_sources.strengths[p, 2])
                if row_dipoles and column_dipoles:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inv = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + floor))
                        along = (qx * dx + qy * dy + qz * dz) * (
                            mx[k] * dx + my[k] * dy + mz[k] * dz
                        )
                        aligned = qx * mx[k] + qy * my[k] + qz * mz[k]
                        total[k] += (
                            (aligned - real(3) * along * inv * inv) * inv * inv * inv
                        )
                elif row_dipoles:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inv = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + floor))
                        total[k] += (
                            (qx * dx + qy * dy + qz * dz) * mx[k] * inv * inv * inv
                        )
                elif column_dipoles:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inv = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + floor))
                        along = mx[k] * dx + my[k] * dy + mz[k] * dz
                        total[k] -= qx * along * inv * inv * inv
                else:
                    for k in range(n):
                        dx, dy, dz = x[k] - px, y[k] - py, z[k] - pz
                        inv = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + floor))
                        total[k] += qx * mx[k] * inv
            entries, at = out[i], np.uint64(0)
            for j in range(last - first):
                entry = real(0)
                while at < ends[j]:
                    entry += total[at]
                    at += np.uint64(1)
                entries[np.uint64(places[first + j])] = entry
