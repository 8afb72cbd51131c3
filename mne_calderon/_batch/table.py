"""A CSV or TSV table with a row for each job, however a spreadsheet saved it."""

import csv
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from mne.utils import logger

from .._io.reading import UnreadableError, decode
from .._job.options import (
    OPTIONS,
    REQUIRED,
    SUBJECT_OPTIONS,
    TEMPLATE,
    Job,
    make_job,
    missing_options,
    names_a_subject,
    options_beside,
    read_options,
)
from .._job.subjects import stem_of
from .._runtime.messages import listed, printable, warn

_NOT_GIVEN = ("", "n/a", "na")  # as BIDS and R write an empty cell
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MAX_BYTES = 20_000_000
_WITH_COMMAS = "conductivity", "mindist", "tol", "sources_in"
_ONE_VALUE = re.compile(r"([^.,]*\s)?[-+]?\d+,\d+([eE][-+]?\d+)?(\s[^.]*)?")
_FOLDER_NAME = re.compile(r"(?!fsaverage$)\w[\w .+-]{0,99}(?<![ .])")  # on any system
_PROSE = re.compile(r"|.*(note|comment|remark|description).*")  # or no name at all


class Row(NamedTuple):
    """A job, or why its row does not make one."""

    line: int  # in the file, from 1
    subject: str
    job: Job | None
    fault: str = ""
    recording: str = ""  # its name in a BIDS folder, where `line` only counts the rows

    @property
    def title(self) -> str:
        """What the log calls it."""
        name = self.subject or (self.job.out.name if self.job else "")
        text = self.recording or f"Line {self.line}{f' ({name})' if name else ''}"
        return printable(text)


class _Cells(NamedTuple):
    """A row as it was typed. A cell in quotation marks may carry it over lines."""

    line: int
    cells: list[str]
    text: str

    @property
    def keys(self) -> list[str]:
        return [_key_of(cell) for cell in self.cells]

    @property
    def start(self) -> str:
        return next(filter(None, self.cells))


def read_table(path: Path) -> list[Row]:
    """Return the rows. A fault in one of them is kept with it, and not raised."""
    if not path.is_file():
        raise FileNotFoundError(f"The table {path} is not a file. Correct the path.")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise UnreadableError("it is over 20 MB. Check that it is the right file.")
        try:
            text = decode(path.read_bytes(), path.name).translate(_INVISIBLE)
        except UnreadableError:
            raise UnreadableError("it is not text. Export it as CSV or TSV.") from None
        header, everything = _find_header(text)
        if not (typed := list(_jobs(header, everything))):
            raise UnreadableError("it has no rows below its header. Add one per job.")
        _check_columns(header, typed)
    except UnreadableError as error:
        raise ValueError(f"Cannot read the table {path}: {error}") from None
    rows = [_row(row, header.keys, typed, path) for row in typed]
    return _with_subject_names(list(_with_distinct_outputs(rows)))


def _key_of(title: str) -> str:
    """Spell a header as an option: "Ignore ref" and "--ignore-ref" are ignore_ref."""
    plain = unicodedata.normalize("NFKC", title).casefold()
    return "_".join(re.findall(r"[^\W_]+", plain))


def _split(text: str, delimiter: str) -> Iterator[_Cells]:
    """Yield the rows that are not empty."""
    lines = [f"{line}\n" for line in (text + "\n").split("\n")]
    remaining, start = iter(lines), 0
    for first in remaining:
        # A quotation mark in a comment must not swallow the rows below it.
        source = [first] if first.lstrip()[:1] == "#" else chain([first], remaining)
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        cells, end = ["?"], len(lines)
        with suppress(csv.Error):  # a cell of many kilobytes
            cells, end = [c.strip() for c in next(reader)], start + reader.line_num
        if any(cells):
            if end == len(lines) or any(_is_job(c.partition("\n")[2]) for c in cells):
                raise UnreadableError(
                    f"a quotation mark is open from line {start + 1} on. Close it."
                )
            yield _Cells(start + 1, cells, "".join(lines[start:end]))
        start = end


