"""What a transfer and a sweep both store: their channels, heads and report."""

from dataclasses import asdict
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import sparse

from .._fields.coils import Coils
from .._fields.electrodes import Electrodes
from .._fields.sensor_array import SensorArray
from .._geometry.head import Head
from .._mne import private
from .._mne.channels import Channels
from .._system.report import SolveReport
from .archive import Arrays
from .head_arrays import head_arrays, head_metadata, stored_head

_TRANSFORMS = "dev_head_t", "mri_head_t"


class Job(NamedTuple):
    """A solve, but for its solutions."""

    channels: Channels
    head: Head
    report: SolveReport
    given: Head


def job_parts(job: Job) -> tuple[dict[str, Any], Arrays]:
    """Return the metadata and the arrays."""
    channels, head, report, given = job
    sensors = channels.sensors
    metadata = dict(
        ch_names=channels.names,
        info={k: v for k, v in channels.info.items() if k not in ("ch_names", "nchan")},
        report=asdict(report),
        **head_metadata(head),
    )
    mixing = sensors.mixing.tocoo()
    arrays = dict(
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
    return metadata, arrays


def stored_job(metadata: dict[str, Any], arrays: Arrays) -> Job:
    """Put a job together again."""
    head = given = stored_head(metadata, arrays)
    if "given_vertices_0" in arrays:
        given = stored_head(metadata, arrays, "given_")
    coils = Coils(arrays["coil_start"], arrays["coil_points"], arrays["coil_normals"])
    electrodes = Electrodes(
        arrays["electrode_points"],
        arrays["electrode_region"],
        arrays["electrode_on_surface"].astype(bool),
    )
    mixing = sparse.csr_array(
        (arrays["mixing_values"], (arrays["mixing_rows"], arrays["mixing_columns"])),
        shape=(len(metadata["ch_names"]), coils.n_coils + len(electrodes.points)),
    )
    info, report = metadata["info"], metadata["report"]
    if report["method"] == "direct":  # version 1 of the transfer file does not say
        report["preconditioner"] = "none"
    for key in _TRANSFORMS:
        if info[key] is not None:
            info[key] = mne.Transform(
                info[key]["from"], info[key]["to"], info[key]["trans"]
            )
    sensors = SensorArray(coils, electrodes, mixing)
    return Job(
        Channels(private.make_info(**info), metadata["ch_names"], sensors),
        head,
        SolveReport(**{**report, "history": tuple(report["history"])}),
        given,
    )
