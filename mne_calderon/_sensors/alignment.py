"""Whether the sensors lie where they were on this head, whoever coregistered them."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger

from .._geometry.bodies import outer_surface
from .._geometry.head import Head
from .._geometry.queries import project
from .._geometry.surface import Surface
from .._runtime.messages import listed, warn
from .caps import UNDIGITISED
from .contacts import hidden_contacts
from .coregistration import (
    STANDARD_CAP_REMEDY,
    FittedTransform,
    anchors_of,
    fault_of_fit,
    nodding,
)
from .digitisation import (
    Digitisation,
    Places,
    builtin_of,
    digitisation_of,
    eeg_of,
    fiducials_of,
    is_laid,
    sphere_of,
    stacked,
    standard_cap_of,
    to_head_of,
)
from .fit import fit_to_scalp, shift
from .naming import fault_of_names, naming_of
from .scalp import Scalp, mni_fiducials
from .template import distance_from_fsaverage, is_fsaverage_trans

_HEAD_RADII = 0.04, 0.15  # metres
_ROUND = 0.02  # the spread of a phantom's radii, over their mean
_SAME_HEAD = 4e-3  # metres from fsaverage's vault
_SKULL_AND_SCALP = 0.013  # around a head of one layer
_ABOVE_THE_BROWS = 0.03  # in head coordinates
_FEWEST_POINTS = 12
_GIVEN = 0.03, 0.03, 0.0  # how far a given trans is trusted, as for fiducials
_LEAST_SHIFT, _SIGNIFICANT = 8e-3, 3.0  # metres, and errors of the fit
# Skull and scalp vary in thickness, and fsaverage's head is not the person's.
_LEAST_SHIFT_ON_SKULL, _LEAST_SHIFT_ON_FSAVERAGE = 0.016, 0.025
_NEAR_THE_SKIN, _FAR_FROM_THE_SKIN = 8e-3, 0.012
_TURNED = np.radians(50)
_AXES = ("left", "right"), ("back", "front"), ("bottom", "top")


class Alignment(NamedTuple):
    """What is known of the sensors' error, for a report."""

    finding: str
    shape: np.ndarray  # (n, 3), the HPI coils and head shape in the head model's frame


def check_alignment(
    info: mne.Info, trans: object, mri_head_t: mne.Transform, head: Head, with_eeg: bool
) -> Alignment | None:
    """Warn of the first cause that misplaces the sensors, or estimate their error."""
    to_mri = invert_transform(mri_head_t)["trans"]
    finding, is_fault = "", True
    if with_eeg and (contacts := hidden_contacts(info, mri_head_t, head)):
        finding = (
            f"{len(contacts)} channel(s) are typed EEG, but lie inside the skull, and "
            f"are moved to the outer surface: {listed(contacts)}. If they are "
            "intracranial contacts, pass ieeg=True, and set their type to seeg or "
            "ecog. If not, check that the montage is in metres."
        )
    elif _is_human(head):
        finding, is_fault = _finding(info, trans, to_mri, head, with_eeg)
    if not finding:
        return None
    (warn if is_fault else logger.info)(finding)
    shape = digitisation_of(info, with_eeg=False).points
    return Alignment(finding, apply_trans(to_mri, shape))


def _finding(
    info: mne.Info, trans: object, to_mri: np.ndarray, head: Head, with_eeg: bool
) -> tuple[str, bool]:
    """Describe the sensors' place on a real head, and tell whether that is a fault."""
    good = {n: p for n, p in eeg_of(info).items() if with_eeg and n not in info["bads"]}
    fiducials, standard = fiducials_of(info), standard_cap_of(info)
    on_fsaverage = distance_from_fsaverage(head) < _SAME_HEAD
    if fault := fault_of_names(good, fiducials):
        return fault, True
    if fault := _fault_of_axes(good, fiducials, to_mri, head):
        return fault, True
    if not on_fsaverage and is_fsaverage_trans(np.linalg.inv(to_mri)):
        return (
            'trans is "fsaverage", but the head is not, so the sensors are placed for '
            "another person. Take this subject's trans from coregister, or from "
            "place_cap if the electrodes were not digitised."
        ), True
    if good and standard and not (on_fsaverage and _is_for_fsaverage(good, to_mri)):
        gap = _gaps(stacked(good), to_mri, head).max()
        return (
            f"The electrodes of {standard} lie up to {1e3 * gap:.0f} mm from the outer "
            f"surface. {STANDARD_CAP_REMEDY}"
        ), True

    if isinstance(trans, FittedTransform) and trans.is_unchanged:
        finding, is_fault = trans.finding, False
    elif info.get("dig") or "mri_head_t" in info:  # a Forward's info has no dig
        points = digitisation_of(info, with_eeg=not standard)
        finding, is_fault = _judged(points, fiducials, to_mri, head, on_fsaverage)
        if is_fault and info.get("dig") and fiducials is None:
            finding += " The points have no real fiducials, so check their axes too."
    else:
        finding, is_fault = "", False
    if good and not is_fault and (standard or is_laid(info)):
        finding = UNDIGITISED
    return finding, is_fault


