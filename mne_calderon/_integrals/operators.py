"""The boundary operators of each conductor. They hold geometry only.

Hats act as dipoles and triangles as charges, so N, D and S are one Laplace interaction,
and one tree and one basis serve a conductor's whole boundary.

Sparse terms make the double layer of a constant exact. On a closed surface, N 1 is
zero, and D 1 is -1 inside, -1/2 on it and zero outside. What quadrature and compression
leave of each test function's error is put on the nearest hat. Errors then act on the
local variation of V and not on V, which is far larger.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.boundaries import closed_parts
from .._geometry.head import Head, conductors
from .._linalg.gmres import padded
from .._linalg.hmatrix import HMatrix
from .._runtime.threads import parallel_map
from .compression import CompressedSpace, Compression, assemble, compress
from .enclosure import Enclosure, enclosure_of
from .near_field import near_entries
from .spaces import Space, close_pairs, hat_space, joined, triangle_space
from .unknowns import Potential, layout_of


class BoundaryOperator(NamedTuple):
    """B = [[N, D*], [D, S]], between the hats and then the currents of an enclosure."""

    rows: np.ndarray  # of each function, in the system
    current_signs: np.ndarray  # -1 where p points into the conductor
    space: CompressedSpace
    matrix: HMatrix
    correction: sparse.csr_array

    def weights(self, sigma: float) -> np.ndarray:
        """Return the diagonal of W, with which the conductor adds W B W to Z."""
        hats = np.full(self.space.space.sources.n_hats, sigma**0.5)
        return np.append(hats, -self.current_signs / sigma**0.5)


@dataclass(frozen=True, eq=False)
class Operators:
    """Every operator that the symmetric system of a head needs."""

    by_conductor: dict[int, BoundaryOperator]

    @property
    def nbytes(self) -> int:
        """The memory held by the matrices and their bases."""
        return sum(
            own.matrix.nbytes + own.space.basis.nbytes
            for own in self.by_conductor.values()
        )


def assemble_operators(head: Head, settings: Compression) -> Operators:
    """Integrate over the boundary of each conductor."""
    enclosures = {k: enclosure_of(head, k) for k in conductors(head)}

    def make(compartment: int) -> BoundaryOperator:
        enclosure = enclosures[compartment]
        space, near = _integrate(enclosure, settings)
        compressed = compress(space, settings)
        matrix = assemble(compressed, compressed, near, settings.packed)
        del near
        constants = closed_constants(head, compartment, enclosure)
        sums = matrix.times(padded(constants))
        return BoundaryOperator(
            np.append(enclosure.potential_rows, enclosure.current_rows),
            np.sign(enclosure.current_factors),
            compressed,
            matrix,
            row_sum_correction(enclosure, constants, sums),
        )

    # The largest first, so that their work space is needed while little else is held.
    order = sorted(enclosures, key=lambda k: -enclosures[k].surface.n_triangles)
    made = dict(zip(order, parallel_map(make, order, "Integrating"), strict=True))
    return Operators({k: made[k] for k in enclosures})


def _integrate(
    enclosure: Enclosure, settings: Compression
) -> tuple[Space, sparse.csr_array]:
    """Return the functions, and the accurate entries between those that are close."""
    surface, n_currents = enclosure.surface, len(enclosure.current_rows)
    hats = hat_space(surface, settings.reach)
    triangles = triangle_space(surface, settings.reach, n_currents)
    pairs = {"N": (hats, hats)}
    if n_currents:
        pairs |= {"D*": (hats, triangles), "S": (triangles, triangles)}
    patterns = {kind: close_pairs(*spaces) for kind, spaces in pairs.items()}
    near = near_entries(surface, patterns, settings.dtype, settings.reach)
    if not n_currents:
        return hats, near["N"]
    blocks = [[near["N"], near["D*"]], [near["D*"].T.tocsr(), near["S"]]]
    return joined(hats, triangles), sparse.bmat(blocks, "csr")


def closed_constants(head: Head, compartment: int, enclosure: Enclosure) -> np.ndarray:
    """Return a V of one on each closed part, shape (n_functions, n_parts)."""
    layout, parts = layout_of(head), closed_parts(head, compartment)
    constants = np.zeros((layout.size, len(parts)))
    for column, part in enumerate(parts):
        for k in part:
            constants[layout.rows[Potential(k)], column] = 1
    return constants[np.append(enclosure.potential_rows, enclosure.current_rows)]


def row_sum_correction(
    enclosure: Enclosure, constants: np.ndarray, sums: np.ndarray
) -> sparse.csr_array:
    """Return what B lacks, given its products with the `closed_constants`."""
    surface, size = enclosure.surface, len(constants)
    n_hats, currents = surface.n_vertices, slice(len(enclosure.current_rows))
    centers = np.vstack([surface.vertices, surface.centroids[currents]])
    areas, part = surface.areas[currents], constants[:n_hats].argmax(axis=1)
    total = sparse.csr_array((size, size))
    for k in range(constants.shape[1]):
        errors = -sums[:, k].astype(float)
        # The exact mean is a winding number, and a half more on the part itself.
        half = 0.5 * (part[surface.triangles[currents, 0]] == k)
        errors[n_hats:] += (np.round(sums[n_hats:, k] / areas - half) + half) * areas
        own = np.flatnonzero(part == k)
        others = np.append(np.flatnonzero(part > k), np.arange(n_hats, size))
        nearest = own[KDTree(centers[own]).query(centers[others])[1]]
        term = sparse.csr_array((errors[others], (nearest, others)), total.shape)
        diagonal = sparse.csr_array((errors[own], (own, own)), total.shape)
        total = total + term + term.T + diagonal
    return total
