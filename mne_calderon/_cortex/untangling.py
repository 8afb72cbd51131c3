"""White and pial surfaces that cross neither themselves nor each other."""

import numpy as np

from .._geometry.errors import HeadModelError
from .._runtime.threads import stop_if_cancelled
from .crossings import crossing_corners
from .mesh import Mesh

_THINNEST = 0.05  # the cortex, where there is none
_GRID = 2.0**-12  # multiples of it pass unchanged through a file's 32 bits
_MOST_ROUNDS = 200
_ROUNDS_PER_RING = 4  # after so many, a tangle of the white surface is smoothed wider
_RETREAT = 0.05  # in each round, so that two banks that touch come apart
_SMOOTHED_ROUNDS = 6  # of a vertex of the pial surface, before it goes back
_KEPT_STEPS = 0.8  # each time that it does


def thinnest_pial(mesh: Mesh, white: np.ndarray) -> np.ndarray:
    """Return the pial surface of a cortex with next to no thickness."""
    return _rounded(white + _THINNEST * mesh.normals(white))


def untangled_white(mesh: Mesh, white: np.ndarray) -> np.ndarray:
    """Smooth a surface where it crosses itself, or where its `thinnest_pial` would."""
    search, rounds = _Search(mesh), np.zeros(len(white), int)
    for _ in range(_MOST_ROUNDS):
        white = _rounded(white)
        tangled = search.crossing(white, thinnest_pial(mesh, white)).max(axis=0)
        if not tangled.any():
            return white
        rounds += mesh.grown(tangled)
        rings = np.where(tangled, rounds // _ROUNDS_PER_RING, -1)
        chosen = rings == rings.max()
        for ring in reversed(range(rings.max())):
            chosen = mesh.grown(chosen) | (rings == ring)
        white[tangled] -= _RETREAT * mesh.normals(white)[tangled]
        chosen = np.flatnonzero(chosen)
        average = mesh.average[chosen]
        for _ in range(2 + 2 * rings.max()):
            white[chosen] = (white[chosen] + average @ white) / 2
    raise HeadModelError("The white matter is too tangled for a surface.")


def untangled_pial(mesh: Mesh, white: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Smooth a pial surface where it crosses, or else take back steps of its growth.

    That must end: with no step left it is the `thinnest_pial` of an `untangled_white`.
    ``growth`` has the vertices after each step, shape (n_steps, n_vertices, 3).
    """
    path = np.concatenate([thinnest_pial(mesh, white)[None], growth])
    search, pial = _Search(mesh), _rounded(path[-1])
    rounds, steps = np.zeros(len(white), int), np.full(len(white), len(growth))
    while (found := search.crossing(white, pial))[1].any():
        rounds += found[1]
        is_early = (rounds <= _SMOOTHED_ROUNDS) & ~found[0]
        smoothed, back = (np.flatnonzero(found[1] & k) for k in (is_early, ~is_early))
        pial[smoothed] = (pial[smoothed] + mesh.average[smoothed] @ pial) / 2
        steps[back] = steps[back] * _KEPT_STEPS
        pial[back] = path[steps[back], back]
        pial = _rounded(pial)
    return pial


def _rounded(vertices: np.ndarray) -> np.ndarray:
    return np.rint(vertices / _GRID) * _GRID


class _Search:
    """Finds the crossings of a white and a pial surface, each time that they change."""

    def __init__(self, mesh: Mesh) -> None:
        self._triangles = mesh.twice().triangles
        self._cleared = np.full((2 * mesh.n_vertices, 3), np.nan)

    def crossing(self, white: np.ndarray, pial: np.ndarray) -> np.ndarray:
        """Mark the corners of the triangles that cross, shape (2, n_vertices)."""
        stop_if_cancelled()
        vertices = np.vstack([white, pial])
        suspects = (vertices != self._cleared).any(axis=1)
        found = crossing_corners(vertices, self._triangles, suspects)
        vertices[found] = np.nan
        self._cleared = vertices
        return found.reshape(2, -1)
