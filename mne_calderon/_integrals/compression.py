"""Compression of the interactions between two spaces."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.cluster_tree import build_cluster_tree
from .._linalg.hmatrix import HMatrix, build_hmatrix
from .._linalg.nested_basis import NestedBasis, build_nested_basis, plain_basis
from .spaces import PointSources, Space, interact


class Compression(NamedTuple):
    """How a space is compressed."""

    accuracy: float  # of each cluster's far field; zero keeps every entry
    dtype: type[np.floating]
    leaf_size: int
    separation: float = 1.7  # a cluster's far field starts at this many of its radii
    reach: float = 1.0  # of the closed forms; at a half, hats that touch have them
    hat_slack: float = 1.0  # times the accuracy, for hats
    packed: bool = False  # whether each entry gives up its lowest byte


UNCOMPRESSED = Compression(0.0, np.float64, leaf_size=640)


class CompressedSpace(NamedTuple):
    """A space with its nested basis."""

    space: Space
    basis: NestedBasis


def compress(
    space: Space, settings: Compression, clearances: np.ndarray | None = None
) -> CompressedSpace:
    """Cluster a space's functions and find the skeletons."""
    tree = build_cluster_tree(space.centers, space.radii, settings.leaf_size)
    if settings.accuracy == 0:
        return CompressedSpace(space, plain_basis(tree, settings.dtype))
    accuracy = settings.accuracy
    # Multipoles of degree n fade at least as separation ** -n, and there are 2 n + 1.
    degree = -np.log(accuracy) / np.log(settings.separation)
    directions = _spread_directions(int(0.6 * (degree + 4) ** 2))
    probes = np.arange(len(directions) + 1)
    charges = np.ones((len(directions), 1))

    def probe(items: np.ndarray, center: np.ndarray, radius: float) -> np.ndarray:
        sphere = PointSources(probes, center + radius * directions, charges)
        influence = np.empty((len(items), len(directions)), settings.dtype)
        interact(space.sources, sphere, items, probes[:-1], influence)
        return influence

    is_hat = np.arange(len(space.radii)) < space.sources.n_hats
    accuracies = accuracy * np.where(is_hat, settings.hat_slack, 1.0)
    basis = build_nested_basis(
        tree, probe, settings.separation, accuracies, settings.dtype, clearances
    )
    return CompressedSpace(space, basis)


def assemble(
    rows: CompressedSpace,
    columns: CompressedSpace,
    near: sparse.sparray,
    packed: bool = False,
) -> HMatrix:
    """Assemble an operator from its near entries and the spaces' point sources."""
    far = partial(interact, rows.space.sources, columns.space.sources)
    return build_hmatrix(rows.basis, columns.basis, far, near, packed)


def entries_between(
    space: CompressedSpace, matrix: HMatrix, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return a dense block of an assembled operator, free of its compression."""
    out = np.empty((len(rows), len(columns)), matrix.entries.dtype)
    if len(space.basis.transfers):  # else every entry is stored
        interact(space.space.sources, space.space.sources, rows, columns, out)
    matrix.read_uncompressed(rows, columns, out)
    return out


@cache
def _spread_directions(n: int) -> np.ndarray:
    """Return a Fibonacci lattice of unit vectors."""
    z = (2 * np.arange(n) + 1) / n - 1
    turn = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(n))
    return np.column_stack([turn.real, turn.imag, z])
