"""A CSV or TSV table with a row for each job, however a spreadsheet saved it."""

import csv
import difflib
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mne.utils import logger, warn

from .._io.reading import UnreadableError
from .._io.text import decode
from .._messages import listed
from .options import OPTIONS, REQUIRED, Job, read_options

_COLUMNS = (*OPTIONS, "subject")
_NEGATED = {"no_meg": "meg", "no_eeg": "eeg"}  # flags, whose columns say yes or no
_NOT_GIVEN = ("n/a", "na")  # as BIDS and R write an empty cell
_DELIMITERS = "\t;,|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MAX_BYTES = 20_000_000

Lines = Iterator[tuple[int, list[str]]]


class Row(NamedTuple):
    """A job, or why its row does not make one."""

    line: int  # in the file, from 1
    subject: str
    job: Job | None
    fault: str = ""


def read_table(path: Path) -> list[Row]:
    """Return the rows. A fault in one of them is kept with it, and not raised."""
    if not path.is_file():
        raise FileNotFoundError(f"The table {path} is not a file. Correct the path.")
    try:
        header, lines = _find_header(_text_of(path))
        columns = _columns(header)
        rows = [
            _row(number, cells, columns, path.parent)
            for number, cells in lines
            if any(cells) and not _is_remark(cells) and _keys(cells) != _keys(header)
        ]
        if not rows:
            raise UnreadableError(
                "it has no rows below its header. Add one for each job."
            )
    except UnreadableError as error:
        raise ValueError(f"Cannot read the table {path}: {error}") from None
    return list(_with_distinct_outputs(rows))


def _text_of(path: Path) -> str:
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


def _split(text: str, delimiter: str) -> Lines:
    """Yield each record's first line and cells, ending with an empty record."""
    stream = io.StringIO(text + "\n\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    number = next_number = 1
    with suppress(csv.Error):  # a cell of many kilobytes
        for cells in reader:
            number, next_number = next_number, reader.line_num + 1
            yield number, [cell.strip() for cell in cells]
        if not cells:  # an open quotation mark would have swallowed the empty one
            return
    raise UnreadableError(f"a quotation mark is open from line {number} on. Close it.")


def _keys(cells: list[str]) -> list[str]:
    """Spell headers as options: "Ignore ref" and "--ignore-ref" are ignore_ref."""
    plain = (unicodedata.normalize("NFKC", cell).casefold() for cell in cells)
    return ["_".join(re.findall(r"[^\W_]+", cell)) for cell in plain]


def _find_header(text: str) -> tuple[list[str], Lines]:
    """Find the first line, and the delimiter, that give the required columns."""
    missing = list(REQUIRED)
    for delimiter in _DELIMITERS:
        lines = _split(text, delimiter)
        with suppress(UnreadableError):  # a wrong delimiter unpairs quotation marks
            for _, cells in lines:
                absent = [name for name in REQUIRED if name not in _keys(cells)]
                if not absent:
                    return cells, lines
                missing = min(missing, absent, key=len)
    raise UnreadableError(
        f"its header lacks the column(s) {listed(missing)}. One line must name "
        f"{listed(REQUIRED)}, separated by commas, semicolons or tabs."
    )


def _columns(header: list[str]) -> list[str]:
    """Return the key of each column, refusing those that seem meant as options."""
    columns = _keys(header)
    for title, key in zip(header, columns, strict=True):
        if key in _COLUMNS:
            if columns.count(key) > 1:
                raise UnreadableError(f"it has two columns {key}. Delete one.")
        elif key in _NEGATED:
            raise UnreadableError(
                f"it has a column {title!r}. Name it {_NEGATED[key]}, and write no in "
                "the rows that leave those channels out."
            )
        elif meant := _option_like(key):
            raise UnreadableError(
                f"its column {title!r} is not an option, but resembles {meant}. Name "
                f"it {meant} or, if it is a note of yours, something less alike."
            )
        elif key:
            logger.info(f"The column {title!r} is not an option, and is ignored")
    return columns


def _option_like(key: str) -> str | None:
    optional = [name for name in OPTIONS if name not in REQUIRED]
    alike = difflib.get_close_matches(key, optional, cutoff=0.8)
    alike += [name for name in optional if len(name) > 4 and name in key]
    alike += [name for name in ("tol",) if key.startswith(name)]
    return alike[0] if alike else None


def _is_remark(cells: list[str]) -> bool:
    """Tell a comment from a job whose subject is called "#1"."""
    return cells[0].startswith("#") and (
        cells[0][1:2] in ("", " ") or sum(map(bool, cells)) < len(REQUIRED)
    )


def _row(number: int, cells: list[str], columns: list[str], folder: Path) -> Row:
    given = {key: cell for key, cell in zip(columns, cells, strict=False) if cell}
    subject = given.get("subject", "")
    texts = {
        key: cell
        for key, cell in given.items()
        if key in OPTIONS and cell.lower() not in _NOT_GIVEN
    }
    last_named = max(k for k, key in enumerate(columns) if key)
    try:
        if any(cells[last_named + 1 :]):
            raise ValueError(
                "The row has more cells than the header. Put quotation marks around a "
                "cell that holds the delimiter, as a decimal comma may."
            )
        if empty := [name for name in REQUIRED if name not in texts]:
            raise ValueError(f"The row has nothing under {listed(empty)}. Fill it in.")
        return Row(number, subject, Job(**read_options(texts, folder)))
    except ValueError as error:
        return Row(number, subject, None, str(error))


def _with_distinct_outputs(rows: list[Row]) -> Iterator[Row]:
    writers: dict[str, int] = {}
    for row in rows:
        if row.job:
            first = writers.setdefault(os.path.realpath(row.job.out), row.line)
            if first != row.line:
                fault = f"Line {first} writes {row.job.out} too. Give each row its own."
                row = row._replace(job=None, fault=fault)
        yield row
