"""Keep processes and threads that run at once from making the same thing.

The system frees a lock when its process dies. FileLock would leave its file behind, and
could not wait for a colleague whose file we may only read.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import lock_descriptor
from mne.utils import logger

from .writing import naming_write_errors, remove_drafts

_SECONDS_BETWEEN_TRIES = 0.2


@contextmanager
def claimed(out: Path) -> Iterator[bool]:
    """Yield whether the output is ours to compute; if not, somebody else is at it."""
    path = claim_path(out)
    with naming_write_errors(out):
        try:
            descriptor = _locked_in(out.parent, path)
        except FileNotFoundError:  # its last holder has just removed the empty folder
            descriptor = _locked_in(out.parent, path)
    if descriptor is None:
        yield False
        return
    try:
        remove_drafts(out)
        yield True
    finally:
        if sys.platform == "win32":  # which deletes no file that anybody has open
            os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":  # never under somebody who holds it
            os.close(descriptor)


@contextmanager
def awaited(out: Path) -> Iterator[None]:
    """Claim an output, after waiting for whoever has it."""
    for attempt in count():
        with claimed(out) as ours:
            if ours:
                yield
                return
        if attempt == 0:
            logger.info(f"Waiting for another run that writes in {out.parent}")
        time.sleep(_SECONDS_BETWEEN_TRIES)


def claim_path(out: Path) -> Path:
    """Return the file that is locked while an output is computed."""
    target = Path(os.path.realpath(out))
    return target.with_name(f".{target.name}.lock")


def _locked_in(folder: Path, path: Path) -> int | None:
    folder.mkdir(parents=True, exist_ok=True)
    return _locked(path)


def _locked(path: Path) -> int | None:
    """Return a descriptor that holds the lock, or None if somebody else does."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if sys.platform == "win32" or not path.exists():
            raise
        return _locked(path) if _took_over(path) else None
    try:
        free = lock_descriptor(descriptor, blocking=False)
        # Its last holder may have deleted the file since we opened it.
        free = free and os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:  # any other means a file system with no locks
        free = error.errno not in (errno.ENOENT, errno.ESTALE)
    if not free:
        os.close(descriptor)
    return descriptor if free else None


def _took_over(path: Path) -> bool:
    """Delete a dead colleague's file. On NFS, a reader gets only a shared lock."""
    import fcntl

    with suppress(FileNotFoundError), open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            path.unlink()
    return True
