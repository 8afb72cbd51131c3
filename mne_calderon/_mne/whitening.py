"""A whitener that is blind to the electrodes' common reference.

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

from . import private
from .references import ELECTRODE_KINDS, is_bipolar

Rank = str | dict[str, int] | None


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
