"""From MNE's measurement info to the checked rows of a forward solution."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger
from numpy.typing import ArrayLike
from scipy import sparse

from .._fields.coils import NO_COILS, Coils
from .._fields.sensor_array import SensorArray
from .._geometry.head import Head
from .._mne import private
from .._mne.arguments import InfoLike, TransLike, as_info
from .._mne.sources import require_source_count
from .._runtime.messages import listed, warn
from .alignment import Alignment, check_alignment
from .coils import make_coils
from .contacts import with_contacts_typed, with_types
from .digitisation import eeg_of
from .electrodes import Montage, check_placement, make_montage, place_montage
from .frames import check_electrode_frames, check_trans, in_head_frame
from .movement import Movement
from .origin import SensorOrigin, origin_of
from .references import (
    ELECTRODE_KINDS,
    Channel,
    is_position,
    same_place,
    unknown_cathodes_message,
    without_cathode,
)
from .template import is_template, with_cap_on_template

MAX_CHANNELS = 20_000


@dataclass(frozen=True)
class ChannelOptions:
    """Which channels to compute, and how; as in `make_forward_solution`."""

    meg: bool
    eeg: bool
    ieeg: bool
    ignore_ref: bool
    on_inside: str
    readout: str

    def __post_init__(self) -> None:
        if self.on_inside not in ("raise", "warn", "ignore"):
            raise ValueError(
                'on_inside must be "raise", "warn" or "ignore", '
                f"got {self.on_inside!r}."
            )
        if isinstance(self.meg, str):  # mne.pick_types would take "mag" or "grad"
            raise TypeError(
                f"meg must be True or False, got {self.meg!r}. Pick from info first."
            )
        if self.readout not in ("interpolation", "integral"):
            raise ValueError(
                f'readout must be "interpolation" or "integral", got {self.readout!r}.'
            )


@dataclass(frozen=True, eq=False)
class Channels:
    """The rows of a forward solution."""

    info: mne.Info  # as a Forward holds it, with "mri_head_t"
    names: list[str]  # in the order of the rows: MEG, EEG, intracranial
    sensors: SensorArray
    alignment: Alignment | None = None
    origin: SensorOrigin | None = None  # None in an older file
    movement: Movement | None = None  # if so, the coils are the helmet's mean over it

    @property
    def types(self) -> np.ndarray:
        """The channel type of each row."""
        types = dict(
            zip(self.info["ch_names"], self.info.get_channel_types(), strict=True)
        )
        return np.array([types[name] for name in self.names])

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of sensors, and of the channels that are made of them."""
        return self.sensors.mixing.shape[::-1]

    @property
    def electric_names(self) -> list[str]:
        """The channels that have an electrode, in the order of the electrodes."""
        return self.names[np.isin(self.types, ["mag", "grad"]).sum() :]

    @cached_property
    def montage(self) -> Montage:
        """The electrodes of the electric channels, as their info gives them."""
        chs = {ch["ch_name"]: ch for ch in self.info["chs"]}
        return make_montage([chs[name] for name in self.electric_names])

    @property
    def contacts(self) -> np.ndarray:
        """Where the intracranial electrodes lie in the head model, shape (n, 3)."""
        return self.to_mri(self.montage.points[~self.montage.on_scalp])

    @property
    def is_read_by_integral(self) -> bool:
        """Whether there is EEG, and it has ``readout="integral"``."""
        on_surface = self.sensors.electrodes.on_surface
        return bool("eeg" in self.types and not on_surface[0])

    @property
    def mri_head_t(self) -> mne.Transform:
        """The transform from the head model's coordinates to the head's."""
        return self.info["mri_head_t"]

    @property
    def axes(self) -> np.ndarray:
        """The axes of head coordinates in the head model's, as rows."""
        return invert_transform(self.mri_head_t)["trans"][:3, :3].T

    def rows_of(self, names: list[str]) -> list[int]:
        """Return the rows of some channels."""
        row_of = {name: row for row, name in enumerate(self.names)}
        return [row_of[name] for name in names]

    def to_mri(self, rr: ArrayLike) -> np.ndarray:
        """Check points in head coordinates, and return them in the head model's."""
        points = np.atleast_2d(np.asarray(rr, dtype=float))
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(
                f"rr must have the shape (n_points, 3), got {points.shape}."
            )
        require_source_count(len(points))
        if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
            raise ValueError(
                f"rr is not finite in the rows {listed(bad)}. Remove them."
            )
        return apply_trans(invert_transform(self.mri_head_t), points)

    def moves(self, dev_head_t: np.ndarray) -> np.ndarray:
        """Return the transforms from the device to the head model, for (n, 4, 4)."""
        return invert_transform(self.mri_head_t)["trans"] @ dev_head_t

    def with_coils(self, coils: Coils) -> "Channels":
        """Return the same channels, with their coils elsewhere."""
        return replace(self, sensors=self.sensors._replace(coils=coils))

    def on(self, head: Head) -> "Channels":
        """Place the same channels on a refinement of their head."""
        coils, _, mixing = self.sensors
        by_integral = self.is_read_by_integral
        electrodes, _ = place_montage(self.montage, self.mri_head_t, head, by_integral)
        n_meg = len(self.names) - len(self.electric_names)
        mixing = _joined(mixing[:n_meg, : coils.n_coils], self.montage.mixing)
        return replace(self, sensors=SensorArray(coils, electrodes, mixing))


