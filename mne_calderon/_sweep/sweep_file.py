"""The sweep file; doc/file_formats.rst is its specification."""

from functools import partial
from os import PathLike
from typing import Any

from .._api.transfer_file import Solved, shared_parts, stored_solve
from .._io.archive import Archive, Arrays
from .ranges import Ranges
from .series import Series, SweptFields

SWEEP_FILE = Archive("sweep", 1, "make_sweep and Sweep.save")


def write_sweep_file(
    fname: str | PathLike, solved: Solved[SweptFields], overwrite: bool
) -> None:
    """Write a sweep, whole or not at all."""
    fields = solved.fields
    metadata, arrays = shared_parts(solved)
    metadata.update(
        keys=fields.ranges.keys,
        compartments=fields.ranges.compartments,
        n_series=len(fields.series),
    )
    arrays.update(limits=fields.ranges.limits, nodes=fields.series[0].nodes)
    for s, series in enumerate(fields.series):
        arrays[f"degrees_{s}"], arrays[f"means_{s}"] = series.degrees, series.means
        for t, term in enumerate(series.solutions):
            arrays[f"solutions_{s}_{t}"] = term
    SWEEP_FILE.write(fname, metadata, arrays, overwrite)


def read_sweep_file(fname: str | PathLike) -> Solved[SweptFields]:
    """Read a sweep, and check that none is damaged."""
    return SWEEP_FILE.read(fname, _contents)[0]


def _contents(metadata: dict[str, Any], arrays: Arrays) -> Solved[SweptFields]:
    ranges = Ranges(
        tuple(metadata["keys"]), tuple(metadata["compartments"]), arrays["limits"]
    )
    series = []
    for s in range(metadata["n_series"]):
        degrees = arrays[f"degrees_{s}"]
        terms = [arrays[f"solutions_{s}_{t}"] for t in range(len(degrees))]
        series.append(Series(arrays["nodes"], degrees, terms, arrays[f"means_{s}"]))
    return stored_solve(
        metadata, arrays, partial(SweptFields, ranges=ranges, series=series)
    )
