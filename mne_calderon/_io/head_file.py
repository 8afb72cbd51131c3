"""The head file, which holds any head exactly."""

from os import PathLike
from pathlib import Path

from .._geometry.errors import HeadModelError
from .._geometry.head import Head
from .archive import Archive
from .head_arrays import head_arrays, head_metadata, stored_head

HEAD_FILE = Archive("head", 2, "write_head_model")  # version 1 is -bem.fif


def write_head_file(fname: str | PathLike, head: Head, overwrite: bool) -> None:
    """Write a head, whole or not at all."""
    HEAD_FILE.write(fname, head_metadata(head), head_arrays(head), overwrite)


def read_head_file(path: Path) -> Head:
    """Read a head. It was checked before it was written, and has a checksum."""
    try:
        return HEAD_FILE.read(path, stored_head)[0]
    except ValueError as error:
        raise HeadModelError(str(error)) from error
