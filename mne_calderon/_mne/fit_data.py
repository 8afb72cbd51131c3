"""An evoked response, checked against a transfer's channels and ready to be fitted."""

from typing import NamedTuple

import mne
import numpy as np

from .channels import Channels
from .matching import matching_picks
from .whitening import Rank, Whitening, make_whitening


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
    row_of = {name: row for row, name in enumerate(channels.names)}
    return FitData(
        values,
        picks,
        [row_of[name] for name in info["ch_names"]],
        np.array(info.get_channel_types()),
        make_whitening(info, cov, rank),
    )
