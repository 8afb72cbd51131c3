"""The transfer file; doc/transfer_format.rst is its specification."""

import hashlib
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import h5io
import mne
import numpy as np
from mne.utils import warn
from scipy import sparse

from . import _mne_private
from ._geometry.head_model import HeadModel
from ._geometry.surface import Surface
from ._io.atomic import atomic_write
from ._leadfield import ReciprocalFields
from ._mne.channels import Channels
from ._mne.frames import in_head_frame, is_identity, is_mirrored
from ._mne.references import without_cathode
from ._report import SolveReport
from ._sensors.array import SensorArray
from ._sensors.coils import Coils
from ._sensors.electrodes import Electrodes

VERSION = 2
_TITLE = "mne_calderon_transfer"
_TRANSFORMS = "dev_head_t", "mri_head_t"

Parts = tuple[Channels, ReciprocalFields, SolveReport, HeadModel]


def write_transfer_file(fname: str | PathLike, parts: Parts, overwrite: bool) -> None:
    """Write the parts of a transfer, whole or not at all."""
    if not Path(fname).name.endswith(".h5"):
        raise ValueError(f"The name of a transfer file ends in .h5, got {fname}.")
    channels, fields, report, given = parts
    head, sensors = fields.head, fields.sensors
    metadata = dict(
        ch_names=channels.names,
        info={k: v for k, v in channels.info.items() if k not in ("ch_names", "nchan")},
        conductivity=head.conductivity,
        outside=head.outside,
        sources_in=head.sources_in,
        report=asdict(report),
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
    arrays.update(_head_arrays(head, ""))
    if given is not head:
        arrays.update(_head_arrays(given, "given_"))
    text = json.dumps(metadata, default=_to_json)
    content = dict(
        version=VERSION, metadata=text, arrays=arrays, sha256=_checksum(text, arrays)
    )
    with atomic_write(fname, overwrite=overwrite) as draft:
        h5io.write_hdf5(draft, content, title=_TITLE, compression=0)


def read_transfer_file(fname: str | PathLike) -> Parts:
    """Read the parts of a transfer, and check that none is damaged."""
    path = Path(fname).expanduser()
    with path.open("rb"):  # for the usual errors of a missing or forbidden file
        pass
    try:
        content = h5io.read_hdf5(path, title=_TITLE)
        version = int(content["version"])
        if version <= VERSION:
            if content["sha256"] != _checksum(content["metadata"], content["arrays"]):
                raise ValueError("its checksum does not match")
            metadata = json.loads(content["metadata"], object_hook=_from_json)
            parts = _parts(metadata, content["arrays"])
    except MemoryError:
        raise
    except Exception as error:  # h5py has no common class for a damaged file
        raise ValueError(
            f"{path} is damaged, or is not a transfer file ({error}). Copy it again, "
            "or make it anew with make_transfer and Transfer.save."
        ) from error
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this mne_calderon reads up to "
            f"version {VERSION}. Upgrade mne_calderon."
        )
    if version == 1:
        _warn_of_wrong_rows(path, parts[0].info)
    return parts


def _warn_of_wrong_rows(path: Path, info: mne.Info) -> None:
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


def _head_arrays(head: HeadModel, prefix: str) -> dict[str, np.ndarray]:
    arrays = {}
    for k, surface in enumerate(head.surfaces):
        arrays[f"{prefix}vertices_{k}"] = surface.vertices
        arrays[f"{prefix}triangles_{k}"] = surface.triangles
    return arrays


def _head(
    metadata: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str
) -> HeadModel:
    return HeadModel(
        tuple(
            Surface(arrays[f"{prefix}vertices_{k}"], arrays[f"{prefix}triangles_{k}"])
            for k in range(len(metadata["outside"]))
        ),
        tuple(metadata["conductivity"]),
        tuple(metadata["outside"]),
        tuple(metadata["sources_in"]),
    )


def _parts(metadata: dict[str, Any], arrays: dict[str, np.ndarray]) -> Parts:
    head = _head(metadata, arrays, "")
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
    for key in _TRANSFORMS:
        if info[key] is not None:
            info[key] = mne.Transform(
                info[key]["from"], info[key]["to"], info[key]["trans"]
            )
    return (
        Channels(_mne_private.make_info(**info), metadata["ch_names"], sensors),
        ReciprocalFields(head, sensors, arrays["solutions"], arrays["means"]),
        SolveReport(**{**report, "history": tuple(report["history"])}),
        _head(metadata, arrays, "given_") if "given_vertices_0" in arrays else head,
    )


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": value.tolist(), "dtype": value.dtype.name}
    return value.item()  # a NumPy scalar


def _from_json(entry: dict[str, Any]) -> Any:
    return np.array(entry["array"], entry["dtype"]) if "array" in entry else entry


def _checksum(metadata: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(metadata.encode())
    for name, array in sorted(arrays.items()):
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.reshape(-1).data)
    return digest.hexdigest()
