"""The unknowns around one compartment, as that compartment sees them."""

from typing import NamedTuple

import numpy as np

from .._geometry.boundaries import make_boundary
from .._geometry.head import Head, boundary_of
from .._geometry.surface import Surface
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
