"""The right-hand sides of current dipoles.

Both rows need only g, the gradient of each triangle's single layer at the dipole: the
p row is -g / sigma, and the V row, the gradient of a hat's double layer, is the sum of
g x curl(hat) over its triangles.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.head_model import HeadModel, boundary_of
from .._geometry.vectors import row
from .._runtime.jit import fast_kernel
from .closed_forms import INVERSE_4PI, make_triangle, single_layer_gradient
from .operators import Unknown, slices_of, unknowns_of
from .quadrature import THREE_POINTS

CLOSED_FORM_RADII = 7.0  # nearer than this many triangle radii, quadrature is not used


class _Layer(NamedTuple):
    triangles: np.ndarray
    corners: np.ndarray
    centroids: np.ndarray
    radii: np.ndarray
    areas: np.ndarray
    curls: np.ndarray
    points: np.ndarray  # (n_triangles, 3 quadrature points, 3)


def unknowns_around(head: HeadModel, *compartments: int) -> list[Unknown]:
    """List the unknowns on the surfaces that bound any of the compartments."""
    surfaces = {
        k for compartment in compartments for k in boundary_of(head, compartment)
    }
    return [unknown for unknown in unknowns_of(head) if unknown.surface in surfaces]


class DipoleTerms:
    """The right-hand sides of dipoles in one compartment."""

    def __init__(self, head: HeadModel, compartment: int) -> None:
        self.slices = slices_of(head, unknowns_around(head, compartment))
        self.size = max(part.stop for part in self.slices.values())
        self._sigma = head.conductivity[compartment]
        self._signs = boundary_of(head, compartment)
        self._layers = {}
        for k in self._signs:
            s = head.surfaces[k]
            self._layers[k] = _Layer(
                s.triangles, s.corners, s.centroids, s.radii, s.areas, s.hat_curls,
                THREE_POINTS[:, :3] @ s.corners,
            )  # fmt: skip

    def at(self, points: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return the rows `slices` for unit dipoles, shape (size, 3 axes, n_points)."""
        out = np.zeros((self.size, 3, len(points)), dtype)
        points = np.array(points, dtype=float, order="C")
        for k, sign in self._signs.items():
            hats = out[self.slices[Unknown("V", k)]]
            triangles = out[self.slices.get(Unknown("p", k), slice(0))]
            _add_terms(
                self._layers[k],
                points,
                float(sign),
                -sign / self._sigma,
                hats,
                triangles,
            )
        return out


@fast_kernel
def _add_terms(
    layer: _Layer,
    points: np.ndarray,
    hat_factor: float,
    triangle_factor: float,
    hats: np.ndarray,
    triangles: np.ndarray,
) -> None:
    real, n = hats.dtype.type, len(points)
    work = np.empty((7, n), hats.dtype)
    x, y, z, gx, gy, gz = work[0], work[1], work[2], work[3], work[4], work[5]
    nearest = work[6]
    origin = row(points, 0)  # saves digits
    for k in range(n):
        for a in range(3):
            work[a, k] = points[k, a] - origin[a]
    for t in range(len(layer.triangles)):
        weight = real(INVERSE_4PI * layer.areas[t] / 3)
        limit = real((CLOSED_FORM_RADII * layer.radii[t]) ** 2)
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
            triangle = make_triangle(layer.corners[t])
            for k in range(n):
                if nearest[k] < limit:
                    gx[k], gy[k], gz[k] = single_layer_gradient(
                        triangle, row(points, k)
                    )
        if len(triangles):
            for a in range(3):
                for k in range(n):
                    triangles[t, a, k] = real(triangle_factor) * work[3 + a, k]
        for corner in range(3):
            v = np.uint64(layer.triangles[t, corner])
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                curl_b = real(hat_factor * layer.curls[t, corner, b])
                curl_c = real(hat_factor * layer.curls[t, corner, c])
                for k in range(n):
                    hats[v, a, k] += work[3 + b, k] * curl_c - work[3 + c, k] * curl_b
