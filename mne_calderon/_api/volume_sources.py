"""The drop-in replacement of `mne.setup_volume_source_space`."""

from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from mne.utils import get_subjects_dir, logger
from nibabel.affines import from_matvec

from .._fields.envelope import envelope_of
from .._fields.source_rules import rule_of
from .._geometry.boundaries import outline
from .._geometry.head import Head
from .._images.files import read_to_scanner, require_freesurfer_order
from .._images.frames import FREESURFER_ORDER, is_conformed
from .._mne import private
from .._mne.arguments import is_sphere
from .._mne.grids import VoxelFrame, interpolator, set_frame
from .._mne.sources import check_mindist
from .._runtime.memory import require_memory
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._segmentation.subject_folder import ASEG, subject_at
from .._segmentation.template import ATLAS_FILE
from .._sensors.template import is_template
from .head_from_surfaces import make_head_model
from .solution import BemLike

_FINEST, _COARSEST = 0.1, 1000.0  # millimetres; a finer spacing was meant in metres
_BYTES_PER_POINT = 300  # MNE keeps 26 neighbours of each point of the whole box
_FARTHEST = 5e-3  # metres beyond a spacing: what a mindist of 5 takes from the cortex
_OWN_SIDE = 128  # voxels across a head that has no MRI

# The outward triangles on corners that count in binary, with z as the last digit.
_FACES = (
    (0, 1, 3, 2),
    (4, 6, 7, 5),
    (0, 4, 5, 1),
    (2, 3, 7, 6),
    (0, 2, 6, 4),
    (1, 5, 7, 3),
)
_BOX = [corners for a, b, c, d in _FACES for corners in ((a, b, c), (a, c, d))]


class _Default(float):
    """MNE's default, which can be told from the same number given by a user."""


_USUAL_MINDIST = _Default(5.0)


