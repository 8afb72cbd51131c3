"""Every private name of MNE that this package uses, behind stable functions.

So are the functions that users may replace with ours. They are bound here, from the
modules that define them, which a patch of ``mne.name`` leaves alone at any time.
"""

from typing import Any

import mne
from mne._fiff.pick import _picks_to_idx
from mne._fiff.proj import make_projector
from mne._fiff.reference import set_bipolar_reference as set_bipolar_reference
from mne.bem import _check_bem_size, _ico_downsample, _surfaces_to_bem
from mne.cov import _ensure_cov
from mne.dipole import fit_dipole as fit_dipole
from mne.forward._make_forward import _prep_meg_channels
from mne.forward._make_forward import make_forward_dipole as make_forward_dipole
from mne.forward._make_forward import make_forward_solution as make_forward_solution
from mne.source_space._source_space import (
    _add_interpolator,
    _adjust_patch_info,
    _ensure_src,
)
from mne.source_space._source_space import (
    setup_volume_source_space as setup_volume_source_space,
)
from mne.surface import _get_ico_surface
from mne.transforms import _get_trans


def mri_to_head(trans: Any) -> tuple[mne.Transform, str]:
    """Return the transform for any of MNE's forms of ``trans``, and a name for it."""
    transform, name = _get_trans(trans)
    return transform.copy(), str(name)


def as_source_spaces(src: Any) -> mne.SourceSpaces:
    """Read source spaces if given a path."""
    return _ensure_src(src)


def as_covariance(cov: Any) -> mne.Covariance:
    """Read a covariance if given a path."""
    return _ensure_cov(cov)


def picks_to_indices(info: mne.Info, picks: Any) -> Any:
    """Return the channels, bad ones too, for any of MNE's forms of ``picks``."""
    return _picks_to_idx(info, picks, "data", exclude=())


def update_patches(space: dict[str, Any]) -> None:
    """Recompute a source space's cortical patches after sources were dropped."""
    _adjust_patch_info(space)


def add_interpolator(src: mne.SourceSpaces) -> None:
    """Give the spaces of one grid their interpolation to the voxels of their MRI."""
    # MNE has removed two entries that it needs, so it works on shallow copies.
    copies = [{"seg_name": "the brain", "vol_dims": s["shape"], **s} for s in src]
    _add_interpolator(copies)
    for space, copy in zip(src, copies, strict=True):
        space["interpolator"] = copy["interpolator"]


def projector(projs: list[mne.Projection], ch_names: list[str]) -> Any:
    """Return the matrix of some projectors on some channels."""
    return make_projector(projs, ch_names)[0]


def with_entries(info: mne.Info, **entries: Any) -> mne.Info:
    """Return a copy of an info with some entries replaced, even locked ones."""
    info = info.copy()
    with info._unlock(update_redundant=True, check_after=True):
        info.update(entries)
    return info


def meg_coils(
    info: mne.Info, ignore_ref: bool
) -> tuple[list[dict[str, Any]], Any, Any]:
    """Return MNE's accurate coils in head coordinates, and how channels use them.

    The second item is the compensation matrix between the coils, and the third the
    coils that are not references; either may be None.
    """
    meg = _prep_meg_channels(info, ignore_ref=ignore_ref, verbose="warning")
    return meg["defs"], meg["compensator"], meg["post_picks"]


def make_info(**entries: Any) -> mne.Info:
    """Make an Info of exactly these entries and the channel names that follow."""
    info = mne.Info(**entries)
    info._update_redundant()
    info._check_consistency()
    return info


def make_fixed_dipole(evoked: mne.Evoked, info: mne.Info, data: Any) -> mne.DipoleFixed:
    """Return a fixed dipole with the times and the kind of an evoked response."""
    return mne.DipoleFixed(
        info,
        data,
        evoked.times.copy(),
        evoked.nave,
        evoked._aspect_kind,
        evoked.comment,
    )


def ico_sphere(grade: int) -> tuple[Any, Any]:
    """Return the vertices and the triangles of MNE's subdivided icosahedron."""
    sphere = _get_ico_surface(grade)
    return sphere["rr"].astype(float), sphere["tris"].astype(int)


def ico_downsampled(surface: dict[str, Any], grade: int) -> dict[str, Any]:
    """Keep the vertices of a coarser icosahedron, as ``mne.make_bem_model`` does."""
    return _ico_downsample(surface, grade)


def as_bem_model(
    surfaces: list[dict[str, Any]], ids: list[int], conductivity: Any
) -> list[dict[str, Any]]:
    """Check and complete surfaces in millimetres, as ``mne.make_bem_model`` does."""
    model = _surfaces_to_bem(surfaces, ids, conductivity)
    _check_bem_size(model)
    return model
