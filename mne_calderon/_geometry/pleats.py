"""Iron out the tiny self-crossings that smooth surfaces get from resampling."""

import numpy as np
from mne.utils import warn

from .crossings import triangles_met
from .errors import Label, in_mm, list_triangles
from .surface import Surface

_MOST_AREA = 0.01  # of the surface's
_LARGEST_MOVE = 0.02  # of its radius: under 2 mm in an adult
_MOST_ROUNDS = 5


def iron_pleats(surface: Surface, crossing: np.ndarray, label: Label) -> Surface | None:
    """Smooth a surface at its crossing triangles; None if that would change its shape.

    MNE accepts such surfaces, and fsaverage's inner skull is one.
    """
    if surface.areas[crossing].sum() > _MOST_AREA * surface.areas.sum():
        return None
    ironed, left = surface, crossing
    for _ in range(_MOST_ROUNDS):
        corners = np.unique(surface.triangles[left])
        around = surface.incidence[corners]
        vertices = ironed.vertices.copy()
        vertices[corners] = around @ ironed.centroids / around.sum(axis=1)[:, None]
        ironed = Surface(vertices, surface.triangles)
        moves = np.linalg.norm(vertices - surface.vertices, axis=1)
        if (
            moves.max() > _LARGEST_MOVE * surface.tree.radius[0]
            or not ironed.areas.all()
        ):
            return None
        left = np.flatnonzero(triangles_met(ironed, ironed) >= 0)
        if len(left) == 0:
            warn(
                f"Smoothed a small fold out of {label}: {list_triangles(crossing)} "
                f"crossed each other. {np.count_nonzero(moves)} vertices moved, by up "
                f"to {1e3 * moves.max():.2g} mm near {in_mm(vertices[moves.argmax()])}."
            )
            return ironed
    return None
