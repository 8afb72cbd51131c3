"""The operators S~ and N~ on the dual mesh, to the low accuracy that they need.

S~ is the single layer between dual cells. N~ is -curl^T S curl between dual hats.
Between different cells each curl is lumped to its mean over the cell, so that S~ serves
for N~ too; what a curl's variation adds within its own cell is a sparse matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.dual_mesh import DualMesh, gram_matrices, make_dual_mesh
from .._geometry.head_model import HeadModel
from .._linalg.hmatrix import HMatrix
from .._linalg.sparse import SparseInverse, SparseRows, factorize
from .._runtime.threads import parallel_map
from .compression import CompressedSpace, Compression, assemble, compress
from .operators import Unknown, coupled_pairs, unknowns_of
from .pair_integrals import ROUGH, integrate_pairs
from .spaces import PointSources, Space, close_pairs, make_space

_COMPRESSION = Compression(accuracy=0.05, dtype=np.float32, leaf_size=24)
_CELL_REACH = 0.9  # times a cell's radius: nearly all neighbours that share an edge
_SMALLEST_FILL = 1e-3  # in the Gram factors, whose entries fade exponentially


class LumpedCurl(NamedTuple):
    """N~ = -mean^T S~ mean - variation, with S~ acting on each component."""

    mean: SparseRows  # (3 n_cells, n_triangles), the component running fastest
    mean_transposed: SparseRows
    variation: SparseRows  # (n_triangles, n_triangles); only within one surface


@dataclass(frozen=True, eq=False)
class DualOperators:
    """What the Calderon operator needs of the geometry."""

    inverse_grams: dict[Unknown, tuple[SparseInverse, SparseInverse]]  # G^-1 and G^-T
    single_layers: dict[tuple[int, int], HMatrix]  # by pair of surfaces
    curls: dict[int, LumpedCurl]  # by surface

    @property
    def nbytes(self) -> int:
        """The memory held."""
        parts = [
            *(part for pair in self.inverse_grams.values() for part in pair),
            *(part for curl in self.curls.values() for part in curl),
            *self.single_layers.values(),
        ]
        return sum(part.nbytes for part in parts)


def assemble_dual_operators(head: HeadModel, dtype: type[np.floating]) -> DualOperators:
    """Assemble the dual operators and factorise the Gram matrices."""
    duals = DualOperators({}, {}, {})
    unknowns = unknowns_of(head)

    def prepare(k: int) -> tuple[DualMesh, CompressedSpace]:
        mesh = make_dual_mesh(head.surfaces[k])
        return mesh, compress(_cell_space(mesh), _COMPRESSION._replace(dtype=dtype))

    meshes, cells = zip(*parallel_map(prepare, range(len(head.surfaces))), strict=True)

    def assemble_pair(surfaces: tuple[int, int]) -> None:
        i, j = surfaces
        fine = _fine_single_layer(
            meshes[i], meshes[j], close_pairs(cells[i].space, cells[j].space)
        )
        near = meshes[i].cells @ fine @ meshes[j].cells.T.tocsr()
        duals.single_layers[i, j] = assemble(
            cells[i], cells[j], (near + near.T) / 2 if i == j else near
        )
        if i != j:
            return
        hat_gram, triangle_gram = gram_matrices(meshes[i])
        duals.inverse_grams[Unknown("V", i)] = factorize(
            hat_gram, dtype, _SMALLEST_FILL
        )
        if Unknown("p", i) in unknowns:
            duals.inverse_grams[Unknown("p", i)] = factorize(
                triangle_gram, dtype, _SMALLEST_FILL
            )
            duals.curls[i] = _lump_curls(meshes[i], fine, dtype)

    pairs = [
        (a.surface, b.surface)
        for a, b in coupled_pairs(head)
        if a.kind == b.kind == "V"
    ]
    parallel_map(
        assemble_pair, sorted(pairs, key=lambda ij: ij[0] != ij[1]), "Dual operators"
    )
    return duals


def _cell_space(mesh: DualMesh) -> Space:
    """Return the dual P0, each cell seen from afar as one charge at its centroid."""
    fine, cells = mesh.fine, mesh.cells
    areas = cells @ fine.areas
    centers = cells @ (fine.areas[:, None] * fine.centroids) / areas[:, None]
    extents = np.linalg.norm(fine.corners - centers[fine.triangles[:, :1]], axis=2)
    radii = np.maximum.reduceat(extents.max(axis=1)[cells.indices], cells.indptr[:-1])
    charges = PointSources(np.arange(len(areas) + 1), centers, areas[:, None])
    return make_space(centers, _CELL_REACH * radii, charges)


def _fine_single_layer(
    rows: DualMesh, columns: DualMesh, close_cells: sparse.csr_array
) -> sparse.csr_array:
    """Return S between the barycentric triangles of cells that are close."""
    pairs = (close_cells @ columns.cells.astype(bool))[rows.fine.triangles[:, 0]]
    integrals = integrate_pairs(rows.fine, columns.fine, pairs, ROUGH)
    return sparse.csr_array(
        (integrals.values[:, 3], pairs.indices, pairs.indptr), pairs.shape
    )


def _lump_curls(
    mesh: DualMesh, fine_single_layer: sparse.csr_array, dtype: type[np.floating]
) -> LumpedCurl:
    fine, cells = mesh.fine, mesh.cells
    owner = fine.triangles[:, 0]
    own = fine_single_layer.copy()
    own.data[np.repeat(owner, np.diff(own.indptr)) != owner[own.indices]] = 0
    own.eliminate_zeros()
    average = (
        sparse.diags_array(1 / (cells @ fine.areas))
        @ cells
        @ sparse.diags_array(fine.areas)
    )
    means, variation = [], 0
    for axis in range(3):
        curl = (
            mesh.dual_hats @ fine.corner_matrix(fine.hat_curls[..., axis])
        ).T.tocsr()
        means.append(sparse.csr_array(average @ curl))
        varying = curl - means[-1][owner]
        variation += varying.T.tocsr() @ (own @ varying)
    interleaved = np.arange(3 * cells.shape[0]).reshape(3, -1).T.ravel()
    mean = sparse.vstack(means, format="csr")[interleaved]
    return LumpedCurl(*(SparseRows.of(m, dtype) for m in (mean, mean.T, variation)))
