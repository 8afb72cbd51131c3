"""Write a file whole or not at all."""

import errno
import glob
import hashlib
import os
import platform
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_DRAFT_PREFIX = ".writing-"
# A random part, and then the writer's machine and process, which older ones lack.
_DRAFT = re.compile(
    re.escape(_DRAFT_PREFIX) + r"[0-9a-f]{16}(-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9}))?"
)
_LONGEST_WRITE = 24 * 3600  # seconds
_FREE_SPACE = "Free some space, or choose another folder."
_REMEDIES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EACCES: "Close any program that has it open, or choose a writable folder.",
    errno.EEXIST: "Move the file that has its folder's name.",
    errno.ENOTDIR: "Move the file that has its folder's name.",
    errno.EROFS: "Choose another folder.",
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
        move_into_place(draft, target, overwrite)


def move_into_place(draft: Path, target: Path, overwrite: bool = True) -> None:
    """Make a finished draft the file. Of a link, only the link is replaced."""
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


def check_folder(folder: Path) -> None:
    """Raise now if files could not be written in a folder, which need not exist yet."""
    nearest = next(p for p in (folder, *folder.parents) if os.path.lexists(p))
    with draft_beside(nearest / "probe", named=folder):
        pass


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, unless they exist."""
    with naming_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)


def remove_dead_drafts(folder: Path) -> None:
    """Remove the drafts that killed writers have left in a folder.

    Of another machine's process, only the age of its draft tells that it is dead.
    """
    with suppress(OSError):
        for path in list(folder.glob(f"{_DRAFT_PREFIX}*")):
            with suppress(OSError):  # its writer may have finished meanwhile
                if _is_dead_draft(path):
                    shutil.rmtree(path)


def _is_dead_draft(path: Path) -> bool:
    if not (found := _DRAFT.fullmatch(path.name)):
        return False
    return (
        found["host"] is None
        or (found["host"] == _host() and not psutil.pid_exists(int(found["pid"])))
        or time.time() - path.stat().st_mtime > _LONGEST_WRITE
    )


def _host() -> str:
    """Name this machine or, since it numbers its own processes, this container."""
    name = platform.node() + os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    return hashlib.sha256(name.encode()).hexdigest()[:8]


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
    with draft_beside(target, named=given) as draft:
        yield draft, target


@contextmanager
def draft_beside(target: Path, named: Path | None = None) -> Iterator[Path]:
    """Yield a path in a hidden folder beside a file, and then remove that folder."""
    named = named or target
    remove_dead_drafts(target.parent)
    owner = f"{secrets.token_hex(8)}-{_host()}-{os.getpid()}"
    folder = target.with_name(_DRAFT_PREFIX + owner)
    with naming_write_errors(named):
        # Not mkdtemp: on Windows, its owner-only ACL moves with the file.
        folder.mkdir()
        try:
            yield folder / named.name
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
