"""The coarse space: the long waves that feel more than one surface, solved exactly."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._linalg.gemm import add_block_products
from .._linalg.neighbours import overlapping_balls
from .._linalg.panel import Panel, make_panel
from .._linalg.sparse import SparseRows, add_product
from .._runtime.threads import chunks, parallel_map
from .operators import Pair, Unknown
from .system import System, scaled_coefficient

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


class _Image(NamedTuple):
    """One operator times some columns of P, with no coefficient."""

    unknowns: Pair
    rows: slice  # of P^T Z P
    columns: slice
    panel: Panel  # its part of Z P
    moments: np.ndarray  # its part of P^T Z P


class CoarseOperators:
    """P, the patches less their means, and each operator's part of Z P.

    They hold geometry only, and serve the system's surfaces with any conductivities.
    """

    def __init__(self, system: System) -> None:
        patches = parallel_map(make_patches, system.head.surfaces)
        blocks: list[sparse.sparray] = []
        places = {}
        for unknown in system.unknowns:
            # The patches sum to a constant, so without their means one is redundant.
            block = patches[unknown.surface][:, 1:]
            if unknown.kind == "p":
                block = system.head.surfaces[unknown.surface].incidence.T @ block / 3
            start = sum(earlier.shape[1] for earlier in blocks)
            places[unknown] = slice(start, start + block.shape[1])
            blocks.append(block)
        basis, dtype = sparse.csc_array(sparse.block_diag(blocks)), system.matrix.dtype
        self.basis, self.transposed = (
            SparseRows.of(basis, dtype),
            SparseRows.of(basis.T, dtype),
        )

        def multiply(task: tuple[Unknown, slice]) -> list[_Image]:
            b, columns = task
            x = system.remove_means(basis[:, columns].astype(dtype).toarray(order="C"))
            image = system.remove_totals(system.matrix.times(x))
            moments, images = self.transposed.times(image), []
            for a, part in system.slices.items():
                if c := scaled_coefficient(system.head, a, b):
                    panel = make_panel(image[part] / c, part.start, columns.start)
                    images.append(
                        _Image(
                            (a, b), places[a], columns, panel, moments[places[a]] / c
                        )
                    )
            return images

        # Columns of one unknown at a time, so that the product skips most of Z.
        tasks = [
            (unknown, slice(place.start + part.start, place.start + part.stop))
            for unknown, place in places.items()
            for part in chunks(place.stop - place.start, 80)
        ]
        self.images = list(chain(*parallel_map(multiply, tasks, "Coarse space")))
        self.size = basis.shape[1]
        self.nbytes = 2 * self.basis.nbytes + sum(
            image.panel.entries.nbytes + image.moments.nbytes for image in self.images
        )


class CoarseSpace:
    """K = P (P^T Z P)^-1 P^T, and its products with Z."""

    def __init__(self, system: System, operators: CoarseOperators) -> None:
        self._system, self.operators = system, operators
        self._minus_z_basis = []
        coarse = np.zeros((operators.size, operators.size))
        for image in operators.images:
            c = scaled_coefficient(system.head, *image.unknowns)
            coarse[image.rows, image.columns] = c * image.moments
            self._minus_z_basis.append((image.panel, -c))
        scale = np.abs(coarse.diagonal()) ** -0.5
        balance = np.outer(scale, scale)
        inverse = np.linalg.inv(coarse * balance) * balance
        self._inverse = inverse.astype(system.matrix.dtype)
        self.own_bytes = self._inverse.nbytes

    def split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse solution K b and its residual (I - Z K) b."""
        coefficients = self._inverse @ self.operators.transposed.times(b)
        residual = b.copy()
        for panel, factor in self._minus_z_basis:
            add_block_products(*panel, factor, direct=(coefficients, residual))
        x = self.operators.basis.times(coefficients)
        return self._system.remove_means(x), residual

    def correct(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add K (b - Z x) to x, and remove its means, in place."""
        moments = self.operators.transposed.times(b)
        for panel, factor in self._minus_z_basis:
            add_block_products(*panel, factor, transposed=(x, moments))
        add_product(self.operators.basis, self._inverse @ moments, x, False)
        return self._system.remove_means(x)
