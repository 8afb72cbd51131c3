"""From a volume of tissues to a checked head, at some precision."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from mne.utils import logger
from scipy import ndimage

from .._geometry.compartments import MAX_TRIANGLES
from .._geometry.errors import HeadModelError
from .._geometry.head import AIR, Anatomy, Head
from .._images.grids import shifted
from .._images.voxelization import box_around
from .._repair.interfaces import checked_interfaces
from .._runtime.memory import require_memory
from .._runtime.messages import listed
from .._runtime.progress import timed
from .._runtime.threads import side_by_side
from .cleaning import merge_specks, seal_barriers, without_loose_bodies
from .collapses import Samples
from .contouring import contour, count_faces
from .draft import DraftMesh
from .moves import fit, moved_towards, too_far
from .simplification import simplify
from .smoothing import levelled, smooth

MAX_FACES = 12_000_000  # between unlike voxels; a head at 0.5 mm has about 5 million
_BYTES_PER_FACE, _BYTES_PER_VOXEL = 600, 14
_DEFAULT_PRECISION = 1e-3
_SPECK = 3.0  # times the precision: the side of the largest cube that is a speck
_TOLERANCE = 0.78  # of the precision, for a collapse
_FIT_SLACK = 1.2  # or a sample that is just at its tolerance would stop the fit
_MOST_GROWTH = 2.5  # of the triangles, far from the sources
_TO_SCALP = 0.2  # of the head's radius: from the cortex to the electrodes over it
_FOLDED_AREA = 80  # of all the interfaces of a five-tissue head, in radii squared
_LEAST_TOLERANCE = 0.3  # voxels; below this, a mesh would follow their steps
_TERRACE = 0.8  # voxels, from the smoothed faces
_GAP = 0.05  # voxels, between any two triangles


class TissueVolume(NamedTuple):
    """Voxels that each hold a compartment, or `AIR`."""

    tissues: np.ndarray  # (n_x, n_y, n_z), int8
    affine: np.ndarray  # from a voxel's indices to MRI coordinates, in metres

    @property
    def voxel_sides(self) -> np.ndarray:
        """The three sides of a voxel, in metres."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def width(self) -> float:
        """The longest side of the volume, in metres."""
        return float(np.max(self.voxel_sides * self.tissues.shape))

    def cropped(self) -> "TissueVolume":
        """Return the smallest box that holds all that is not air."""
        box = box_around(self.tissues != AIR)
        corner = [part.start for part in box]
        return TissueVolume(self.tissues[box], shifted(self.affine, corner))


def check_precision(precision: float | None, width: float = 0.2) -> None:
    """Refuse a precision that cannot be in metres, for a head of some width."""
    if precision is None:
        return
    lowest, highest = width / 5000, width / 4
    number = isinstance(precision, Real) and not isinstance(precision, bool)
    if not number or not lowest <= precision <= highest:
        raise HeadModelError(
            f"precision must be a distance in metres, from {lowest:.2g} to "
            f"{highest:.2g} for this head, got {precision!r}. For one millimetre, "
            "pass 0.001."
        )


def choose_precision(precision: float | None, volume: TissueVolume) -> float:
    """Return the precision for a `cropped` volume: by default 1 mm, if it is large."""
    check_precision(precision, volume.width)
    if precision is not None:
        return float(precision)
    return min(_DEFAULT_PRECISION, max(volume.voxel_sides.max(), volume.width / 150))


def mesh_tissues(
    volume: TissueVolume,
    conductivity: tuple[float, ...],
    sources_in: tuple[int, ...],
    precision: float,
) -> DraftMesh:
    """Return the triangles between the compartments of a `cropped` volume."""
    air, sigma = len(conductivity), np.append(conductivity, 0.0)
    tissues = np.where(volume.tissues == AIR, np.int8(air), volume.tissues)
    tissues = np.pad(np.ascontiguousarray(tissues), 2, constant_values=air)
    volume = TissueVolume(tissues, shifted(volume.affine, [-2, -2, -2]))
    _check_size(tissues)
    speck_volume = (_SPECK * precision) ** 3
    voxel_volume = abs(np.linalg.det(volume.affine))
    gap = _GAP * np.linalg.svd(volume.affine[:3, :3], compute_uv=False)[-1]
    voxel = volume.voxel_sides.max()

    with timed({}, "cleaning"):
        n_specks = merge_specks(tissues, sigma, speck_volume / voxel_volume)
        n_sealed = seal_barriers(tissues, sigma)
    with timed({}, "contouring"):
        quads = contour(tissues, sigma)
        mesh, longest = side_by_side(
            partial(smooth, quads, volume.affine, gap),
            partial(_longest_edges, volume, quads.vertices, sources_in, precision),
        )
    with timed({}, "simplifying"):
        mesh = _coarsened(mesh, volume, precision, longest, gap)
        mesh = mesh._replace(sides=np.where(mesh.sides == air, AIR, mesh.sides))
        mesh, n_loose, n_islands = without_loose_bodies(mesh, speck_volume, sources_in)
    logger.info(
        f"Merged {n_specks + n_loose} specks of under {1e9 * speck_volume:.3g} mm^3 "
        f"into their surroundings, dropped {n_islands} islands in the air, and changed "
        f"{n_sealed} voxels to keep barriers tight"
    )
    if precision < _LEAST_TOLERANCE * voxel:
        logger.info(
            f"Voxels of {1e3 * voxel:.3g} mm fix the anatomy to no better than "
            f"{1e3 * _LEAST_TOLERANCE * voxel:.2g} mm, which limits the precision"
        )
    if len(mesh.faces) > MAX_TRIANGLES:
        raise HeadModelError(
            f"At precision={precision:g} the head has {len(mesh.faces):,} triangles, "
            f"and the limit is {MAX_TRIANGLES:,}. Give a larger precision."
        )
    return mesh


