"""Compartments, and the interfaces between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .anatomy import Anatomy
from .queries import contains
from .surface import Surface

AIR = -1

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    """Interface ``k`` is ``surfaces[k]``; its normals point from inside to outside.

    There is one interface for each two compartments that touch. It may be open or in
    many pieces, and where interfaces meet they have vertices at exactly one position.
    """

    surfaces: tuple[Surface, ...]
    conductivity: tuple[float, ...]  # of each compartment; 0 is an insulator
    outside: tuple[int, ...]
    sources_in: tuple[int, ...] = (0,)
    inside: tuple[int, ...] = ()  # if not given, as for shells: 0, 1, 2, ...
    anatomy: Anatomy | None = None  # if it was made from an MRI

    def __post_init__(self) -> None:
        if not self.inside:
            object.__setattr__(self, "inside", tuple(range(len(self.surfaces))))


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
    if head.anatomy is not None and head.anatomy.names:
        return head.anatomy.names[compartment]
    if head.anatomy is not None and head.anatomy.labels:
        return f"label {head.anatomy.labels[compartment]}"
    return str(compartment)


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
