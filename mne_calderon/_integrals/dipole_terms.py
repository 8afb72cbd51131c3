"""The right-hand sides of current dipoles.

Both rows need only g, the gradient of each triangle's single layer at the dipole: the
p row is -g / sigma, and the V row, the gradient of a hat's double layer, is the sum of
g x curl(hat) over its triangles.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.vectors import row
from .._runtime.jit import fast_kernel, use_widest_vectors
from .closed_forms import INVERSE_4PI, make_triangle, single_layer_gradient
from .enclosure import Enclosure
from .quadrature import THREE_POINTS

CLOSED_FORM_RADII = 7.0  # nearer than this many triangle radii, quadrature is not used
_WIDEST = 8  # doubles in a vector


class _Layer(NamedTuple):
    triangles: np.ndarray
    corners: np.ndarray
    centroids: np.ndarray
    radii: np.ndarray
    areas: np.ndarray
    curls: np.ndarray
    points: np.ndarray  # (n_triangles, 3 quadrature points, 3)


class DipoleTerms:
    """The right-hand sides of dipoles in one compartment.

    Attributes
    ----------
    rows : ndarray
        The rows of the system in which they are not zero: the V, and then the p.
    """

    def __init__(self, enclosure: Enclosure) -> None:
        self.rows = np.append(enclosure.potential_rows, enclosure.current_rows)
        self._current_factors = -enclosure.current_factors
        surface = enclosure.surface
        self._n_hats = surface.n_vertices
        self._layer = _Layer(
            surface.triangles.copy(),  # read-only arrays would compile a second time
            surface.corners,
            surface.centroids,
            surface.radii,
            surface.areas,
            surface.hat_curls,
            THREE_POINTS[:, :3] @ surface.corners,
        )

    def at(self, points: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return the `rows` for unit dipoles, shape (n_rows, 3 axes, n_points)."""
        out = np.zeros((len(self.rows), 3, len(points)), dtype)
        points = np.array(points, dtype=float, order="C")
        hats, triangles = np.split(out, [self._n_hats])
        factors = self._current_factors
        _add_terms(self._layer, CLOSED_FORM_RADII, points, factors, hats, triangles)
        return out

    def gradients(
        self, triangles: np.ndarray, n_radii: float, dtype: np.dtype
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function of points that gives g, (n_triangles, 3 axes, n_points).

        It uses closed forms within ``n_radii`` of each of the triangles.
        """
        layer = _Layer(*(array.take(triangles, axis=0) for array in self._layer))
        ones = np.ones(len(triangles))

        def at(points: np.ndarray) -> np.ndarray:
            out = np.empty((len(triangles), 3, len(points)), dtype)
            points = np.array(points, dtype=float, order="C")
            _add_terms(layer, n_radii, points, ones, out[:0], out)
            return out

        return at


@fast_kernel
def _add_terms(
    layer: _Layer,
    n_radii: float,
    points: np.ndarray,
    triangle_factors: np.ndarray,
    hats: np.ndarray,
    triangles: np.ndarray,
) -> None:
    use_widest_vectors()
    real, n = hats.dtype.type, len(points)
    work = np.empty((7, n), hats.dtype)
    x, y, z, gx, gy, gz = work[0], work[1], work[2], work[3], work[4], work[5]
    nearest = work[6]
    close, spare = np.empty(n + 1, np.uint64), np.zeros((3, n + _WIDEST))
    origin = row(points, 0)  # saves digits
    for k in range(n):
        for a in range(3):
            work[a, k] = points[k, a] - origin[a]
    for t in range(len(layer.triangles)):
        weight = real(INVERSE_4PI * layer.areas[t] / 3)
        limit = real((n_radii * layer.radii[t]) ** 2)
        cx = real(layer.centroids[t, 0] - origin[0])
        cy = real(layer.centroids[t, 1] - origin[1])
        cz = real(layer.centroids[t, 2] - origin[2])
        n_close = np.int32(0)
        for k in range(n):
            nearest[k] = (cx - x[k]) ** 2 + (cy - y[k]) ** 2 + (cz - z[k]) ** 2
            n_close += np.int32(nearest[k] < limit)
            gx[k] = gy[k] = gz[k] = 0
        for q in range(3):
            px = real(layer.points[t, q, 0] - origin[0])
            py = real(layer.points[t, q, 1] - origin[1])
            pz = real(layer.points[t, q, 2] - origin[2])
            for k in range(n):
                dx, dy, dz = px - x[k], py - y[k], pz - z[k]
                inverse = real(1) / np.sqrt(dx * dx + dy * dy + (dz * dz + real(1e-22)))
                strength = weight * inverse * inverse * inverse
                gx[k] += strength * dx
                gy[k] += strength * dy
                gz[k] += strength * dz
        if n_close:
            count = np.uint64(0)
            for k in range(n):
                close[count] = k
                count += np.uint64(nearest[k] < limit)
            _closed_forms(layer.corners[t], points, close[:count], spare, work[3:6])
        if t < len(triangles):
            factor = real(triangle_factors[t])
            for a in range(3):
                for k in range(n):
                    triangles[t, a, k] = factor * work[3 + a, k]
        for corner in range(3 if len(hats) else 0):
            v = np.uint64(layer.triangles[t, corner])
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                curl_b = real(layer.curls[t, corner, b])
                curl_c = real(layer.curls[t, corner, c])
                for k in range(n):
                    hats[v, a, k] += work[3 + b, k] * curl_c - work[3 + c, k] * curl_b


@fast_kernel
def _closed_forms(
    corners: np.ndarray,
    points: np.ndarray,
    chosen: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write g at some of the points. They are gathered, so that the loop vectorises."""
    use_widest_vectors()
    triangle, x, y, z = make_triangle(corners), spare[0], spare[1], spare[2]
    for k, point in enumerate(chosen):
        x[k], y[k], z[k] = row(points, point)
    for k in range(-(-len(chosen) // _WIDEST) * _WIDEST):
        x[k], y[k], z[k] = single_layer_gradient(triangle, (x[k], y[k], z[k]))
    for k, point in enumerate(chosen):
        out[0, point], out[1, point], out[2, point] = x[k], y[k], z[k]
