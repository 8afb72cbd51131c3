"""The potential at points inside a compartment, from the unknowns around it.

By Green's representation, it is the source's own plus S p / sigma - D V over the
compartment's boundary. Closed forms are used throughout, so that the rows of a point
sum to exactly the current that it stands for.
"""

import numpy as np

from .._geometry.head_model import HeadModel, boundary_of
from .._runtime.jit import fast_kernel
from .closed_forms import layer_potentials, make_triangle, to_frame
from .operators import Unknown, slices_of, unknowns_of


def potential_rows(head: HeadModel, compartment: int, points: np.ndarray) -> np.ndarray:
    """Return what reads each point from all unknowns, shape (n_unknowns, n_points)."""
    slices = slices_of(head, unknowns_of(head))
    out = np.zeros((max(part.stop for part in slices.values()), len(points)))
    x, y, z = np.array(points.T, dtype=float, order="C")
    for k, sign in boundary_of(head, compartment).items():
        surface = head.surfaces[k]
        hats, triangles = (
            out[slices[Unknown("V", k)]],
            out[slices.get(Unknown("p", k), slice(0))],
        )
        _add_layers(surface.corners, surface.triangles, x, y, z, hats, triangles)
        hats *= -sign
        triangles *= sign / head.conductivity[compartment]
    return out


@fast_kernel
def _add_layers(
    corners: np.ndarray,
    vertices: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    hats: np.ndarray,
    triangles: np.ndarray,
) -> None:
    n = len(x)
    single, first, second, third = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(len(corners)):
        t = make_triangle(corners[i])
        for k in range(n):
            u, v, w = to_frame(t, (x[k], y[k], z[k]))
            single[k], (first[k], second[k], third[k]) = layer_potentials(t, u, v, w)
        for corner, double in enumerate((first, second, third)):
            hat = hats[vertices[i, corner]]
            for k in range(n):
                hat[k] += double[k]
        if len(triangles):
            for k in range(n):
                triangles[i, k] = single[k]
