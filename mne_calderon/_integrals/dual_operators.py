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

from .._geometry.head import Head
from .._geometry.surface import Surface
from .._linalg.hmatrix import HMatrix
from .._linalg.sparse import SparseInverse, SparseRows, factorize
from .._runtime.jit import fast_kernel
from .._runtime.threads import parallel_map, side_by_side
from .closed_forms import INVERSE_4PI
from .compression import CompressedSpace, Compression, assemble, compress
from .spaces import PointSources, Space, close_pairs, make_space
from .unknowns import Current, Potential, Unknown, coupled_pairs, layout_of

_COMPRESSION = Compression(accuracy=0.05, dtype=np.float32, leaf_size=24)
_CELL_REACH = 0.9  # times a cell's radius: nearly all neighbours that share an edge
_SMALLEST_FILL = 1e-3  # in the Gram factors, whose entries fade exponentially


class DualMesh(NamedTuple):
    """Primal and dual basis functions, as combinations of those of a finer mesh.

    Each matrix has a row for each function. The dual ones are those of Buffa and
    Christiansen.
    """

    fine: Surface  # each triangle cut into six by its medians
    triangles: sparse.csr_array  # primal P0, (n_triangles, n_fine_triangles)
    hats: sparse.csr_array  # primal P1, (n_vertices, n_fine_vertices)
    cells: sparse.csr_array  # dual P0, (n_vertices, n_fine_triangles)
    dual_hats: sparse.csr_array  # dual P1, (n_triangles, n_fine_vertices)


def _rows(columns: np.ndarray, value: float, n_columns: int) -> sparse.csr_array:
    """Return the matrix with ``value`` in the given columns of each row."""
    indptr = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array(
        (np.full(columns.size, value), columns.ravel(), indptr),
        (len(columns), n_columns),
    )


def make_dual_mesh(surface: Surface) -> DualMesh:
    """Refine a surface at its edge midpoints and centroids."""
    n_vertices, n_triangles = surface.n_vertices, surface.n_triangles
    n_edges = len(surface.edges)
    # Fine vertices: the given ones, then the midpoints, then the centroids.
    interpolation = sparse.vstack(
        [
            sparse.eye_array(n_vertices),
            _rows(surface.edges, 1 / 2, n_vertices),
            _rows(surface.triangles, 1 / 3, n_vertices),
        ],
        format="csr",
    )
    corner, ahead = surface.triangles, n_vertices + surface.triangle_edges
    behind = np.roll(ahead, 1, axis=1)
    middle = np.repeat(n_vertices + n_edges + np.arange(n_triangles), 3).reshape(-1, 3)
    triangles = np.stack([corner, ahead, middle, corner, middle, behind], axis=-1)
    fine = Surface(interpolation @ surface.vertices, triangles.reshape(-1, 3))

    valence = surface.incidence.sum(axis=1)
    dual_hats = sparse.hstack(
        [
            surface.incidence.T @ sparse.diags_array(1 / valence),
            _rows(surface.triangle_edges, 1 / 2, n_edges),
            sparse.eye_array(n_triangles),
        ],
        format="csr",
    )
    return DualMesh(
        fine,
        triangles=_rows(
            np.arange(6 * n_triangles).reshape(-1, 6), 1.0, 6 * n_triangles
        ),
        hats=interpolation.T.tocsr(),
        cells=_rows(fine.triangles[:, :1], 1.0, n_vertices).T.tocsr(),
        dual_hats=dual_hats,
    )


def gram_matrices(mesh: DualMesh) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the integrals of hats times cells, and of triangles times dual hats."""
    mass = mesh.fine.corner_matrix(np.repeat(mesh.fine.areas / 3, 3))
    return mesh.hats @ mass @ mesh.cells.T, mesh.triangles @ mass.T @ mesh.dual_hats.T


def charge_table(surface: Surface, order: np.ndarray) -> np.ndarray:
    """Return triangles as charges: x, y, z, area and a radius, shape (5, n).

    The radius is the distance at which two point charges have the triangle's exact
    interaction with itself. None are taken to be closer than that.
    """
    sides = np.linalg.norm(
        surface.corners - np.roll(surface.corners, 1, axis=1), axis=2
    )
    perimeter = sides.sum(axis=1, keepdims=True)
    logarithms = np.log(perimeter / np.maximum(perimeter - 2 * sides, 1e-16 * sides))
    radius = 0.75 / (logarithms / sides).sum(axis=1)
    return np.vstack([surface.centroids.T, surface.areas, radius]).take(order, axis=1)


def rough_single_layer(
    pattern: sparse.csr_array,
    rows: tuple[np.ndarray, np.ndarray],
    columns: tuple[np.ndarray, np.ndarray],
) -> sparse.csr_array:
    """Fill a pattern. Each side is a `charge_table` and its groups' starts."""
    out = SparseRows.of(pattern)
    starts = rows[1].astype(np.int64), columns[1].astype(np.int64)
    _fill(rows[0], starts[0], columns[0], starts[1], out)
    return sparse.csr_array((out.data, pattern.indices, pattern.indptr), pattern.shape)


@fast_kernel
def _fill(
    a: np.ndarray,
    a_start: np.ndarray,
    b: np.ndarray,
    b_start: np.ndarray,
    out: SparseRows,
) -> None:
    for i in range(len(out.indptr) - 1):
        for k in range(out.indptr[i], out.indptr[i + 1]):
            first, last = b_start[out.indices[k]], b_start[out.indices[k] + 1]
            total = 0.0
            for s in range(a_start[i], a_start[i + 1]):
                x, y, z, area, radius = a[0, s], a[1, s], a[2, s], a[3, s], a[4, s]
                for t in range(np.uint64(first), np.uint64(last)):
                    square = (
                        (b[0, t] - x) ** 2 + (b[1, t] - y) ** 2 + (b[2, t] - z) ** 2
                    )
                    total += area * b[3, t] / np.sqrt(max(square, radius * b[4, t]))
            out.data[k] = INVERSE_4PI * total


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
