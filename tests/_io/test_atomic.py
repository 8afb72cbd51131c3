"""Files are written whole or not at all, and nothing is left beside them."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from mne_calderon._io import drafts, locks
from mne_calderon._io.atomic import atomic_write

PAUSING_WRITER = """
import sys
from mne_calderon._io.atomic import atomic_write

with atomic_write(sys.argv[1], overwrite=True) as draft:
    draft.write_text("theirs")
    print(flush=True)
    sys.stdin.readline()
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@contextmanager
def paused_writer(path, preamble=""):
    command = [sys.executable, "-c", preamble + PAUSING_WRITER, path]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as one:
        one.stdout.readline()
        yield one


def write(path):
    with atomic_write(path, overwrite=True) as draft:
        draft.write_text("ours")


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_writer_and_leaves_the_old_file_alone(name, tmp_path):
    write(tmp_path / "a")
    preamble = f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)"
    with paused_writer(tmp_path / "a", preamble) as writer:
        writer.send_signal(getattr(signal, name))
        assert writer.wait() == -getattr(signal, name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ours"]


@posix_only
def test_a_signal_that_the_program_ignores_stays_ignored(tmp_path):
    preamble = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    with paused_writer(tmp_path / "a", preamble) as writer:
        writer.send_signal(signal.SIGHUP)
    assert (tmp_path / "a").read_text() == "theirs"


def test_a_draft_is_removed_once_its_writer_is_dead(tmp_path):
    with paused_writer(tmp_path / "a") as writer:
        write(tmp_path / "a")
        assert [p.read_text() for p in tmp_path.glob(".writing-*/a")] == ["theirs"]
        writer.kill()
    write(tmp_path / "b")
    assert names_in(tmp_path) == {"a", "b"}


def test_another_hosts_draft_is_removed_only_when_old_or_superseded(tmp_path):
    fresh = ".writing-00000000-00000001"
    old = ".writing-00000000-00000002"
    users = ".writing-projects"
    for name, content in (fresh, "a"), (old, "a"), (users, "chapter"):
        (tmp_path / name).mkdir()
        (tmp_path / name / content).touch()
        if name != fresh:
            os.utime(tmp_path / name / content, (0, 0))
            os.utime(tmp_path / name, (0, 0))
    write(tmp_path / "b")
    assert names_in(tmp_path) == {"b", fresh, users}
    write(tmp_path / "a")
    assert names_in(tmp_path) == {"a", "b", users}


def test_a_file_system_without_locks_is_written_to(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "lock_descriptor", unsupported)
    with atomic_write(tmp_path / "a", overwrite=True) as draft:
        draft.write_text("first")
        write(tmp_path / "b")
    assert names_in(tmp_path) == {"a", "b"}


def test_a_lock_on_a_deleted_file_is_no_lock(tmp_path, monkeypatch):
    path = tmp_path / "lock"
    monkeypatch.setattr(os, "fstat", lambda descriptor: tmp_path.stat())
    with locks.try_lock(path) as lock:
        assert lock is locks.Lock.BUSY


def test_the_draft_folder_is_not_private(tmp_path, monkeypatch):
    """On Windows, mode 0o700 makes an ACL that the file would take along."""
    modes = []
    mkdir = os.mkdir

    def recording(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", recording)
    write(tmp_path / "a")
    assert modes == [0o777]


@pytest.mark.parametrize(
    ("error", "number", "advice"),
    [
        (OSError(errno.ENOSPC, "No space"), errno.ENOSPC, "Free some space"),
        (PermissionError(errno.EACCES, "Denied"), errno.EACCES, "Close any program"),
        (RuntimeError("write failed, errno = 28"), errno.ENOSPC, "Free some space"),
        (OSError("9 requested and 4 written"), None, "4 written. Check the disk"),
    ],
)
def test_a_write_error_names_the_file_and_not_its_draft(
    error, number, advice, tmp_path
):
    path = tmp_path / "a-fwd.fif"
    with (
        pytest.raises(OSError, match=advice) as caught,
        atomic_write(path, overwrite=True) as draft,
        atomic_write(draft, overwrite=True),
    ):
        raise error
    assert str(caught.value).startswith(f"Cannot write {path}: ")
    assert drafts.DRAFT_PREFIX not in str(caught.value)
    assert caught.value.errno == number
    assert not names_in(tmp_path)
