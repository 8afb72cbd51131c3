"""Signs that labels were cut off, sliced too thickly or interpolated."""

import numpy as np

from .._geometry.bodies import outermost_tissues, reference_triangles
from .._geometry.boundaries import surface_of
from .._geometry.head import AIR, Head, compartment_name, skull_of
from .._geometry.surface import connected_vertices
from .._images.voxelization import box_around
from .._runtime.messages import warn

# Shares of the area of a ball with the volume of the source tissues: on the outside of
# the head, there but facing down as a cut brain stem does, and at a cavity.
_BARE, _BARE_BELOW, _BARE_WITHIN = 0.001, 0.03, 0.03
_THIN = 1.5  # a skull's mean thickness, in the longest side of a voxel
_THICK_SLICE, _MANY_HOLES = 2e-3, 4
_FEWEST_FRINGES, _LEAST_FRINGED = 100, 0.003  # voxels; a share of those at any border
_EIGHTHS = 7  # the values between two labels, after a shift of half a voxel


def warn_of_openings(head: Head, voxel_sides: np.ndarray) -> None:
    """Warn if a head that has a skull leaves its sources bare, or leaks."""
    scalp = outermost_tissues(head)[0]
    if skull_of(head) and scalp not in head.sources_in:
        _warn_of_bare_sources(head)
        if scalp not in skull_of(head):
            _warn_of_perforations(head, scalp, voxel_sides.max())


def _volume(head: Head, compartments: tuple[int, ...]) -> float:
    return sum(surface_of(head, k).volume for k in compartments)


def _warn_of_bare_sources(head: Head) -> None:
    mesh = head.mesh
    areas, sides = mesh.areas, mesh.sides
    bare = np.isin(sides, head.sources_in).any(axis=1) & (sides == AIR).any(axis=1)
    if not bare.any():
        return
    outside = bare & reference_triangles(head)
    below = outside & (mesh.normals[:, 2] * np.where(sides[:, 1] == AIR, 1, -1) < -0.5)
    ball = np.cbrt(36 * np.pi * _volume(head, head.sources_in) ** 2)
    if (
        areas[outside & ~below].sum() > _BARE * ball
        or areas[below].sum() > _BARE_BELOW * ball
        or areas[bare & ~outside].sum() > _BARE_WITHIN * ball
    ):
        names = [compartment_name(head, k) for k in np.unique(sides[bare].max(axis=1))]
        warn(
            f"Source tissue ({', '.join(names)}) touches air over "
            f"{1e4 * areas[bare].sum():.3g} cm^2, so the fields near it are wrong. If "
            "the image is cut off there, use one of the whole head; label a resection "
            "as CSF."
        )


def _warn_of_perforations(head: Head, scalp: int, slice_: float) -> None:
    mesh, sides, skull = head.mesh, head.mesh.sides, skull_of(head)
    beside_sources = np.isin(sides, head.sources_in).any(axis=1)
    inner = np.setdiff1d(sides[beside_sources], (*skull, scalp, AIR))
    leaks = np.isin(sides, inner).any(axis=1) & (sides == scalp).any(axis=1)
    if not leaks.any():
        return
    walls = np.isin(sides, skull).sum(axis=1) == 1
    thickness = 2 * _volume(head, skull) / mesh.areas[walls].sum()
    if thickness > _THIN * slice_:  # then the base's own foramina must not count
        leaks &= mesh.centroids[:, 2] > mesh.centroids[beside_sources, 2].mean()
        leaks &= slice_ >= _THICK_SLICE
    corners = mesh.triangles[leaks]
    n_holes = len(np.unique(connected_vertices(mesh.n_vertices, corners)[corners]))
    if n_holes >= _MANY_HOLES:
        warn(
            f"The skull has {n_holes} holes, of {1e4 * mesh.areas[leaks].sum():.3g} "
            f"cm^2 in all. It is {1e3 * thickness:.1f} mm thick on average, so voxels "
            f"of {1e3 * slice_:.3g} mm have probably perforated it, and the EEG near "
            "them is too large. Segment in thinner slices, or close the holes."
        )


def warn_of_interpolation(labels: np.ndarray) -> None:
    """Warn of borders that are fringed with all the labels that lie between in number.

    A real layer of one voxel has the same label all along.
    """
    labels = labels[box_around(labels != labels[0, 0, 0])]
    triples, n_changes = [], 0
    for axis in range(3):
        rows = np.moveaxis(np.pad(labels, 1, "edge"), axis, 0)
        changes = rows[:-2] != rows[2:]
        before, own, after = (rows[k : k + len(changes)][changes] for k in range(3))
        n_changes += len(own)
        low, high = np.minimum(before, after), np.maximum(before, after)
        triples.append(np.array([low, own, high], np.int64)[:, high - low > 2])
    low, own, high = np.hstack(triples)
    between = (low < own) & (own < high)
    borders, border = np.unique(low * 2**32 + high, return_inverse=True)
    totals, fringes = (
        np.bincount(b, minlength=len(borders)) for b in (border, border[between])
    )
    fewest = max(_FEWEST_FRINGES, _LEAST_FRINGED * n_changes)
    for k in np.flatnonzero((fringes > fewest) & (fringes > 0.3 * totals)):
        found, counts = np.unique(own[between & (border == k)], return_counts=True)
        first = np.argmax(border == k)
        is_complete = len(found) >= min(high[first] - low[first] - 1, _EIGHTHS)
        if is_complete and counts.max() < 0.9 * counts.sum():
            warn(
                f"The border between labels {low[first]} and {high[first]} is fringed "
                f"with labels {', '.join(map(str, found))}, so the image seems to have "
                "been interpolated, which invents thin layers of tissue. Resample the "
                "original labels with nearest-neighbour interpolation."
            )
            return
