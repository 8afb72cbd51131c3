"""Write a file whole or not at all."""

import errno
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DRAFT_PREFIX = ".writing-"
_FREE_SPACE = "Free some space, or choose another folder."
_REMEDIES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EACCES: "Close any program that has it open, or choose another folder.",
    errno.EEXIST: "Move the file that has its folder's name.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


@contextmanager
def atomic_write(fname: str | os.PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to, which replaces ``fname`` if the body succeeds.

    The path has the same file name, for writers that go by it, in a hidden folder
    beside the target, so that the move stays on one file system.
    """
    with _draft(fname, overwrite) as (draft, target):
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        _check_free(target, overwrite)  # it may have appeared in the meantime
        os.replace(draft, target)


def check_output(fname: str | os.PathLike, *, overwrite: bool) -> None:
    """Raise now whatever writing this file would raise after a long computation."""
    try:
        with _draft(fname, overwrite):
            pass
    except PermissionError:
        raise PermissionError(
            f"The folder of {fname} cannot be written to. Choose another."
        ) from None


def remove_drafts(target: Path) -> None:
    """Remove what killed writers left of a file that nobody else is writing."""
    pattern = f"{_DRAFT_PREFIX}*/**/{glob.escape(target.name)}*"
    folder = target.resolve().parent
    for draft in list(folder.glob(pattern)):
        if draft.name in (target.name, f"{target.name}.json", f"{target.name}.html"):
            shutil.rmtree(folder / draft.relative_to(folder).parts[0], True)


@contextmanager
def _draft(fname: str | os.PathLike, overwrite: bool) -> Iterator[tuple[Path, Path]]:
    given = Path(fname).expanduser()
    target = given.resolve()  # write through a link, not over it
    if target.is_dir():
        raise IsADirectoryError(f"{given} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. "
            f"Create it, to write {given.name} there."
        )
    _check_free(target, overwrite)
    folder = target.with_name(_DRAFT_PREFIX + secrets.token_hex(8))
    with naming_write_errors(given):
        # Not mkdtemp: on Windows, its owner-only ACL moves with the file.
        folder.mkdir()
        try:
            yield folder / given.name, target
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _check_free(target: Path, overwrite: bool) -> None:
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Pass overwrite=True to replace it.")


@contextmanager
def naming_write_errors(path: Path) -> Iterator[None]:
    """Make the system's errors, which name no file or only a draft, name this one."""
    try:
        yield
    except OSError as error:
        is_named = str(error).startswith("Cannot write ")  # by a write within this one
        is_refusal = isinstance(error, FileExistsError) and not error.errno
        if is_refusal or (is_named and _DRAFT_PREFIX not in str(error)):
            raise
        cause, number = error.__cause__ if is_named else error, error.errno
        reason = os.strerror(number) if number else str(cause).rstrip(".")
        remedy = _REMEDIES.get(number or 0, "Check the disk, or choose another folder.")
        named = type(error)(f"Cannot write {path}: {reason}. {remedy}")
        named.errno = number
        raise named from cause