def _coarsened(
    mesh: DraftMesh,
    volume: TissueVolume,
    precision: float,
    longest: np.ndarray,
    gap: float,
) -> DraftMesh:
    voxel = volume.voxel_sides.max()
    tolerance = max(_TOLERANCE * precision, _LEAST_TOLERANCE * voxel)
    samples = Samples(mesh.vertices, tolerance, spacing=0.7 * voxel)
    mesh, owners = simplify(mesh, samples, longest, gap)
    tolerance *= _FIT_SLACK
    mesh = fit(mesh, samples._replace(tolerance=tolerance), owners, gap)
    # On a terrace it is the samples that are off the anatomy.
    samples = samples._replace(tolerance=max(tolerance, _TERRACE * voxel))
    targets = levelled(mesh, volume.affine[:3, :3], precision)
    return moved_towards(mesh, targets, gap, partial(too_far, samples, owners))


def _check_size(tissues: np.ndarray) -> None:
    n_faces = count_faces(tissues)
    remedy = (
        "Resample the labels to larger voxels, with nearest-neighbour interpolation."
    )
    if n_faces > MAX_FACES:
        raise HeadModelError(
            f"The labels have {n_faces:,} faces between unlike voxels, and the limit "
            f"is {MAX_FACES:,}. Check that they are not noise. {remedy}"
        )
    needed = _BYTES_PER_FACE * n_faces + _BYTES_PER_VOXEL * tissues.size
    require_memory(needed, "Meshing these labels", remedy)


def _longest_edges(
    volume: TissueVolume,
    vertices: np.ndarray,
    sources_in: tuple[int, ...],
    precision: float,
) -> np.ndarray:
    """Return the edge length allowed at points in voxel coordinates.

    Even a flat interface needs enough triangles to carry the potential, and fewer far
    from the sources. Their number follows 1 / precision, as that of a curved one does.
    """
    step = max(round(volume.width / 64 / volume.voxel_sides.max()), 1)
    cells = np.argwhere(np.isin(volume.tissues, sources_in)) // step
    far = np.ones(np.array(volume.tissues.shape) // step + 1, bool)
    far[tuple(cells.T)] = False
    gaps = ndimage.distance_transform_edt(far, step * volume.voxel_sides)
    gaps = ndimage.map_coordinates(
        gaps, (vertices.T + 0.5) / step - 0.5, order=1, mode="nearest"
    )
    radius = np.cbrt(np.prod(volume.voxel_sides * volume.tissues.shape)) / 2
    # Where there is little surface, as in shells, smaller triangles cost little.
    area = 2 / 3 * len(vertices) * np.prod(volume.voxel_sides) ** (2 / 3)
    share = np.clip(np.sqrt(area / radius**2 / _FOLDED_AREA), 0.7, 1.1)
    longest = max(share * np.sqrt(precision * radius), 4 * precision)
    return longest * np.interp(
        gaps / radius, [_TO_SCALP, 3 * _TO_SCALP], [1, _MOST_GROWTH]
    )


class Compartment(NamedTuple):
    """A tissue that is to be meshed."""

    conductivity: float
    has_sources: bool
    label: int | None = None
    name: str = ""
    is_bone: bool = False
    is_cortex: bool = False

    def __str__(self) -> str:
        return self.name or f"label {self.label}"


def head_of_tissues(
    volume: TissueVolume, tissues: list[Compartment], precision: float | None
) -> Head:
    """Mesh a volume whose voxels index ``tissues``; any that it lacks are dropped."""
    volume = volume.cropped()
    precision = choose_precision(precision, volume)
    logger.info(f"Meshing {listed(tissues)} to {1e3 * precision:.3g} mm")
    conductivity = tuple(tissue.conductivity for tissue in tissues)
    mesh = mesh_tissues(volume, conductivity, _sources_in(tissues), precision)

    present = np.setdiff1d(mesh.sides, AIR)
    if lost := [tissue for k, tissue in enumerate(tissues) if k not in present]:
        logger.info(f"Left out {listed(lost)}, of which there are only specks")
    tissues = [tissues[k] for k in present]
    if not (sources_in := _sources_in(tissues)):
        raise HeadModelError(
            f"Only specks are left of the tissues that hold sources ({listed(lost)}). "
            "Check sources_in, or give a smaller precision."
        )
    sides = np.where(mesh.sides == AIR, AIR, np.searchsorted(present, mesh.sides))
    conductivity = tuple(tissue.conductivity for tissue in tissues)
    head = checked_interfaces(*mesh[:2], sides, conductivity, "m", sources_in)
    logger.info(
        f"The head has {len(sides):,} triangles in {len(head.surfaces)} surfaces"
    )
    return replace(head, anatomy=_anatomy(tissues, precision))


def with_anatomy(head: Head, **facts: Any) -> Head:
    """Return a meshed head that knows more of its `Anatomy`."""
    assert head.anatomy is not None
    return replace(head, anatomy=replace(head.anatomy, **facts))


def _sources_in(tissues: list[Compartment]) -> tuple[int, ...]:
    return tuple(k for k, tissue in enumerate(tissues) if tissue.has_sources)


def _anatomy(tissues: list[Compartment], precision: float) -> Anatomy:
    return Anatomy(
        precision,
        labels=tuple(tissue.label for tissue in tissues if tissue.label is not None),
        names=tuple(tissue.name for tissue in tissues if tissue.name),
        skull=tuple(k for k, tissue in enumerate(tissues) if tissue.is_bone),
        cortex=tuple(k for k, tissue in enumerate(tissues) if tissue.is_cortex),
    )
