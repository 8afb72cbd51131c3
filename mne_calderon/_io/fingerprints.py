"""Texts that change when a file does, or the part of this package that made it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

_LARGEST_HASHED = 100_000_000  # bytes; a raw recording takes too long to read
_PACKAGE = Path(__file__).absolute().parents[1]
_DATA = "_segmentation/data/"
_PICTURES_AND_FLAGS = (
    *("_viz/", "_batch/pages.py", "_job/report.py"),
    *("_commands/", "_bids/"),  # all that these choose is in a job's recipe
)
_AFTER_THE_HEAD = (
    *("_sensors/", "_fields/", "_system/", "_integrals/", "_linalg/"),
    *("_fitting/", "_sweep/", "_batch/"),
)


def fingerprint(path: Path) -> str:
    """Return a text that changes when a file does."""
    if path.is_dir():  # a recording in many files
        files = sorted(own for own in path.rglob("*") if own.is_file())
        listing = "".join(map(fingerprint, files)).encode()
        return "folder:" + hashlib.sha256(listing).hexdigest()
    status = path.stat()
    if status.st_size > _LARGEST_HASHED:
        return f"size:{status.st_size},mtime:{status.st_mtime_ns}"
    return "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()


def _read_package() -> dict[str, str]:
    """Digest each module and data file, the same on every platform and install."""
    digests = {}
    for path in [*_PACKAGE.rglob("*.py"), *(_PACKAGE / _DATA).rglob("*")]:
        name = path.relative_to(_PACKAGE).as_posix()
        # Editors and file managers leave hidden files, and notices decide nothing.
        if "/." not in f"/{name}" and path.suffix != ".txt" and path.is_file():
            content = path.read_bytes()
            if path.suffix == ".py":
                content = content.replace(b"\r\n", b"\n")
            digests[name] = hashlib.sha256(content).hexdigest()
    return digests


_FILES = _read_package()  # at once, so that it is of the code that runs


def _digest(within: Sequence[str] = ("",), without: Sequence[str] = ()) -> str:
    chosen = [
        pair
        for pair in sorted(_FILES.items())
        if pair[0].startswith(tuple(within)) and not pair[0].startswith(tuple(without))
    ]
    return hashlib.sha256(ascii(chosen).encode()).hexdigest()[:16]


# What each stage depends on, so that a change repeats no stage that comes before it.
SEGMENTER_DIGEST = _digest(
    ("_segmentation/", "_cortex/", "_images/"), [f"{_DATA}template"]
)
MESHER_DIGEST = _digest(without=[*_PICTURES_AND_FLAGS, *_AFTER_THE_HEAD])
SOLVER_DIGEST = _digest(without=[*_PICTURES_AND_FLAGS, _DATA])
INSTALL_DIGEST = _digest()
