"""The potential at points inside a compartment, from the unknowns around it.

By Green's representation, it is the source's own plus S p / sigma - D V over the
compartment's boundary. Closed forms are used throughout, so that the rows of a point
sum to exactly the current that it stands for.
"""

import numpy as np

from .._geometry.head import Head
from .._runtime.jit import fast_kernel
from .closed_forms import layer_potentials, make_triangle, to_frame
from .enclosure import enclosure_of
from .unknowns import layout_of


def potential_rows(head: Head, compartment: int, points: np.ndarray) -> np.ndarray:
    """Return what reads each point from all unknowns, shape (n_unknowns, n_points)."""
    enclosure = enclosure_of(head, compartment)
    surface = enclosure.surface
    hats = np.zeros((surface.n_vertices, len(points)))
    triangles = np.zeros((len(enclosure.current_rows), len(points)))
    x, y, z = np.array(points.T, dtype=float, order="C")
    _add_layers(surface.corners, surface.triangles, x, y, z, hats, triangles)
    out = np.zeros((layout_of(head).size, len(points)))
    out[enclosure.potential_rows] = -hats
    out[enclosure.current_rows] = enclosure.current_factors[:, None] * triangles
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
        if i < len(triangles):
            for k in range(n):
                triangles[i, k] = single[k]