@verbose
def setup_volume_source_space(
    subject: str | None = None,
    pos: float | dict[str, Any] = 5.0,
    mri: str | PathLike | None = None,
    sphere: Any = None,
    bem: BemLike | None = None,
    surface: str | PathLike | dict[str, Any] | None = None,
    mindist: float = _USUAL_MINDIST,
    exclude: float = 0.0,
    subjects_dir: str | PathLike | None = None,
    volume_label: Any = None,
    add_interpolator: bool = True,
    sphere_units: str = "m",
    single_volume: bool = False,
    *,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> mne.SourceSpaces:
    """Fill the brain of any head with a grid, as MNE fills an inner skull.

    Parameters
    ----------
    subject : str | None
        The subject, whose ``T1.mgz`` is the default ``mri``. Plots and morphs need it.
        The template is fsaverage, with or without that subject's folder.
    pos : float | dict
        The spacing of the grid in millimetres, or MNE's dict of positions.
    mri, sphere
        As in :func:`mne.setup_volume_source_space`.
    bem : HeadModel | BemSolution | list | ConductorModel | path-like | None
        The head, in any form that `make_forward_solution` takes. With None or a sphere
        model, the call is handed to MNE.
    surface : path-like | dict | None
        As in MNE; it cannot go with ``bem``.
    mindist : float
        The least distance from the skull, in millimetres. In shells it is MNE's. In a
        head from an MRI it is 0 unless it is given, since a fifth of the cortex can lie
        within 5 mm of the skull.
    exclude : float
        Leave out the points that are nearer than this to the centre, in millimetres.
    subjects_dir, volume_label, add_interpolator, sphere_units, single_volume
        As in :func:`mne.setup_volume_source_space`.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    src : mne.SourceSpaces
        In MRI coordinates. `make_forward_solution` keeps every point, at the same
        ``mindist``.

    Notes
    -----
    In a head from an MRI the grid is a volume with no holes at the sulci or the
    ventricles. :ref:`sources` says what its points stand for.
    """
    _check_pos(pos)
    if mri is None and subject and volume_label is None and not isinstance(pos, dict):
        mri = _scan_of(subject, subjects_dir)
    options = dict(
        subject=subject,
        pos=pos,
        mri=mri,
        sphere=sphere,
        surface=surface,
        exclude=exclude,
        subjects_dir=subjects_dir,
        volume_label=volume_label,
        sphere_units=sphere_units,
        single_volume=single_volume,
        n_jobs=n_jobs,
    )
    if bem is None or is_sphere(bem):
        return private.setup_volume_source_space(
            bem=bem, mindist=mindist, add_interpolator=add_interpolator, **options
        )
    if surface is not None:
        raise ValueError("Only one of 'bem' and 'surface' should be specified.")
    check_mindist(mindist)
    with use_threads(n_jobs):
        head = make_head_model(bem)
        if isinstance(pos, dict):
            return private.setup_volume_source_space(verbose="warning", **options)
        src = _lattice(head, options)
        rule = rule_of(head)
        if head.anatomy and mindist is _USUAL_MINDIST:
            mindist = 0.0
        centre = outline(head, head.sources_in).vertices.mean(axis=0)

        def is_wanted(points: np.ndarray) -> np.ndarray:
            return np.linalg.norm(points - centre, axis=1) >= exclude / 1e3

        for space in src:
            points = space["rr"][space["vertno"]]
            kept = rule.fills(points) & ~rule.too_near(points, mindist / 1e3)
            _keep(space, kept & is_wanted(points))
        if not (count := sum(space["nuse"] for space in src)):
            raise RuntimeError(
                f"No point of a {float(pos):g} mm grid lies in the source tissues, at "
                f"least mindist={mindist:g} mm from the skull. Give a smaller pos or "
                "mindist."
            )
        logger.info(f"The {float(pos):g} mm grid has {count} sources")
        if not add_interpolator or src[0]["type"] != "vol":
            return src
        if head.anatomy and volume_label is None:
            covers, reach = envelope_of(head).covers, float(pos) / 1e3 + _FARTHEST
            src[0]["interpolator"] = interpolator(
                src[0], lambda points: covers(points) & is_wanted(points), reach
            )
        else:
            private.add_interpolator(src)
    return src


def _lattice(head: Head, options: dict[str, Any]) -> mne.SourceSpaces:
    """Let MNE lay a grid over a box around the brain, as a volume if that can be."""
    if head.anatomy:
        vertices = envelope_of(head).corners
        if options["mri"] is None:
            options = options | _own_mri(head, options)
    else:
        vertices = outline(head, head.sources_in).vertices
    _check_room(vertices, float(options["pos"]))
    box = dict(surface=_box_around(vertices), exclude=0.0, mindist=0.0)
    src = private.setup_volume_source_space(
        add_interpolator=False, verbose="warning", **(options | box)
    )
    if head.anatomy and (volume := src[0].get("mri_volume_name")):
        require_freesurfer_order(Path(volume))
    elif head.anatomy:
        set_frame(src[0], _cube_around(head))
    return src


def _own_mri(head: Head, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that name a head's volume, where no subject's folder does."""
    assert head.anatomy is not None
    subject, t1 = options["subject"], Path(head.anatomy.t1)
    if subject in (None, "fsaverage") and is_template(head):
        folder = get_subjects_dir(options["subjects_dir"])
        aseg = folder / subject / ASEG if subject and folder else ATLAS_FILE
        return dict(subject="fsaverage", mri=aseg if aseg.is_file() else ATLAS_FILE)
    if subject or options["volume_label"] or not (t1.suffix == ".mgz" and t1.is_file()):
        return {}
    image = nibabel.MGHImage.from_filename(t1)
    in_order = nibabel.aff2axcodes(image.affine) == FREESURFER_ORDER
    return dict(mri=t1) if in_order and is_conformed(image) else {}


def _cube_around(head: Head) -> VoxelFrame:
    """Return voxels for a head with no volume that MNE could take."""
    assert head.anatomy is not None
    t1 = Path(head.anatomy.t1)
    low, high = head.mesh.vertices.min(axis=0), head.mesh.vertices.max(axis=0)
    to_mri = from_matvec(np.eye(3) * (high - low).max() / (_OWN_SIDE - 1), low)
    to_scanner = read_to_scanner(t1) if t1.is_file() else np.eye(4)
    return VoxelFrame(_OWN_SIDE, to_mri, to_scanner)


def _check_pos(pos: Any) -> None:
    if isinstance(pos, dict):
        shapes = [np.shape(pos[key]) for key in ("rr", "nn") if key in pos]
        if len(shapes) < 2:
            return  # MNE names the keys
        if shapes[0] != shapes[1] or shapes[0][1:] != (3,) or not shapes[0][0]:
            raise ValueError(
                'pos["rr"] and pos["nn"] must both have shape (n_sources, 3), got '
                f"{shapes[0]} and {shapes[1]}."
            )
        return
    try:
        is_spacing = not isinstance(pos, bool) and _FINEST <= float(pos) <= _COARSEST
    except (TypeError, ValueError):
        is_spacing = False
    if not is_spacing:
        raise ValueError(
            f"pos must be the grid's spacing in millimetres, from {_FINEST:g} to "
            f'{_COARSEST:g}, or a dict with "rr" and "nn"; got {pos!r}. For 5 mm, pass '
            "pos=5.0."
        )


def _check_room(vertices: np.ndarray, pos: float) -> None:
    n_points = np.prod(1e3 * np.ptp(vertices, axis=0) / pos + 2)
    require_memory(
        _BYTES_PER_POINT * n_points,
        f"A grid of {pos:g} mm",
        "Give a larger pos, which is in millimetres.",
    )


def _scan_of(subject: str, subjects_dir: str | PathLike | None) -> Path | None:
    """Return a subject's T1, which MNE does not find in a folder of FastSurfer."""
    if not isinstance(subject, str) or get_subjects_dir(subjects_dir) is None:
        return None
    return subject_at(subject, subjects_dir).t1


def _box_around(vertices: np.ndarray) -> dict[str, Any]:
    """Return a box as MNE's ``surface``, in millimetres."""
    ends = zip(vertices.min(axis=0) - 1e-7, vertices.max(axis=0) + 1e-7, strict=True)
    corners = 1e3 * np.array(list(product(*ends)))
    return dict(rr=corners, tris=np.array(_BOX))


def _keep(space: dict[str, Any], kept: np.ndarray) -> None:
    dropped = space["vertno"][~kept]
    space["inuse"][dropped] = False
    space["vertno"] = space["vertno"][kept]
    space["nuse"] = len(space["vertno"])
    neighbours = space["neighbor_vert"]
    neighbours[dropped] = -1
    neighbours[np.isin(neighbours, dropped)] = -1
