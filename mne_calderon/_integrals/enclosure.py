"""The unknowns around one compartment, and the potential that they give inside it.

By Green's representation, it is the source's own plus S p / sigma - D V over the
compartment's boundary. Closed forms are used throughout, so that the rows of a point
sum to exactly the current that it stands for.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.boundaries import make_boundary
from .._geometry.head import Head, boundary_of
from .._geometry.surface import Surface
from .._runtime.jit import fast_kernel
from .closed_forms import layer_potentials, make_triangle, to_frame
from .unknowns import Current, layout_of


class Enclosure(NamedTuple):
    """A conductor's whole boundary, facing out of it, so that no hat is in parts.

    The triangles that carry a current come first.
    """

    surface: Surface
    potential_rows: np.ndarray  # (n_vertices,): where each V is in the system
    current_rows: np.ndarray  # (n_currents,)
    current_factors: np.ndarray  # (n_currents,): from p to the outward derivative of V

    def field_of(self, x: np.ndarray) -> np.ndarray:
        """Return n x grad V and n . grad V just inside each triangle, for columns x.

        The shape is (4, n_triangles, n_columns).
        """
        surface = self.surface
        out = np.zeros((4, surface.n_triangles, x.shape[1]), x.dtype)
        potentials = x[self.potential_rows].astype(float)
        out[:3] = (surface.curl_matrix.T @ potentials).reshape(out[:3].shape)
        n_currents = len(self.current_rows)
        out[3, :n_currents] = self.current_factors[:, None] * x[self.current_rows]
        return out


def enclosure_of(head: Head, compartment: int) -> Enclosure:
    """Gather the interfaces of a conductor."""
    layout = layout_of(head)
    interfaces = sorted(
        boundary_of(head, compartment), key=lambda k: Current(k) not in layout.rows
    )
    boundary = make_boundary(head, compartment, interfaces)
    rows = layout.triangle_rows[boundary.triangle_ids]
    return Enclosure(
        boundary.surface,
        layout.vertex_rows[boundary.vertex_ids],
        rows[rows >= 0],
        boundary.signs[rows >= 0] / head.conductivity[compartment],
    )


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
