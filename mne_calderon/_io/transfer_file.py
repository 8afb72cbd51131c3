"""The transfer file; doc/file_formats.rst is its specification."""

from os import PathLike
from typing import Any, NamedTuple

import mne
from mne.utils import warn

from .._fields.leadfield import ReciprocalFields
from .._geometry.head import Head
from .._mne.channels import Channels
from .._mne.frames import in_head_frame, is_identity, is_mirrored
from .._mne.references import without_cathode
from .._system.report import SolveReport
from .archive import Archive, Arrays
from .job_arrays import Job, job_parts, stored_job

TRANSFER_FILE = Archive("transfer", 2, "make_transfer and Transfer.save")


class TransferContents(NamedTuple):
    """All that a transfer holds."""

    channels: Channels
    fields: ReciprocalFields
    report: SolveReport
    given: Head  # before refinement: the head that chooses the sources


def write_transfer_file(
    fname: str | PathLike, contents: TransferContents, overwrite: bool
) -> None:
    """Write a transfer, whole or not at all."""
    channels, fields, report, given = contents
    metadata, arrays = job_parts(Job(channels, fields.head, report, given))
    arrays.update(solutions=fields.solutions, means=fields.means)
    TRANSFER_FILE.write(fname, metadata, arrays, overwrite)


def read_transfer_file(fname: str | PathLike) -> TransferContents:
    """Read a transfer, and check that none is damaged."""
    contents, version = TRANSFER_FILE.read(fname, _contents)
    if version == 1:
        _warn_of_wrong_rows(fname, contents.channels.info)
    return contents


def _warn_of_wrong_rows(path: str | PathLike, info: mne.Info) -> None:
    """Report the inputs that the writer of version 1 accepted and got wrong."""
    trans = info["mri_head_t"]
    in_mri = [ch for ch in info["chs"] if in_head_frame(ch, trans) is not ch]
    faults = {
        "bipolar channels with no cathode": bool(without_cathode(info)),
        "a mirrored trans": is_mirrored(trans),
        "electrodes in MRI coordinates": bool(in_mri) and not is_identity(trans),
    }
    if found := [fault for fault, present in faults.items() if present]:
        warn(
            f"{path} was made from {' and '.join(found)}, for which its rows are "
            "wrong. Make the transfer again."
        )


def _contents(metadata: dict[str, Any], arrays: Arrays) -> TransferContents:
    channels, head, report, given = stored_job(metadata, arrays)
    solutions, means = arrays["solutions"], arrays["means"]
    fields = ReciprocalFields(head, channels.sensors, solutions, means)
    return TransferContents(channels, fields, report, given)
