"""Intracranial contacts that a file has typed as EEG, as BrainVision and EDF do."""

import re

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .._geometry.bodies import cranial_cavity, outermost_tissues
from .._geometry.head import Head, conductors, locate
from .._runtime.messages import listed
from .digitisation import Places, builtin_of, placed_channels, stacked
from .frames import in_head_frame
from .naming import naming_of
from .sites import bare_name, site_names

_WIDEST_PITCH = 0.0115  # metres; a grid's is 10 mm, and a dense cap's 15 mm and more
_STRAIGHT = 1e-3  # a shaft's spread about its line


def implants_of(electrodes: Places) -> np.ndarray:
    """Group the electrodes that lie close, and have one stem in their names."""
    points = stacked(electrodes)
    stems = np.array([re.sub(r"[\d\W_]+$", "", bare_name(name)) for name in electrodes])
    linked = (cdist(points, points) < _WIDEST_PITCH) & (stems[:, None] == stems)
    return connected_components(linked)[1]


def hidden_contacts(
    info: mne.Info, mri_head_t: mne.Transform, head: Head
) -> dict[str, str]:
    """Return the true type of each EEG channel that is part of an implant.

    A few electrodes of a cap that is badly coregistered may lie inside the skull too,
    but they stand alone.
    """
    chs = [
        in_head_frame(c, mri_head_t) for c in placed_channels(info, FIFF.FIFFV_EEG_CH)
    ]
    if not (electrodes := {ch["ch_name"]: ch["loc"][:3] for ch in chs}):
        return {}
    points = apply_trans(invert_transform(mri_head_t), stacked(electrodes))
    inside = np.isin(locate(head, points), _inside_skull(head))
    if inside.any():
        inside &= ~_in_cap(electrodes)
    if not inside.any():
        return {}
    implants, names = implants_of(electrodes), np.array(list(electrodes))
    is_alone = np.bincount(implants)[implants] == 1
    if inside.mean() <= 0.9 and not (inside & ~is_alone).any():
        return {}
    found: dict[str, str] = {}
    for implant in np.unique(implants[inside]):
        own = points[implants == implant]
        spreads = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(own.T, ddof=0))))
        kind = "seeg" if spreads[1] < _STRAIGHT else "ecog"
        found |= dict.fromkeys(names[implants == implant].tolist(), kind)
    return found


def _in_cap(electrodes: Places) -> np.ndarray:
    """Mark a cap by its design or its names, since it may be as dense as a grid."""
    naming = naming_of(electrodes)
    if naming and naming.is_cap and naming.n_named > len(electrodes) / 2:
        return np.isin(list(electrodes), list(site_names(electrodes)))
    return np.full(len(electrodes), builtin_of(electrodes) is not None)


def _inside_skull(head: Head) -> list[int]:
    if cavity := cranial_cavity(head):
        return cavity
    if len(head.surfaces) == 1:
        return [0]
    skull = min(conductors(head), key=head.conductivity.__getitem__)
    return [k for k in conductors(head) if k not in (skull, *outermost_tissues(head))]


def with_types(info: mne.Info, types: dict[str, str]) -> mne.Info:
    """Return a copy of an info in which some EEG channels are sEEG or ECoG."""
    kinds, info = dict(seeg=FIFF.FIFFV_SEEG_CH, ecog=FIFF.FIFFV_ECOG_CH), info.copy()
    for ch in info["chs"]:
        if ch["ch_name"] in types:
            ch["kind"] = kinds[types[ch["ch_name"]]]
    return info


def with_contacts_typed(
    info: mne.Info, mri_head_t: mne.Transform, head: Head
) -> mne.Info:
    """Give the contacts of a recording that has only EEG channels their true types."""
    if not (types := hidden_contacts(info, mri_head_t, head)):
        return info
    logger.info(
        f"{len(types)} channels are typed EEG, but lie inside the skull, and are taken "
        f"for intracranial contacts: {listed(types)}"
    )
    return with_types(info, types)
