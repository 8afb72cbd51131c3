"""The sweep file; doc/file_formats.rst is its specification."""

from os import PathLike
from typing import Any, NamedTuple

from .._fields.swept_fields import Ranges, Series, SweptFields
from .._geometry.head import Head
from .._mne.channels import Channels
from .._system.report import SolveReport
from .archive import Archive, Arrays
from .job_arrays import Job, job_parts, stored_job

SWEEP_FILE = Archive("sweep", 1, "make_sweep and Sweep.save")


class SweepContents(NamedTuple):
    """All that a sweep holds."""

    channels: Channels
    fields: SweptFields
    report: SolveReport
    given: Head  # before refinement: the head that chooses the sources
    keys: tuple[int | str, ...]  # the compartments, as the user named them


def write_sweep_file(
    fname: str | PathLike, contents: SweepContents, overwrite: bool
) -> None:
    """Write a sweep, whole or not at all."""
    channels, fields, report, given, keys = contents
    metadata, arrays = job_parts(Job(channels, fields.head, report, given))
    metadata.update(
        keys=keys, compartments=fields.ranges.compartments, n_series=len(fields.series)
    )
    arrays.update(limits=fields.ranges.limits, nodes=fields.series[0].nodes)
    for s, series in enumerate(fields.series):
        arrays[f"degrees_{s}"], arrays[f"means_{s}"] = series.degrees, series.means
        for t, term in enumerate(series.solutions):
            arrays[f"solutions_{s}_{t}"] = term
    SWEEP_FILE.write(fname, metadata, arrays, overwrite)


def read_sweep_file(fname: str | PathLike) -> SweepContents:
    """Read a sweep, and check that none is damaged."""
    return SWEEP_FILE.read(fname, _contents)[0]


def _contents(metadata: dict[str, Any], arrays: Arrays) -> SweepContents:
    channels, head, report, given = stored_job(metadata, arrays)
    ranges = Ranges(tuple(metadata["compartments"]), arrays["limits"])
    series = []
    for s in range(metadata["n_series"]):
        degrees = arrays[f"degrees_{s}"]
        terms = [arrays[f"solutions_{s}_{t}"] for t in range(len(degrees))]
        series.append(Series(arrays["nodes"], degrees, terms, arrays[f"means_{s}"]))
    fields = SweptFields(head, channels.sensors, ranges, series)
    return SweepContents(channels, fields, report, given, tuple(metadata["keys"]))
