"""A cap that was not digitised, laid on a scalp as a technician would lay it."""

from collections.abc import Mapping
from os import PathLike

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator

from .._geometry.surface import Surface
from .._mne import private
from .._mne.arguments import InfoLike, TransLike, as_info
from .._runtime.messages import listed
from .._runtime.signatures import verbose
from .coregistration import check_digitisation, coregistration_on, marked
from .digitisation import (
    FEWEST_IN_A_NET,
    FIRST_LAID,
    SAME_SITE,
    Net,
    Places,
    builtin_nets,
    builtin_of,
    eeg_of,
    fiducials_of,
    is_spherical,
    placed_channels,
    sphere_of,
    stacked,
    to_head_of,
    unless_made_up,
)
from .files import Positions
from .montages import (
    MontageLike,
    as_positions,
    has_own_frame,
    matching,
    require_matches,
    with_dig,
)
from .references import reference_of, with_electrodes
from .scalp import Scalp, mni_fiducials, scalp_of_subject, template_scalp
from .sites import (
    Sites,
    divided,
    measure_sites,
    site_names,
    sites_on,
    tape,
    template_sites,
)

UNDIGITISED = (
    "The electrodes were not digitised, so their estimated error is 10 to 25 mm."
)
_REFERENCE = "the reference of {}"
_FIDUCIALS_ANGLE = np.radians(
    112.5
)  # from Cz, on a sphere whose equator has Fpz and T7


@verbose
def place_cap(
    info: InfoLike,
    subject: str,
    subjects_dir: str | PathLike | None = None,
    *,
    montage: MontageLike | None = None,
    trans: TransLike = None,
    fiducials: Mapping[str, ArrayLike] | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Info, mne.Transform]:
    """Lay a cap that was not digitised on the subject's scalp.

    Electrodes with 10-05 names go to their sites, which are measured along the scalp
    between the nasion, the inion and the ear points. Other nets keep their shape, and
    are stretched between the same landmarks. An electrode may lie 10 to 25 mm from
    where it really was; :doc:`/sensors` has the convention.

    Parameters
    ----------
    info : mne.Info | path-like
        The recording. It is not changed.
    subject : str
        As in `coregister`; ``"fsaverage"`` needs no folder.
    %(subjects_dir)s
    montage : str | path-like | mne.channels.DigMontage | None
        The cap: the name of one of MNE's montages, a file, or a montage. None is the
        montage that ``info`` has, or else the channels' names.
    trans : mne.Transform | path-like | None
        The coregistration of a recording that has head coordinates already, as MEG has.
        With None, `coregister` finds it for such a recording.
    fiducials : dict | None
        As in `coregister`.
    %(verbose)s

    Returns
    -------
    info : mne.Info
        A copy whose EEG electrodes lie on the scalp, in metres and head coordinates.
    trans : mne.Transform
        From those head coordinates to the MRI's.

    Raises
    ------
    ValueError
        If nothing tells where a good EEG channel belongs.

    Notes
    -----
    `fit_dipole` takes the positions from the data, so first set ``evoked.info = info``.

    Examples
    --------
    >>> import mne, mne_calderon as mc
    >>> info = mne.create_info(["Fz", "Cz", "Pz"], 250.0, "eeg")
    >>> info, trans = mc.place_cap(info, "fsaverage", verbose=False)
    """
    info, _ = as_info(info)
    cap = None if montage is None else as_positions(montage)
    scalp = marked(scalp_of_subject(subject, subjects_dir), fiducials)
    return cap_on(info, scalp, cap, trans)


