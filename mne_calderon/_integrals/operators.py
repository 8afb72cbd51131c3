"""The boundary operators S, D* and N of a head. They hold geometry only.

Sparse terms make the double layer of a constant exact.
On a closed surface, N 1 is zero, and D 1 is -1 inside, -1/2 on it and zero outside.
What quadrature and compression leave of each test function's error is put on the
nearest hat. Errors then act on the local variation of V and not on V, which is far
larger. An open interface has no such identity, so this is done for each compartment.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.boundaries import closed_parts
from .._geometry.head import Head, conductors
from .._linalg.hmatrix import HMatrix
from .._runtime.threads import parallel_map
from .compression import CompressedSpace, Compression, assemble, compress
from .near_field import near_entries
from .spaces import close_pairs
from .unknowns import Current, Pair, Potential, Unknown, coupled_pairs, layout_of

Part = dict[int, int]  # the signs of interfaces that together are closed

_NAMES = {"VV": "N", "Vp": "D*", "pp": "S"}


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


@dataclass(frozen=True, eq=False)
class Operators:
    """Every operator that the symmetric system of a head needs.

    The pair (V, V) has N, (p, p) has S, and (V, p) has D*, whose transpose is D.
    """

    spaces: dict[Unknown, CompressedSpace]
    blocks: dict[Pair, HMatrix]
    corrections: dict[int, Corrections]  # by compartment

    @property
    def nbytes(self) -> int:
        """The memory held by the matrices and their bases."""
        bases = sum(space.basis.nbytes for space in self.spaces.values())
        return bases + sum(block.nbytes for block in self.blocks.values())


def assemble_operators(head: Head, settings: Compression) -> Operators:
    """Integrate the operators between all interfaces that bound a common conductor."""
    mesh, unknowns = head.mesh, list(layout_of(head).rows)
    made = parallel_map(lambda u: compress(u.space(head), settings), unknowns)
    spaces = dict(zip(unknowns, made, strict=True))

    # The operators between the same two interfaces share their close integrals.
    groups: dict[tuple[int, int], dict[str, Pair]] = {}
    for a, b in coupled_pairs(head):
        group = groups.setdefault((a.surface, b.surface), {})
        group[_NAMES[a.symbol + b.symbol]] = a, b
    blocks: dict[Pair, HMatrix] = {}
    sums: dict[Pair, Sums] = {}

    def assemble_group(interfaces: tuple[int, int]) -> None:
        pairs = groups[interfaces]
        patterns = {
            name: close_pairs(spaces[a].space, spaces[b].space)
            for name, (a, b) in pairs.items()
        }
        rows, columns = (head.surfaces[k] for k in interfaces)
        ids = [mesh.triangles[mesh.triangles_of(k)] for k in interfaces]
        near = near_entries(rows, columns, (ids[0], ids[1]), patterns)
        for name, (a, b) in pairs.items():
            blocks[a, b] = matrix = assemble(spaces[a], spaces[b], near.pop(name))
            if name != "S":
                sums[a, b] = sums_of(matrix)

    def cost(interfaces: tuple[int, int]) -> int:
        smaller = min(head.surfaces[k].n_triangles for k in interfaces)
        return smaller * len(groups[interfaces])

    parallel_map(assemble_group, sorted(groups, key=cost, reverse=True), "Integrating")
    in_order = {pair: blocks[pair] for pair in coupled_pairs(head)}  # for equal sums
    return Operators(spaces, in_order, make_corrections(head, sums))
