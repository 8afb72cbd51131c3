"""Sparse terms that make the double layer of a constant exact.

On a closed surface, N 1 is zero, and D 1 is -1 inside, -1/2 on it and zero outside.
What quadrature and compression leave of each test function's error is put on the
nearest hat. Errors then act on the local variation of V and not on V, which is far
larger. An open interface has no such identity, so this is done for each compartment.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.boundaries import closed_parts
from .._geometry.head import Head, conductors
from .._linalg.hmatrix import HMatrix
from .._runtime.threads import parallel_map
from .unknowns import Current, Pair, Potential, layout_of

Part = dict[int, int]  # the signs of interfaces that together are closed


class Sums(NamedTuple):
    """The sums of a matrix along each column, and along each row."""

    columns: np.ndarray
    rows: np.ndarray


class Corrections(NamedTuple):
    """What to add to a compartment's N, and to its D* and D, in the system's layout."""

    hypersingular: sparse.csr_array
    double: sparse.csr_array


def sums_of(matrix: HMatrix) -> Sums:
    """Sum a matrix both ways, in one pass over it."""
    ones = [np.ones((basis.n_items, 1)) for basis in (matrix.rows, matrix.columns)]
    rows, columns = matrix.both_products(ones[1], ones[0])
    return Sums(columns[:, 0].astype(float), rows[:, 0].astype(float))


def make_corrections(head: Head, sums: dict[Pair, Sums]) -> dict[int, Corrections]:
    """Return the corrections of each conductor, from the sums of its N and D*."""
    size = layout_of(head).size

    def make(compartment: int) -> Corrections:
        parts = closed_parts(head, compartment)
        hypersingular = double = sparse.csr_array((size, size))
        for i, hats in enumerate(parts):
            nearest = _NearestHat(head, hats)
            for j, tests in enumerate(parts):
                double = double + _for_double_layer(head, sums, hats, tests, nearest)
                if i <= j:
                    term = _for_hypersingular(head, sums, hats, tests, nearest)
                    hypersingular = hypersingular + (term if i == j else term + term.T)
        return Corrections(hypersingular, double + double.T)

    compartments = conductors(head)
    return dict(zip(compartments, parallel_map(make, compartments), strict=True))


class _NearestHat:
    """Puts the errors of test functions on the nearest hats of a closed part."""

    def __init__(self, head: Head, part: Part) -> None:
        layout = layout_of(head)
        self._shape = layout.size, layout.size
        self._rows = np.concatenate([layout.rows[Potential(k)] for k in part])
        self._tree = KDTree(np.vstack([head.surfaces[k].vertices for k in part]))

    def matrix(
        self, errors: np.ndarray, points: np.ndarray, columns: np.ndarray
    ) -> sparse.csr_array:
        rows = self._rows[self._tree.query(points)[1]]
        return sparse.csr_array((errors, (rows, columns)), self._shape)


def _for_hypersingular(
    head: Head, sums: dict[Pair, Sums], hats: Part, tests: Part, nearest: _NearestHat
) -> sparse.csr_array:
    def summed(a: int, b: int) -> np.ndarray:
        if a <= b:
            return sums[Potential(a), Potential(b)].columns
        return sums[Potential(b), Potential(a)].rows

    # The line charges of a hat's parts cancel where their entries are added up.
    errors = [
        -sum(sign * other * summed(a, b) for a, other in hats.items())
        for b, sign in tests.items()
    ]
    return nearest.matrix(
        np.concatenate(errors),
        np.vstack([head.surfaces[b].vertices for b in tests]),
        np.concatenate([layout_of(head).rows[Potential(b)] for b in tests]),
    )


def _for_double_layer(
    head: Head, sums: dict[Pair, Sums], hats: Part, tests: Part, nearest: _NearestHat
) -> sparse.csr_array:
    layout = layout_of(head)
    total = sparse.csr_array((layout.size, layout.size))
    for b, sign in tests.items():
        if Current(b) in layout.rows:
            surface = head.surfaces[b]
            found = sum(
                other * sums[Potential(a), Current(b)].columns
                for a, other in hats.items()
            )
            # The exact mean is a winding number, and a half more on the part itself.
            half = 0.5 * (b in hats)
            exact = np.round(found / surface.areas - half) + half
            errors = sign * (exact * surface.areas - found)
            total += nearest.matrix(errors, surface.centroids, layout.rows[Current(b)])
    return total
