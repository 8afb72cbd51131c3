"""Sets of basis functions, and the point sources that stand for them from afar."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.neighbours import overlapping_balls
from .quadrature import THREE_POINTS

# Two functions are close, and integrated accurately, within the sum of these multiples
# of the radii of their supports.
_TRIANGLE_REACH = 2.5
_HAT_REACH = 2.0


class PointSources(NamedTuple):
    """Function k as the points ``start[k]:start[k + 1]``, each a charge or a dipole."""

    start: np.ndarray  # (n_functions + 1,)
    positions: np.ndarray  # (n_points, 3)
    strengths: np.ndarray  # (n_points, 1) for charges, (n_points, 3) for dipoles


class Space(NamedTuple):
    """Basis functions that act as a single or a double layer."""

    centers: np.ndarray  # (n, 3)
    radii: np.ndarray  # (n,): of the ball that holds the function's point sources
    reach: np.ndarray  # (n,)
    sources: PointSources

    @property
    def of_hats(self) -> bool:
        """Whether the functions are hats, which act as double layers."""
        return self.sources.strengths.shape[1] == 3


def make_space(centers: np.ndarray, reach: np.ndarray, sources: PointSources) -> Space:
    """Complete a space from its parts."""
    offsets = sources.positions - np.repeat(centers, np.diff(sources.start), axis=0)
    radii = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), sources.start[:-1])
    return Space(centers, radii, reach, sources)


def triangle_space(surface: Surface) -> Space:
    """Return P0, the function that is one on each triangle, as single layers."""
    sources = PointSources(
        start=3 * np.arange(surface.n_triangles + 1),
        positions=(THREE_POINTS[:, :3] @ surface.corners).reshape(-1, 3),
        strengths=np.outer(surface.areas, THREE_POINTS[:, 3]).reshape(-1, 1),
    )
    return make_space(surface.centroids, _TRIANGLE_REACH * surface.radii, sources)


def hat_space(surface: Surface, reach: np.ndarray) -> Space:
    """Return P1, the hat function of each vertex, as double layers.

    A quarter of each triangle at its centroid and a twelfth at the vertex give the
    hat's moments exactly to first order, and to third order on a regular mesh.
    """
    incidence, n = surface.incidence, surface.n_vertices
    first, triangle = incidence.indptr[:-1], incidence.indices
    sources = PointSources(
        start=incidence.indptr + np.arange(n + 1),
        positions=np.insert(
            surface.centroids[triangle], first, surface.vertices, axis=0
        ),
        strengths=np.insert(
            surface.area_vectors[triangle] / 4,
            first,
            incidence @ surface.area_vectors / 12,
            axis=0,
        ),
    )
    return make_space(surface.vertices, reach, sources)


def hat_reach(surface: Surface) -> np.ndarray:
    """Return how far from each vertex its hat is integrated accurately."""
    start, end = surface.vertices[surface.edges.T]
    longest = np.zeros(surface.n_vertices)
    np.maximum.at(longest, surface.edges, np.linalg.norm(end - start, axis=1)[:, None])
    return _HAT_REACH * longest


def close_pairs(rows: Space, columns: Space) -> sparse.csr_array:
    """Return the pattern of the pairs for which point sources are too crude."""
    return overlapping_balls(rows.centers, rows.reach, columns.centers, columns.reach)
