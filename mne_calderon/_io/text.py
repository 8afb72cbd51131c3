"""Decode text files, however they were saved, into lines of words and numbers."""

import re
from collections.abc import Sequence
from json import detect_encoding
from typing import NamedTuple

import numpy as np
from bs4.dammit import UnicodeDammit
from mne.utils import warn

from .reading import UnreadableError, foreign, truncated

_LEGACY = "cp1252", "latin-1"  # all code pages agree on digits and keywords
_QUOTED_OR_COMMENT = re.compile(r'("[^"]*")|#.*')
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_LONGEST_QUOTE = 60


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


def decode(content: bytes, name: str = "") -> str:
    """Return a file's text, with plain newlines. A ``name`` asks for a warning."""
    read = UnicodeDammit(content, user_encodings=[detect_encoding(content), *_LEGACY])
    text = (read.unicode_markup or "").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise foreign("a whole text file", "it holds binary data")
    if name and read.original_encoding in _LEGACY:
        warn(
            f"{name} is not in UTF-8, and is read as Windows-1252. If accents in its "
            'names come out wrong, save it as "CSV UTF-8".'
        )
    return re.sub(r"\r*\n|\r", "\n", text).replace("\N{MINUS SIGN}", "-")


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
