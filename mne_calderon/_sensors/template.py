"""Sensors on fsaverage: its head, its trans, and the built-in montages on it."""

import mne
import numpy as np

from .._geometry.bodies import outer_surface
from .._geometry.head import Head
from .._geometry.queries import project
from .._mne import private
from .caps import own_cap_on, with_cap
from .digitisation import builtin_of, eeg_of, standard_cap_of
from .frames import is_identity
from .scalp import shipped_surface, template_scalp
from .sites import template_sites

_N_SAMPLES = 150
_SAME_SCALP = 1e-3  # metres; the template's mesh lies 0.2 mm from it


def distance_from_fsaverage(head: Head) -> float:
    """Return the median distance of fsaverage's vault from a head's outer surface."""
    name = "head" if len(head.surfaces) > 1 else "inner_skull-bem"
    vertices = shipped_surface(name).vertices
    vault = vertices[vertices[:, 2] > 0]
    vault = vault[:: len(vault) // _N_SAMPLES]
    return float(np.median(project(outer_surface(head)[0], vault).distance))


def is_template(head: Head) -> bool:
    """Tell our template, in any tissues, from another head and from MNE's shells."""
    if head.anatomy is None or len(head.surfaces) == 1:
        return False
    return distance_from_fsaverage(head) < max(_SAME_SCALP, head.anatomy.precision / 3)


def is_fsaverage_trans(to_head: np.ndarray) -> bool:
    """Tell the 4 x 4 matrix that MNE calls ``trans="fsaverage"``."""
    theirs, _ = private.mri_to_head("fsaverage")
    return np.allclose(to_head, theirs["trans"], 0, 1e-4)


def with_cap_on_template(info: mne.Info, mri_head_t: mne.Transform) -> mne.Info:
    """Lay a standard montage on the template, unless the user has coregistered it."""
    is_usual = is_fsaverage_trans(mri_head_t["trans"])
    if not (is_usual or is_identity(mri_head_t)):
        return info
    if not standard_cap_of(info):
        return info
    net = builtin_of(eeg_of(info))
    is_own = net and net.name.startswith("fsaverage") and abs(net.size - 1) < 1e-4
    if is_own and is_usual:
        return info
    scalp = template_scalp()
    return with_cap(info, own_cap_on(info, scalp, template_sites()), scalp, mri_head_t)
