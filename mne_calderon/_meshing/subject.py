"""The tissues of a FreeSurfer subject, from its shells, its aseg and its cortex."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from mne.utils import logger, warn

from .._geometry.errors import HeadModelError
from .._geometry.head import AIR
from .._geometry.surface import Surface
from .._runtime.threads import parallel_map, side_by_side
from .labels import TissueKeys, as_keys, check_contrast, check_tissue_conductivity
from .tissue_head import Tissue
from .tissue_mesh import TissueVolume, shifted
from .voxelization import box_around, dilated, filled, voxels_inside

# In S/m, from the inside out; doc/anatomy.rst has the sources.
CONDUCTIVITIES = {
    5: dict(white=0.14, grey=0.33, csf=1.79, skull=0.01, scalp=0.43),
    4: dict(brain=0.33, csf=1.79, skull=0.01, scalp=0.43),
    3: dict(brain=0.3, skull=0.006, scalp=0.3),
}
WHITE, GREY, CSF, SKULL, SCALP = range(5)
_COMPARTMENTS = {5: (0, 1, 2, 3, 4), 4: (0, 0, 1, 2, 3), 3: (0, 0, 0, 1, 2)}
# The least thickness under each shell, in metres.
_LEAST = {"inner skull": 1e-3, "outer skull": 2e-3, "scalp": 2e-3}
_MARGIN = 8e-3  # metres of grid around the head, for those layers

# Of FreeSurferColorLUT.txt; all other labels are grey matter.
_CEREBRAL_WHITE, _CEREBRAL_CORTEX = (2, 41), (3, 42)
_OTHER_WHITE = 7, 46, 16, 28, 60, 77, 78, 79, 85, 170, 173, 174, 175, 192
_CALLOSUM = tuple(range(250, 256))
_FLUID = 0, 1, 40, 4, 5, 43, 44, 14, 15, 72, 24, 30, 62, 31, 63


class Hemisphere(NamedTuple):
    """The cortical surfaces that a subject has on one side, in metres."""

    white: Surface
    pial: Surface | None


class Subject(NamedTuple):
    """What is read of a subject, in metres and MRI coordinates."""

    shells: list[Surface]  # the inner skull, the outer skull and the scalp
    aseg: tuple[np.ndarray, np.ndarray] | None  # its labels and their affine
    hemispheres: dict[str, Hemisphere]


def describe_tissues(
    n_tissues: int,
    conductivity: Mapping[str, float] | Sequence[float] | None,
    sources_in: TissueKeys | None,
) -> list[Tissue]:
    """Check what the user asks of a subject, before any file is read."""
    if n_tissues not in (3, 4, 5):
        raise ValueError(f"tissues must be 3, 4 or 5, got {n_tissues!r}.")
    values = dict(CONDUCTIVITIES[n_tissues])
    given = _by_name(conductivity, list(values))
    values.update({k: check_tissue_conductivity(k, v) for k, v in given.items()})
    if not all(values.values()):
        raise HeadModelError(
            f"Each tissue of a subject needs a positive conductivity, got {values}."
        )
    wanted = ["white", "grey", "brain"] if sources_in is None else as_keys(sources_in)
    if sources_in is not None and not (wanted and set(wanted) <= set(values)):
        raise HeadModelError(
            f"sources_in must name one or more of {list(values)}, got {sources_in!r}."
        )
    tissues = [
        Tissue(sigma, name in wanted, None, name) for name, sigma in values.items()
    ]
    check_contrast(tissues)
    return tissues


def _by_name(
    conductivity: Mapping[str, float] | Sequence[float] | None, names: list[str]
) -> dict[str, float]:
    if conductivity is None:
        return {}
    if isinstance(conductivity, Mapping):
        keys = as_keys(conductivity)
        if set(keys) <= set(names):
            return dict(zip(map(str, keys), conductivity.values(), strict=True))
    elif np.ndim(conductivity) == 1 and len(conductivity) == len(names):
        return dict(zip(names, conductivity, strict=True))
    raise HeadModelError(
        f"With tissues={len(names)}, conductivity must be a dict with any of the keys "
        f"{names}, or a value in S/m for each in that order, got {conductivity!r}."
    )


def volume_of_subject(subject: Subject, n_tissues: int) -> TissueVolume:
    """Paint the tissues from the inside out, each with room for the one before."""
    aseg, affine = _on_one_grid(subject)
    sides = np.linalg.norm(affine[:3, :3], axis=0)
    five, *shells = side_by_side(
        partial(_brain, aseg, affine, subject.hemispheres),
        *(partial(voxels_inside, s, aseg.shape, affine) for s in subject.shells),
    )
    within = five != CSF
    _check_brain_within(within, shells[0])
    voxel_volume = abs(np.linalg.det(affine))
    for (name, least), shell, outside in zip(
        _LEAST.items(), shells, (SKULL, SCALP, AIR), strict=True
    ):
        needed = dilated(
            within, np.maximum(least / sides, 1 if outside == SKULL else 1.8)
        )
        if added := np.count_nonzero(needed & ~shell):
            logger.info(
                f"Moved the {name} out by {1e6 * added * voxel_volume:.2g} ml in all, "
                f"to stay {1e3 * least:g} mm from what it holds"
            )
        within = shell | needed
        if added:
            within = filled(within)
        five[~within] = outside
    table = np.array([*_COMPARTMENTS[n_tissues], AIR], np.int8)
    return TissueVolume(table.take(five), affine)


def _on_one_grid(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Return aseg's own voxels over the whole head, and their affine."""
    aseg, affine = subject.aseg or (np.zeros((0, 0, 0), int), np.diag([1e-3] * 3 + [1]))
    inverse = np.linalg.inv(affine)
    points = np.vstack([shell.vertices for shell in subject.shells])
    points = points @ inverse[:3, :3].T + inverse[:3, 3]
    if (labelled := aseg != 0).any():
        box = box_around(labelled)
        points = np.vstack([points, [s.start for s in box], [s.stop for s in box]])
    margin = _MARGIN / np.linalg.norm(affine[:3, :3], axis=0) + 6
    low = np.floor(points.min(axis=0) - margin).astype(int)
    high = np.ceil(points.max(axis=0) + margin).astype(int)
    grid = np.zeros(high - low, aseg.dtype)
    if aseg.size:
        start, stop = np.maximum(low, 0), np.minimum(high, aseg.shape)
        grid[tuple(map(slice, start - low, stop - low))] = aseg[
            tuple(map(slice, start, stop))
        ]
    return grid, shifted(affine, low)


