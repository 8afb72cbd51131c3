"""From closed meshes as users give them to a head that the solver can trust."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger

from .._geometry.compartments import check_compartments, check_conductivity
from .._geometry.crossings import triangles_met
from .._geometry.errors import (
    Faults,
    HeadModelError,
    SurfaceName,
    in_mm,
    list_places,
    list_triangles,
    peaks,
)
from .._geometry.head import AIR, Head, InterfaceMesh
from .._geometry.surface import Surface
from .._runtime.messages import warn
from .clearance import which_enclose
from .folds import folded_triangles, is_scrambled, unfolded
from .given_mesh import (
    GivenMesh,
    check_sizes,
    check_surface_count,
    check_values,
    to_arrays,
)
from .mending import check_areas, check_self_crossing, flat_triangles, mend
from .overlaps import PLACES_APART, Overlaps, scale_of


class CheckedHead(NamedTuple):
    """A head, and its surfaces before any vertex was moved."""

    head: Head
    given: tuple[Surface, ...]


def checked_head(
    meshes: Sequence[GivenMesh],
    conductivity: Any,
    sources_in: Any,
    *,
    repair: bool = False,
    from_mne: bool = False,
) -> CheckedHead:
    """Mend and check meshes that run from the inside out, and make a head of them.

    MNE's meshes may have flat triangles, and be out of order. They are then sorted
    along with their conductivities, and ``sources_in`` refers to the sorted order.
    """
    check_surface_count(len(meshes))
    conductivity = check_conductivity(conductivity, len(meshes))
    labels = [SurfaceName(k, mesh.name) for k, mesh in enumerate(meshes)]
    faults = Faults()
    arrays = []
    for mesh, label in zip(meshes, labels, strict=True):
        with faults.noting():
            arrays.append(to_arrays(mesh.vertices, mesh.triangles, mesh.unit, label))
    faults.raise_if_any()
    try:
        units = [mesh.unit for mesh in meshes]
        given = _closed_surfaces(arrays, units, labels, repair or from_mne, faults)
        smooth, of_folds = _without_folds(given, labels, faults)
        if len(smooth) == len(meshes):
            with faults.noting():
                _nesting(list(smooth.values()), labels, from_mne)
        surfaces, of_overlaps = _moved_apart(given, smooth, labels, repair, faults)
        order, outside = _nesting(surfaces, labels, from_mne)
    except HeadModelError as error:
        error.meshes = tuple(arrays)
        raise
    conductivity, sources_in = check_compartments(
        [conductivity[k] for k in order], sources_in, len(meshes)
    )
    if order != sorted(order):
        logger.info("Sorted the surfaces from the inside out")
    for message in of_folds + of_overlaps:
        warn(message)
    joined = InterfaceMesh.of_surfaces([surfaces[k] for k in order], outside)
    head = Head(joined, conductivity, sources_in)
    return CheckedHead(head, tuple(given[k] for k in order))


def _closed_surfaces(
    arrays: Sequence[tuple[np.ndarray, np.ndarray]],
    units: Sequence[str],
    labels: Sequence[SurfaceName],
    may_be_flat: bool,
    faults: Faults,
) -> dict[int, Surface]:
    """Return those that are closed surfaces, by position, and note the others."""
    sound = []
    for k, label in enumerate(labels):
        with faults.noting():
            check_values(*arrays[k], label)
            sound.append(k)
    try:
        check_sizes(
            [arrays[k] for k in sound],
            [units[k] for k in sound],
            [labels[k] for k in sound],
        )
    except HeadModelError as error:  # in a wrong unit, nothing else can be measured
        faults.found.append(error)
        return {}
    surfaces = {}
    for k in sound:
        n_faults = len(faults.found)
        if not may_be_flat:
            with faults.noting():
                check_areas(Surface(*arrays[k]), labels[k])
        with faults.noting():
            surface = mend(*arrays[k], labels[k])
            if len(faults.found) == n_faults:
                surfaces[k] = surface
    faulty = {k: faults.triangles_of(k) for k in sound}
    for pair in combinations(sound, 2):
        if not set(pair) <= surfaces.keys():
            with faults.noting():
                meshes = [Surface(*arrays[k]) for k in pair]
                check_clear(
                    meshes, [labels[k] for k in pair], [faulty[k] for k in pair]
                )
    return surfaces


def _nesting(
    surfaces: Sequence[Surface], labels: Sequence[SurfaceName], any_order: bool
) -> tuple[list[int], tuple[int, ...]]:
    """Return the order from the inside out, and in it the first around each surface."""
    encloses = which_enclose(surfaces)
    order = np.arange(len(surfaces))
    if any_order and np.triu(encloses).any():
        order = np.argsort(-encloses.sum(axis=0), kind="stable")
        encloses = encloses[np.ix_(order, order)]
    check_order(encloses, [labels[k] for k in order.tolist()])
    return order.tolist(), (*encloses.argmax(axis=0)[:-1].tolist(), AIR)


def _moved_apart(
    given: Mapping[int, Surface],
    smooth: Mapping[int, Surface],
    labels: Sequence[SurfaceName],
    repair: bool,
    faults: Faults,
) -> tuple[list[Surface], list[str]]:
    """Return surfaces that cross nowhere and what to warn of, or raise all faults."""
    if not smooth:
        faults.raise_if_any()
    overlaps = Overlaps(smooth, repair)
    faults.found += overlaps.refusals(given, labels)
    faults.raise_if_any()
    if not overlaps.found:
        return list(smooth.values()), []
    mended = overlaps.mended()
    if mended is None:
        remedy = "No smooth local change parts them. Move them apart by hand."
        faults.found += [overlaps.error(p, labels, remedy) for p in overlaps.found]
        faults.raise_if_any()
    assert mended is not None
    sentences = [
        f"Two surfaces {overlaps.describe(p, labels)}." for p in overlaps.found
    ]
    sentences.append("They were moved apart.")
    for k, surface in mended.items():
        if (surface.vertices != smooth[k].vertices).any():
            moves = _moves(smooth[k], surface, overlaps.scale)
            sentences.append(f"Of {labels[k]}, {moves}.")
    return list(mended.values()), [" ".join(sentences)]


def _without_folds(
    given: Mapping[int, Surface], labels: Sequence[SurfaceName], faults: Faults
) -> tuple[dict[int, Surface], list[str]]:
    """Return the surfaces that can be measured, and what to warn of."""
    surfaces = dict(given)
    warnings = []
    for k, surface in given.items():
        if len(folded := folded_triangles(surface)) == 0:
            continue
        if (smooth := unfolded(surface, folded)) is None:
            with faults.noting():
                check_areas(surface, labels[k])
                check_self_crossing(surface, labels[k])
            if is_scrambled(surface, folded) or len(flat_triangles(surface)):
                del surfaces[k]  # distances to it mean nothing
            continue
        surfaces[k] = smooth
        moves = _moves(surface, smooth, scale_of(list(given.values())))
        warnings.append(
            f"Smoothed a small fold out of {labels[k]}: {list_triangles(folded)} "
            f"crossed each other or had no area. {moves}."
        )
    return surfaces, warnings


def _moves(before: Surface, after: Surface, scale: float) -> str:
    lengths = np.linalg.norm(after.vertices - before.vertices, axis=1)
    points = after.vertices[lengths > 0]
    lengths = lengths[lengths > 0]
    largest = peaks(points, lengths, 2 * PLACES_APART * scale)
    places = list_places(points[largest], lengths[largest])
    return f"{len(points)} vertices moved, by up to {places}"


def check_clear(
    meshes: Sequence[Surface],
    labels: Sequence[SurfaceName],
    ignored: Sequence[np.ndarray],
) -> None:
    """Refuse two meshes that meet, other than with some triangles of each.

    They may be open, so that no depth can be given.
    """
    first, second = meshes
    in_first = np.setdiff1d(
        np.flatnonzero(triangles_met(first, second) >= 0), ignored[0]
    )
    in_second = np.setdiff1d(
        np.flatnonzero(triangles_met(second, first) >= 0), ignored[1]
    )
    if len(in_first) and len(in_second):
        raise HeadModelError(
            f"Two surfaces cross or touch: {labels[0]} and {labels[1]}, near "
            f"{in_mm(first.centroids[in_first[0]])}, at {list_triangles(in_first)} of "
            f"the first and {list_triangles(in_second)} of the second. Move them "
            "apart, as repair=True does once the other faults are gone.",
            faults={labels[0].position: in_first, labels[1].position: in_second},
        )


def check_order(encloses: np.ndarray, labels: Sequence[SurfaceName]) -> None:
    """Refuse surfaces that do not run from the inside out to one that holds all."""
    if len(early := np.argwhere(np.triu(encloses))):
        outer, inner = (labels[k] for k in early[0])
        remedy = (
            "Reverse the list, as in surfaces[::-1] (MNE's own runs from the outside "
            "in), and give conductivity from the inside out."
            if not np.tril(encloses).any()
            else "List each surface, and its conductivity, before those around it."
        )
        raise HeadModelError(
            f"The surfaces are in the wrong order: {outer} encloses {inner}, but they "
            f"must run from the inside out. {remedy}",
            faults={outer.position: (), inner.position: ()},
        )
    if len(astray := np.flatnonzero(~encloses[-1, :-1])):
        stray, last = labels[astray[0]], labels[-1]
        raise HeadModelError(
            f"The last surface must enclose all others, but {stray} lies outside "
            f"{last}. Add the surface around them, and check that all have the same "
            "unit and coordinate frame.",
            faults={stray.position: (), last.position: ()},
        )