def _is_human(head: Head) -> bool:
    """Tell a head from a phantom, on which electrodes may have any names and places."""
    radii = sphere_of(outer_surface(head)[0].vertices)[1]
    return bool(
        _HEAD_RADII[0] < radii.mean() < _HEAD_RADII[1]
        and radii.std() > _ROUND * radii.mean()
    )


def _gaps(points: np.ndarray, to_mri: np.ndarray, head: Head) -> np.ndarray:
    return project(outer_surface(head)[0], apply_trans(to_mri, points)).distance


def _is_for_fsaverage(electrodes: Places, to_mri: np.ndarray) -> bool:
    """Tell the montages that were made on a head like fsaverage's, in its frame."""
    net = builtin_of(electrodes)
    is_on_head = net and (net.pole is None or net.name.startswith("fsaverage"))
    return bool(is_on_head) and not np.allclose(to_mri, np.eye(4))


def _fault_of_axes(
    electrodes: Places, fiducials: np.ndarray | None, to_mri: np.ndarray, head: Head
) -> str:
    """Notice a cap that faces another way than the head."""
    naming = naming_of({name: apply_trans(to_mri, p) for name, p in electrodes.items()})
    if not (naming and naming.is_cap and naming.turn.magnitude() > _TURNED):
        return ""
    # Meshes may have any axes, and then a cap that fits them is right.
    gaps = _gaps(stacked(electrodes), to_mri, head)
    if head.anatomy is None and np.quantile(gaps, 0.9) < _NEAR_THE_SKIN:
        return ""
    front = naming.turn.apply([0, 1, 0])
    axis = int(np.abs(front).argmax())
    cause = "Check trans, or make one with coregister."
    if fiducials is None:
        cause = (
            "The montage has no real fiducials (MNE makes some up), and its axes are "
            "not MNE's: those of CTF and EEGLAB have x forward. Give it its nasion and "
            "ear points, or take trans from coregister."
        )
    return (
        f"By the electrodes' names, the cap is turned by "
        f"{np.degrees(naming.turn.magnitude()):.0f} degrees, with its front at the "
        f"head's {_AXES[axis][int(front[axis] > 0)]}. {cause}"
    )


def _judged(
    points: Digitisation,
    fiducials: np.ndarray | None,
    to_mri: np.ndarray,
    head: Head,
    on_fsaverage: bool,
) -> tuple[str, bool]:
    """Fit the points anew, and compare that with the given trans."""
    surface, is_skin = outer_surface(head)[0], len(head.surfaces) > 1
    if not is_skin:
        rays = surface.vertices - surface.vertices.mean(axis=0)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        surface = Surface(surface.vertices + _SKULL_AND_SCALP * rays, surface.triangles)
        points = points.select(points.points[:, 2] > _ABOVE_THE_BROWS)
    if len(points.points) < _FEWEST_POINTS:
        if fiducials is None or not is_skin or on_fsaverage:
            return "", False
        gap = np.median(_gaps(np.vstack([points.points, fiducials]), to_mri, head))
        finding = (
            f"The {len(points.points) + 3} digitised points are too few to fit, and "
            f"lie {1e3 * gap:.0f} mm from the scalp in the median."
        )
        return _verdict(finding, gap > _FAR_FROM_THE_SKIN)

    # Head coordinates tell well enough where the face, the hair and the brain are.
    to_head = to_head_of(mni_fiducials())
    scalp = Scalp(surface, np.linalg.inv(to_mri @ to_head))
    anchors = anchors_of(apply_trans(to_head, mni_fiducials()), scalp.fiducials, _GIVEN)
    fit = fit_to_scalp(points, scalp, anchors, nodding(to_mri, scalp))
    if is_skin and not on_fsaverage and (fault := fault_of_fit(fit)):
        return fault, True
    apart = shift(to_mri, fit.to_mri, scalp.brain)
    finding = (
        f"The estimated error of trans is {1e3 * np.hypot(apart, fit.error):.1f} mm in "
        f"the brain: the best fit of the {len(points.points)} digitised points to the "
        f"{'scalp' if is_skin else 'skull'} lies {1e3 * apart:.1f} mm from it."
    )
    least = _LEAST_SHIFT if is_skin else _LEAST_SHIFT_ON_SKULL
    if on_fsaverage:
        finding += " That head is fsaverage's, and its own error comes on top."
        least = _LEAST_SHIFT_ON_FSAVERAGE
    return _verdict(finding, apart > max(least, _SIGNIFICANT * fit.error))


def _verdict(finding: str, is_fault: bool) -> tuple[str, bool]:
    if not is_fault:
        return finding, False
    return (
        f"trans does not put the digitised points on the scalp. {finding} Check that "
        "it is the coregistration of this recording and this subject, or make one "
        "with coregister."
    ), True
