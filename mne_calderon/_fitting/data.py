"""An evoked response, checked against a transfer's channels and whitened.

MNE re-references one type of electrode at a time, and does not record to what. All that
it changes is a constant for each type, so those constants are projected out of the
data, the noise and the model alike.
"""

from collections import Counter
from os import PathLike
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from .._mne import private
from .._runtime.messages import listed, warn
from .._sensors.channels import Channels, as_prepared
from .._sensors.frames import in_head_frame
from .._sensors.matching import mismatch_of
from .._sensors.references import (
    ELECTRODE_KINDS,
    is_bipolar,
    unknown_cathodes_message,
    without_cathode,
)

Rank = str | dict[str, int] | None

_BRAIN_TYPES = {"mag", "grad", "eeg", "seeg", "ecog", "dbs", "csd"}


class Whitening(NamedTuple):
    """Matrices of shape (n_channels, n_channels), and the dimensions that are left."""

    whitener: np.ndarray
    projector: np.ndarray  # the info's projectors and the average references
    rank: int


def make_whitening(
    info: mne.Info, cov: mne.Covariance | str | PathLike, rank: Rank
) -> Whitening:
    """Whiten all the channels of an info, with MNE's meaning of ``rank``."""
    noise = private.as_covariance(cov)
    projs = [*info["projs"], *_average_references(info)]
    info = private.with_entries(info, projs=projs)
    blind = private.projector([*projs, *noise["projs"]], info["ch_names"])
    whitener, _, n_left = mne.cov.compute_whitener(
        noise,
        info,
        picks=np.arange(len(blind)),
        rank=_possible_rank(rank, info, blind),
        return_rank=True,
    )
    # MNE whitens each type apart, which misses a projector that spans several.
    return Whitening(
        whitener @ blind, private.projector(projs, info["ch_names"]), n_left
    )


def _average_references(info: mne.Info) -> list[mne.Projection]:
    """Return one for each type; bipolar channels, which can be averaged too, apart."""
    groups: dict[tuple[int, bool], list[str]] = {}
    for ch in info["chs"]:
        if ch["kind"] in ELECTRODE_KINDS:
            groups.setdefault((ch["kind"], is_bipolar(ch)), []).append(ch["ch_name"])
    return [
        mne.Projection(
            data=dict(
                col_names=names,
                row_names=None,
                data=np.full((1, len(names)), len(names) ** -0.5),
                nrow=1,
                ncol=len(names),
            ),
            desc="Average reference",
            kind=FIFF.FIFFV_PROJ_ITEM_EEG_AVREF,
        )
        for names in groups.values()
    ]


def _possible_rank(rank: Rank, info: mne.Info, projector: np.ndarray) -> Rank:
    """Lower a stated rank of electrodes to what the projector leaves of them."""
    types = np.array(info.get_channel_types())
    if rank == "full":
        rank = dict(Counter(types.tolist()))
        if "mag" in rank and "grad" in rank:
            rank["meg"] = rank.pop("mag") + rank.pop("grad")
    if not isinstance(rank, dict):
        return rank
    possible = dict(rank)
    for kind in rank.keys() & set(types.tolist()) - {"mag", "grad"}:
        left = round(projector.diagonal()[types == kind].sum())
        possible[kind] = min(rank[kind], left)
    return possible


def matching_picks(info: mne.Info, own: mne.Info) -> list[int]:
    """Pick the good channels of the types in a transfer's ``own`` info; check them."""
    info = as_prepared(info, own)
    picks = _good_picks(info, set(own.get_channel_types()))
    chs = [in_head_frame(info["chs"][pick], own["mri_head_t"]) for pick in picks]
    names = {ch["ch_name"] for ch in chs}
    if unknown := [name for name in without_cathode(info) if name in names]:
        raise ValueError(unknown_cathodes_message(listed(unknown)))
    if mismatch := mismatch_of(chs, info["dev_head_t"], own):
        raise ValueError(f"{mismatch} Make the transfer from evoked.info.")
    return picks


def _good_picks(info: mne.Info, types: set[str]) -> list[int]:
    good = {
        pick: kind
        for pick, kind in enumerate(info.get_channel_types())
        if kind in _BRAIN_TYPES and info["ch_names"][pick] not in info["bads"]
    }
    picks = [pick for pick, kind in good.items() if kind in types]
    lacking = set(good.values()) - types
    remedy = "Make the transfer from their info, with ieeg=True for contacts."
    if "csd" in lacking:
        remedy = "Current source density (CSD) cannot be fitted: use the EEG itself."
    if len(picks) < 3:
        raise ValueError(
            f"The data have {len(picks)} good channels of the transfer's types "
            f"({listed(sorted(types))}), too few for a dipole. {remedy}"
        )
    if lacking:
        warn(
            f"The data's {listed(sorted(lacking))} channels are not fitted, because "
            f"the transfer has none of that type. {remedy} Or pick the types to fit."
        )
    return picks


class FitData(NamedTuple):
    """The n good channels that a transfer has."""

    values: np.ndarray  # (n, n_times)
    picks: list[int]  # in the evoked response
    rows: list[int]  # in the transfer
    types: np.ndarray
    whitening: Whitening

    @property
    def is_meg(self) -> np.ndarray:
        """Which channels are magnetic."""
        return np.isin(self.types, ["mag", "grad"])


def require_evoked(evoked: object) -> None:
    """Refuse any other kind of data."""
    if not isinstance(evoked, mne.Evoked):
        raise TypeError(f"evoked must be an mne.Evoked, got {type(evoked).__name__}.")


def prepare_fit(
    evoked: mne.Evoked, cov: mne.Covariance, rank: Rank, channels: Channels
) -> FitData:
    """Pick the channels, and make their whitener."""
    picks = matching_picks(evoked.info, channels.info)
    values = evoked.data[picks]
    if not np.isfinite(values).all():
        raise ValueError(
            "The evoked data must be finite. Mark the faulty channels bad."
        )
    info = mne.pick_info(evoked.info, picks)
    return FitData(
        values,
        picks,
        channels.rows_of(info["ch_names"]),
        np.array(info.get_channel_types()),
        make_whitening(info, cov, rank),
    )
