"""Closed surfaces around several compartments, put together from the interfaces."""

from collections.abc import Sequence

import numpy as np

from .head import Head
from .junctions import joined, submesh
from .surface import Surface
from .topology import connected_vertices


def outline(head: Head, compartments: Sequence[int]) -> Surface:
    """Return the boundary of some compartments together, facing out of them."""
    whole = joined(head)
    behind, in_front = np.isin(whole.sides, compartments).T
    own = np.flatnonzero(behind != in_front)
    interfaces = np.unique(whole.interface[own])
    if len(interfaces) == 1 and behind[own].all():
        return head.surfaces[interfaces[0]]  # with its own numbering
    return submesh(whole.mesh, own, in_front[own])[0]


def without_cavities(surface: Surface) -> Surface:
    """Leave out the pieces of a boundary that face inward."""
    corners = surface.triangles
    group = connected_vertices(surface.n_vertices, corners)
    piece = group[corners[:, 0]]
    volumes = np.bincount(piece, np.sum(surface.centroids * surface.area_vectors, 1))
    return submesh(surface, np.flatnonzero(volumes[piece] > 0))[0]
