"""The entries of S, D* and N from afar, as interactions between point sources."""

import numpy as np

from .._runtime.jit import fast_kernel
from .._runtime.processor import use_widest_vectors
from .closed_forms import INVERSE_4PI
from .spaces import PointSources

_COLUMN_POINTS = 512  # at a time, so that they stay in the first-level cache
# Coincident points must not overflow. Their entries are close pairs, and are replaced.
_SMALLEST_SQUARED_DISTANCE = 1e-22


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