def intracranial_names(info: mne.Info) -> list[str]:
    """Return the names of the sEEG, ECoG and DBS channels."""
    return _names(info, seeg=True, ecog=True, dbs=True)


def without_bads(info: mne.Info) -> mne.Info:
    """Leave out the bad channels, but for those that MEG is compensated with."""
    bads = sorted(set(info["bads"]) - set(_names(info, ref_meg=True)))
    good = mne.pick_channels(info["ch_names"], [], bads, ordered=False)
    return mne.pick_info(info, good) if len(good) else info


def prepare_channels(
    info: InfoLike,
    trans: TransLike,
    head: Head,
    options: ChannelOptions,
    origins: dict[str, str] | None = None,
    is_moving: bool = False,
) -> Channels:
    """Pick and check the channels, as MNE does, and place their sensors.

    ``origins`` may name the ``meas_file`` and the ``mri_file`` of objects. If the head
    ``is_moving``, the caller is to check where the coils lie.
    """
    meg, eeg, ieeg = options.meg, options.eeg, options.ieeg
    mri_head_t, trans_name = private.mri_to_head(trans)
    check_trans(mri_head_t)
    given, info_name = as_info(info)
    if ieeg and not intracranial_names(given):
        given = with_contacts_typed(given, mri_head_t, head)
    if eeg and is_template(head):
        given = with_cap_on_template(given, mri_head_t)
    wanted = _names(given, meg=meg, eeg=eeg, seeg=ieeg, ecog=ieeg, dbs=ieeg)
    has_meg = bool(_names(given, meg=meg))
    references = _names(given, ref_meg=has_meg and not options.ignore_ref)
    left_out = _unusable(given, wanted + references)
    _require_channels(given, [name for name in wanted if name not in left_out], eeg)
    origins = dict(meas_file=info_name, mri_file=trans_name) | (origins or {})
    info = _forward_info(given, mri_head_t, origins)
    if left_out:
        usable = mne.pick_channels(info["ch_names"], [], list(left_out), ordered=False)
        info = mne.pick_info(info, usable)

    meg_names = _names(info, meg=meg)
    eeg_names = _names(info, eeg=eeg)
    electric = eeg_names + (intracranial_names(info) if ieeg else [])
    if eeg_names and len(head.surfaces) == 1:
        raise RuntimeError(
            "Cannot use a homogeneous (1-layer BEM) model for EEG forward "
            "calculations. Use a model with a skull and a scalp, or pass eeg=False."
        )
    check_electrode_frames(_chs(given, electric), mri_head_t)
    # First, since it names the cause of what the other checks may refuse.
    alignment = check_alignment(given, trans, mri_head_t, head, bool(eeg_names))
    coils, compensation = NO_COILS, sparse.csr_array((0, 0))
    if meg_names:
        on_inside = None if is_moving else options.on_inside
        coils, compensation = make_coils(info, head, options.ignore_ref, on_inside)
    montage = make_montage(_chs(info, electric))
    by_integral = options.readout == "integral"
    electrodes, moved = place_montage(montage, mri_head_t, head, by_integral)
    logger.info(
        f"Channels: {len(meg_names)} MEG, {len(eeg_names)} EEG, "
        f"{len(electric) - len(eeg_names)} intracranial"
    )
    check_placement(montage, mri_head_t, electrodes, moved, head, given)

    names = meg_names + electric
    picks = mne.pick_channels(info["ch_names"], names, ordered=True)
    # MNE keeps the info in the recording's order. Its FIF writer takes that for the
    # order of the rows, which would let intracranial rows pass for others.
    kept = picks if len(electric) > len(eeg_names) else np.sort(picks)
    sensors = SensorArray(coils, electrodes, _joined(compensation, montage.mixing))
    origin = origin_of(given, _chs(given, names), trans, mri_head_t)
    return Channels(mne.pick_info(info, kept), names, sensors, alignment, origin)


