"""How far two closed surfaces keep from each other, or reach through each other."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._geometry.crossings import contact_gap, triangles_met
from .._geometry.queries import Projection, contains, project
from .._geometry.surface import Surface

FINE_LATTICE = 8  # points along an edge, for crossings that no vertex shows
_MOST_TRIANGLES_SAMPLED = 2000


_MOST_PROBES = 2000


class Facing(NamedTuple):
    """A surface, and the side of another on which it belongs."""

    surface: Surface
    other: Surface
    inside: bool

    def strays(self, points: np.ndarray) -> np.ndarray:
        """Tell which (n, 3) points are on the wrong side of the other surface."""
        return contains(self.other, points) != self.inside

    def clearance(self, points: np.ndarray) -> tuple[np.ndarray, Projection]:
        """Return distances to the other, negative on its wrong side, and their feet."""
        feet = project(self.other, points)
        return np.where(self.strays(points), -feet.distance, feet.distance), feet

    def crossing(self) -> np.ndarray:
        """Return the triangles that meet the other surface."""
        return np.flatnonzero(triangles_met(self.surface, self.other) >= 0)


def facings(first: Surface, second: Surface, nested: bool) -> tuple[Facing, Facing]:
    """Return both views of two bodies side by side, or of the first in the second."""
    return Facing(first, second, nested), Facing(second, first, False)


def lattice(n: int) -> np.ndarray:
    """Return barycentric points that cut each edge of a triangle into n."""
    return (
        np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)])
        / n
    )


class Overlap(NamedTuple):
    """Where two surfaces cross, touch or come too close."""

    crossing: tuple[np.ndarray, np.ndarray]  # the triangles of each that meet the other
    points: np.ndarray  # (n, 3); the first surface's vertices lead
    depths: np.ndarray  # (n,); negative where there is a gap
    n_first_vertices: int
    touches_only: bool


def find_overlap(
    first: Surface, second: Surface, nested: bool, least_gap: float
) -> Overlap | None:
    """Return None if no triangles meet and no vertex is within ``least_gap``."""
    views = facings(first, second, nested)
    crossing = views[0].crossing()
    if len(crossing) == 0 and least_gap == 0:
        return None
    met = crossing, views[1].crossing() if len(crossing) else crossing
    points = []
    depths = []
    for view, triangles in zip(views, met, strict=True):
        vertices = view.surface.vertices
        faulty = project(view.other, vertices, least_gap).triangle >= 0
        if len(crossing):
            faulty |= view.strays(vertices)
        sampled = triangles[:: len(triangles) // _MOST_TRIANGLES_SAMPLED + 1]
        between = (lattice(FINE_LATTICE) @ view.surface.corners[sampled]).reshape(-1, 3)
        for found in vertices[faulty], between[view.strays(between)]:
            points.append(found)
            depths.append(-view.clearance(found)[0])
    # Triangles may meet in a place that no point above shows.
    points.append(first.centroids[crossing])
    depths.append(np.zeros(len(crossing)))
    everywhere = np.concatenate(depths)
    if len(everywhere) == 0:
        return None
    touches_only = everywhere.max() <= 10 * contact_gap(first, second)
    return Overlap(met, np.vstack(points), everywhere, len(points[0]), touches_only)


def which_enclose(surfaces: Sequence[Surface]) -> np.ndarray:
    """Tell at [i, j] whether surface i encloses surface j, or at least most of it."""
    encloses = np.zeros((len(surfaces), len(surfaces)), bool)
    for (i, outer), (j, inner) in permutations(enumerate(surfaces), 2):
        if outer.volume > inner.volume:
            probes = inner.vertices[:: inner.n_vertices // _MOST_PROBES + 1]
            encloses[i, j] = contains(outer, probes).mean() > 0.5
    return encloses
