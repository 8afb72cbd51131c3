"""The hidden folders in which files are written, and how none is left behind."""

import os
import re
import secrets
import shutil
import signal
import socket
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from .locks import Lock, try_lock

DRAFT_PREFIX = ".writing-"
_OUR_NAME = re.compile(rf"{re.escape(DRAFT_PREFIX)}[0-9a-f]{{8}}-[0-9a-f]{{8}}")
_LOCK_SUFFIX = ".lock"
_LONGEST_PAUSE = 3600.0  # seconds, that a living writer leaves its draft untouched
_ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder, which a lock marks as in use until it is removed."""
    with _unwinding_on_signals():
        while True:
            folder = parent / (_prefix_of_this_host() + secrets.token_hex(4))
            with try_lock(_lock_of(folder)) as lock:
                if lock is Lock.BUSY:  # another writer is tidying up
                    continue
                try:
                    # Not mkdtemp: on Windows, its owner-only ACL moves with the file.
                    folder.mkdir()
                    yield folder
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
                return


def remove_abandoned_drafts(parent: Path, name: str) -> None:
    """Remove what killed writers left in a folder, where the file ``name`` belongs."""
    with suppress(OSError):
        for stem in {
            entry.removesuffix(_LOCK_SUFFIX)
            for entry in os.listdir(parent)
            if entry.startswith(DRAFT_PREFIX)
        }:
            with suppress(OSError):  # it has just gone, or is not ours to remove
                _remove_if_abandoned(parent / stem, name)


def _remove_if_abandoned(folder: Path, name: str) -> None:
    """Trust a free lock alone only on this host: a cluster's may not reach others."""
    contents = list(folder.rglob("*"))
    local = folder.name.startswith(_prefix_of_this_host())
    superseded = {path.name for path in contents if path.is_file()} == {name}
    expired = _OUR_NAME.fullmatch(folder.name) and _is_idle(
        [folder, _lock_of(folder), *contents]
    )
    if local or superseded or expired:
        with try_lock(_lock_of(folder)) as lock:
            if lock is Lock.OURS or (lock is Lock.UNSUPPORTED and expired):
                shutil.rmtree(folder, ignore_errors=True)


def _is_idle(paths: list[Path]) -> bool:
    touched = max((path.stat().st_mtime for path in paths if path.exists()), default=0)
    return time.time() - touched > _LONGEST_PAUSE


def _prefix_of_this_host() -> str:
    return f"{DRAFT_PREFIX}{zlib.crc32(os.fsencode(socket.gethostname())):08x}-"


def _lock_of(folder: Path) -> Path:
    return folder.with_name(folder.name + _LOCK_SUFFIX)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let the body clean up before a signal ends the process, as it then does.

    A program that handles or ignores a signal is left to do so.
    """
    received = []

    def unwind(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # a second must not interrupt the cleaning
            raise SystemExit(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [
        number
        for number in _ENDING_SIGNALS
        if in_main_thread and signal.getsignal(number) is signal.SIG_DFL
    ]
    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
