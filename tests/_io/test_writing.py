"""Files are written whole or not at all, and nothing is left beside them."""

import errno
import os
import subprocess
import sys
import time

import pytest

from mne_calderon._io.writing import atomic_write, remove_drafts


def write(path):
    with atomic_write(path, overwrite=True) as draft:
        draft.write_text("ours")


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    write(tmp_path / "a")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "a", overwrite=True):
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ours"]


def test_only_a_files_own_drafts_are_removed(tmp_path):
    for draft in "1/a[1]", "2/.writing-3/a[1]", "4/a[1].json", "5/a[1]b", "6/a1":
        path = tmp_path / f".writing-{draft}"
        path.parent.mkdir(parents=True)
        path.touch()
    remove_drafts(tmp_path / "a[1]")
    assert names_in(tmp_path) == {".writing-5", ".writing-6"}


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
    assert ".writing" not in str(caught.value)
    assert caught.value.errno == number
    assert not names_in(tmp_path)


WRITER = """
import sys
from mne_calderon._io.writing import atomic_write
with atomic_write(sys.argv[1], overwrite=True) as draft:
    print(draft.parent.name, flush=True)
    sys.stdin.read()
"""


def test_any_write_removes_a_killed_writers_draft_and_no_live_one(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "theirs"]
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with subprocess.Popen(command, **pipes) as writer:
        draft = writer.stdout.readline().strip()
        write(tmp_path / "a")
        assert names_in(tmp_path) == {"a", draft}
        writer.kill()
    write(tmp_path / "a")
    assert names_in(tmp_path) == {"a"}


def test_another_machines_draft_is_removed_only_when_it_is_old(tmp_path):
    old, new = (f".writing-{16 * digit}-00000000-999999999" for digit in "01")
    for name in old, new, ".writing-notes":
        (tmp_path / name).mkdir()
        if name != new:
            os.utime(tmp_path / name, 2 * (time.time() - 2 * 24 * 3600,))
    write(tmp_path / "a")
    assert names_in(tmp_path) == {"a", new, ".writing-notes"}
