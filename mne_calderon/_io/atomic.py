"""Write a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
            f"The folder {target.parent} does not exist. Create it."
        )
    _check_free(target, overwrite)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder:
        draft = Path(folder) / given.name
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        _check_free(target, overwrite)  # it may have appeared in the meantime
        os.replace(draft, target)


def _check_free(target: Path, overwrite: bool) -> None:
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists. Pass overwrite=True to replace it.")
