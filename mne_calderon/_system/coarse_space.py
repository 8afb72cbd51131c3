"""The coarse space: the long waves that feel more than one surface, solved exactly."""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from .._geometry.bodies import bodies_of
from .._integrals.unknowns import Pair
from .._linalg.gmres import padded
from .._linalg.panel import Panel, PanelMatrix, make_panel
from .._linalg.sparse import SparseRows, add_product
from .._linalg.trusted_inverse import truncated_inverse
from .._runtime.threads import chunks, parallel_map
from .matrix import scaled_coefficient
from .patches import make_patches
from .system import System

_DEPENDENT = 1e-4  # a column's squared distance from the span of the others
_PATCHES_PER_TASK = 32


class _Image(NamedTuple):
    """One block row of Q Z Q times some columns of P."""

    unknowns: Pair  # of the rows, and of the columns' first
    columns: slice
    panel: Panel  # its part of Z P
    moments: np.ndarray  # its part of P^T Z P, in all rows


class CoarseOperators:
    """P, the patches less their means, and Z P by blocks."""

    def __init__(self, system: System) -> None:
        self.head = system.head
        sets = _independent(system, make_patches(system))
        basis = sparse.csc_array(sparse.hstack(sets))
        self.size = basis.shape[1]
        self.basis = SparseRows.of(basis, system.dtype)
        self.transposed = SparseRows.of(basis.T, system.dtype)
        slices = system.layout.slices
        restrictions = {
            a: SparseRows.of(basis[part].T, system.dtype) for a, part in slices.items()
        }

        def times(x: sparse.csc_array) -> np.ndarray:
            dense = padded(x.astype(system.dtype).toarray(order="C"))
            return system.matrix.times(dense)[:, : x.shape[1]]

        # The means are removed after the product, which so can skip the patches' zeros.
        means = (system.means.T @ basis).toarray().astype(system.dtype)
        modes = np.flatnonzero(means.any(axis=1))
        of_constants = times(system.constants[:, modes])

        def multiply(columns: slice) -> list[_Image]:
            row = basis.indices[basis.indptr[columns.start]]
            b = next(b for b, part in slices.items() if row < part.stop)
            image = times(basis[:, columns]) - of_constants @ means[modes, columns]
            image = system.remove_totals(np.ascontiguousarray(image))
            return [
                _Image(
                    (a, b),
                    columns,
                    make_panel(image[part], part.start, columns.start),
                    restrictions[a].times(image[part]),
                )
                for a, part in slices.items()
                if image[part].any()
            ]

        # A few neighbours of one set at a time, so that the product skips most of Z.
        starts = np.cumsum([0] + [patches.shape[1] for patches in sets]).tolist()
        tasks = [
            slice(first, min(first + _PATCHES_PER_TASK, stop))
            for start, stop in pairwise(starts)
            for first in range(start, stop, _PATCHES_PER_TASK)
        ]
        self.images = list(chain(*parallel_map(multiply, tasks, "Coarse space")))
        self.nbytes = 2 * self.basis.nbytes + sum(
            image.panel.entries.nbytes + image.moments.nbytes for image in self.images
        )


def _independent(
    system: System, sets: list[sparse.csc_array]
) -> list[sparse.csc_array]:
    """Drop the patches that the others make up, but for a constant on some bodies.

    Such a constant is removed with the means, or felt only by currents with no patch.
    """
    patches = sparse.csc_array(sparse.hstack(sets))
    by_rows = patches.tocsr()
    gram = np.vstack(
        parallel_map(
            lambda part: (patches[:, part].T @ by_rows).toarray(),
            chunks(patches.shape[1], 4 * _PATCHES_PER_TASK),
        )
    )
    scale = gram.diagonal() ** -0.5
    on_bodies = _body_constants(system)
    shares = on_bodies.T @ patches
    gram -= shares.T @ shares.toarray()
    currents = system.constants[:, len(system.groups.leaders) :]
    moments = (currents.T @ patches).toarray()
    gram -= moments.T @ np.linalg.solve((currents.T @ currents).toarray(), moments)
    gram *= np.outer(scale, scale)
    kept = np.zeros(len(gram), bool)
    if gram.max() > _DEPENDENT:
        _, pivots, rank, _ = dpstrf(gram, tol=_DEPENDENT)
        kept[pivots[:rank] - 1] = True
    ends = np.cumsum([s.shape[1] for s in sets])
    masks = np.split(kept, ends[:-1])
    return [s[:, np.flatnonzero(mask)] for s, mask in zip(sets, masks, strict=True)]


def _body_constants(system: System) -> sparse.csc_array:
    """Return a constant V on each body, scaled by Q and then to unit length."""
    bodies = bodies_of(system.head)
    body = system.layout.by_row(bodies.of_vertex, np.full_like(bodies.of_triangle, -1))
    rows = np.flatnonzero(body >= 0)
    values = 1 / system.matrix.scaling[rows]
    values /= np.sqrt(np.bincount(body[rows], values**2))[body[rows]]
    shape = system.size, len(bodies.volumes)
    return sparse.csc_array((values, (rows, body[rows])), shape)


class CoarseSpace:
    """K = P (P^T Z P)^-1 P^T, and its products with Z.

    If the head is of shells, ``operators`` may be those of other conductivities: each
    block of Z P is then of one operator, and is rescaled.
    """

    def __init__(self, system: System, operators: CoarseOperators) -> None:
        self._system, self.operators = system, operators
        panels = []
        coarse = np.zeros((operators.size, operators.size))
        for image in operators.images:
            factor = 1.0
            if system.head is not operators.head:
                factor = scaled_coefficient(system.head, *image.unknowns)
                factor /= scaled_coefficient(operators.head, *image.unknowns)
            coarse[:, image.columns] += factor * image.moments
            panels.append((image.panel, -factor))
        self._minus_z_basis = PanelMatrix(panels)
        scale = np.abs(coarse.diagonal()) ** -0.5
        balance = np.outer(scale, scale)
        # In single precision its rounding would be the solution's largest error.
        # A cavity with a narrow neck has a mode that is lost in that of Z P.
        self._inverse = truncated_inverse(coarse * balance) * balance
        self.nbytes = self._inverse.nbytes + operators.nbytes

    def _solve(self, moments: np.ndarray) -> np.ndarray:
        return (self._inverse @ moments).astype(moments.dtype)

    def split(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse solution K b and its residual (I - Z K) b."""
        coefficients = self._solve(self.operators.transposed.times(b))
        residual = b.copy()
        self._minus_z_basis.add_product(coefficients, residual)
        x = self.operators.basis.times(coefficients)
        return self._system.remove_means(x), residual

    def correct(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add K (b - Z x) to x, and remove its means, in place."""
        moments = self.operators.transposed.times(b)
        self._minus_z_basis.add_transposed_product(x, moments)
        add_product(self.operators.basis, self._solve(moments), x, False)
        return self._system.remove_means(x)
