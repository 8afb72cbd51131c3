"""What a solve leaves, and its file; doc/file_formats.rst is the specification."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from os import PathLike
from typing import Any, Generic, TypeVar

import mne
import numpy as np
from scipy import sparse

from .. import __version__
from .._fields.coils import Coils
from .._fields.electrodes import Electrodes
from .._fields.helmet_basis import HelmetBasis
from .._fields.leadfield import ReciprocalFields
from .._fields.sensor_array import SensorArray
from .._geometry.head import Head, compartment_name
from .._io.archive import Archive, Arrays
from .._io.head_file import head_arrays, head_metadata, stored_head
from .._mne import private
from .._runtime.messages import warn
from .._sensors.alignment import Alignment
from .._sensors.channels import Channels
from .._sensors.frames import in_head_frame, is_identity, is_mirrored
from .._sensors.movement import HeadPositions, Movement
from .._sensors.origin import SensorOrigin
from .._sensors.references import without_cathode
from .._system.checked_solve import SolveReport

_TRANSFORMS = "dev_head_t", "mri_head_t"
TRANSFER_FILE = Archive("transfer", 2, "make_transfer and Transfer.save")

Fields = TypeVar("Fields")


@dataclass(frozen=True, eq=False)
class Solved(Generic[Fields]):
    """All that a transfer or a sweep holds."""

    channels: Channels
    fields: Fields
    report: SolveReport
    given: Head  # before refinement: the head that chooses the sources
    warnings: tuple[str, ...] = ()  # about the sensors and the solve, for a report
    version: str = __version__  # that solved it; empty if its file does not say
    basis: HelmetBasis | None = None  # for each position of the channels' movement

    @property
    def command_line(self) -> str:
        """What a Forward records of its making, in the one entry that FIF keeps."""
        head = self.given
        names = (compartment_name(head, k) for k in range(len(head.conductivity)))
        sigma = json.dumps(dict(zip(names, head.conductivity, strict=True)))
        return (
            f"mne_calderon.make_forward_solution; version {self.version or 'unknown'}; "
            f"conductivity in S/m: {sigma}"
        )


def shared_parts(solved: Solved) -> tuple[dict[str, Any], Arrays]:
    """Return the metadata and the arrays of all but the solutions."""
    channels, head, given = solved.channels, solved.fields.head, solved.given
    sensors = channels.sensors
    metadata = dict(
        ch_names=channels.names,
        info={k: v for k, v in channels.info.items() if k not in ("ch_names", "nchan")},
        report=asdict(solved.report),
        solve_warnings=solved.warnings,
        alignment=channels.alignment and channels.alignment._asdict(),
        sensor_origin=channels.origin and channels.origin._asdict(),
        software_version=solved.version,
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
    if movement := channels.movement:
        arrays.update(_named("helmet_", movement.helmet._asdict()))
        arrays.update(_named("position_", movement.positions._asdict()))
    if solved.basis:
        arrays.update(_named("basis_", vars(solved.basis)))
    arrays.update(head_arrays(head))
    if given.mesh is not head.mesh:
        arrays.update(head_arrays(given, "given_"))
    return metadata, arrays


def _named(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _part(prefix: str, arrays: Arrays) -> Arrays:
    names = [name for name in arrays if name.startswith(prefix)]
    return {name.removeprefix(prefix): arrays[name] for name in names}


def stored_solve(
    metadata: dict[str, Any],
    arrays: Arrays,
    fields_of: Callable[[Head, SensorArray], Fields],
) -> Solved[Fields]:
    """Put `shared_parts` together again."""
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
    elif report["method"] == "calderon":  # the iterative method's name in older files
        report["method"] = "iterative"
    for key in _TRANSFORMS:
        if info[key] is not None:
            info[key] = mne.Transform(
                info[key]["from"], info[key]["to"], info[key]["trans"]
            )
    sensors = SensorArray(coils, electrodes, mixing)
    alignment = Alignment(**own) if (own := metadata.get("alignment")) else None
    origin = SensorOrigin(**own) if (own := metadata.get("sensor_origin")) else None
    names, movement = metadata["ch_names"], None
    if helmet := _part("helmet_", arrays):
        movement = Movement(
            Coils(**helmet), HeadPositions(**_part("position_", arrays))
        )
    return Solved(
        Channels(
            private.make_info(**info), names, sensors, alignment, origin, movement
        ),
        fields_of(head, sensors),
        SolveReport(**{**report, "history": tuple(report["history"])}),
        given,
        tuple(metadata.get("solve_warnings", ())),
        metadata.get("software_version", ""),
        HelmetBasis(**basis) if (basis := _part("basis_", arrays)) else None,
    )


def write_transfer_file(
    fname: str | PathLike, solved: Solved[ReciprocalFields], overwrite: bool
) -> None:
    """Write a transfer, whole or not at all."""
    metadata, arrays = shared_parts(solved)
    arrays.update(solutions=solved.fields.solutions, means=solved.fields.means)
    TRANSFER_FILE.write(fname, metadata, arrays, overwrite)


def read_transfer_file(fname: str | PathLike) -> Solved[ReciprocalFields]:
    """Read a transfer, and check that none is damaged."""

    def build(metadata: dict[str, Any], arrays: Arrays) -> Solved[ReciprocalFields]:
        fields_of = partial(
            ReciprocalFields, solutions=arrays["solutions"], means=arrays["means"]
        )
        return stored_solve(metadata, arrays, fields_of)

    solved, version = TRANSFER_FILE.read(fname, build)
    if version == 1:
        _warn_of_wrong_rows(fname, solved.channels.info)
    return solved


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
