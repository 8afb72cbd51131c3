"""From the solve of a head that moves to that of one position, with no new solve."""

from dataclasses import replace

import mne
import numpy as np

from .._fields.leadfield import ReciprocalFields
from .._mne import private
from .._sensors.matching import is_same_transform
from .._sensors.movement import as_matrix
from .._system.accuracy import SOLVER_SHARE
from .transfer_file import Solved


def at_position(
    solved: Solved[ReciprocalFields], dev_head_t: mne.Transform | np.ndarray
) -> Solved[ReciprocalFields]:
    """Return what a transfer for one position holds, if it is accurate to ``tol``."""
    position = mne.Transform("meg", "head", as_matrix(dev_head_t, "dev_head_t"))
    channels, fields, basis = solved.channels, solved.fields, solved.basis
    n_coils, movement = channels.sensors.coils.n_coils, channels.movement
    info = private.with_entries(channels.info, dev_head_t=position)
    is_own = is_same_transform(position, channels.info["dev_head_t"])
    if not n_coils or (movement is None and is_own):
        return replace(solved, channels=replace(channels, info=info))
    if basis is None or movement is None:
        kind = (
            "one position of the head"
            if movement is None
            else "the mean of its positions alone"
        )
        raise ValueError(
            f"This transfer is for {kind}. For other positions, give them all to "
            "make_transfer as head_pos."
        )
    coils = movement.helmet.at(channels.moves(position["trans"][None]))
    x, means, error = basis.solve(fields.head, coils)
    if not error <= SOLVER_SHARE * solved.report.tol:
        raise ValueError(
            "This position is too far from those that the transfer was made for: the "
            f"leadfield could be off by {error / SOLVER_SHARE:.1g}, and tol is "
            f"{solved.report.tol:g}. Add it to head_pos, and make the transfer again."
        )
    channels = replace(channels, info=info, movement=None).with_coils(coils)
    fields = ReciprocalFields(
        fields.head,
        channels.sensors,
        np.hstack([x, fields.solutions[:, n_coils:]]),
        np.hstack([means, fields.means[:, n_coils:]]),
    )
    report = replace(
        solved.report, checked_error=max(error, solved.report.checked_error or 0)
    )
    return replace(solved, channels=channels, fields=fields, report=report, basis=None)