def _brain(
    aseg: np.ndarray, affine: np.ndarray, hemispheres: dict[str, Hemisphere]
) -> np.ndarray:
    """Return white and grey matter, in CSF. The surfaces decide in the cerebrum."""
    cerebral = 0, *_CEREBRAL_WHITE, *_CEREBRAL_CORTEX
    whites = _CEREBRAL_WHITE + _OTHER_WHITE + _CALLOSUM
    fluid, white_matter, cerebrum = parallel_map(
        partial(np.isin, aseg), (_FLUID, whites, cerebral)
    )
    five = np.full(aseg.shape, GREY, np.int8)
    five[fluid], five[white_matter] = CSF, WHITE
    surfaces = [s for pair in hemispheres.values() for s in pair if s is not None]
    masks = parallel_map(lambda s: voxels_inside(s, aseg.shape, affine), surfaces)
    within = dict(zip(surfaces, masks, strict=True))
    ribbon, core = np.zeros((2, *aseg.shape), bool)
    for side, (white, pial) in hemispheres.items():
        inside = within[white]
        if not np.count_nonzero(aseg[inside]) > 0.75 * np.count_nonzero(inside):
            raise HeadModelError(
                f"Much of {side}.white lies outside the brain of aseg.mgz. Check that "
                "they come from one run of recon-all."
            )
        core |= inside
        if pial is not None:
            five[aseg == _CEREBRAL_CORTEX[side == "rh"]] = CSF
            ribbon |= within[pial]
    five[ribbon & cerebrum] = GREY
    five[core & cerebrum] = WHITE
    return five


def _check_brain_within(brain: np.ndarray, inner_skull: np.ndarray) -> None:
    share = np.mean(~inner_skull[brain]) if brain.any() else 0.0
    finding = f"{share:.0%} of the brain of aseg.mgz lies outside inner_skull.surf."
    remedy = (
        "Look at them with mne.viz.plot_bem, and make the surfaces again with "
        "mne.bem.make_watershed_bem, trying another preflood."
    )
    if share > 0.5:
        raise HeadModelError(f"{finding} They cannot be of one head. {remedy}")
    if share > 0.05:
        warn(f"{finding} The skull is moved out, and is a guess there. {remedy}")


def mid_depths(hemispheres: dict[str, Hemisphere]) -> tuple[np.ndarray, np.ndarray]:
    """Return the white surfaces' vertices, and the points halfway to the pial ones."""
    whites, middles = [np.zeros((0, 3))], [np.zeros((0, 3))]
    for white, pial in hemispheres.values():
        if pial is not None and pial.n_vertices == white.n_vertices:
            whites.append(white.vertices)
            middles.append((white.vertices + pial.vertices) / 2)
    return np.vstack(whites, dtype=np.float32), np.vstack(middles, dtype=np.float32)