def as_prepared(info: mne.Info, own: mne.Info) -> mne.Info:
    """Correct a recording as `prepare_channels` did for a transfer's ``own`` info."""
    theirs = dict(zip(own["ch_names"], own.get_channel_types(), strict=True))
    if not intracranial_names(info):
        types = {name: theirs.get(name, "") for name in _names(info, eeg=True)}
        info = with_types(
            info, {n: t for n, t in types.items() if t in ("seeg", "ecog")}
        )
    places = eeg_of(own)

    def fits(other: mne.Info) -> bool:
        ours = eeg_of(other)
        return all(same_place(ours[n], places[n]) for n in ours.keys() & places.keys())

    if fits(info):
        return info
    laid = with_cap_on_template(info, own["mri_head_t"])
    return laid if fits(laid) else info


def _joined(meg: sparse.csr_array, electric: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([meg, electric]))


def _names(info: mne.Info, **types: bool) -> list[str]:
    picks = mne.pick_types(info, **{"ref_meg": False, **types}, exclude=())
    return [info["ch_names"][pick] for pick in picks]


def _chs(info: mne.Info, names: list[str]) -> list[Channel]:
    by_name = {ch["ch_name"]: ch for ch in info["chs"]}
    return [by_name[name] for name in names]


def _is_placed(ch: Channel, bad: bool) -> bool:
    loc = ch["loc"]
    if ch["kind"] in ELECTRODE_KINDS:
        return is_position(loc[:3])
    # A good coil may sit at the device's origin; without a normal it would read zero.
    return bool(np.isfinite(loc).all() and loc[9:].any() and (loc[:3].any() or not bad))


def _unusable(info: mne.Info, names: list[str]) -> set[str]:
    """Return the bad channels that cannot be modelled, and refuse any good one."""
    bads = set(info["bads"])
    unplaced = [
        ch["ch_name"]
        for ch in _chs(info, names)
        if not _is_placed(ch, ch["ch_name"] in bads)
    ]
    placed = set(names) - set(unplaced)
    unreferred = [name for name in without_cathode(info) if name in placed]
    if good := [name for name in unplaced if name not in bads]:
        raise RuntimeError(
            f"The position of {len(good)} channel(s) is missing, NaN or zero: "
            f'{listed(good)}. Set a montage that has them (for MEG, their "loc"), or '
            "mark them bad."
        )
    if good := [name for name in unreferred if name not in bads]:
        raise ValueError(unknown_cathodes_message(listed(good)))
    for found, fault in (
        (unplaced, "channel(s) with no position"),
        (unreferred, "bipolar channel(s) whose cathode is unknown"),
    ):
        if found:
            warn(f"Leaving out {len(found)} bad {fault}: {listed(found)}.")
    return {*unplaced, *unreferred}


def _require_channels(info: mne.Info, names: list[str], eeg: bool) -> None:
    csd = _names(info, csd=eeg)
    about_csd = (
        f"{len(csd)} channel(s) hold current source density (CSD), which has no "
        "forward solution. Use the EEG from before compute_current_source_density."
    )
    if not names:
        remedy = "Check the channel types, and the arguments meg, eeg and ieeg."
        if csd:
            remedy = about_csd
        elif intracranial_names(info):
            remedy = "Pass ieeg=True to compute the sEEG, ECoG and DBS channels."
        raise RuntimeError(f"No MEG or EEG channels found. {remedy}")
    if csd:
        warn(f"{about_csd} They are left out.")
    if len(names) > MAX_CHANNELS:
        raise ValueError(
            f"There are {len(names):,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Compute them in groups, with one BEM solution."
        )


def _forward_info(
    info: mne.Info, mri_head_t: mne.Transform, origins: dict[str, str]
) -> mne.Info:
    kit = {"kit_system_id": info["kit_system_id"]} if "kit_system_id" in info else {}
    return private.make_info(
        chs=[in_head_frame(ch, mri_head_t) for ch in info["chs"]],
        comps=info["comps"],
        dev_head_t=info["dev_head_t"],
        mri_id=dict(machid=np.zeros(2, np.int32), version=0, secs=0, usecs=0),
        meas_id=None,
        working_dir=os.getcwd(),
        command_line="mne_calderon.make_forward_solution",
        bads=list(info["bads"]),
        mri_head_t=mri_head_t,
        **origins,
        **kit,
    )