def _is_job(text: str) -> bool:
    """Tell three of MNE's files in cells, or an output beside any other file."""
    ends = re.findall(r"((?:fwd)?\.[a-z]\w+)(?:\.gz)?\"?\s*(?:[\t;,|]|$)", text.lower())
    has_output = any(end.startswith("fwd") for end in ends)
    n_of_mne = len(re.findall(r"\.(?:fif|h5)\S*?\s*(?:[\t;,|]|$)", text.lower()))
    return n_of_mne >= 3 or (has_output and len(ends) >= 2)


def _find_header(text: str) -> tuple[_Cells, list[_Cells]]:
    """Find the first line with the required columns, after a ``#`` if need be."""
    missing = list(REQUIRED)
    for delimiter in "\t;,|":
        headers = []
        with suppress(UnreadableError):  # a wrong delimiter unpairs quotation marks
            for row in _split(text, delimiter):
                missing = min(missing, absent := missing_options(row.keys), key=len)
                headers += [] if absent else [row]
        if headers:
            plain = [row for row in headers if not row.start.startswith("#")]
            return plain[0] if plain else headers[-1], list(_split(text, delimiter))
    raise UnreadableError(
        f"its header lacks the column(s) {listed(missing)}. One line must name "
        f"{listed(REQUIRED)}, separated by commas, semicolons or tabs. The column like "
        "can stand for the first three, and subject or t1 for trans, src and bem."
    )


def _jobs(header: _Cells, rows: list[_Cells]) -> Iterator[_Cells]:
    """Yield the rows to run, and name those that look like jobs and are left out."""
    # A path may start with the other two.
    marks = ("#",) if header.keys[0] in OPTIONS else ("#", "%", "//")
    for row in rows:
        if row.start.startswith(marks):
            if _is_job(row.text) and row.start.lstrip("#%/")[:1].isspace():
                logger.info(f"Line {row.line} is commented out, and is not run")
            elif _is_job(row.text):  # it may be a subject called "#1"
                warn(
                    f"Line {row.line} starts with {row.start!r}, and is skipped as a "
                    f"comment. To run it, remove the {row.start[0]}; to skip it "
                    "without this warning, put a space after that."
                )
        elif row.line < header.line:
            if _is_job(row.text):
                warn(f"Line {row.line} is above the header, and is not run.")
        elif missing_options(row.keys):
            yield row
        elif "|".join(row.keys).rstrip("|") != "|".join(header.keys).rstrip("|"):
            raise UnreadableError(
                f"line {row.line} is a second header, with other columns than line "
                f"{header.line}. Put the rows below it in a table of their own."
            )


def _check_columns(header: _Cells, rows: list[_Cells]) -> None:
    """Refuse an option that stands twice, and name the columns that are not read."""
    keys = header.keys
    has_subjects = any(names_a_subject(_given(row, keys)) for row in rows)
    known = {"subject", *OPTIONS, *(SUBJECT_OPTIONS if has_subjects else ())}
    known.update(*(options_beside(_given(row, keys).get("bem", "")) for row in rows))
    last_named = max(k for k, key in enumerate(keys) if key)
    ignored = []
    for k, key in enumerate(keys):
        if key in known:
            if keys.count(key) > 1:
                raise UnreadableError(f"it has two columns {key}. Delete one.")
        elif key in ("no_meg", "no_eeg"):  # as the command's flags are called
            raise UnreadableError(
                f"it has a column {header.cells[k]!r}. Name it {key[3:]}, and write no "
                "in the rows that leave those channels out."
            )
        elif any("".join(row.cells[k : k + 1]) for row in rows):
            if key and not _PROSE.fullmatch(key):
                ignored.append(repr(header.cells[k]))
            elif not key and 0 < k <= last_named:  # a first one numbers the rows
                ignored.append(f"column {k + 1}")
    if ignored:
        warn(
            f"These columns are not options, and are ignored: {', '.join(ignored)}. If "
            "one is meant as an option, name it as the flag of the forward command."
        )


def _given(row: _Cells, keys: list[str]) -> dict[str, str]:
    """Return the cells that may be options, and are not empty."""
    return {
        key: cell
        for key, cell in zip(keys, row.cells, strict=False)
        if key in OPTIONS | SUBJECT_OPTIONS and cell.lower() not in _NOT_GIVEN
    }


