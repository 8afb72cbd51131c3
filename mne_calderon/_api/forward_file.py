"""A safe writer of forward solutions, and checks of its file before a long solve."""

import io
from os import PathLike
from pathlib import Path

import h5io
import h5py
import mne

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
    A grid takes over 100 MB in ``-fwd.fif``, since its interpolator has a row for each
    voxel of the MRI. The other two formats compress that to under a tenth.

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
        if draft.suffix == ".h5":
            _write_hdf5(draft, fwd)
        else:
            mne.write_forward_solution(draft, fwd)


def _write_hdf5(path: Path, fwd: mne.Forward) -> None:
    """Write what MNE does, through memory, since HDF5 can crash on a full disk."""
    buffer = io.BytesIO()
    with h5py.File(io.BytesIO(), "w") as plain, h5py.File(buffer, "w") as packed:
        h5io.write_hdf5(plain, dict(fwd=fwd))
        _copy_packed(plain, packed)
    path.write_bytes(buffer.getbuffer())


def _copy_packed(source: h5py.Group, target: h5py.Group) -> None:
    """Compress a grid's interpolator, which has a row for each voxel of the MRI."""
    target.attrs.update(source.attrs)
    for name, item in source.items():
        if isinstance(item, h5py.Group):
            _copy_packed(item, target.create_group(name))
        elif source.name.endswith("interpolator") and item.size:
            own = target.create_dataset(name, data=item, compression=4, shuffle=True)
            own.attrs.update(item.attrs)
        else:
            source.copy(item, target)
