"""Flatten the spikes by which a smooth surface pierces another."""

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .clearance import Facing

_MOST_RINGS = 2
# A spike is a lone feature: little more goes if another ring is flattened with it,
_LEAST_SHARE = 0.75
# and it is this many times as high as what flattening takes off elsewhere.
_LEAST_PROMINENCE = 3.0
_N_PLACES_COMPARED = 15


def without_spikes(view: Facing, widest: float, lowest: float) -> Surface:
    """Flatten what reaches through the other surface, if it is narrow and high.

    ``widest`` is the radius of the base, but a lone vertex is always narrow enough.
    """
    surface = view.surface
    strays = np.flatnonzero(view.strays(surface.vertices)).tolist()
    if not strays:
        return surface
    edge = np.median(
        np.linalg.norm(np.subtract(*surface.vertices[surface.edges.T]), axis=1)
    )
    most_rings = min(int(widest / edge), _MOST_RINGS)
    plate = _Plate(surface)
    vertices = surface.vertices.copy()
    depths = np.zeros(surface.n_vertices)
    depths[strays] = -view.clearance(vertices[strays])[0]
    tips = [k for k in strays if depths[k] >= depths[plate.rings(k, 1)].max()]
    for tip in tips:
        for n_rings in range(most_rings + 1):
            height = plate.height(tip, n_rings)
            base = plate.rings(tip, n_rings)
            wider = plate.rings(tip, n_rings + 1)
            if (
                height >= max(lowest, depths[tip])
                and not depths[np.setdiff1d(wider, base)].any()
                and height >= _LEAST_SHARE * plate.height(tip, n_rings + 1)
                and height >= _LEAST_PROMINENCE * plate.roughness(n_rings)
            ):
                vertices[base] = plate.filled(base)
                break
    return Surface(vertices, surface.triangles)


class _Plate:
    """Continues a surface over a patch of it, with the least bending."""

    def __init__(self, surface: Surface) -> None:
        self.vertices = surface.vertices
        shared = surface.incidence @ surface.incidence.T
        self.neighbours = sparse.csr_array(shared)
        self.laplacian = sparse.csr_array(sparse.diags(shared.sum(axis=1)) - shared)

    def rings(self, vertex: int, n_rings: int) -> np.ndarray:
        """Return a vertex and those up to some edges from it."""
        patch = np.array([vertex])
        for _ in range(n_rings):
            patch = np.unique(self.neighbours[patch].indices)
        return patch

    def filled(self, patch: np.ndarray) -> np.ndarray:
        """Return the positions that the surroundings give to some vertices."""
        rows = self.laplacian[np.unique(self.neighbours[patch].indices)]
        shifts = np.linalg.lstsq(
            rows[:, patch].toarray(), rows @ self.vertices, rcond=None
        )[0]
        return self.vertices[patch] - shifts

    def height(self, tip: int, n_rings: int) -> float:
        """Return how far a vertex moves when it is filled in with some rings."""
        patch = self.rings(tip, n_rings)
        flat = self.filled(patch)[patch == tip]
        return float(np.linalg.norm(flat - self.vertices[tip]))

    def roughness(self, n_rings: int) -> float:
        """Return the usual `height` on this surface."""
        places = np.linspace(0, len(self.vertices) - 1, _N_PLACES_COMPARED).astype(int)
        return float(np.median([self.height(k, n_rings) for k in places]))
