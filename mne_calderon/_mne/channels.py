"""From MNE's measurement info to checked sensors in the head model's coordinates."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, warn
from scipy import sparse

from .. import _mne_private
from .._geometry.head_model import HeadModel
from .._geometry.queries import contains
from .._messages import listed
from .._sensors.array import SensorArray
from .._sensors.coils import NO_COILS, Coils
from .._sensors.electrodes import Electrodes, place_electrodes

MAX_CHANNELS = 20_000
_FAR_FROM_SCALP = 0.02  # metres: warn
_TOO_FAR_FROM_SCALP = 0.1  # refuse
_FRAMES_REMEDY = (
    "Check that the montage is in metres and in head coordinates, and that trans is "
    "this subject's coregistration."
)


@dataclass(frozen=True, eq=False)
class Channels:
    """The rows of a forward solution."""

    info: mne.Info  # as a Forward holds it, with "mri_head_t"
    names: list[str]  # in the order of the rows: MEG, EEG, intracranial
    sensors: SensorArray

    @property
    def types(self) -> np.ndarray:
        """The channel type of each row."""
        types = dict(
            zip(self.info["ch_names"], self.info.get_channel_types(), strict=True)
        )
        return np.array([types[name] for name in self.names])

    @property
    def electric_names(self) -> list[str]:
        """The channels that have an electrode, in the order of the electrodes."""
        return self.names[np.isin(self.types, ["mag", "grad"]).sum() :]

    @property
    def contacts(self) -> np.ndarray:
        """Where the intracranial channels lie in the head model, shape (n, 3)."""
        first = np.sum(self.types == "eeg")
        return self.sensors.electrodes.points[first : len(self.electric_names)]

    def on(self, head: HeadModel) -> "Channels":
        """Place the same channels on a refinement of their head."""
        chs = {ch["ch_name"]: ch for ch in self.info["chs"]}
        electrodes, _ = _electrodes(
            [chs[name] for name in self.electric_names],
            int(np.sum(self.types == "eeg")),
            invert_transform(self.info["mri_head_t"]),
            head,
            by_integral=not self.sensors.electrodes.on_surface[:1].all(),
        )
        return replace(self, sensors=self.sensors._replace(electrodes=electrodes))


def intracranial_names(info: mne.Info) -> list[str]:
    """Return the names of the sEEG, ECoG and DBS channels."""
    picks = mne.pick_types(info, seeg=True, ecog=True, dbs=True, exclude=())
    return [info["ch_names"][pick] for pick in picks]


def prepare_channels(
    info: Any,
    trans: Any,
    head: HeadModel,
    *,
    meg: bool,
    eeg: bool,
    ieeg: bool,
    ignore_ref: bool,
    on_inside: str,
    readout: str,
) -> Channels:
    """Pick and check the channels, as MNE does, and place their sensors."""
    if on_inside not in ("raise", "warn", "ignore"):
        raise ValueError(
            f'on_inside must be "raise", "warn" or "ignore", got {on_inside!r}.'
        )
    if isinstance(meg, str):  # mne.pick_types would take "mag" or "grad"
        raise TypeError(
            f"meg must be True or False, got {meg!r}. Pick from info first."
        )
    if readout not in ("interpolation", "integral"):
        raise ValueError(
            f'readout must be "interpolation" or "integral", got {readout!r}.'
        )
    info = _forward_info(info, trans)
    meg_picks = mne.pick_types(info, meg=meg, ref_meg=False, exclude=()).tolist()
    eeg_picks = mne.pick_types(info, eeg=eeg, exclude=()).tolist()
    intracranial = [info["ch_names"].index(name) for name in intracranial_names(info)]
    electric = eeg_picks + (intracranial if ieeg else [])
    picks = meg_picks + electric
    if not picks:
        raise RuntimeError(
            "No MEG or EEG channels found. "
            + (
                "Pass ieeg=True to compute the sEEG, ECoG and DBS channels."
                if intracranial
                else "Check the channel types, and the arguments meg, eeg and ieeg."
            )
        )
    if len(picks) > MAX_CHANNELS:
        raise ValueError(
            f"There are {len(picks):,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Compute them in groups, with one BEM solution."
        )
    if eeg_picks and len(head.surfaces) == 1:
        raise RuntimeError(
            "Cannot use a homogeneous (1-layer BEM) model for EEG forward "
            "calculations. Use a model with a skull and a scalp, or pass eeg=False."
        )

    head_to_mri = invert_transform(info["mri_head_t"])
    coils, compensation = NO_COILS, sparse.csr_array((0, 0))
    if meg_picks:
        coils, compensation = _coils(info, head_to_mri, head, ignore_ref, on_inside)
    electrodes, references = _electrodes(
        [info["chs"][pick] for pick in electric],
        len(eeg_picks),
        head_to_mri,
        head,
        readout == "integral",
    )
    mixing = sparse.csr_array(sparse.block_diag([compensation, references]))
    logger.info(
        f"Channels: {len(meg_picks)} MEG, {len(eeg_picks)} EEG, "
        f"{len(electric) - len(eeg_picks)} intracranial"
    )
    # MNE keeps the info in the recording's order. Its FIF writer takes that for the
    # order of the rows, which would let intracranial rows pass for others.
    kept = picks if len(electric) > len(eeg_picks) else sorted(picks)
    return Channels(
        mne.pick_info(info, kept),
        [info["ch_names"][pick] for pick in picks],
        SensorArray(coils, electrodes, mixing),
    )


def _forward_info(info: Any, trans: Any) -> mne.Info:
    mri_head_t, trans_name = _mne_private.mri_to_head(trans)
    matrix = mri_head_t["trans"]
    rotation = matrix[:3, :3]
    if not np.isfinite(matrix).all() or not np.allclose(
        rotation @ rotation.T, np.eye(3), atol=1e-3
    ):
        raise ValueError(
            "trans is not a rotation and a translation. Scale the surfaces and the "
            "source space instead, as mne.scale_mri does."
        )
    info_name = "instance of Info"
    if isinstance(info, str | os.PathLike):
        info_name, info = Path(info).name, mne.io.read_info(info, verbose=False)
    elif not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info or the path of a FIF file, got "
            f"{type(info).__name__}. For a recording, pass its .info."
        )
    kit = {"kit_system_id": info["kit_system_id"]} if "kit_system_id" in info else {}
    return _mne_private.make_info(
        chs=info["chs"],
        comps=info["comps"],
        dev_head_t=info["dev_head_t"],
        mri_file=trans_name,
        mri_id=dict(machid=np.zeros(2, np.int32), version=0, secs=0, usecs=0),
        meas_file=info_name,
        meas_id=None,
        working_dir=os.getcwd(),
        command_line="mne_calderon.make_forward_solution",
        bads=list(info["bads"]),
        mri_head_t=mri_head_t,
        **kit,
    )


def _require_positions(chs: list[dict[str, Any]], n_values: int, remedy: str) -> None:
    missing = [
        ch["ch_name"]
        for ch in chs
        if not (np.isfinite(ch["loc"][:n_values]).all() and ch["loc"][:n_values].any())
    ]
    if missing:
        raise RuntimeError(
            f"The position of {len(missing)} channel(s) is missing, NaN or zero: "
            f"{listed(missing)}. {remedy}, or drop those channels (marking them bad is "
            "not enough)."
        )


def _require_references(info: mne.Info) -> None:
    """Refuse compensated data that has lost the channels it was compensated with."""
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    grade = max(int(info["chs"][pick]["coil_type"]) >> 16 for pick in picks)
    used = [
        comp["data"]["col_names"] for comp in info["comps"] if comp["kind"] == grade
    ]
    if grade and not (used and set(used[0]) <= set(info["ch_names"])):
        raise RuntimeError(
            f"These data are at compensation grade {grade}, but their reference "
            "channels were dropped. Pass the info from before the channels were "
            "picked, or call apply_gradient_compensation(0) before picking. With "
            "ignore_ref=True the forward solution is that of uncompensated data."
        )


def _coils(
    info: mne.Info,
    head_to_mri: mne.Transform,
    head: HeadModel,
    ignore_ref: bool,
    on_inside: str,
) -> tuple[Coils, sparse.csr_array]:
    picks = mne.pick_types(info, meg=True, ref_meg=not ignore_ref, exclude=())
    _require_positions([info["chs"][pick] for pick in picks], 12, 'Set their "loc"')
    if info["dev_head_t"] is None or not np.isfinite(info["dev_head_t"]["trans"]).all():
        raise RuntimeError(
            'info["dev_head_t"] is missing, so the MEG sensors cannot be placed. Set '
            "it "
            "from a recording with head position data, or pass meg=False."
        )
    if not ignore_ref:
        _require_references(info)
    definitions, compensator, outputs = _mne_private.meg_coils(info, ignore_ref)

    centers = apply_trans(head_to_mri, np.array([coil["r0"] for coil in definitions]))
    inside = np.flatnonzero(contains(head.surfaces[-1], centers))
    if len(inside) and on_inside != "ignore":
        surface = "scalp surface" if len(head.surfaces) > 1 else "inner skull surface"
        message = (
            f"Found {len(inside)} MEG sensor{'s' * (len(inside) > 1)} inside the "
            f"{surface}: {listed(definitions[k]['chname'] for k in inside)}. Check the "
            "coregistration "
            'and the coordinate frames, or pass on_inside="ignore".'
        )
        if on_inside == "raise":
            raise RuntimeError(message)
        warn(message)

    mixing = sparse.csr_array(
        np.eye(len(definitions)) if compensator is None else compensator
    )
    mixing = mixing if outputs is None else mixing[outputs]
    used = np.unique(mixing.indices)
    definitions = [definitions[k] for k in used]
    normals = np.vstack([coil["w"][:, None] * coil["cosmag"] for coil in definitions])
    coils = Coils(
        np.cumsum([0] + [len(coil["w"]) for coil in definitions]),
        np.ascontiguousarray(
            apply_trans(head_to_mri, np.vstack([c["rmag"] for c in definitions]))
        ),
        np.ascontiguousarray(apply_trans(head_to_mri, normals, move=False)),
    )
    return coils, mixing[:, used]


def _electrodes(
    chs: list[dict[str, Any]],
    n_eeg: int,
    head_to_mri: mne.Transform,
    head: HeadModel,
    by_integral: bool,
) -> tuple[Electrodes, sparse.csr_array]:
    """Return an electrode for each channel, EEG first, and then the references."""
    _require_positions(chs, 3, "Set a montage that has them")
    # As in MNE, a channel has a reference electrode if loc[3:6] gives one.
    given = [ch["loc"][3:6] for ch in chs]
    places = [
        tuple(xyz) if np.isfinite(xyz).all() and xyz.any() else None for xyz in given
    ]
    if len(set(places[:n_eeg])) == 1:
        places[n_eeg:] = [place or places[0] for place in places[n_eeg:]]
    references = [place for place in dict.fromkeys(places) if place is not None]

    mixing = sparse.lil_array((len(chs), len(chs) + len(references)))
    for k, place in enumerate(places):
        mixing[k, k] = 1.0
        if place is not None:
            mixing[k, len(chs) + references.index(place)] = -1.0
    points = np.reshape([ch["loc"][:3] for ch in chs] + references, (-1, 3))
    on_scalp = [k < n_eeg for k in range(len(chs))] + [
        r in places[:n_eeg] for r in references
    ]
    electrodes, moved = place_electrodes(
        head, apply_trans(head_to_mri, points), np.array(on_scalp, bool)
    )

    names = [ch["ch_name"] for ch in chs]
    names += [f"the reference of {names[places.index(place)]}" for place in references]
    if len(far := np.flatnonzero(moved > _FAR_FROM_SCALP)):
        message = (
            f"{len(far)} electrode(s) lie up to {1e3 * moved.max():.0f} mm from the "
            "outer surface, onto which they are moved: "
            f"{listed(names[k] for k in far)}. " + _FRAMES_REMEDY
        )
        if moved.max() > _TOO_FAR_FROM_SCALP:
            raise ValueError(message.replace(", onto which they are moved", ""))
        warn(message)
    return electrodes.just_inside(
        head, by_integral & np.array(on_scalp, bool)
    ), mixing.tocsr()
