"""Files are written whole or not at all, and nothing is left beside them."""

import errno
import os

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
