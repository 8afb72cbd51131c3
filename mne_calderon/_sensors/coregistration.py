"""From a recording's digitised points to its place in the subject's MRI."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from os import PathLike

import mne
import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._mne.arguments import InfoLike, as_info
from .._runtime.messages import warn
from .._runtime.signatures import verbose
from .digitisation import (
    Digitisation,
    digitisation_of,
    eeg_of,
    fiducials_of,
    sphere_of,
    standard_cap_of,
)
from .fit import Anchors, Fit, fit_to_scalp, matched, turned
from .naming import fault_of_names, naming_of
from .scalp import Scalp, mni_fiducials, scalp_of_subject

# Standard deviations in metres: of the nasion, of each ear point, and of what both ear
# points share along the skin, since each lab has its own place on the ear.
_SAVED = 3e-3, 4e-3, 0.0
_ESTIMATED = 6e-3, 10e-3, 15e-3
_FROM_SHAPE = 12e-3, 12e-3, 15e-3
_UNKNOWN = 1.0, 1.0, 0.0
_PITCHES = 0.0, -0.15, 0.15, -0.3, 0.3  # radians; a round head slides most in a nod
_N_HEADINGS = 8
_FEWEST_POINTS = 10  # with no fiducials
_HEAD_RADII = 0.03, 0.2  # metres
_DOUBTFUL_ERROR, _POOR_MISFIT = 2.7e-3, 3.5e-3
_HEIGHTS = -5e-3, 0.015  # over the skin; a net's sponges stand a centimetre high
STANDARD_CAP_REMEDY = (
    "They were not digitised on this head, and may lie 10 to 25 mm from their sites. "
    "Lay them on its scalp with place_cap, as a command does that is given no trans."
)


class FittedTransform(mne.Transform):
    """A coregistration that knows its error, for the report of a forward solution."""

    finding: str
    fitted: np.ndarray  # (4, 4)

    @property
    def is_unchanged(self) -> bool:
        """Whether the matrix is still the one that was fitted."""
        return np.array_equal(self["trans"], self.fitted)


@verbose
def coregister(
    info: InfoLike,
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    fiducials: Mapping[str, ArrayLike] | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Transform:
    """Fit a recording's digitised points to the subject's scalp.

    The fit is robust to stray points, and allows for hair, the electrodes' height and a
    face that was removed. It logs its estimated error, and warns if the points do not
    fix it. :doc:`/sensors` has the method and its accuracy.

    Parameters
    ----------
    info : mne.Info | path-like
        A recording with digitised electrodes or a head shape, in metres. With no
        fiducials, they may have any origin and any right-handed axes.
    subject : str
        A subject with a head surface, ``bem/outer_skin.surf`` or ``mri/T1.mgz``; or
        ``"fsaverage"``, which needs no folder.
    %(subjects_dir)s
    fiducials : dict | None
        ``"lpa"``, ``"nasion"`` and ``"rpa"`` where they were marked on the MRI, in
        metres and MRI coordinates. None reads ``bem/{subject}-fiducials.fif``, or else
        estimates them, and then trusts them less.
    %(verbose)s

    Returns
    -------
    trans : mne.Transform
        From head to MRI coordinates.

    See Also
    --------
    place_cap : For electrodes that were not digitised.
    """
    info, _ = as_info(info)
    check_digitisation(info)
    return coregistration_on(
        info, marked(scalp_of_subject(subject, subjects_dir), fiducials)
    )


def marked(scalp: Scalp, fiducials: Mapping[str, ArrayLike] | None) -> Scalp:
    """Return a scalp with the fiducials that a user gives, if any."""
    if fiducials is None:
        return scalp
    keys = "lpa", "nasion", "rpa"
    if not isinstance(fiducials, Mapping) or set(fiducials) != set(keys):
        raise TypeError('fiducials must be a dict of "lpa", "nasion" and "rpa".')
    saved = np.array([fiducials[key] for key in keys], float).reshape(3, 3)
    misses = np.linalg.norm(saved - scalp.from_mni(mni_fiducials()), axis=1)
    if not misses.max() < 0.06:
        raise ValueError(
            f"The {keys[misses.argmax()]} of fiducials lies {1e3 * misses.max():.0f} "
            "mm from where heads have it. Give them in metres and MRI coordinates, and "
            "check left and right."
        )
    return replace(scalp, saved=saved)


def check_digitisation(info: mne.Info) -> None:
    """Refuse a recording whose points cannot place it, before its subject is made."""
    points, fiducials = digitisation_of(info).points, fiducials_of(info)
    if (
        fiducials is None
        and len(points) < _FEWEST_POINTS
        and not naming_of(eeg_of(info))
    ):
        raise ValueError(
            f"The recording has no digitised nasion and ear points, and {len(points)} "
            "other points, so it cannot be coregistered. Set a montage that has them, "
            "or give a trans. For a cap that was not digitised, call place_cap, or "
            "name its montage."
        )
    known = points if fiducials is None else fiducials
    radius = np.median(np.linalg.norm(known - np.median(known, axis=0), axis=1))
    if not _HEAD_RADII[0] / 2 < radius < _HEAD_RADII[1]:
        raise ValueError(
            f"The digitised points lie {radius:.3g} m from their middle, unlike a "
            "head's. Give them in metres."
        )


def coregistration_on(info: mne.Info, scalp: Scalp) -> FittedTransform:
    """Fit a recording to a scalp, and say how well that went."""
    standard = standard_cap_of(info)
    has_shape = len(digitisation_of(info, with_eeg=False).points) >= _FEWEST_POINTS
    points = digitisation_of(info, with_eeg=not (standard and has_shape))
    fit = fit_recording(info, points, scalp)
    finding = (
        f"The estimated error of the coregistration is {1e3 * fit.error:.1f} mm in the "
        f"brain. {len(points.points)} digitised points lie {1e3 * fit.misfit:.1f} mm "
        f"from the scalp in the median, with {fit.n_outliers} outlier(s)."
    )
    if fit.has_other_face:
        logger.info("The scan's face is not the digitised one, and is not fitted to")
    logger.info(finding)
    # With few points, the estimate of the error is itself unsure.
    error = fit.error * (1 + 6 / max(len(points.points), 6))
    if standard and not has_shape:
        warn(f"The electrodes are those of {standard}. {STANDARD_CAP_REMEDY}")
    elif fault := fault_of_names(eeg_of(info), fiducials_of(info)) or fault_of_fit(fit):
        warn(fault)
    elif error > _DOUBTFUL_ERROR:
        warn(
            f"The points do not fix the coregistration. {finding} More points help, "
            "most on the nose and the brows if the scan has them, and so do fiducials "
            "that are marked on the MRI and saved with mne coreg."
        )
    trans = FittedTransform("head", "mri", fit.to_mri)
    trans.finding, trans.fitted = finding, fit.to_mri.copy()
    return trans


def fault_of_fit(fit: Fit) -> str:
    """Say if points have another shape or size than a scalp; or else nothing."""
    if fit.misfit < _POOR_MISFIT and _HEIGHTS[0] < fit.height < _HEIGHTS[1]:
        return ""
    return (
        "The digitised points do not fit this scalp in any position: at best they lie "
        f"{1e3 * abs(fit.height):.0f} mm {'above' if fit.height > 0 else 'under'} it, "
        f"give or take {1e3 * fit.misfit:.0f}. Check that the recording is this "
        "subject's, and that its positions were not scaled. For fsaverage, scale it to "
        "them with mne.scale_mri."
    )


def fit_recording(info: mne.Info, points: Digitisation, scalp: Scalp) -> Fit:
    """Start from the fiducials, or else from the names, or else from all sides."""
    fiducials, estimates = fiducials_of(info), scalp.from_mni(mni_fiducials())
    if fiducials is not None:
        spreads = _FROM_SHAPE if scalp.is_rough else _ESTIMATED
        spreads = spreads if scalp.saved is None else _SAVED
        anchors = anchors_of(fiducials, scalp.fiducials, spreads)
    elif (
        (naming := naming_of(eeg_of(info))) and naming.is_cap and not naming.is_mirrored
    ):
        implied = apply_affine(naming.from_mni, mni_fiducials())
        anchors = anchors_of(implied, estimates, _FROM_SHAPE)
    else:
        starts = _all_headings(points.points, scalp)
        implied = apply_affine(np.linalg.inv(starts[0]), estimates)
        return fit_to_scalp(
            points, scalp, anchors_of(implied, estimates, _UNKNOWN), starts
        )
    start = matched(anchors.points, anchors.targets)
    return fit_to_scalp(points, scalp, anchors, nodding(start, scalp))


def nodding(start: np.ndarray, scalp: Scalp) -> list[np.ndarray]:
    """Return a transform to the MRI, and the same with the head pitched either way."""
    lpa, _, rpa = scalp.fiducials
    axis = (rpa - lpa) / np.linalg.norm(rpa - lpa)
    return [turned(start, pitch * axis, scalp.brain.mean(axis=0)) for pitch in _PITCHES]


def anchors_of(
    fiducials: np.ndarray, targets: np.ndarray, spreads: tuple[float, float, float]
) -> Anchors:
    """Tie LPA, the nasion and RPA to their places in the MRI."""
    nasion, ear, shared = np.square(spreads)
    axis = (targets[2] - targets[0]) / np.linalg.norm(targets[2] - targets[0])
    along_skin = np.eye(3) - np.outer(axis, axis)
    covariance = np.kron(np.diag([ear, nasion, ear]), np.eye(3))
    covariance += shared * np.kron(np.outer([1, 0, 1], [1, 0, 1]), along_skin)
    return Anchors(fiducials, targets, covariance)


def _all_headings(points: np.ndarray, scalp: Scalp) -> list[np.ndarray]:
    """Put points on top of the head, facing each way: they crowd toward the crown."""
    middle = np.median(points, axis=0)
    reach = np.linalg.norm(points - middle, axis=1)
    points = points[reach < 2 * np.median(reach)]
    centre, _ = sphere_of(points)
    upright = Rotation.align_vectors([0, 0, 1], points.mean(axis=0) - centre)[0]
    home, starts = scalp.brain.mean(axis=0), []
    headings = np.linspace(0, 2 * np.pi, _N_HEADINGS, endpoint=False)
    for heading, pitch in product(headings, (0.3, -0.2, 0.8)):
        linear = (Rotation.from_euler("zx", [heading, pitch]) * upright).as_matrix()
        starts.append(from_matvec(linear, home - linear @ centre))
    return starts
