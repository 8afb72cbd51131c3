"""From a CSV or TSV file, however a spreadsheet saved it, to lines of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from mne.utils import warn

from .._io.reading import UnreadableError
from .._io.text import decode

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MAX_BYTES = 20_000_000


class Line(NamedTuple):
    """A record of the table, which a cell in quotation marks may carry over lines."""

    number: int  # of its start in the file, from 1
    cells: list[str]
    text: str  # as it was typed
    delimiter: str

    @property
    def start(self) -> str:
        """The first cell that is not empty."""
        return next(filter(None, self.cells), "")

    @property
    def names_files(self) -> bool:
        """Whether it has the looks of a job."""
        return _names_files(self.text, self.delimiter)


def text_of(path: Path) -> str:
    """Return a table's text, without the characters that nobody sees in it."""
    if path.stat().st_size > _MAX_BYTES:
        raise UnreadableError("it is over 20 MB. Check that it is the right file.")
    content = path.read_bytes()
    try:
        text = decode(content)
    except UnreadableError:
        raise UnreadableError("it is not text. Export it as CSV or TSV.") from None
    if b"\0" not in content and "\ufffd" in content.decode(errors="replace"):
        warn(
            f"{path.name} is not in UTF-8, and is read as Windows-1252. If accents in "
            'its names come out wrong, save it as "CSV UTF-8".'
        )
    return text.translate(_INVISIBLE)


def split_table(text: str, delimiter: str) -> Iterator[Line]:
    """Yield the records that are not empty."""
    typed = io.StringIO(text + "\n\n").readlines()
    remaining = iter(typed)
    start = 0
    for first in remaining:
        # A quotation mark in a comment must not swallow the rows below it.
        is_comment = first.lstrip().startswith("#")
        source = [first] if is_comment else chain([first], remaining)
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = [cell.strip() for cell in next(reader)]
        except csv.Error:  # a cell of many kilobytes
            raise _open_quotation(start + 1) from None
        end = start + reader.line_num
        if any(cells):
            below = (cell.partition("\n")[2] for cell in cells)
            if end == len(typed) or any(_names_files(s, delimiter) for s in below):
                raise _open_quotation(start + 1)
            yield Line(start + 1, cells, "".join(typed[start:end]), delimiter)
        start = end


def _names_files(text: str, delimiter: str) -> bool:
    parts = text.lower().split(delimiter)
    return sum(bool(re.search(r"\.(fif|h5)", part)) for part in parts) >= 3


def _open_quotation(number: int) -> UnreadableError:
    return UnreadableError(f"a quotation mark is open from line {number} on. Close it.")
