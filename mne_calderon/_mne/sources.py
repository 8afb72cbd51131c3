"""Which sources a head can hold, and which of them deserve a warning."""

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, warn

from .._fields.medial_wall import at_medial_wall
from .._fields.source_places import holds_sources, within_mindist
from .._fields.tissue_sources import CORTICAL, MEDIAL_WALL, NEAR_WALL, OTHER
from .._geometry.head import Head
from .._mne.arguments import SourcesLike
from . import private
from .source_fit import Selection, frame_fault, lost_many

MAX_SOURCES = 10_000_000


def require_source_count(n_sources: int) -> None:
    """Refuse more sources than the limit."""
    if n_sources > MAX_SOURCES:
        raise ValueError(
            f"There are {n_sources:,} sources, and the limit is {MAX_SOURCES:,}. "
            "Compute them in groups, with one transfer."
        )


def prepare_sources(
    src: SourcesLike, mri_head_t: mne.Transform, head: Head, mindist: float
) -> mne.SourceSpaces:
    """Return a copy in head coordinates, without the sources that MNE would drop."""
    if not 0 <= mindist < np.inf:
        raise ValueError(
            f"mindist must be zero or more, in millimetres, got {mindist!r}."
        )
    src = private.as_source_spaces(src)
    n_given = sum(int(space["nuse"]) for space in src)
    require_source_count(n_given)
    if n_given == 0:
        raise RuntimeError("No sources are active in these source spaces.")
    src = src.copy()
    for key in ("working_dir", "command_line"):
        src.info.pop(key, None)

    for space in src:
        mne.transform_surface_to(space, "head", mri_head_t)
        space["vertno"] = np.flatnonzero(space["inuse"])
    points = apply_trans(invert_transform(mri_head_t), source_positions(src))
    if not np.isfinite(points).all():
        raise ValueError("Some source positions are not finite. Remove them from src.")
    kinds = source_kinds(src, head)
    outside = ~holds_sources(head, points, kinds)
    shallow = ~outside & within_mindist(head, points, mindist / 1000)
    of_subject = any(space.get("subject_his_id") for space in src)
    _report(head, Selection(points, kinds, outside, shallow), mindist, of_subject)

    ends = np.cumsum([len(space["vertno"]) for space in src])
    for space, dropped in zip(src, np.split(outside | shallow, ends[:-1]), strict=True):
        space["inuse"][space["vertno"][dropped]] = False
        space["vertno"] = space["vertno"][~dropped]
        space["nuse"] = np.int64(len(space["vertno"]))
        if dropped.any():
            private.update_patches(space)
    return src


def _report(head: Head, selection: Selection, mindist: float, of_subject: bool) -> None:
    n_given = len(selection.points)
    n_outside, n_shallow = selection.outside.sum(), selection.shallow.sum()
    summary = (
        f"{n_outside + n_shallow} of {n_given} sources were dropped: {n_outside} "
        f"outside the source compartment and {n_shallow} within mindist={mindist:g} mm "
        f"of {'the skull' if head.anatomy else 'its surface'}."
    )
    fault = frame_fault(head, selection, of_subject)
    remedy = fault or "Check sources_in, and that src and the head are of one subject."
    if n_shallow > n_outside:
        remedy += " A smaller mindist keeps more."
    elif head.anatomy and not fault and (selection.kinds != OTHER).any():
        remedy += " If the head has a resection or a lesion there, nothing is wrong."
    if n_outside + n_shallow == n_given:
        raise RuntimeError(f"No points left in source space. {summary} {remedy}")
    if fault:
        warn(f"{fault} {summary}")
    elif lost_many(head, selection):
        warn(f"{summary} {remedy}")
    else:
        logger.info(summary)


def source_positions(src: mne.SourceSpaces) -> np.ndarray:
    """Return the positions of the sources in use, shape (n_sources, 3)."""
    return np.concatenate([space["rr"][space["vertno"]] for space in src])


def source_kinds(src: mne.SourceSpaces, head: Head) -> np.ndarray:
    """Return the kind of each source in use. Only a head from an MRI needs the wall."""
    kinds = np.repeat(
        [CORTICAL if space["type"] == "surf" else OTHER for space in src],
        [len(space["vertno"]) for space in src],
    )
    hemispheres = [space["rr"] for space in src if space["type"] == "surf"]
    if head.anatomy is not None and len(hemispheres) == 2:
        left, right = hemispheres
        cortical = np.flatnonzero(kinds == CORTICAL)
        on, near = at_medial_wall(left, right, source_positions(src)[cortical])
        kinds[cortical[near]], kinds[cortical[on]] = NEAR_WALL, MEDIAL_WALL
    return kinds


def as_source_estimate(
    values: np.ndarray, src: mne.SourceSpaces
) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
    """Return one value for each source as the estimate that fits a source space."""
    kinds = dict(surface=mne.SourceEstimate, mixed=mne.MixedSourceEstimate)
    vertices = [space["vertno"] for space in src]
    return kinds.get(src.kind, mne.VolSourceEstimate)(
        values[:, None],
        vertices,
        tmin=0.0,
        tstep=1.0,
        subject=src[0].get("subject_his_id"),
    )
