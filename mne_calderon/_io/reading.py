"""What all readers share: finding the file, its text, and why it cannot be read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from json import detect_encoding
from os import PathLike
from pathlib import Path

import numpy as np
from bs4.dammit import UnicodeDammit

from .._geometry.errors import HeadModelError
from .._runtime.messages import warn

_LEGACY = "cp1252", "latin-1"  # all code pages agree on digits and keywords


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
