"""Locks that the system frees when their process dies, and that leave no file."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

# Not FileLock: it leaves its file behind, and may fall back on locks that go stale.
from filelock import lock_descriptor, unlock_descriptor


class Lock(Enum):
    """What came of asking for a lock."""

    OURS = auto()
    BUSY = auto()
    UNSUPPORTED = auto()  # as on some clusters' file systems


@contextmanager
def try_lock(path: Path) -> Iterator[Lock]:
    """Hold a lock on a file that exists only for that, or say at once why not."""
    descriptor, writable = _open(path)
    state = Lock.BUSY
    try:
        state = _acquire(descriptor, path, writable)
        if state is Lock.OURS and not writable and _removed(path):
            # A dead colleague's. A shared lock on it would not keep a third one out.
            state = Lock.BUSY  # the name is no longer this descriptor's to delete
            with try_lock(path) as own:
                yield own
        else:
            yield state
    finally:
        if state is Lock.OURS or (state is Lock.UNSUPPORTED and writable):
            _release(descriptor, path)
        else:
            os.close(descriptor)


def _open(path: Path) -> tuple[int, bool]:
    """Return a descriptor, and whether it is open for writing."""
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666), True
    except PermissionError:
        with suppress(FileNotFoundError):
            return os.open(path, os.O_RDONLY), False  # a colleague's
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666), True  # if that has just gone


def _acquire(descriptor: int, path: Path, writable: bool) -> Lock:
    try:
        if not _lock(descriptor, writable):
            return Lock.BUSY
    except OSError as error:  # stale, if another machine has deleted the file
        return Lock.BUSY if error.errno == errno.ESTALE else Lock.UNSUPPORTED
    # Its last holder may have deleted the file since we opened it.
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return Lock.OURS
    return Lock.BUSY


def _lock(descriptor: int, writable: bool) -> bool:
    """Lock a file unless another has. NFS lets a reader take only a shared lock."""
    try:
        return lock_descriptor(descriptor, blocking=False)
    except OSError:
        if writable or sys.platform == "win32":
            raise
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _removed(path: Path) -> bool:
    with suppress(OSError):
        path.unlink()
        return True
    return False


def _release(descriptor: int, path: Path) -> None:
    """Free the lock and delete its file, but never under somebody who holds it."""
    if sys.platform == "win32":  # which refuses to delete a file that anybody has open
        with suppress(OSError):
            unlock_descriptor(descriptor)
        os.close(descriptor)
        _removed(path)
    else:
        _removed(path)
        os.close(descriptor)
