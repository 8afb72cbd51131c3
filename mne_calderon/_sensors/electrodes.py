"""From electric channels to electrodes in the head model's coordinates."""

from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger
from scipy import sparse
from scipy.spatial import KDTree

from .._fields.electrodes import (
    JUST_INSIDE,
    THICKEST,
    Electrodes,
    behind_insulator,
    in_insulator,
    onto_front_face,
    place_electrodes,
)
from .._geometry.bodies import outermost_tissues
from .._geometry.head import Head, compartment_name
from .._runtime.messages import listed, warn
from .digitisation import builtin_of, eeg_of, is_laid
from .references import Channel, Place, cathode_kind, is_bipolar, reference_of

_FAR_FROM_SCALP = 0.02  # metres: warn
_TOO_FAR_FROM_SCALP = 0.1  # refuse
_MOST_STRAYS = 0.15  # of the electrodes; a wrong frame moves more of them
_IN_THE_AIR = 0.002  # a contact this far outside the scalp
_BEYOND_ONE_LAYER = 0.005  # brain shift, and the outer contacts of a shaft, give less
_COINCIDENT = 1e-5
_STRAYS_REMEDY = "The others fit, so correct these positions, or mark the channels bad."
_FRAMES_REMEDY = (
    "Check that the montage is in metres and in head coordinates, and that trans is "
    "this subject's coregistration."
)


class Montage(NamedTuple):
    """The electrodes of some channels: one for each, and then any other references."""

    names: list[str]
    points: np.ndarray  # (n_electrodes, 3), in head coordinates
    on_scalp: np.ndarray  # (n_electrodes,), bool; the others are contacts
    references: list[int | None]  # each channel's, as the index of an electrode
    bipolar: list[bool]  # of each channel
    on_grid: np.ndarray  # (n_electrodes,), bool: the ECoG contacts

    @property
    def mixing(self) -> sparse.csr_array:
        """The matrix that makes the channels, shape (n_channels, n_electrodes)."""
        matrix = sparse.lil_array((len(self.references), len(self.points)))
        for k, reference in enumerate(self.references):
            matrix[k, k] = 1.0
            if reference is not None:
                matrix[k, reference] -= 1.0
        return matrix.tocsr()

    def needed(self, bads: list[str]) -> np.ndarray:
        """Mark the electrodes that a good channel reads, shape (n_electrodes,)."""
        needed = np.zeros(len(self.points), bool)
        for k, reference in enumerate(self.references):
            if self.names[k] not in bads:
                needed[[k] if reference is None else [k, reference]] = True
        return needed


def make_montage(chs: list[Channel]) -> Montage:
    """List the electrodes of channels. A reference at a channel's shares its solve."""
    names = [ch["ch_name"] for ch in chs]
    sites = [
        (tuple(ch["loc"][:3].tolist()), ch["kind"] == FIFF.FIFFV_EEG_CH) for ch in chs
    ]
    index = {site: k for k, site in enumerate(sites)}
    on_grid = [ch["kind"] == FIFF.FIFFV_ECOG_CH for ch in chs]
    references: list[int | None] = []
    for ch, site in zip(chs, _reference_sites(chs), strict=True):
        if site is not None and site not in index:
            index[site] = len(sites)
            sites.append(site)
            on_grid.append(not site[1] and cathode_kind(ch) == FIFF.FIFFV_ECOG_CH)
            role = "cathode" if is_bipolar(ch) else "reference"
            names.append(f"the {role} of {ch['ch_name']}")
        references.append(None if site is None else index[site])
    return Montage(
        names,
        np.reshape([place for place, _ in sites], (-1, 3)),
        np.array([on_scalp for _, on_scalp in sites], bool),
        references,
        [is_bipolar(ch) for ch in chs],
        np.array(on_grid, bool),
    )


