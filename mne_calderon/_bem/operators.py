"""The boundary operators S, D* and N of a head. They hold geometry only."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.head_model import AIR, HeadModel, boundary_of
from .._linalg.hmatrix import HMatrix
from .._runtime.threads import parallel_map
from .compression import CompressedSpace, Compression, assemble, compress
from .near_field import near_entries
from .spaces import close_pairs, hat_space, triangle_space


class Unknown(NamedTuple):
    """The potential V (P1) or the normal current p (P0) on one surface."""

    kind: Literal["V", "p"]
    surface: int


Pair = tuple[Unknown, Unknown]
_NAMES = {("V", "V"): "N", ("V", "p"): "D*", ("p", "p"): "S"}


def unknowns_of(head: HeadModel) -> list[Unknown]:
    """List the unknowns in their order in the system. No current leaves the head."""
    unknowns = []
    for k, outside in enumerate(head.outside):
        unknowns += (
            [Unknown("V", k)] if outside == AIR else [Unknown("V", k), Unknown("p", k)]
        )
    return unknowns


def masses_of(head: HeadModel, unknown: Unknown) -> np.ndarray:
    """Return the integral of each basis function of an unknown."""
    surface = head.surfaces[unknown.surface]
    return surface.vertex_areas if unknown.kind == "V" else surface.areas


def slices_of(head: HeadModel, unknowns: Sequence[Unknown]) -> dict[Unknown, slice]:
    """Return the place of each unknown in a vector that stacks them."""
    slices, start = {}, 0
    for unknown in unknowns:
        slices[unknown] = slice(start, start + len(masses_of(head, unknown)))
        start = slices[unknown].stop
    return slices


def coupled_pairs(head: HeadModel) -> list[Pair]:
    """List the blocks to store: one of each mirrored pair, around one compartment."""
    neighbours = {
        pair
        for compartment in range(len(head.surfaces))
        for pair in product(boundary_of(head, compartment), repeat=2)
    }
    return [
        (a, b)
        for a, b in product(unknowns_of(head), repeat=2)
        if (a.surface, b.surface) in neighbours
        and (a.surface <= b.surface if a.kind == b.kind else a.kind == "V")
    ]


class Operator(NamedTuple):
    """One of S, D* and N between two surfaces: the sum of its two parts."""

    matrix: HMatrix
    correction: sparse.csr_array | None


@dataclass(frozen=True, eq=False)
class Operators:
    """Every operator that the symmetric system of a head needs.

    The pair (V, V) has N, (p, p) has S, and (V, p) has D*, whose transpose is D.
    """

    spaces: dict[Unknown, CompressedSpace]
    blocks: dict[Pair, Operator]

    @property
    def nbytes(self) -> int:
        """The memory held by the matrices and their bases."""
        return sum(space.basis.nbytes for space in self.spaces.values()) + sum(
            block.matrix.nbytes for block in self.blocks.values()
        )


def compressed_spaces(
    head: HeadModel, unknowns: Sequence[Unknown], settings: Compression
) -> dict[Unknown, CompressedSpace]:
    """Return the space of each unknown, with its nested basis."""

    def make(unknown: Unknown) -> CompressedSpace:
        surface = head.surfaces[unknown.surface]
        if unknown.kind == "p":
            return compress(triangle_space(surface), settings)
        looser = settings._replace(accuracy=settings.hat_slack * settings.accuracy)
        return compress(hat_space(surface), looser)

    return dict(zip(unknowns, parallel_map(make, unknowns), strict=True))


def assemble_operators(head: HeadModel, settings: Compression) -> Operators:
    """Integrate the operators between all surfaces that bound a common compartment."""
    spaces = compressed_spaces(head, unknowns_of(head), settings)

    # The operators between the same two surfaces share their close integrals.
    groups: dict[tuple[int, int], dict[str, Pair]] = {}
    for a, b in coupled_pairs(head):
        groups.setdefault((a.surface, b.surface), {})[_NAMES[a.kind, b.kind]] = a, b

    def assemble_group(surfaces: tuple[int, int]) -> dict[Pair, Operator]:
        pairs = groups[surfaces]
        patterns = {
            name: close_pairs(spaces[a].space, spaces[b].space)
            for name, (a, b) in pairs.items()
        }
        near = near_entries(
            head.surfaces[surfaces[0]], head.surfaces[surfaces[1]], patterns
        )
        blocks = {}
        for name, (a, b) in pairs.items():
            matrix = assemble(spaces[a], spaces[b], near.pop(name))
            correction = (
                None
                if name == "S"
                else _constant_mode_correction(head, spaces, a, b, matrix)
            )
            blocks[a, b] = Operator(matrix, correction)
        return blocks

    largest_first = sorted(groups, key=lambda surfaces: -len(groups[surfaces]))
    parts = parallel_map(assemble_group, largest_first, "Integrating")
    return Operators(
        spaces, {pair: block for part in parts for pair, block in part.items()}
    )


def _constant_mode_correction(
    head: HeadModel,
    spaces: dict[Unknown, CompressedSpace],
    hats: Unknown,
    tests: Unknown,
    matrix: HMatrix,
) -> sparse.csr_array:
    """Return the sparse matrix that makes the double layer of a constant exact.

    N 1 is zero, and D 1 is -1 inside the surface, -1/2 on it and zero outside. What
    quadrature and compression leave of each test function's error is put on the nearest
    hat. Errors then act on the local variation of V and not on V, which is far larger.
    """
    n_hats, n_tests = matrix.rows.n_items, matrix.columns.n_items
    error = -matrix.transposed_times(np.ones((n_hats, 1)))[:, 0].astype(float)
    if tests.kind == "p" and tests.surface == hats.surface:
        error -= masses_of(head, tests) / 2
    elif tests.kind == "p" and head.outside[tests.surface] == hats.surface:
        error -= masses_of(head, tests)
    _, nearest = KDTree(spaces[hats].space.centers).query(spaces[tests].space.centers)
    return sparse.csr_array(
        (error, (nearest, np.arange(n_tests))), shape=(n_hats, n_tests)
    )
