"""Write a file whole or not at all."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .drafts import DRAFT_PREFIX, draft_folder, remove_abandoned_drafts

_FREE_SPACE = "Free some space, or choose another folder."
_REMEDIES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EACCES: "Close any program that has it open, or choose another folder.",
    errno.EEXIST: "Move the file that has its folder's name.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
_HDF5_ERRNO = re.compile(r"errno = (\d+)")


@contextmanager
def atomic_write(fname: str | os.PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to, which replaces ``fname`` if the body succeeds.

    The path has the same file name, for writers that go by it, in a hidden folder
    beside the target, so that the move stays on one file system.
    """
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
    remove_abandoned_drafts(target.parent, given.name)
    with naming_write_errors(given), draft_folder(target.parent) as folder:
        draft = folder / given.name
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        _check_free(target, overwrite)  # it may have appeared in the meantime
        os.replace(draft, target)


def _check_free(target: Path, overwrite: bool) -> None:
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Pass overwrite=True to replace it.")


@contextmanager
def naming_write_errors(path: Path) -> Iterator[None]:
    """Make the system's errors, which name no file or only a draft, name this one."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = _error_number(error)
        if not _needs_a_name(error, number):
            raise
        cause = error.__cause__ if _is_named(error) else error
        reason = os.strerror(number) if number else str(cause).rstrip(".")
        remedy = _REMEDIES.get(number or 0, "Check the disk, or choose another folder.")
        kind = type(error) if isinstance(error, OSError) else OSError
        named = kind(f"Cannot write {path}: {reason}. {remedy}")
        named.errno = number
        raise named from cause


def _is_named(error: Exception) -> bool:
    """Tell whether it comes from a write within this one."""
    return str(error).startswith("Cannot write ")


def _needs_a_name(error: Exception, number: int | None) -> bool:
    if _is_named(error):
        return DRAFT_PREFIX in str(error)
    if number is None:  # a FileExistsError without one is that of `_check_free`
        return isinstance(error, OSError) and not isinstance(error, FileExistsError)
    return True


def _error_number(error: Exception) -> int | None:
    if isinstance(error, OSError) and error.errno:
        return error.errno
    found = _HDF5_ERRNO.search(str(error))  # h5py may give it only in its text
    return int(found[1]) if found else None
