"""What mesh readers share: limits, lines, numbers, and declared frames and units."""

import gzip
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .._geometry.compartments import MAX_TRIANGLES, MAX_VERTICES
from .._io.reading import UnreadableError, parsing, truncated
from .._runtime.messages import warn

_MAX_BYTES = 500_000_000  # twice an ASCII STL file of the most triangles
_GZIP_MAGIC = b"\x1f\x8b\x08"

_QUOTED_OR_COMMENT = re.compile(r'("[^"]*")|#.*')
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_LONGEST_QUOTE = 60

_AXES = "[RL][AP][SI]|[RL][SI][AP]|IJK"
_SPACE = re.compile(rf"(?i)(?<![a-z])SPACE[ \t=:]+({_AXES})(?![a-z])")
_LENGTH = r"([cm]?m|(?:centi|milli)?met(?:er|re)s?)"
_UNIT = re.compile(rf"(?i)\bunits?[ \t=:]+{_LENGTH}\b|\b{_LENGTH} as units\b")
_UNIT_OF_PREFIX = {"cm": "cm", "ce": "cm", "mm": "mm", "mi": "mm"}


class Mesh(NamedTuple):
    """A surface as its file has it."""

    vertices: np.ndarray
    triangles: np.ndarray
    remarks: str = ""  # the file's title and comments, which may name a frame or a unit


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


class Line(NamedTuple):
    """A line that is not blank, without its comment."""

    number: int  # in the file, from 1
    text: str

    @property
    def words(self) -> list[str]:
        """The parts between white space."""
        return self.text.split()

    def unexpected(self, wanted: str) -> UnreadableError:
        """Return the error for a line that does not hold what it should."""
        return UnreadableError(
            f"line {self.number} should hold {wanted}, but reads "
            f"{self.text[:_LONGEST_QUOTE]!r}. Correct it, or export the file again."
        )


def split_lines(text: str) -> list[Line]:
    """Return the lines that hold more than a comment, which starts with ``#``."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            line = _QUOTED_OR_COMMENT.sub(r"\1", line)
        if line := line.strip():
            lines.append(Line(number, line))
    return lines


def comments(text: str) -> str:
    """Return what `split_lines` leaves out."""
    return "\n".join(re.findall("#.*", text))


def take(lines: Sequence[Line], start: int, count: int, what: str) -> Sequence[Line]:
    """Return a run of lines that the file must have."""
    if start + count > len(lines):
        raise truncated(f"it ends before the end of its {what}")
    return lines[start : start + count]


def check_ended(lines: Sequence[Line], n_read: int) -> None:
    """Refuse lines beyond those that the file's counts account for."""
    if len(lines) > n_read:
        raise lines[n_read].unexpected("nothing, by the counts above it")


def to_count(word: str, line: Line, what: str) -> int:
    """Return the whole number that a word of a line spells."""
    if not re.fullmatch(r"[0-9]{1,18}", word):
        raise line.unexpected(what)
    return int(word)


def to_number(word: str, line: Line) -> float:
    """Return the number that a word of a line spells."""
    try:
        return float(word)
    except ValueError:
        if _DECIMAL_COMMA.fullmatch(word):
            raise UnreadableError(
                f"line {line.number} has a decimal comma, in {word!r}. Save the file "
                "with decimal points and no thousands separators."
            ) from None
        raise line.unexpected("numbers separated by spaces") from None


def to_table(lines: Sequence[Line], width: int, skip: int = 0) -> np.ndarray:
    """Return lines of ``width`` numbers, after ``skip`` words each, as an array."""
    table = np.empty((len(lines), width))
    for row, line in zip(table, lines, strict=True):
        numbers = [to_number(word, line) for word in line.words[skip:]]
        if len(numbers) != width:
            raise line.unexpected(f"{width} numbers")
        row[:] = numbers
    return table


def to_numbers(lines: Sequence[Line]) -> np.ndarray:
    """Return all the numbers on some lines, however many each has."""
    numbers = (to_number(word, line) for line in lines for word in line.words)
    return np.fromiter(numbers, float)


def vertices_in_ras(mesh: Mesh, path: Path) -> np.ndarray:
    """Return the vertices, turned if the file is marked as 3D Slicer marks LPS."""
    declared = _SPACE.search(mesh.remarks)
    if declared is None:
        return mesh.vertices
    space = declared[1].upper()
    if space not in ("RAS", "LPS"):
        warn_of_frame(path, space)
        return mesh.vertices
    action = "Converted from LPS to RAS" if space == "LPS" else "Read as RAS"
    logger.info(
        f"{action}: {path.name}, which is marked SPACE={space}. Its origin is kept; in "
        "3D Slicer that is the scanner's, which need not be FreeSurfer's."
    )
    if space == "RAS":
        return mesh.vertices
    # Half a turn about z, so that the triangles face as they did.
    return mesh.vertices * np.array([-1.0, -1.0, 1.0])


def warn_of_frame(path: Path, frame: str) -> None:
    """Say that a file is in a frame from which it is not converted."""
    warn(
        f"{path} is marked as being in {frame} coordinates, and is read as it is. "
        "Check its alignment with the sources, which are in FreeSurfer's surface "
        "coordinates."
    )


def check_declared_unit(mesh: Mesh, path: Path, unit: str) -> None:
    """Warn if a comment names another unit; editors write one without knowing it."""
    if found := _UNIT.search(mesh.remarks):
        declared = _UNIT_OF_PREFIX.get((found[1] or found[2])[:2].lower(), "m")
        if declared != unit:
            warn(
                f"{path} says {found[0]!r}, but is read in {unit}. If the file is "
                f'right, pass unit="{declared}".'
            )
