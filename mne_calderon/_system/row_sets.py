"""Sets of rows over which a solution is smooth, and of one size."""

import numpy as np

from .._geometry.bodies import bodies_of
from .system import System


def smooth_sets(system: System) -> np.ndarray:
    """Label the rows from 0: in each group, an interface's V and its p are sets.

    V is continuous over a junction, but two surfaces that touch at one spot still have
    long waves of their own. A junction's V goes with its largest interface.
    """
    mesh = system.head.mesh
    areas = np.bincount(mesh.interface, mesh.areas)
    return _labels(system, np.argsort(np.argsort(areas, kind="stable"))[mesh.interface])


def scale_sets(system: System) -> np.ndarray:
    """Label the rows from 0, by the best conductor beside each.

    By symmetry a whole interface may carry no current, and so have no scale of its own.
    """
    return _labels(system, _best_conductors(system))


def _best_conductors(system: System) -> np.ndarray:
    """Return the rank in conductivity of each triangle's better side."""
    sigma = np.append(system.head.conductivity, 0.0)
    return np.argsort(np.argsort(sigma, kind="stable"))[system.head.mesh.sides].max(1)


def _labels(system: System, on_triangles: np.ndarray) -> np.ndarray:
    mesh = system.head.mesh
    on_vertices = np.zeros(mesh.n_vertices, np.int64)
    np.maximum.at(on_vertices, mesh.triangles, on_triangles[:, None])
    kinds = system.layout.by_row(2 * on_vertices, 2 * on_triangles + 1)
    # Cavities and islands may be many, and share their sets.
    floating = bodies_of(system.head).floating[system.groups.leaders]
    groups = np.arange(len(floating))
    groups[system.sealed & ~floating] = len(groups)
    groups[floating] = len(groups) + 1
    keys = groups[system.group] * (kinds.max() + 1) + kinds
    return np.unique(keys, return_inverse=True)[1]