def cap_on(
    info: mne.Info, scalp: Scalp, montage: Positions | None, trans: TransLike
) -> tuple[mne.Info, mne.Transform]:
    """Lay a montage, or else the recording's own, on a scalp."""
    names = [ch["ch_name"] for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    if not names:
        raise ValueError("The recording has no EEG channels. Check their types.")
    sites = template_sites() if scalp is template_scalp() else sites_on(scalp)
    if montage is None:
        places = own_cap_on(info, scalp, sites)
        places |= _by_name([name for name in names if name not in places], scalp, sites)
    else:
        fiducials = unless_made_up(montage.fiducials)
        laid = _laid(montage.electrodes, {}, fiducials, scalp, sites)
        require_matches(places := matching(names, laid), names, laid)
    if lost := [name for name in names if name not in {*places, *info["bads"]}]:
        raise ValueError(
            f"Nothing tells where {len(lost)} EEG channel(s) belong: {listed(lost)}. "
            "Give a montage that has them, set their true types, or mark them bad."
        )

    if trans is None and has_own_frame(info):
        check_digitisation(info)
        trans = coregistration_on(info, scalp)
    elif trans is None:
        trans = mne.Transform("head", "mri", np.linalg.inv(to_head_of(scalp.fiducials)))
    else:
        trans = invert_transform(private.mri_to_head(trans)[0])
    return with_cap(info, places, scalp, invert_transform(trans)), trans


def own_cap_on(info: mne.Info, scalp: Scalp, sites: Sites) -> Places:
    """Take a recording's EEG electrodes, and their references, to a scalp."""
    references = {
        _REFERENCE.format(ch["ch_name"]): np.array(place)
        for ch in placed_channels(info, FIFF.FIFFV_EEG_CH)
        if (place := reference_of(ch))
    }
    return _laid(eeg_of(info), references, fiducials_of(info), scalp, sites)


def with_cap(
    info: mne.Info, places: Places, scalp: Scalp, mri_head_t: mne.Transform
) -> mne.Info:
    """Return a copy of an info whose EEG lies at places of the MRI, or else nowhere."""
    places = {name: apply_trans(mri_head_t, point) for name, point in places.items()}
    info = info.copy()
    electrodes: Places = {}
    for ch in info["chs"]:
        if ch["kind"] == FIFF.FIFFV_EEG_CH:
            name = ch["ch_name"]
            own = places.get(name, np.full(3, np.nan))
            reference = places.get(_REFERENCE.format(name), np.zeros(3))
            ch.update(with_electrodes(ch, own, reference))
            ch["coord_frame"] = FIFF.FIFFV_COORD_HEAD
            electrodes |= {name: own} if name in places else {}
    logger.info(f"Laid {len(electrodes)} electrodes on the scalp, from its landmarks")
    fiducials = apply_trans(mri_head_t, scalp.fiducials)
    points = Positions(electrodes, fiducials, np.zeros((0, 3)), "head")
    return with_dig(info, points, has_own_frame(info), FIRST_LAID)


def _by_name(names: list[str], scalp: Scalp, sites: Sites) -> Places:
    """Place channels by their names alone: the 10-05 sites, mastoids and ears."""
    found = {name: sites[own] for name, own in site_names(names).items()}
    # A1 and M1 are as common in other nets' names as they are beside these.
    if len(found) > len(names) / 2:
        colin = _colin27()
        laid = _laid(colin.electrodes, {}, colin.fiducials, scalp, sites)
        found = matching(names, laid) | found
    return found


def _laid(
    electrodes: Places,
    others: Places,
    fiducials: np.ndarray | None,
    scalp: Scalp,
    sites: Sites,
) -> Places:
    """Take a cap's electrodes, and other points in its coordinates, to the scalp."""
    net = builtin_of(electrodes)
    names = site_names(net.electrodes if net else electrodes)
    own = net.electrodes if net else electrodes
    named = {site: own[name] for name, site in names.items()}
    places, found = electrodes | others, {}
    # By position, since a recording may name a built-in montage's electrodes otherwise.
    for name, point in places.items() if named else ():
        gaps = np.linalg.norm(stacked(named) - point, axis=1)
        if gaps.min() < SAME_SITE:
            found[name] = sites[list(named)[gaps.argmin()]]
    if rest := [name for name in places if name not in found]:
        if net and net.pole is None:
            anchors = _named_sites(_colin27().scaled(net.size))
        elif len(named) >= FEWEST_IN_A_NET:
            anchors = named
        else:
            anchors = _sites_of_shape(
                own,
                net.fiducials if net else fiducials,
                net.pole if net else named.get("cz"),
            )
        warp = RBFInterpolator(
            stacked(anchors),
            np.array([sites[site] for site in anchors]),
            kernel="linear",
            degree=1,
            smoothing=1e-6,
        )
        feet, _ = scalp.nearest(warp(np.array([places[name] for name in rest])))
        found.update(zip(rest, feet, strict=True))
    return found


def _colin27() -> Net:
    nets = builtin_nets()
    return nets.get("colin27_1005") or nets["standard_1005"]


def _named_sites(net: Net) -> Sites:
    return {
        site: net.electrodes[name] for name, site in site_names(net.electrodes).items()
    }


def _sites_of_shape(
    electrodes: Places, fiducials: np.ndarray | None, vertex: np.ndarray | None
) -> Sites:
    """Measure the 10-05 sites on the ellipsoid that a net was designed for."""
    points = stacked(electrodes)
    if len(points) < FEWEST_IN_A_NET or (
        fiducials is None and not is_spherical(points)
    ):
        raise ValueError(
            f"The electrodes {listed(electrodes)} have no 10-05 names, and are not a "
            "whole net with fiducials, so nothing tells where they belong. Give the "
            "net's whole montage."
        )
    centre, distances = sphere_of(points)
    radii = np.full(3, distances.mean())
    if is_spherical(points):
        vertex = centre + radii * [0, 0, 1] if vertex is None else vertex
    else:
        squares = np.linalg.lstsq(
            (points - centre) ** 2, np.ones(len(points)), rcond=None
        )[0]
        radii = np.clip(squares, (2 * radii) ** -2, None) ** -0.5
    if fiducials is None:
        across, down = np.sin(_FIDUCIALS_ANGLE), np.cos(_FIDUCIALS_ANGLE)
        fiducials = centre + radii * np.array(
            [[-across, 0, down], [0, across, down], [across, 0, down]]
        )
    if vertex is None:
        vertex = apply_trans(to_head_of(mni_fiducials()), template_sites()["cz"])
    rays, triangles = private.ico_sphere(4)
    surface = Surface(centre + radii * rays, triangles)
    marks = np.vstack([fiducials, vertex, centre - radii * [0, 0.7, 0.7]]) - centre
    lpa, nasion, rpa, vertex, nape = centre + marks / np.linalg.norm(
        marks / radii, axis=1, keepdims=True
    )
    # The inion lies as far behind Cz as the nasion lies in front.
    midline = divided(tape(surface, nasion, vertex, nape), np.linspace(0, 1, 1000))
    inion = midline[min(2 * np.linalg.norm(midline - vertex, axis=1).argmin(), 999)]
    return measure_sites(surface, np.array([lpa, nasion, rpa, inion]))
