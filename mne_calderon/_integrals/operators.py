"""The boundary operators S, D* and N of a head. They hold geometry only."""

from dataclasses import dataclass

from .._geometry.head import Head
from .._linalg.hmatrix import HMatrix
from .._runtime.threads import parallel_map
from .compression import CompressedSpace, Compression, assemble, compress
from .near_field import near_entries
from .row_sums import Corrections, Sums, make_corrections, sums_of
from .spaces import close_pairs
from .unknowns import Pair, Unknown, coupled_pairs, layout_of

_NAMES = {"VV": "N", "Vp": "D*", "pp": "S"}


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
