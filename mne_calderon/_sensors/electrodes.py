"""Point electrodes, on a surface or inside a compartment."""

from typing import NamedTuple

import numpy as np

from .._bem.closed_forms import INVERSE_4PI
from .._bem.operators import Unknown, slices_of, unknowns_of
from .._bem.point_potentials import potential_rows
from .._geometry.head_model import AIR, HeadModel, locate
from .._geometry.queries import project

ON_SURFACE = 1e-9  # metres; nearer than this, rounding decides the side
JUST_INSIDE = 1e-6


class Electrodes(NamedTuple):
    """Points that lie on the surface ``region``, or else in that compartment."""

    points: np.ndarray  # (n, 3)
    region: np.ndarray  # (n,)
    on_surface: np.ndarray  # (n,), bool

    def select(self, which: slice | np.ndarray) -> "Electrodes":
        """Return some of the electrodes."""
        return Electrodes(*(array[which] for array in self))

    def within(self, compartment: int) -> np.ndarray:
        """Return the indices of those inside a compartment, off its surfaces."""
        return np.flatnonzero(~self.on_surface & (self.region == compartment))

    def just_inside(
        self, head: HeadModel, which: np.ndarray | bool = True
    ) -> "Electrodes":
        """Move those on a surface a micrometre into its compartment, and off its edges.

        They are then read through the integral representation, not from V there.
        """
        points, moving = self.points.copy(), self.on_surface & which
        for k in np.unique(self.region[moving]):
            surface, on = head.surfaces[k], moving & (self.region == k)
            triangle = project(surface, points[on]).triangle
            off_edges = 2e-3 * (surface.centroids[triangle] - points[on])
            points[on] += off_edges - JUST_INSIDE * surface.normals[triangle]
        return Electrodes(points, self.region, self.on_surface & ~moving)

    def rows(self, head: HeadModel) -> np.ndarray:
        """Return what reads each from the unknowns, shape (n_unknowns, n)."""
        slices = slices_of(head, unknowns_of(head))
        out = np.zeros((max(part.stop for part in slices.values()), len(self.points)))
        for k, surface in enumerate(head.surfaces):
            if len(inside := self.within(k)):
                out[:, inside] = potential_rows(head, k, self.points[inside])
            if len(on := np.flatnonzero(self.on_surface & (self.region == k))):
                nearest = project(surface, self.points[on])
                hats = out[slices[Unknown("V", k)]]
                hats[surface.triangles[nearest.triangle], on[:, None]] = nearest.weights
        return out

    def primary_potential(
        self, head: HeadModel, compartment: int, sources: np.ndarray
    ) -> np.ndarray:
        """Return what unit dipoles add directly, shape (n, 3 axes, n_sources)."""
        out = np.zeros((len(self.points), 3, len(sources)))
        inside = self.within(compartment)
        offsets = self.points[inside, :, None] - sources.T
        # At the electrode itself, zero is the mean over all directions.
        cubes = (
            np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), ON_SURFACE) ** 3
        )
        out[inside] = INVERSE_4PI / head.conductivity[compartment] * offsets / cubes
        return out


def place_electrodes(
    head: HeadModel, points: np.ndarray, on_scalp: np.ndarray | bool
) -> tuple[Electrodes, np.ndarray]:
    """Find where points lie; return them, and how far each was moved.

    Those marked ``on_scalp``, and any in the air, move to the outer surface.
    """
    points = np.array(points, dtype=float)
    region = np.where(on_scalp, AIR, locate(head, points))
    on_surface, moved = region == AIR, np.zeros(len(points))
    outer = head.surfaces[-1]
    nearest = project(outer, points[on_surface])
    points[on_surface] = np.einsum(
        "nk,nkd->nd", nearest.weights, outer.corners[nearest.triangle]
    )
    region[on_surface], moved[on_surface] = len(head.surfaces) - 1, nearest.distance
    for k, surface in enumerate(head.surfaces if not on_surface.all() else ()):
        touching = ~on_surface & (project(surface, points, ON_SURFACE).triangle >= 0)
        region[touching], on_surface[touching] = k, True
    return Electrodes(points, region, on_surface), moved
