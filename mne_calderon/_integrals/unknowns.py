"""The unknowns of a head, and where each lies in a vector."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from .._geometry.head import (
    Head,
    boundary_of,
    conductivities_beside,
    conductors,
    per_head,
)
from .._geometry.surface import Surface


@dataclass(frozen=True)
class Unknown:
    """A field on one interface."""

    surface: int
    symbol: ClassVar[str]

    def masses(self, surface: Surface) -> np.ndarray:
        """Return the integral of each basis function."""
        raise NotImplementedError

    def scaling(self, head: Head) -> float:
        """Return the entry of Q, with which Q Z Q stays bounded at any contrast."""
        raise NotImplementedError


class Potential(Unknown):
    """V, with a hat function at each vertex; at a junction, a part of that hat."""

    symbol = "V"

    def masses(self, surface: Surface) -> np.ndarray:
        return surface.vertex_areas

    def scaling(self, head: Head) -> float:
        return max(conductivities_beside(head, self.surface)) ** -0.5


class Current(Unknown):
    """p, the current along the normal, constant on each triangle."""

    symbol = "p"

    def masses(self, surface: Surface) -> np.ndarray:
        return surface.areas

    def scaling(self, head: Head) -> float:
        return min(conductivities_beside(head, self.surface)) ** 0.5


Pair = tuple[Unknown, Unknown]


@dataclass(frozen=True, eq=False)
class Layout:
    """Each interface in turn has V at the vertices that are new, and then its p."""

    rows: dict[Unknown, np.ndarray]  # of each basis function; a hat's parts share one
    slices: dict[Unknown, slice]  # the rows that first appear with each unknown
    vertex_rows: np.ndarray  # of the head's mesh; -1 where there is no unknown
    triangle_rows: np.ndarray
    size: int

    @cached_property
    def potentials(self) -> list[Unknown]:
        """The V of each interface that borders a conductor."""
        return [unknown for unknown in self.rows if isinstance(unknown, Potential)]

    @cached_property
    def currents(self) -> list[Unknown]:
        """The p of each interface between two conductors."""
        return [unknown for unknown in self.rows if isinstance(unknown, Current)]

    @cached_property
    def has_junctions(self) -> bool:
        """Whether any hat function is in several parts."""
        return sum(map(len, self.rows.values())) > self.size

    def by_row(self, on_vertices: np.ndarray, on_triangles: np.ndarray) -> np.ndarray:
        """Lay out values that are given on the head's mesh."""
        out = np.zeros((self.size + 1, *on_vertices.shape[1:]), on_vertices.dtype)
        out[self.vertex_rows], out[self.triangle_rows] = on_vertices, on_triangles
        return out[:-1]  # the last took whatever has no unknown


@per_head
def layout_of(head: Head) -> Layout:
    """Lay out a head's unknowns. No current enters an insulator."""
    mesh = head.mesh
    vertex_rows = np.full(mesh.n_vertices, -1)
    triangle_rows = np.full(mesh.n_triangles, -1)
    rows: dict[Unknown, np.ndarray] = {}
    slices: dict[Unknown, slice] = {}
    size = 0

    def add(unknown: Unknown, table: np.ndarray, ids: np.ndarray) -> None:
        nonlocal size
        new = ids[table[ids] < 0]
        table[new] = size + np.arange(len(new))
        rows[unknown] = table[ids]
        slices[unknown] = slice(size, size + len(new))
        size += len(new)

    for k in range(len(head.surfaces)):
        beside = conductivities_beside(head, k)
        if any(beside):
            add(Potential(k), vertex_rows, mesh.vertex_ids[k])
        if all(beside):
            add(Current(k), triangle_rows, np.r_[mesh.triangles_of(k)])
    return Layout(rows, slices, vertex_rows, triangle_rows, size)


def coupled_pairs(head: Head) -> list[Pair]:
    """List the blocks of Z that are not zero: one of each mirrored pair."""
    neighbours = {
        pair
        for compartment in conductors(head)
        for pair in product(boundary_of(head, compartment), repeat=2)
    }
    return [
        (a, b)
        for a, b in product(layout_of(head).rows, repeat=2)
        if (a.surface, b.surface) in neighbours
        and (a.symbol, a.surface) <= (b.symbol, b.surface)  # V sorts before p
    ]
