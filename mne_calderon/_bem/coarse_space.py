"""The coarse space: the long waves that feel more than one surface, solved exactly."""

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.gemm import add_block_products
from .._linalg.neighbours import overlapping_balls
from .._linalg.panel import Panel, make_panel
from .._linalg.sparse import SparseRows, add_product
from .._runtime.threads import chunks, parallel_map
from .system import System

N_PATCHES = 160  # on each surface
_OVERLAP = 2.5  # a patch's radius, in units of the largest distance to any seed


def make_patches(surface: Surface) -> sparse.csr_array:
    """Return smooth bumps around farthest-point seeds, which sum to one.

    The shape is (n_vertices, n_patches).
    """
    vertices, n_patches = surface.vertices, min(N_PATCHES, surface.n_vertices // 4)
    coordinates = vertices.T.copy()
    seeds, squares = [], np.full(len(vertices), np.inf)
    for _ in range(n_patches):
        seeds.append(squares.argmax())
        offsets = coordinates - coordinates[:, seeds[-1], None]
        np.minimum(squares, np.einsum("ij,ij->j", offsets, offsets), out=squares)
    radius = _OVERLAP * np.sqrt(squares.max())
    pairs = overlapping_balls(
        vertices, np.zeros(len(vertices)), vertices[seeds], np.full(n_patches, radius)
    ).tocoo()
    ratio = (
        np.linalg.norm(vertices[pairs.row] - vertices[seeds][pairs.col], axis=1)
        / radius
    )
    bumps = (1 - ratio**2) ** 3
    bumps /= np.bincount(pairs.row, bumps)[pairs.row]
    return sparse.csr_array((bumps, (pairs.row, pairs.col)), pairs.shape)


class CoarseSpace:
    """With P the patches less their means, K = P (P^T Z P)^-1 P^T, and Z P."""

    def __init__(self, system: System) -> None:
        self._system = system
        patches = parallel_map(make_patches, system.head.surfaces)
        blocks = []
        for unknown in system.unknowns:
            # The patches sum to a constant, so without their means one is redundant.
            block = patches[unknown.surface][:, 1:]
            if unknown.kind == "p":
                block = system.head.surfaces[unknown.surface].incidence.T @ block / 3
            blocks.append(block)
        basis = sparse.csc_array(sparse.block_diag(blocks))
        dtype = system.matrix.dtype
        self._basis, self._basis_t = (
            SparseRows.of(basis, dtype),
            SparseRows.of(basis.T, dtype),
        )

        coarse = np.empty((basis.shape[1],) * 2)

        def multiply(part: slice) -> Panel:
            columns = system.remove_means(
                basis[:, part].astype(dtype).toarray(order="C")
            )
            image = system.remove_totals(system.matrix.times(columns))
            coarse[:, part] = self._basis_t.times(image)
            return make_panel(image, part.start, system.matrix.slices)

        # Columns of one unknown at a time, so that the product skips most of Z.
        starts = np.cumsum([0] + [block.shape[1] for block in blocks])
        parts = [
            slice(start + part.start, start + part.stop)
            for start, block in zip(starts, blocks, strict=False)
            for part in chunks(block.shape[1], 80)
        ]
        self._z_basis = parallel_map(multiply, parts, "Coarse space")
        scale = np.abs(coarse.diagonal()) ** -0.5
        balance = np.outer(scale, scale)
        self._inverse = (np.linalg.inv(coarse * balance) * balance).astype(dtype)

    @property
    def nbytes(self) -> int:
        """The memory held."""
        parts = (self._basis, self._basis_t, *self._z_basis)
        return self._inverse.nbytes + sum(
            array.nbytes for part in parts for array in part
        )

    def split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse solution K b and its residual (I - Z K) b."""
        coefficients, residual = self._inverse @ self._basis_t.times(b), b.copy()
        for panel in self._z_basis:
            add_block_products(*panel, -1.0, direct=(coefficients, residual))
        return self._system.remove_means(self._basis.times(coefficients)), residual

    def correct(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add K (b - Z x) to x, and remove its means, in place."""
        moments = self._basis_t.times(b)
        for panel in self._z_basis:
            add_block_products(*panel, -1.0, transposed=(x, moments))
        add_product(self._basis, self._inverse @ moments, x, False)
        return self._system.remove_means(x)
