"""The single layer between groups of small triangles, to a few percent."""

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.sparse import SparseRows
from .._runtime.jit import fast_kernel
from .closed_forms import INVERSE_4PI


def charge_table(surface: Surface, order: np.ndarray) -> np.ndarray:
    """Return triangles as charges: x, y, z, area and a radius, shape (5, n).

    The radius is the distance at which two point charges have the triangle's exact
    interaction with itself. None are taken to be closer than that.
    """
    sides = np.linalg.norm(
        surface.corners - np.roll(surface.corners, 1, axis=1), axis=2
    )
    perimeter = sides.sum(axis=1, keepdims=True)
    logarithms = np.log(perimeter / np.maximum(perimeter - 2 * sides, 1e-16 * sides))
    radius = 0.75 / (logarithms / sides).sum(axis=1)
    return np.vstack([surface.centroids.T, surface.areas, radius]).take(order, axis=1)


def rough_single_layer(
    pattern: sparse.csr_array,
    rows: tuple[np.ndarray, np.ndarray],
    columns: tuple[np.ndarray, np.ndarray],
) -> sparse.csr_array:
    """Fill a pattern. Each side is a `charge_table` and its groups' starts."""
    out = SparseRows.of(pattern)
    starts = rows[1].astype(np.int64), columns[1].astype(np.int64)
    _fill(rows[0], starts[0], columns[0], starts[1], out)
    return sparse.csr_array((out.data, pattern.indices, pattern.indptr), pattern.shape)


@fast_kernel
def _fill(
    a: np.ndarray,
    a_start: np.ndarray,
    b: np.ndarray,
    b_start: np.ndarray,
    out: SparseRows,
) -> None:
    for i in range(len(out.indptr) - 1):
        for k in range(out.indptr[i], out.indptr[i + 1]):
            first, last = b_start[out.indices[k]], b_start[out.indices[k] + 1]
            total = 0.0
            for s in range(a_start[i], a_start[i + 1]):
                x, y, z, area, radius = a[0, s], a[1, s], a[2, s], a[3, s], a[4, s]
                for t in range(np.uint64(first), np.uint64(last)):
                    square = (
                        (b[0, t] - x) ** 2 + (b[1, t] - y) ** 2 + (b[2, t] - z) ** 2
                    )
                    total += area * b[3, t] / np.sqrt(max(square, radius * b[4, t]))
            out.data[k] = INVERSE_4PI * total
