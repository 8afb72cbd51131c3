"""Which sources a head can hold, and which of them deserve a warning."""

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, warn

from .._fields.source_places import holds_sources, within_mindist
from .._geometry.head import Head
from .._mne.arguments import SourcesLike
from . import private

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

    n_outside = n_shallow = 0
    for space in src:
        mne.transform_surface_to(space, "head", mri_head_t)
        used = np.flatnonzero(space["inuse"])
        points = apply_trans(invert_transform(mri_head_t), space["rr"][used])
        if not np.isfinite(points).all():
            raise ValueError(
                "Some source positions are not finite. Remove them from src."
            )
        outside = ~holds_sources(head, points, space["type"] == "surf")
        shallow = ~outside & within_mindist(head, points, mindist / 1000)
        n_outside, n_shallow = n_outside + outside.sum(), n_shallow + shallow.sum()
        space["inuse"][used[outside | shallow]] = False
        space["vertno"] = np.flatnonzero(space["inuse"])
        space["nuse"] = np.int64(len(space["vertno"]))
        if (outside | shallow).any():
            private.update_patches(space)

    n_dropped = n_outside + n_shallow
    summary = (
        f"{n_dropped} of {n_given} sources were dropped: {n_outside} outside the "
        f"source compartment and {n_shallow} within mindist={mindist:g} mm of "
        f"{'the skull' if head.anatomy else 'its surface'}."
    )
    remedy = "Check sources_in, and that src and the head are of one subject."
    if n_dropped == n_given:
        raise RuntimeError(f"No points left in source space. {summary} {remedy}")
    if n_dropped > n_given / 2:
        warn(f"{summary} {remedy}")
    else:
        logger.info(summary)
    return src


def source_positions(src: mne.SourceSpaces) -> np.ndarray:
    """Return the positions of the sources in use, shape (n_sources, 3)."""
    return np.concatenate([space["rr"][space["vertno"]] for space in src])


def on_cortex(src: mne.SourceSpaces) -> np.ndarray:
    """Mark the sources in use that are of a cortical surface, shape (n_sources,)."""
    return np.concatenate([np.full(s["nuse"], s["type"] == "surf") for s in src])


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
