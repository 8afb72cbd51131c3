"""The operators S~ and N~ on the dual mesh, to the low accuracy that they need.

S~ is the single layer between dual cells. N~ is -curl^T S curl between dual hats.
Between different cells each curl is lumped to its mean over the cell, so that S~ serves
for N~ too; what a curl's variation adds within its own cell is a sparse matrix.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.dual_mesh import DualMesh, gram_matrices, make_dual_mesh
from .._geometry.head import Head
from .._linalg.hmatrix import HMatrix
from .._linalg.sparse import SparseInverse, SparseRows, factorize
from .._runtime.threads import parallel_map, side_by_side
from .compression import CompressedSpace, Compression, assemble, compress
from .rough_integrals import charge_table, rough_single_layer
from .spaces import PointSources, Space, close_pairs, make_space
from .unknowns import Current, Potential, Unknown, coupled_pairs, layout_of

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
        parts: list[SparseInverse | SparseRows | HMatrix] = [
            *(part for pair in self.inverse_grams.values() for part in pair),
            *(part for curl in self.curls.values() for part in curl),
            *self.single_layers.values(),
        ]
        return sum(part.nbytes for part in parts)


def assemble_dual_operators(head: Head, dtype: type[np.floating]) -> DualOperators:
    """Assemble the dual operators and factorise the Gram matrices."""
    duals = DualOperators({}, {}, {})
    unknowns = layout_of(head).rows

    def prepare(k: int) -> tuple[CompressedSpace, tuple[np.ndarray, np.ndarray]]:
        mesh = make_dual_mesh(head.surfaces[k])
        charges = charge_table(mesh.fine, mesh.cells.indices)
        grams = dict(zip((Potential(k), Current(k)), gram_matrices(mesh), strict=True))

        def invert(unknown: Unknown) -> None:
            inverses = factorize(grams[unknown], dtype, _SMALLEST_FILL)
            duals.inverse_grams[unknown] = inverses

        def lump() -> None:
            duals.curls[k] = _lump_curls(mesh, charges, dtype)

        cells, *_ = side_by_side(
            lambda: compress(_cell_space(mesh), _COMPRESSION._replace(dtype=dtype)),
            *[lump] * (Current(k) in unknowns),
            *(partial(invert, unknown) for unknown in grams if unknown in unknowns),
        )
        return cells, (charges, mesh.cells.indptr)

    prepared = parallel_map(prepare, range(len(head.surfaces)), "Dual meshes")

    def assemble_pair(surfaces: tuple[int, int]) -> None:
        (rows, row_charges), (columns, column_charges) = (prepared[k] for k in surfaces)
        pattern = close_pairs(rows.space, columns.space)
        near = rough_single_layer(pattern, row_charges, column_charges)
        duals.single_layers[surfaces] = assemble(rows, columns, near)

    pairs = [
        (a.surface, b.surface)
        for a, b in coupled_pairs(head)
        if a.symbol == b.symbol == "V"
    ]
    parallel_map(assemble_pair, pairs, "Dual operators")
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


def _lump_curls(
    mesh: DualMesh, charges: np.ndarray, dtype: type[np.floating]
) -> LumpedCurl:
    fine, order, starts = mesh.fine, mesh.cells.indices, mesh.cells.indptr
    # From here on the fine triangles are sorted by cell, as the charges are.
    areas, owner, index = (
        fine.areas[order],
        fine.triangles[order, 0],
        np.arange(len(order) + 1),
    )
    weights = areas / np.add.reduceat(areas, starts[:-1])[owner]
    average = sparse.csr_array((weights, index[:-1], starts))
    own = rough_single_layer(average[owner], (charges, index), (charges, index))
    dual_hats = mesh.dual_hats.T.tocsr()

    def lump(axis: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        curl = (
            (fine.corner_matrix(fine.hat_curls[..., axis]).T.tocsr()[order]) @ dual_hats
        )
        mean = average @ curl
        varying = curl - mean[owner]
        return mean, varying.T.tocsr() @ (own @ varying)

    means, variations = zip(*parallel_map(lump, range(3)), strict=True)
    variation = sum(variations)
    interleaved = np.arange(3 * average.shape[0]).reshape(3, -1).T.ravel()
    mean = sparse.vstack(means, format="csr")[interleaved]
    return LumpedCurl(*(SparseRows.of(m, dtype) for m in (mean, mean.T, variation)))
