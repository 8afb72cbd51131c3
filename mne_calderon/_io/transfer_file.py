"""The transfer file; doc/file_formats.rst is its specification."""

from dataclasses import asdict
from os import PathLike
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import warn
from scipy import sparse

from .._fields.coils import Coils
from .._fields.electrodes import Electrodes
from .._fields.leadfield import ReciprocalFields
from .._fields.sensor_array import SensorArray
from .._geometry.head import Head
from .._mne import private
from .._mne.channels import Channels
from .._mne.frames import in_head_frame, is_identity, is_mirrored
from .._mne.references import without_cathode
from .._system.report import SolveReport
from .archive import Archive
from .head_arrays import head_arrays, head_metadata, stored_head

TRANSFER_FILE = Archive("transfer", 2, "make_transfer and Transfer.save")
_TRANSFORMS = "dev_head_t", "mri_head_t"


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
    head, sensors = fields.head, fields.sensors
    metadata = dict(
        ch_names=channels.names,
        info={k: v for k, v in channels.info.items() if k not in ("ch_names", "nchan")},
        report=asdict(report),
        **head_metadata(head),
    )
    mixing = sensors.mixing.tocoo()
    arrays = dict(
        solutions=fields.solutions,
        means=fields.means,
        coil_start=sensors.coils.start,
        coil_points=sensors.coils.points,
        coil_normals=sensors.coils.normals,
        electrode_points=sensors.electrodes.points,
        electrode_region=sensors.electrodes.region,
        electrode_on_surface=sensors.electrodes.on_surface.astype(np.uint8),
        mixing_rows=mixing.row,
        mixing_columns=mixing.col,
        mixing_values=mixing.data,
    )
    arrays.update(head_arrays(head))
    if given is not head:
        arrays.update(head_arrays(given, "given_"))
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


def _contents(
    metadata: dict[str, Any], arrays: dict[str, np.ndarray]
) -> TransferContents:
    head = stored_head(metadata, arrays)
    sensors = SensorArray(
        Coils(arrays["coil_start"], arrays["coil_points"], arrays["coil_normals"]),
        Electrodes(
            arrays["electrode_points"],
            arrays["electrode_region"],
            arrays["electrode_on_surface"].astype(bool),
        ),
        sparse.csr_array(
            (
                arrays["mixing_values"],
                (arrays["mixing_rows"], arrays["mixing_columns"]),
            ),
            shape=(len(metadata["ch_names"]), arrays["solutions"].shape[1]),
        ),
    )
    info, report = metadata["info"], metadata["report"]
    if report["method"] == "direct":  # version 1 does not say
        report["preconditioner"] = "none"
    for key in _TRANSFORMS:
        if info[key] is not None:
            info[key] = mne.Transform(
                info[key]["from"], info[key]["to"], info[key]["trans"]
            )
    return TransferContents(
        Channels(private.make_info(**info), metadata["ch_names"], sensors),
        ReciprocalFields(head, sensors, arrays["solutions"], arrays["means"]),
        SolveReport(**{**report, "history": tuple(report["history"])}),
        stored_head(metadata, arrays, "given_")
        if "given_vertices_0" in arrays
        else head,
    )
