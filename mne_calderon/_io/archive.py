"""Our own HDF5 files: versioned and checksummed metadata and arrays, with no pickle."""

import hashlib
import io
import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5io
import h5py
import numpy as np

from .writing import atomic_write

Content = TypeVar("Content")
Arrays = dict[str, np.ndarray]


def write_hdf5(path: Path, content: Any, title: str, **options: Any) -> None:
    """Write through memory: HDF5 can crash if the disk fills up under it."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        h5io.write_hdf5(file, content, title=title, **options)
    path.write_bytes(buffer.getbuffer())


class Archive(NamedTuple):
    """One kind of file; doc/file_formats.rst is the specification."""

    kind: str
    version: int
    remedy: str  # for a damaged file

    @property
    def title(self) -> str:
        """The name of the file's one group."""
        return f"mne_calderon_{self.kind}"

    def is_kind_of(self, path: Path) -> bool:
        """Tell whether a file is meant to be of this kind."""
        try:
            with h5py.File(path, "r") as file:
                return self.title in file
        except Exception:  # h5py has no common class for a damaged file
            return False

    def write(
        self,
        fname: str | PathLike,
        metadata: dict[str, Any],
        arrays: Arrays,
        overwrite: bool,
    ) -> None:
        """Write a file whole or not at all."""
        if not Path(fname).name.endswith(".h5"):
            raise ValueError(
                f"The name of a {self.kind} file ends in .h5, got {fname}."
            )
        text = json.dumps(metadata, default=_to_json)
        content = dict(
            version=self.version,
            metadata=text,
            arrays=arrays,
            sha256=_checksum(text, arrays),
        )
        with atomic_write(fname, overwrite=overwrite) as draft:
            write_hdf5(draft, content, self.title, compression=0)

    def read(
        self, fname: str | PathLike, build: Callable[[dict[str, Any], Arrays], Content]
    ) -> tuple[Content, int]:
        """Return what ``build`` makes of an undamaged file, and the file's version."""
        path = Path(fname).expanduser()
        with path.open("rb"):  # for the usual errors of a missing or forbidden file
            pass
        try:
            content = h5io.read_hdf5(path, title=self.title)
            version = int(content["version"])
            if version <= self.version:
                text, arrays = content["metadata"], content["arrays"]
                if content["sha256"] != _checksum(text, arrays):
                    raise ValueError("its checksum does not match")
                return build(json.loads(text, object_hook=_from_json), arrays), version
        except MemoryError:
            raise
        except Exception as error:  # as above
            raise ValueError(
                f"{path} is damaged, or is not a {self.kind} file ({error}). "
                f"Copy it again, or make it anew with {self.remedy}."
            ) from error
        raise ValueError(
            f"{path} has format version {version}, and this mne_calderon reads up to "
            f"version {self.version}. Upgrade mne_calderon."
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