def _reference_sites(chs: list[Channel]) -> list[tuple[Place, bool] | None]:
    """Return each channel's reference, and whether that is on the scalp."""
    of_eeg = {
        reference_of(ch)
        for ch in chs
        if ch["kind"] == FIFF.FIFFV_EEG_CH and not is_bipolar(ch)
    }
    shared = next(iter(of_eeg)) if len(of_eeg) == 1 else None
    sites: list[tuple[Place, bool] | None] = []
    for ch in chs:
        place = reference_of(ch) or shared
        if place is None:
            sites.append(None)
        elif is_bipolar(ch):
            sites.append((place, cathode_kind(ch) == FIFF.FIFFV_EEG_CH))
        else:
            sites.append((place, place in of_eeg))
    return sites


def place_montage(
    montage: Montage, mri_head_t: mne.Transform, head: Head, by_integral: bool
) -> tuple[Electrodes, np.ndarray]:
    """Place the electrodes on a head; return them, and how far each was moved."""
    given = apply_trans(invert_transform(mri_head_t), montage.points)
    points = given.copy()
    if montage.on_grid.any():
        points[montage.on_grid] = onto_front_face(head, given[montage.on_grid])
    electrodes, moved = place_electrodes(head, points, montage.on_scalp)
    moved += np.linalg.norm(points - given, axis=1)
    return electrodes.just_inside(head, by_integral & montage.on_scalp), moved


def check_placement(
    montage: Montage,
    mri_head_t: mne.Transform,
    electrodes: Electrodes,
    moved: np.ndarray,
    head: Head,
    info: mne.Info,
) -> None:
    """Log where the contacts are, and report electrodes that cannot be right."""
    needed, far = montage.needed(info["bads"]), moved > _FAR_FROM_SCALP
    if (far & needed).any():
        distant = (
            f"{np.sum(far & needed)} electrode(s) lie up to "
            f"{1e3 * moved[needed].max():.0f} mm from the outer surface"
        )
        names = _names(montage, far & needed)
        are_strays = np.mean(moved[needed] > _FAR_FROM_SCALP / 4) <= _MOST_STRAYS
        remedy = _STRAYS_REMEDY if are_strays else _FRAMES_REMEDY
        if moved[needed].max() > _TOO_FAR_FROM_SCALP:
            raise ValueError(f"{distant}: {names}. {remedy}")
        warn(f"{distant}, onto which they are moved: {names}. {remedy}")
    if (stray := far & ~needed).any():
        warn(
            f"{stray.sum()} bad electrode(s) lie up to {1e3 * moved[stray].max():.0f} "
            f"mm from the outer surface, onto which they are moved: "
            f"{_names(montage, stray)}. Keep them marked bad, or correct the montage."
        )
    compartments = electrodes.just_inside(head).region
    _check_scalp(montage, montage.on_scalp & needed, compartments, head)
    if (contacts := ~montage.on_scalp & ~stray).any():
        given = apply_trans(invert_transform(mri_head_t), montage.points)
        encased = contacts & (moved > JUST_INSIDE)
        encased[encased] = in_insulator(head, given[encased])
        _check_contacts(montage, contacts, encased, compartments, moved, head)
        _check_insulators(montage, needed, encased, electrodes.points, moved, head)
    _warn_of_coincidence(montage, electrodes.points, info)


def _names(montage: Montage, marked: np.ndarray) -> str:
    return listed(montage.names[k] for k in np.flatnonzero(marked))


def _check_scalp(
    montage: Montage, on_scalp: np.ndarray, compartments: np.ndarray, head: Head
) -> None:
    if not on_scalp.any():
        return
    outermost = outermost_tissues(head)
    if (bare := on_scalp & ~np.isin(compartments, outermost)).any():
        tissues = (compartment_name(head, k) for k in np.unique(compartments[bare]))
        warn(
            f"{bare.sum()} EEG electrode(s) land on compartment {listed(tissues)}, and "
            f"not on the outermost tissue ({compartment_name(head, outermost[0])}): "
            f"{_names(montage, bare)}. The head is cut or open there, and their gains "
            "may be many times too large. Use a volume that holds the whole head, or "
            "mark those channels bad."
        )


