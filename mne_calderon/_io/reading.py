"""What all readers share: finding the file, and saying why it cannot be read."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._geometry.errors import HeadModelError
from .._geometry.limits import MAX_TRIANGLES, MAX_VERTICES

_MAX_BYTES = 500_000_000  # twice an ASCII STL file of the most triangles
_GZIP_MAGIC = b"\x1f\x8b\x08"


class Mesh(NamedTuple):
    """A surface as its file has it."""

    vertices: np.ndarray
    triangles: np.ndarray
    remarks: str = ""  # the file's title and comments, which may name a frame or a unit


class UnreadableError(Exception):
    """The cause and the remedy, to which `reading` adds the file's name."""


@contextmanager
def reading(fname: str | PathLike) -> Iterator[Path]:
    """Yield the path of a file that exists, and name it in any `UnreadableError`."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.is_file():
        raise FileNotFoundError(f"The file {path} does not exist.")
    try:
        if path.stat().st_size == 0:
            raise truncated("it is empty")
        yield path
    except UnreadableError as error:
        raise HeadModelError(f"Cannot read {path}: {error}") from error.__cause__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Explain whatever a library raises, which need not be the file's fault."""
    try:
        with np.errstate(all="ignore"):  # NaN is refused later, with its place
            yield
    except (UnreadableError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise UnreadableError(
            f"it is truncated, is not {kind}, or has a feature that is not supported "
            f"({type(error).__name__}: {error}). Copy it again, or export it with "
            "other options."
        ) from error


def truncated(evidence: str) -> UnreadableError:
    """Return the error for a file that ends too soon."""
    return UnreadableError(
        f"{evidence}, so it seems to be truncated. Copy or export it again."
    )


def foreign(kind: str, evidence: str) -> UnreadableError:
    """Return the error for a file that is not in the format that its name suggests."""
    return UnreadableError(
        f"it is not {kind}: {evidence}. Check that it is the right file, and that its "
        "extension matches its format."
    )


def inconsistent(evidence: str) -> UnreadableError:
    """Return the error for a file that contradicts itself or its format."""
    return UnreadableError(f"{evidence}. Copy or export it again.")


def not_triangles(where: str) -> UnreadableError:
    """Return the error for other polygons, which can be split in more than one way."""
    return UnreadableError(
        f"{where} has a face that is not a triangle. Export the surface triangulated."
    )


def no_faces() -> UnreadableError:
    """Return the error for a cloud of points, or a file cut off after its points."""
    return UnreadableError(
        "it has no faces, so it is not a surface or is truncated. Export it again as a "
        "mesh of triangles."
    )


def unsupported(feature: str, remedy: str) -> UnreadableError:
    """Return the error for a valid file that needs more than the reader can do."""
    return UnreadableError(f"it has {feature}, which is not supported. {remedy}")


def is_gzipped(path: Path) -> bool:
    """Tell by the content, since browsers unpack files without renaming them."""
    with open(path, "rb") as file:
        return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC


def read_bytes(path: Path) -> bytes:
    """Return the unpacked content of a file that is small enough to be a mesh."""
    check_size(path.stat().st_size)
    if not is_gzipped(path):
        return path.read_bytes()
    content = bytearray()
    with parsing("a gzip file"), gzip.open(path) as file:
        while chunk := file.read(2**20):
            content += chunk
            check_size(len(content))
    return bytes(content)


def check_size(n_bytes: int) -> None:
    """Refuse more data than any mesh within the limits has."""
    if n_bytes > _MAX_BYTES:
        raise UnreadableError(
            f"it holds more than the limit of {_MAX_BYTES:,} bytes. Decimate it."
        )


def binary_values(
    content: bytes, start: int, dtype: np.dtype | str, count: int, what: str
) -> np.ndarray:
    """Return values that the file must have, from the byte ``start`` on."""
    if count < 0:
        raise inconsistent(f"it claims {count} values for its {what}")
    if start + count * np.dtype(dtype).itemsize > len(content):
        raise truncated(f"it ends before the end of its {what}")
    return np.frombuffer(content, dtype, count, start)


def check_counts(n_vertices: int = 0, n_triangles: int = 0) -> None:
    """Refuse the counts in a header before anything is allocated for them."""
    for count, what, limit in (
        (n_vertices, "vertices", MAX_VERTICES),
        (n_triangles, "triangles", MAX_TRIANGLES),
    ):
        if not 0 <= count <= limit:
            raise UnreadableError(
                f"it claims {count:,} {what}, and the limit is {limit:,}. Decimate the "
                "mesh or, if the count is wrong, export it again."
            )
