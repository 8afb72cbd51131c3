"""A CSV or TSV table with a row for each job."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mne.utils import logger, warn

from .._io.reading import UnreadableError
from .._runtime.messages import listed
from .columns import judge_other_column, key_of
from .lines import Line, split_table, text_of
from .options import OPTIONS, REQUIRED, Job, make_job, missing_options, read_options
from .split_cells import check_not_split

_COLUMNS = (*OPTIONS, "subject")
_NOT_GIVEN = ("", "n/a", "na")  # as BIDS and R write an empty cell
_DELIMITERS = "\t;,|"
_OTHER_COMMENT_MARKS = ("%", "//")  # with which a path may start too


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
        text = text_of(path)
        header = _find_header(text)
        lines = list(_job_lines(text, header))
        if not lines:
            raise UnreadableError(
                "it has no rows below its header. Add one for each job."
            )
        columns = _columns(header, lines)
    except UnreadableError as error:
        raise ValueError(f"Cannot read the table {path}: {error}") from None
    rows = [_row(line, columns, lines, path.parent) for line in lines]
    return list(_with_distinct_outputs(rows))


def _keys(line: Line) -> list[str]:
    return [key_of(cell) for cell in line.cells]


def _missing_from(line: Line) -> list[str]:
    return missing_options(_keys(line))


def _find_header(text: str) -> Line:
    """Find the first line with the required columns: after a ``#`` if need be."""
    missing = list(REQUIRED)
    for delimiter in _DELIMITERS:
        headers = []
        with suppress(UnreadableError):  # a wrong delimiter unpairs quotation marks
            for line in split_table(text, delimiter):
                absent = _missing_from(line)
                missing = min(missing, absent, key=len)
                if not absent:
                    headers.append(line)
        if headers:
            plain = [line for line in headers if not line.start.startswith("#")]
            return plain[0] if plain else headers[-1]
    raise UnreadableError(
        f"its header lacks the column(s) {listed(missing)}. One line must name "
        f"{listed(REQUIRED)}, separated by commas, semicolons or tabs. The column like "
        "can stand for the first three."
    )


def _job_lines(text: str, header: Line) -> Iterator[Line]:
    """Yield the rows to run, and name those that look like jobs and are left out."""
    columns = _keys(header)
    marks = ("#",) if columns[0] in OPTIONS else ("#", *_OTHER_COMMENT_MARKS)
    for line in split_table(text, header.delimiter):
        if line.start.startswith(marks):
            _note_comment(line)
        elif line.number < header.number:
            if line.names_files:
                warn(f"Line {line.number} is above the header, and is not run.")
        elif _missing_from(line):
            yield line
        elif "|".join(_keys(line)).rstrip("|") != "|".join(columns).rstrip("|"):
            raise UnreadableError(
                f"line {line.number} is a second header, with other columns than line "
                f"{header.number}. Put the rows below it in a table of their own."
            )


def _note_comment(line: Line) -> None:
    if not line.names_files:
        return
    if line.start.lstrip("#%/")[:1].isspace():
        logger.info(f"Line {line.number} is commented out, and is not run")
    else:  # it may be a subject called "#1"
        warn(
            f"Line {line.number} starts with {line.start!r}, and is skipped as a "
            f"comment. To run it, remove the {line.start[0]}; to skip it without this "
            "warning, put a space after that."
        )


def _columns(header: Line, lines: list[Line]) -> list[str]:
    """Return the key of each column, refusing those that seem meant as options."""
    columns = _keys(header)
    for k, key in enumerate(columns):
        if key not in _COLUMNS:
            cells = [line.cells[k] for line in lines if k < len(line.cells)]
            given = [cell for cell in cells if cell.lower() not in _NOT_GIVEN]
            judge_other_column(header.cells[k], given)
        elif columns.count(key) > 1:
            raise UnreadableError(f"it has two columns {key}. Delete one.")
    return columns


def _row(line: Line, columns: list[str], lines: list[Line], folder: Path) -> Row:
    cells = dict(zip(columns, line.cells, strict=False))
    subject = cells.get("subject", "")
    texts = {
        key: cell
        for key, cell in cells.items()
        if key in OPTIONS and cell.lower() not in _NOT_GIVEN
    }
    try:
        check_not_split(line, columns, lines)
        if empty := missing_options(texts):
            empty = empty if set(empty) <= set(columns) else ["like"]
            raise ValueError(f"The row has nothing under {listed(empty)}. Fill it in.")
        return Row(line.number, subject, make_job(read_options(texts, folder)))
    except ValueError as error:
        return Row(line.number, subject, None, str(error))


def _with_distinct_outputs(rows: list[Row]) -> Iterator[Row]:
    writers: dict[str, int] = {}
    for row in rows:
        if row.job:
            target = os.path.normcase(os.path.realpath(row.job.out))
            first = writers.setdefault(target, row.line)
            if first != row.line:
                fault = f"Line {first} writes {row.job.out} too. Give each row its own."
                row = row._replace(job=None, fault=fault)
        yield row
