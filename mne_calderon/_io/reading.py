"""What all readers share: finding the file, and saying why it cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType

import numpy as np

from .._geometry.errors import HeadModelError
from .._geometry.limits import MAX_TRIANGLES, MAX_VERTICES

Mesh = tuple[np.ndarray, np.ndarray]

_MAX_BYTES = 500_000_000  # twice an ASCII STL file of the most triangles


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
    """Blame the file for whatever a library raises while parsing it."""
    try:
        with np.errstate(all="ignore"):  # NaN is refused later, with its place
            yield
    except (UnreadableError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise UnreadableError(
            f"it is damaged, or is not {kind} ({type(error).__name__}: {error}). Copy "
            "or export it again."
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


def not_triangles(where: str) -> UnreadableError:
    """Return the error for other polygons, which can be split in more than one way."""
    return UnreadableError(
        f"{where} has a face that is not a triangle. Export the surface triangulated."
    )


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is small enough to be a mesh."""
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise UnreadableError(
            f"it has {size:,} bytes, and the limit is {_MAX_BYTES:,}. Decimate it."
        )
    return path.read_bytes()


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


def import_meshio() -> ModuleType:
    """Return the optional library that reads PLY and VTK."""
    try:
        import meshio
    except ImportError as error:
        raise ImportError(
            "Reading PLY and VTK files needs meshio: pip install meshio."
        ) from error
    return meshio
