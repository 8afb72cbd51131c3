"""Where this install keeps its compiled kernels, and the removal of stale ones."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from numba.misc.appdirs import AppDirs

from .fingerprint import PACKAGE_FOLDER, all_module_digests


def _chosen_cache() -> str:
    """Return NUMBA_CACHE_DIR, which is empty unless it is set."""
    return numba.config.CACHE_DIR  # type: ignore[attr-defined]


def _user_cache() -> Path:
    return Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)


def _name_in_shared_cache(sources: Path) -> str:
    """Name the cache of a folder of sources as numba does, apart from all others."""
    place = hashlib.sha1(bytes(sources), usedforsecurity=False)
    return f"{sources.name}_{place.hexdigest()}"


def cache_folders() -> list[Path]:
    """Return the folders that may hold kernels, the preferred one first."""
    name = _name_in_shared_cache(PACKAGE_FOLDER)
    if chosen := _chosen_cache():
        return [Path(chosen, name)]
    return [PACKAGE_FOLDER / "__pycache__", _user_cache() / name]


def _folders_of_any_release() -> Iterator[Path]:
    """Yield this install's caches. Numba's own made one for each subpackage."""
    with suppress(OSError):
        yield from list(PACKAGE_FOLDER.rglob("__pycache__"))
    for shared in filter(None, (_chosen_cache(), str(_user_cache()))):
        with suppress(OSError):
            for folder in list(Path(shared).iterdir()):
                # From the name, since the subpackage may no longer exist.
                subpackage = PACKAGE_FOLDER / folder.name.rpartition("_")[0]
                if folder.name in map(
                    _name_in_shared_cache, (PACKAGE_FOLDER, subpackage)
                ):
                    yield folder


@cache
def clear_stale_kernels() -> None:
    """Delete, once, this install's kernels whose names hold no current digest."""
    current = all_module_digests()
    if None in current:  # the sources have changed, so this process is the stale one
        return
    for folder in _folders_of_any_release():
        with suppress(OSError):  # read-only, or another process was faster
            for file in list(folder.glob("*.nb[ic]*")):
                if current.isdisjoint(file.name.split(".")):
                    file.unlink(missing_ok=True)
            if folder not in cache_folders():
                folder.rmdir()  # only if it is empty
