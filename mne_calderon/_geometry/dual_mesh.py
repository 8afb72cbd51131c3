"""The barycentric refinement of a surface, and the dual basis functions on it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .surface import Surface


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
