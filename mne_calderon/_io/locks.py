"""Locks that the system frees when their process dies, and that leave no file."""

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
    descriptor = _open(path)
    state = Lock.BUSY
    try:
        state = _acquire(descriptor, path)
        yield state
    finally:
        if state is Lock.BUSY:
            os.close(descriptor)
        else:
            _release(descriptor, path)


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        return os.open(path, os.O_RDONLY)  # a colleague's


def _acquire(descriptor: int, path: Path) -> Lock:
    try:
        if not lock_descriptor(descriptor, blocking=False):
            return Lock.BUSY
    except OSError:
        return Lock.UNSUPPORTED
    # Its last holder may have deleted the file since we opened it.
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return Lock.OURS
    return Lock.BUSY


def _release(descriptor: int, path: Path) -> None:
    """Free the lock and delete its file, but never under somebody who holds it."""
    if sys.platform == "win32":  # which refuses to delete a file that anybody has open
        with suppress(OSError):
            unlock_descriptor(descriptor)
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
