"""The closed pieces of a mesh that are better left out."""

import numpy as np

from .._geometry.boundaries import wrongly_sided
from .._geometry.head import AIR
from .._geometry.queries import contains
from .._geometry.surface import Surface
from .._geometry.topology import linked_groups
from .sided_mesh import DraftMesh


def without_loose_bodies(
    mesh: DraftMesh, speck_volume: float, sources_in: tuple[int, ...]
) -> tuple[DraftMesh, int, int]:
    """Drop specks and islands, and count each.

    A speck is a small body that came apart from its tissue, or that an interface passed
    over, but not a tissue's largest. An island lies in the air and holds no sources.
    """
    surface, n = Surface(mesh.vertices, mesh.faces), len(mesh.faces)
    edges = n + surface.triangle_edges.ravel()
    body = linked_groups(edges.max() + 1, np.repeat(np.arange(n), 3), edges)[:n]
    cones = np.sum(surface.centroids * surface.area_vectors, axis=1) / 3
    # Of the compartments beside a body, only the one around it has a negative volume.
    volumes = np.zeros((body.max() + 1, max(mesh.sides.max(), *sources_in) + 2))
    np.add.at(volumes, (body, mesh.sides[:, 0]), cones)
    np.add.at(volumes, (body, mesh.sides[:, 1]), -cones)
    sizes = -volumes.min(axis=1)
    dropped = sizes < speck_volume
    dropped[volumes[:, :AIR].argmax(axis=0)[volumes[:, :AIR].max(axis=0) > 0]] = False
    islands = _islands(mesh, body, volumes, sources_in)
    dropped |= islands
    while True:
        kept = np.flatnonzero(~dropped[body])
        rest = mesh.select(kept)
        wrong = body[kept[wrongly_sided(Surface(*rest[:2]), rest.sides)]]
        if len(wrong) == 0:
            return rest, int(np.sum(dropped & ~islands)), int(islands.sum())
        dropped[wrong[sizes[wrong].argmin()]] = True


def _islands(
    mesh: DraftMesh, body: np.ndarray, volumes: np.ndarray, sources_in: tuple[int, ...]
) -> np.ndarray:
    islands = volumes.argmin(axis=1) == volumes.shape[1] - 1
    islands[volumes[:, AIR].argmin()] = False
    if islands.any():
        beside_sources = np.isin(mesh.sides, sources_in).any(axis=1)
        islands[body[beside_sources]] = False
        # Sources may also lie in a body of their own, within the island.
        points = mesh.vertices[mesh.faces[beside_sources, 0]]
        points = points[np.unique(body[beside_sources], return_index=True)[1]]
        for k in np.flatnonzero(islands):
            hull = mesh.select((body == k) & (mesh.sides == AIR).any(axis=1))
            islands[k] = not contains(Surface(*hull[:2]), points).any()
    return islands
