"""What a mesh is better without: specks, islands, and leaks at the voxels' edges.

``tissues`` indexes ``conductivity``, whose last entry is the air's.
"""

import numpy as np
from scipy import ndimage

from .._geometry.boundaries import wrongly_sided
from .._geometry.head import AIR
from .._geometry.queries import contains
from .._geometry.surface import Surface, linked_groups
from .._runtime.jit import kernel
from .._runtime.threads import parallel_map
from .contouring import mixed_blocks, read_block
from .draft import BARRIER, DraftMesh

_BY_EDGES = ndimage.generate_binary_structure(3, 2)  # a slanted sheet is one piece
_MOST_PASSES = 4  # a speck may have only specks around it


def merge_specks(
    tissues: np.ndarray, conductivity: np.ndarray, fewest_voxels: float
) -> int:
    """Give small pieces the tissue around them, in place, and count them.

    Each tissue keeps its largest piece.
    """

    def find(tissue: int) -> list[np.ndarray]:
        pieces, _ = ndimage.label(tissues == tissue, _BY_EDGES)
        voxels = np.flatnonzero(pieces)
        piece = pieces.ravel()[voxels]
        sizes = np.bincount(piece, minlength=1)
        small = (sizes < fewest_voxels)[piece] & (piece != sizes.argmax())
        if tissue == len(conductivity) - 1:
            small &= piece != 1  # the air around the head
        return [voxels[small], piece[small] * np.int64(len(conductivity)) + tissue]

    found = parallel_map(find, range(len(conductivity)))
    voxels, keys = (np.concatenate(parts) for parts in zip(*found, strict=True))
    speck = np.unique(keys, return_inverse=True)[1]
    n_specks = int(speck.max(initial=-1)) + 1
    flat, strides = tissues.reshape(-1), np.array(tissues.strides) // tissues.itemsize
    own = np.zeros(n_specks, int)
    own[speck] = flat[voxels]
    waiting = np.zeros(len(flat), bool)
    waiting[voxels] = True
    merged = np.zeros(n_specks, bool)
    for _ in range(_MOST_PASSES):
        beside = voxels + np.concatenate([strides, -strides])[:, None]
        settled = ~waiting[beside]
        pairs = (speck * len(conductivity) + flat[beside])[settled]
        contact = np.bincount(pairs, minlength=n_specks * len(conductivity))
        contact = contact.reshape(n_specks, len(conductivity))
        done = contact.sum(axis=1)[speck] > 0
        flat[voxels[done]] = _surroundings(contact, own, conductivity)[speck[done]]
        waiting[voxels[done]], merged[speck[done]] = False, True
        voxels, speck = voxels[~done], speck[~done]
    return int(merged.sum())


def _surroundings(
    contact: np.ndarray, own: np.ndarray, conductivity: np.ndarray
) -> np.ndarray:
    """Return the tissue that each speck touches most, unless it plugs a barrier."""
    most = contact.argmax(axis=1)
    poorest = np.where(contact > 0, conductivity, np.inf).argmin(axis=1)
    plugs = BARRIER * conductivity[own] < conductivity[most]
    return np.where(plugs, poorest, most)


def seal_barriers(tissues: np.ndarray, conductivity: np.ndarray) -> int:
    """Part two tissues that touch at an edge or a corner, between two unlike barriers.

    The wall between the barriers would tie both to one vertex, where current could
    pass. One barrier alone needs nothing, since `contour` keeps it whole.
    """
    total, unchecked = 0, mixed_blocks(tissues)
    while n_changed := _seal(tissues, conductivity, unchecked):
        total += n_changed
    return total


@kernel
def _seal(tissues: np.ndarray, conductivity: np.ndarray, unchecked: np.ndarray) -> int:
    """Go once through the marked blocks, and mark those of each voxel that changes."""
    block, sigma, path = np.empty(8, np.int64), np.empty(8), np.empty(8)
    n_changed = 0
    for i in range(unchecked.shape[0]):
        for j in range(unchecked.shape[1]):
            for k in range(unchecked.shape[2]):
                if not unchecked[i, j, k]:
                    continue
                unchecked[i, j, k] = False
                read_block(tissues, i, j, k, block)
                n, barrier = _leak(block, conductivity, sigma, path)
                if n >= 0:
                    x, y, z = i + (n >> 2), j + (n >> 1 & 1), k + (n & 1)
                    tissues[x, y, z] = barrier
                    unchecked[x - 1 : x + 1, y - 1 : y + 1, z - 1 : z + 1] = True
                    n_changed += 1
    return n_changed


@kernel
def _leak(
    block: np.ndarray, conductivity: np.ndarray, sigma: np.ndarray, path: np.ndarray
) -> tuple[int, int]:
    """Return the voxel of a block that leaks, or -1, and the barrier it becomes."""
    for n in range(8):
        sigma[n] = conductivity[block[n]]
    best, poorest = sigma.argmax(), sigma.argmin()
    if BARRIER * sigma[poorest] >= sigma[best]:
        return -1, -1
    # The poorest voxel on the best way through faces, from the best voxel to each.
    path[:] = 0.0
    path[best] = sigma[best]
    for _ in range(4):
        for n in range(8):
            widest = max(path[n], path[n ^ 1], path[n ^ 2], path[n ^ 4])
            path[n] = min(widest, sigma[n])
    for n in range(8):
        if BARRIER * path[n] < sigma[n] and block[n] != block[best]:
            barrier, unlike = -1, False
            for m in range(8):
                if BARRIER * sigma[m] < sigma[n]:
                    unlike |= barrier >= 0 and block[m] != barrier
                    if barrier < 0 or sigma[m] > conductivity[barrier]:
                        barrier = block[m]
            if unlike:
                return n, barrier
    return -1, -1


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