def _row(row: _Cells, keys: list[str], rows: list[_Cells], table: Path) -> Row:
    subject = dict(zip(keys, row.cells, strict=False)).get("subject", "")
    texts, places = _given(row, keys), {}
    try:
        _check_in_step(row, keys, rows)
        if names_a_subject(texts) or texts.get("bem", "").lower() == TEMPLATE:
            places = dict(home=table.parent, heads=table.parent / f"{table.stem}-heads")
        if not names_a_subject(texts):
            if "bem" in texts and re.fullmatch(r"0?[.,]0\d+", texts.get("skull", "")):
                raise ValueError("skull does not go with bem. Give it in conductivity.")
            known = options_beside(texts.get("bem", ""))
            texts = {key: text for key, text in texts.items() if key in known}
        if empty := missing_options(texts, texts.get("bem", "")):
            if not set(empty) <= set(keys):
                others = ["like"] if "bem" in keys else ["subject", "t1"]
                empty = [key for key in others if key in keys] or empty
            raise ValueError(f"The row has nothing under {listed(empty)}. Fill it in.")
        return Row(
            row.line, subject, make_job(read_options(texts, table.parent) | places)
        )
    except ValueError as error:
        return Row(row.line, subject, None, str(error))


def _check_in_step(row: _Cells, keys: list[str], rows: list[_Cells]) -> None:
    """Notice a cell that was cut in two, for want of quotation marks: 2,5 is not 2."""
    excess = len(row.cells) - len(keys)
    uneven = any(len(other.cells) != len(row.cells) for other in rows)
    # Before the files, a shift fails by itself: they are not found.
    tail = keys[max(map(keys.index, {*REQUIRED, "like"} & set(keys))) :]
    filled = [
        key in OPTIONS
        for key, cell in zip(keys, row.cells, strict=False)
        if cell and key in tail
    ]
    if any(row.cells[max(k for k, key in enumerate(keys) if key) + 1 :]) or (
        excess > 0 and uneven and filled != sorted(filled, reverse=True)
    ):
        raise ValueError(
            "The row has more cells than the header. Put quotation marks around a "
            "cell that holds the delimiter, as a decimal comma may."
        )
    for k, key in enumerate(keys[: len(row.cells) - 1]):
        pair, after = ",".join(row.cells[k : k + 2]), [*keys, ""][k + 1]
        shifts_options = excess > 0 and not OPTIONS.keys().isdisjoint(keys[k:])
        if (
            (shifts_options or key in _WITH_COMMAS)
            and _ONE_VALUE.fullmatch(pair)
            and re.search(rf"(^|[,\s]){re.escape(pair)}([,\s]|$)", row.text)
        ):
            doubt = (
                f"{pair} under {key} could be one value or two cells. For one, put "
                f'quotation marks around it, "{pair}"; for two, around the first.'
            )
            if excess > 0 or (
                after not in OPTIONS and (excess or _PROSE.fullmatch(after))
            ):
                raise ValueError(doubt)
            beside = (other.cells[k + 1 : k + 2] or [""] for other in rows)
            wordy = any(
                c[:1].isalpha() and c.lower() not in _NOT_GIVEN for (c,) in beside
            )
            if excess or uneven or (wordy and after not in OPTIONS):
                warn(f"Line {row.line} is read with two cells, but {doubt}")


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


def _with_subject_names(rows: list[Row]) -> list[Row]:
    """Name each scan's subject by its label, or else by the scan's first output.

    A name that stands for two scans, or that no folder can have, is left empty.
    """
    jobs = {k: row.job for k, row in enumerate(rows) if row.job and row.job.t1}
    scans = {k: os.path.realpath(job.t1 or "") for k, job in jobs.items()}
    first: dict[str, str] = {}
    names, meanings = {}, defaultdict(set)
    for k, job in jobs.items():
        first.setdefault(scans[k], job.subject or stem_of(job.out))
        names[k] = job.subject or first[scans[k]]
        meanings[names[k].casefold()].add(scans[k])
    rows = rows.copy()
    for k, name in names.items():
        is_fit = _FOLDER_NAME.fullmatch(name) and len(meanings[name.casefold()]) == 1
        rows[k] = rows[k]._replace(job=jobs[k]._replace(subject=name if is_fit else ""))
    return rows
