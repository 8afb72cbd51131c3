"""An `mne.Forward` around a gain matrix."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from .._runtime.threads import chunks, parallel_map
from .channels import Channels, intracranial_names
from .sources import source_positions


def _copy(gain: np.ndarray) -> np.ndarray:
    """Copy on all threads: for many sources, touching the new pages takes seconds."""
    copy = np.empty_like(gain)
    parallel_map(lambda rows: np.copyto(copy[rows], gain[rows]), chunks(len(gain), 16))
    return copy


def as_forward(
    gain: np.ndarray, channels: Channels, src: mne.SourceSpaces
) -> mne.Forward:
    """Wrap a free-orientation gain in head coordinates, with the keys of MNE's own."""
    if intracranial_names(channels.info):
        warn(
            "This forward solution has intracranial channels, which a -fwd.fif file "
            "loses without an error. Save it as -fwd.h5."
        )
    rr, (n_rows, n_columns) = source_positions(src), gain.shape
    return mne.Forward(
        sol=dict(
            data=gain,
            nrow=n_rows,
            ncol=n_columns,
            row_names=list(channels.names),
            col_names=[],
        ),
        source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        nsource=len(rr),
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        sol_grad=None,
        nchan=n_rows,
        _orig_source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        _orig_sol=_copy(gain),
        _orig_sol_grad=None,
        info=channels.info.copy(),
        src=src,
        source_nn=np.tile(np.eye(3), (len(rr), 1)),
        source_rr=rr,
        surf_ori=False,
        mri_head_t=channels.info["mri_head_t"].copy(),
    )
