"""A safe writer of forward solutions, and checks of its file before a long solve."""

from os import PathLike
from pathlib import Path

import mne

from .._io.archive import write_hdf5
from .._io.writing import atomic_write, check_output
from .._sensors.channels import intracranial_names

_FORWARD_ENDINGS = tuple(
    f"{joint}fwd.{extension}" for joint in "-_" for extension in ("fif", "fif.gz", "h5")
)
_FIF_GAIN_BYTES = 1.9e9  # of the 2 ** 31 in a file; the source space needs some too


def check_forward_output(fname: str | PathLike, *, overwrite: bool) -> None:
    """Refuse a path at which no forward solution could be written."""
    _check_format(Path(fname).name)
    check_output(fname, overwrite=overwrite)


def _check_format(name: str) -> None:
    if not name.endswith(_FORWARD_ENDINGS):
        raise ValueError(
            f"The name of a forward solution ends in -fwd.fif or -fwd.h5, got {name}."
        )


def check_forward_name(fname: str | PathLike, info: mne.Info, n_sources: int) -> None:
    """Refuse a file name whose format could not hold this forward solution."""
    name = Path(fname).name
    _check_format(name)
    if name.endswith(".h5"):
        return
    if intracranial_names(info):
        raise ValueError(
            f"{name} would lose the intracranial channels, which FIF cannot hold. "
            "Use a name that ends in -fwd.h5."
        )
    if (size := 12 * n_sources * len(info["ch_names"])) > _FIF_GAIN_BYTES:
        raise ValueError(
            f"{name} would take {size / 1e9:.1f} GB, and a FIF file holds at most "
            "2 GB. Use a name that ends in -fwd.h5."
        )


def write_forward_solution(
    fname: str | PathLike, fwd: mne.Forward, *, overwrite: bool = False
) -> None:
    """Write a forward solution whole or not at all, for `mne.read_forward_solution`.

    Unlike MNE's writer, this refuses FIF for intracranial channels and beyond 2 GB.

    Parameters
    ----------
    fname : path-like
        The file, ending in ``-fwd.fif``, ``-fwd.fif.gz`` or ``-fwd.h5``.
    fwd : mne.Forward
        The forward solution.
    overwrite : bool
        Whether to replace a file that exists.
    """
    check_forward_name(fname, fwd["info"], fwd["nsource"])
    with atomic_write(fname, overwrite=overwrite) as draft:
        if draft.suffix == ".h5":  # as MNE writes it
            write_hdf5(draft, dict(fwd=fwd), "h5io")
        else:
            mne.write_forward_solution(draft, fwd)
