"""A head: one mesh of interfaces, and the compartments on either side of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from .queries import contains
from .surface import Surface, distinct_points, is_simple, sides_on_same_edge, submesh

AIR = -1

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, repr=False)
class InterfaceMesh(Surface):
    """The triangles of each interface in turn, on vertices that they share.

    There is one interface for each two compartments that touch; it may be open, or in
    many pieces. The vertices are numbered as they first appear in ``vertex_ids``, which
    fixes the rows of the solutions that files hold.
    """

    sides: np.ndarray  # (n_triangles, 2): the compartments behind and in front
    vertex_ids: tuple[np.ndarray, ...]  # of each interface, in its own order

    def __reduce__(self) -> tuple:
        arrays = self.vertices, self.triangles, self.sides, self.vertex_ids
        return InterfaceMesh, arrays

    @classmethod
    def numbered(
        cls, mesh: Surface, sides: np.ndarray, vertex_ids: Sequence[np.ndarray]
    ) -> "InterfaceMesh":
        """Renumber the vertices of a mesh whose triangles are in order."""
        listed = np.concatenate(vertex_ids)
        used = listed[np.sort(np.unique(listed, return_index=True)[1])]
        new = np.empty(mesh.n_vertices, np.int64)
        new[used] = np.arange(len(used))
        own = tuple(new[ids] for ids in vertex_ids)
        return cls(mesh.vertices[used], new[mesh.triangles], sides, own)

    @classmethod
    def of_surfaces(
        cls,
        surfaces: Sequence[Surface],
        outside: Sequence[int],
        inside: Sequence[int] = (),
    ) -> "InterfaceMesh":
        """Join surfaces. With no ``inside``, they are shells around 0, 1, 2, ..."""
        vertices, ids = distinct_points(np.vstack([s.vertices for s in surfaces]))
        own = np.split(ids, np.cumsum([s.n_vertices for s in surfaces])[:-1])
        triangles = [ids[s.triangles] for ids, s in zip(own, surfaces, strict=True)]
        pairs = np.column_stack([inside or range(len(surfaces)), outside])
        sides = pairs.repeat([s.n_triangles for s in surfaces], axis=0)
        return cls(vertices, np.vstack(triangles), sides, tuple(own))

    @classmethod
    def of_triangles(cls, mesh: Surface, sides: np.ndarray) -> "InterfaceMesh":
        """Sort triangles into interfaces by their compartments, with the air last.

        Each faces the later of its two, unless it is closed and would then face inward.
        """
        ranks = np.where(sides == AIR, sides.max() + 1, sides)
        turned = ranks[:, 0] > ranks[:, 1]
        keys = ranks.min(axis=1) * (ranks.max() + 1) + ranks.max(axis=1)
        vertex_ids = []
        for key in np.unique(keys):
            own = np.flatnonzero(keys == key)
            surface, ids = submesh(mesh, own, turned[own])
            vertex_ids.append(ids)
            closed = not (sides_on_same_edge(surface) % 2).any()
            if closed and AIR not in sides[own[0]] and surface.volume < 0:
                turned[own] ^= True
        order, turned = np.argsort(keys, kind="stable"), turned[:, None]
        triangles = np.where(turned, mesh.triangles[:, [0, 2, 1]], mesh.triangles)
        sides = np.where(turned, sides[:, ::-1], sides)[order]
        return cls.numbered(Surface(mesh.vertices, triangles[order]), sides, vertex_ids)

    @cached_property
    def interface(self) -> np.ndarray:
        """The interface of each triangle, shape (n_triangles,)."""
        return np.append(0, np.diff(self.sides, axis=0).any(axis=1).cumsum())

    @cached_property
    def first_triangle(self) -> np.ndarray:
        """Where each interface starts, and the last ends; shape (n_interfaces + 1,)."""
        return np.searchsorted(self.interface, np.arange(len(self.vertex_ids) + 1))

    def triangles_of(self, interface: int) -> slice:
        """Return where an interface's triangles lie."""
        return slice(*self.first_triangle[interface : interface + 2].tolist())

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        """Each interface by itself, on its own vertices."""
        own, found = np.empty(self.n_vertices, np.int64), []
        for k, ids in enumerate(self.vertex_ids):
            own[ids] = np.arange(len(ids))
            triangles = own[self.triangles[self.triangles_of(k)]]
            found.append(Surface(self.vertices[ids], triangles))
        return tuple(found)

    @cached_property
    def inside(self) -> tuple[int, ...]:
        """The compartment behind each interface."""
        return tuple(self.sides[self.first_triangle[:-1], 0].tolist())

    @cached_property
    def outside(self) -> tuple[int, ...]:
        """The compartment that each interface's normals point into."""
        return tuple(self.sides[self.first_triangle[:-1], 1].tolist())

    @cached_property
    def is_disjoint(self) -> bool:
        """Whether each interface is one closed surface, and no two meet."""
        apart = self.n_vertices == sum(map(len, self.vertex_ids))
        return apart and all(map(is_simple, self.surfaces))

    @property
    def is_shells(self) -> bool:
        """Whether such surfaces also run from the inside out, as users list them."""
        return (
            self.inside == tuple(range(len(self.inside)))
            and self.outside[-1] == AIR
            and all(k < around for k, around in enumerate(self.outside[:-1]))
            and self.is_disjoint
        )


