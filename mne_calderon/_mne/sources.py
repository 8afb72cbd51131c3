"""Which sources a head can hold, and which of them deserve a warning."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger

from .._fields.medial_wall import (
    CORTICAL,
    GRID,
    MEDIAL_WALL,
    NEAR_WALL,
    OTHER,
    at_medial_wall,
)
from .._fields.source_rules import Places, SurfaceRule, distinct_points, rule_of, share
from .._geometry.head import AIR, Head
from .._runtime.messages import warn
from . import private
from .arguments import SourcesLike
from .grids import is_grid
from .patches import patch_samples

MAX_SOURCES = 10_000_000
# The shares that a sound job drops at most: of all the sources, of a cortex (of which
# mindist=5 takes about a tenth), and of other points for lying outside.
_DROPPED, _CORTEX_DROPPED, _OTHERS_OUTSIDE = 0.5, 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Sources:
    """The sources that a head keeps."""

    src: mne.SourceSpaces  # in head coordinates
    places: Places  # in the head model's
    dropped: dict[str, int]  # how many of those given, by the reason

    def __len__(self) -> int:
        return len(self.places.points)


def check_mindist(mindist: float) -> None:
    """Refuse what is no distance."""
    if not 0 <= mindist < np.inf:
        raise ValueError(
            f"mindist must be zero or more, in millimetres, got {mindist!r}."
        )


def require_source_count(n_sources: int) -> None:
    """Refuse more sources than the limit."""
    if n_sources > MAX_SOURCES:
        raise ValueError(
            f"There are {n_sources:,} sources, and the limit is {MAX_SOURCES:,}. "
            "Compute them in groups, with one transfer."
        )


def prepare_sources(
    src: SourcesLike,
    mri_head_t: mne.Transform,
    head: Head,
    mindist: float = 0.0,
    refuse: Callable[[np.ndarray], None] | None = None,
) -> Sources:
    """Locate a copy of the sources, and drop those that the head cannot hold.

    ``refuse`` gets the marks of those outside, for a caller that needs them all.
    """
    check_mindist(mindist)
    src = private.as_source_spaces(src)
    n_given = sum(int(space["nuse"]) for space in src)
    require_source_count(n_given)
    if n_given == 0:
        raise RuntimeError("No sources are active in these source spaces.")
    src = src.copy()
    for key in ("working_dir", "command_line"):
        src.info.pop(key, None)

    rule, patches = rule_of(head), []
    has_patches = rule.follows_anatomy and any(s["type"] == "surf" for s in src)
    for space in src:
        space["vertno"] = np.flatnonzero(space["inuse"])
        vertices = patch_samples(space) if has_patches else space["vertno"][:0]
        mne.transform_surface_to(space, "head", mri_head_t)
        patches.append(space["rr"][vertices])
    head_mri_t = invert_transform(mri_head_t)
    points = apply_trans(head_mri_t, source_positions(src))
    if not np.isfinite(points).all():
        raise ValueError("Some source positions are not finite. Remove them from src.")
    kinds = _kinds(src, with_wall=rule.follows_anatomy)
    places = rule.locate(points, kinds)
    outside = places.compartments == AIR
    if refuse and outside.any():
        refuse(outside)
    shallow = ~outside & rule.too_near(points, mindist / 1000)
    named = any(space.get("subject_his_id") for space in src)
    fault = rule.frame_fault(places, kinds, named)
    resected = rule.resected(points)
    if resected.any():
        warn(
            f"{resected.sum()} of {len(points)} sources were dropped, since the labels "
            "show their cortex as resected, or as another tissue."
        )
    if resected.all():
        raise RuntimeError("No points left in source space: all were resected.")
    left = ~resected
    _report(
        rule,
        points[left],
        kinds[left] >= CORTICAL,
        outside[left],
        shallow[left],
        mindist,
        fault,
    )
    reasons = {
        "resected": int(resected.sum()),
        "outside the source tissues": int(outside[left].sum()),
        f"within {mindist:g} mm of {rule.mindist_from}": int(shallow.sum()),
    }

    if has_patches:
        distinct, which = distinct_points(np.vstack(patches))
        of_source = np.repeat(kinds, np.ptp(which, axis=1) + 1)
        found = rule.locate(apply_trans(head_mri_t, distinct), of_source)
        places = places.with_patches(found.points[which], found.compartments[which])

    ends = np.cumsum([len(space["vertno"]) for space in src])
    for space, dropped in zip(src, np.split(outside | shallow, ends[:-1]), strict=True):
        space["inuse"][space["vertno"][dropped]] = False
        space["vertno"] = space["vertno"][~dropped]
        space["nuse"] = np.int64(len(space["vertno"]))
        if dropped.any():
            private.update_patches(space)
    return Sources(src, places.select(~(outside | shallow)), reasons)


def _report(
    rule: SurfaceRule,
    points: np.ndarray,
    cortical: np.ndarray,
    outside: np.ndarray,
    shallow: np.ndarray,
    mindist: float,
    fault: str,
) -> None:
    dropped = outside | shallow
    summary = (
        f"{dropped.sum()} of {len(points)} sources were dropped: {outside.sum()} "
        f"outside the source compartment and {shallow.sum()} within "
        f"mindist={mindist:g} mm of {rule.mindist_from}."
    )
    remedy = fault or "Check sources_in, and that src and the head are of one subject."
    if shallow.sum() > outside.sum():
        remedy += " A smaller mindist keeps more."
    elif rule.follows_anatomy and not fault and cortical.any():
        remedy += " If the head has a resection or a lesion there, nothing is wrong."
    if dropped.all():
        raise RuntimeError(f"No points left in source space. {summary} {remedy}")
    if fault:
        warn(f"{fault} {summary}")
    elif (
        share(dropped) > _DROPPED
        or share(dropped[cortical]) > _CORTEX_DROPPED
        or share(outside[cortical]) > rule.usual_loss
        or (
            share(outside[~cortical]) > _OTHERS_OUTSIDE
            and not rule.is_filled_by(points[~cortical])
        )
    ):
        warn(f"{summary} {remedy}")
    else:
        logger.info(summary)


def source_positions(src: mne.SourceSpaces) -> np.ndarray:
    """Return the positions of the sources in use, shape (n_sources, 3)."""
    return np.concatenate([space["rr"][space["vertno"]] for space in src])


def _kind(space: dict[str, Any]) -> int:
    if space["type"] == "surf":
        return CORTICAL
    return GRID if is_grid(space) else OTHER


def _kinds(src: mne.SourceSpaces, with_wall: bool) -> np.ndarray:
    """Return the kind of each source in use."""
    kinds = np.repeat(
        [_kind(space) for space in src], [len(space["vertno"]) for space in src]
    )
    hemispheres = [space["rr"] for space in src if space["type"] == "surf"]
    if with_wall and len(hemispheres) == 2:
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