def _check_contacts(
    montage: Montage,
    contacts: np.ndarray,
    encased: np.ndarray,
    compartments: np.ndarray,
    moved: np.ndarray,
    head: Head,
) -> None:
    displaced = contacts & (moved > JUST_INSIDE)
    counts = np.bincount(compartments[contacts & ~displaced])
    places = [
        f"{counts[k]} in compartment {compartment_name(head, k)} "
        f"({head.conductivity[k]:g} S/m)"
        for k in np.flatnonzero(counts).tolist()
    ]
    if displaced.any():
        places.append(
            f"{displaced.sum()} outside the head or in an insulator, by up to "
            f"{1e3 * moved[displaced].max():.1f} mm, and moved onto the nearest tissue"
        )
    census = ", ".join(places)
    logger.info(f"Intracranial contacts: {census}")

    in_air = displaced & ~encased
    if len(head.surfaces) == 1:
        astray = in_air & (moved > _BEYOND_ONE_LAYER)
        implausible = astray.sum() > contacts.sum() / 10
    else:
        scalp = outermost_tissues(head)[0]
        in_scalp = (compartments == scalp) & (scalp not in head.sources_in)
        astray = contacts & (in_scalp | in_air)
        implausible = astray.sum() > contacts.sum() / 2 or bool(
            (moved[in_air] > _IN_THE_AIR).any()
        )
    if implausible:
        warn(
            f"{astray.sum()} of {contacts.sum()} intracranial contacts lie outside the "
            f"skull: {_names(montage, astray)}. There are {census}. {_FRAMES_REMEDY} "
            "With trans=None, head coordinates are taken for the MRI's."
        )


def _check_insulators(
    montage: Montage,
    needed: np.ndarray,
    encased: np.ndarray,
    points: np.ndarray,
    moved: np.ndarray,
    head: Head,
) -> None:
    inside = encased & needed
    if head.anatomy and "insulator" in head.names:
        # add_grid puts them right under its sheet, whose mesh is only so precise.
        inside &= moved > head.anatomy.precision
    if inside.any():
        remedy = "To choose the face yourself, put each contact on it."
        if moved[inside].max() > THICKEST:
            remedy = f"That is too deep for a sheet. {_FRAMES_REMEDY}"
        warn(
            f"{inside.sum()} contact(s) lie inside an insulator, and are read on its "
            f"wall, up to {1e3 * moved[inside].max():.1f} mm away: "
            f"{_names(montage, inside)}. An ECoG contact goes to the face toward the "
            "sources, unless they lie on both sides, and any other to the nearest. "
            f"{remedy}"
        )
    behind = montage.on_grid & needed
    if behind.any():
        behind[behind] = behind_insulator(head, points[behind])
    if behind.any():
        warn(
            f"{behind.sum()} ECoG contact(s) lie behind an insulator, which shields "
            f"them from the sources: {_names(montage, behind)}. Unless they face away "
            "from the brain, move them into the sheet, or onto its other face."
        )


def _warn_of_coincidence(montage: Montage, points: np.ndarray, info: mne.Info) -> None:
    """Report good channels that are copies of another, or bipolar and always zero."""
    bads = info["bads"]
    good = [k for k in range(len(montage.references)) if montage.names[k] not in bads]
    ends = np.zeros((len(good), 2, 3))
    for pair, k in zip(ends, good, strict=True):
        pair[0] = points[k]
        if (reference := montage.references[k]) is not None:
            pair[1] = points[reference]
    twins = KDTree(ends.reshape(-1, 6)).query_pairs(_COINCIDENT)
    if twins and (is_laid(info) or builtin_of(eeg_of(info))):
        # Some of MNE's montages list a site under two names, as T3 and T7.
        twins = {pair for pair in twins if not montage.on_scalp[good[pair[0]]]}
    found = [
        f"{montage.names[good[a]]} = {montage.names[good[b]]}" for a, b in sorted(twins)
    ]
    found += [
        f"{montage.names[k]} = its cathode"
        for k, (anode, cathode) in zip(good, ends, strict=True)
        if montage.bipolar[k] and np.linalg.norm(anode - cathode) < _COINCIDENT
    ]
    if found:
        warn(
            f"{len(found)} pair(s) of electrodes coincide: {listed(found)}. No source "
            "can tell them apart. Correct the montage, or mark those channels bad."
        )