def _no_points() -> np.ndarray:
    return np.zeros((0, 3), np.float32)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The tissues' roles are fixed, so that no conductivity changes the sources."""

    precision: float  # metres
    labels: tuple[int, ...]  # of each compartment; empty if it had no label volume
    names: tuple[str, ...]  # of each compartment; empty if they are not known
    skull: tuple[int, ...]  # the compartments from which mindist is measured
    cortex: tuple[int, ...]  # those in which cortical sources are evaluated
    in_scanner_ras: bool = False  # not in FreeSurfer's surface RAS
    t1: str = ""  # the path of the MRI, for pictures
    # "t1", "bem", "labels", "template" or "fitted template"; empty if it is not known.
    skull_origin: str = ""
    # The vertices of the white surface, and the point at mid-depth over each, which is
    # NaN where the cortex was resected.
    white: np.ndarray = field(default_factory=_no_points)
    middle: np.ndarray = field(default_factory=_no_points)

    @cached_property
    def white_tree(self) -> KDTree:
        """A search tree over the white surface's vertices."""
        return KDTree(self.white, balanced_tree=False)  # quicker to build


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    """A mesh, and what its compartments are."""

    mesh: InterfaceMesh
    conductivity: tuple[float, ...]  # of each compartment; 0 is an insulator
    sources_in: tuple[int, ...] = (0,)
    anatomy: Anatomy | None = None  # if it was made from an MRI
    warnings: tuple[str, ...] = ()  # that were given as it was made, for its report

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        """The interfaces, each by itself."""
        return self.mesh.surfaces

    @property
    def inside(self) -> tuple[int, ...]:
        """The compartment behind each surface."""
        return self.mesh.inside

    @property
    def outside(self) -> tuple[int, ...]:
        """The compartment that each surface's normals point into."""
        return self.mesh.outside

    @property
    def labels(self) -> tuple[int, ...]:
        """The label of each compartment, if the head is from a label volume."""
        return self.anatomy.labels if self.anatomy else ()

    @property
    def names(self) -> tuple[str, ...]:
        """The tissue of each compartment, if a subject or a preset named them."""
        return self.anatomy.names if self.anatomy else ()


_originals: WeakKeyDictionary[Head, Head] = WeakKeyDictionary()


def per_head(derive: Callable[[Head], Derived]) -> Callable[[Head], Derived]:
    """Keep a function's result for as long as its head lives; it must not hold it.

    Of the conductivities, the result may depend only on which are zero.
    """
    results: WeakKeyDictionary[Head, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def cached(head: Head) -> Derived:
        head = _originals.get(head, head)
        if head not in results:
            results[head] = derive(head)
        return results[head]

    return cached


def with_other_conductivity(head: Head, conductivity: tuple[float, ...]) -> Head:
    """Return a copy. With the same insulators, it shares what `per_head` keeps."""
    other = replace(head, conductivity=conductivity)
    if conductors(other) == conductors(head):
        _originals[other] = _originals.get(head, head)
    return other


def compartment_name(head: Head, compartment: int) -> str:
    """Return a compartment's tissue, or else its label, or else its index."""
    if compartment == AIR:
        return "air"
    if head.names:
        return head.names[compartment]
    return f"label {head.labels[compartment]}" if head.labels else str(compartment)


def skull_of(head: Head) -> tuple[int, ...]:
    """Return the compartments that are known to be bone."""
    return head.anatomy.skull if head.anatomy else ()


def conductivity_of(head: Head, compartment: int) -> float:
    """Return the conductivity of a compartment or of the air."""
    return 0.0 if compartment == AIR else head.conductivity[compartment]


def conductivities_beside(head: Head, surface: int) -> tuple[float, float]:
    """Return the conductivities inside and outside an interface."""
    return (
        conductivity_of(head, head.inside[surface]),
        conductivity_of(head, head.outside[surface]),
    )


def conductors(head: Head) -> list[int]:
    """List the compartments that are not insulators."""
    return [k for k, sigma in enumerate(head.conductivity) if sigma > 0]


def boundary_of(head: Head, compartment: int) -> dict[int, int]:
    """Map the interfaces around a compartment to 1 if they face out of it, else -1."""
    return {
        k: 1 if inside == compartment else -1
        for k, (inside, outside) in enumerate(
            zip(head.inside, head.outside, strict=True)
        )
        if compartment in (inside, outside)
    }


def locate(head: Head, points: np.ndarray) -> np.ndarray:
    """Return the compartment, or `AIR`, that holds each of the (n, 3) points."""
    found = np.full(len(points), AIR)
    parities: dict[int, np.ndarray] = {}
    for compartment in range(len(head.conductivity)):
        left = np.flatnonzero(found == AIR)
        within = np.zeros(len(left), bool)
        for k in boundary_of(head, compartment) if len(left) else ():
            if k not in parities:
                parities[k] = np.zeros(len(points), bool)
                parities[k][left] = contains(head.surfaces[k], points[left])
            within ^= parities[k][left]
        found[left[within]] = compartment
    return found
