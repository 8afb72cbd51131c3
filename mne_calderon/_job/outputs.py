"""The trans and the transfer beside a Forward, which never replace a user's own.

A transfer that a job wrote says so in attributes of its file, which also vouch for the
trans. So both are known even after their Forward was deleted.
"""

from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

import h5py
import mne
import numpy as np
from mne.utils import logger

from .._api.transfer import Transfer
from .._io.fingerprints import fingerprint
from .._io.writing import atomic_write
from .._mne import private
from .._runtime.messages import warn
from .options import Job

_SAME_MATRIX = 1e-6  # FIF has single precision


class Mark(NamedTuple):
    """What a job notes in the file of its transfer."""

    solve: str  # the digest of all that decides the solutions
    trans: str  # the fingerprint of the trans beside it; empty if that is the user's


def mark_of(path: Path) -> Mark | None:
    """Return the mark of a transfer's file; None if no job wrote that file."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return Mark(*(str(file.attrs[key]) for key in Mark._fields))
    except (KeyError, OSError):
        return None


def _beside(out: Path, kind: str, attempt: int) -> Path:
    """Name a companion: ``a-trans.fif`` for ``a-fwd.fif``, then ``a-2-trans.fif``."""
    stem = out.name[: out.name.rindex("fwd")]
    number = f"{attempt}{stem[-1]}" if attempt > 1 else ""
    return out.with_name(f"{stem}{number}{kind}")


def transfer_path(out: Path) -> Path:
    """Return where the transfer of an output is kept."""
    paths = (_beside(out, "transfer.h5", k) for k in count(1))
    return next(path for path in paths if not path.exists() or mark_of(path))


def has_companions(out: Path, solve: str | None) -> bool:
    """Tell whether an output has the transfer of a solve beside it, and its trans."""
    if (mark := mark_of(transfer_path(out))) is None or mark.solve != solve:
        return False
    paths = takewhile(Path.is_file, (_beside(out, "trans.fif", k) for k in count(1)))
    return any(mark.trans in ("", fingerprint(path)) for path in paths)


def write_companions(job: Job, transfer: Transfer, solve: str) -> None:
    """Write the trans and the transfer of a job's output."""
    path = transfer_path(job.out)
    last = mark_of(path)
    trans = _write_trans(job, transfer._channels.mri_head_t, last.trans if last else "")
    if path != (usual := _beside(job.out, "transfer.h5", 1)):
        warn(f"{usual} is kept, and this Forward's transfer is in {path.name}.")
    with atomic_write(path, overwrite=True) as draft:
        transfer.save(draft)
        with h5py.File(draft, "r+", locking=False) as file:
            file.attrs.update(Mark(solve, trans)._asdict())
    logger.info(f"Wrote {path}")


def _write_trans(job: Job, mri_head_t: mne.Transform, ours: str) -> str:
    """Write a trans unless it is there, and return its fingerprint if it is ours."""
    for attempt in count(1):
        path = _beside(job.out, "trans.fif", attempt)
        is_free = not path.exists() or fingerprint(path) == ours
        if is_free or _holds(path, mri_head_t):
            break
    if attempt > 1:
        (logger.info if job.trans or job.like else warn)(
            f"{_beside(job.out, 'trans.fif', 1)} is another coregistration than this "
            f"Forward's, which is in {path.name}. To use that file, give it as trans."
        )
    if not is_free:
        return ""
    with atomic_write(path, overwrite=True) as draft:
        mne.write_trans(draft, mne.transforms.invert_transform(mri_head_t))
    logger.info(f"Wrote {path}")
    return fingerprint(path)


def _holds(path: Path, mri_head_t: mne.Transform) -> bool:
    try:
        theirs, _ = private.mri_to_head(path)
    except Exception:  # MNE's readers raise anything
        return False
    return np.allclose(theirs["trans"], mri_head_t["trans"], 0, _SAME_MATRIX)
