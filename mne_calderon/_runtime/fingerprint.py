"""Digests of the package's sources, which tell when the code has changed."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[__name__.count(".") - 1]


def _read_sources() -> dict[str, bytes]:
    """Return each module's text by its dotted name, with Unix line ends."""
    sources = {}
    for path in _ROOT.rglob("*.py"):
        parts = path.relative_to(_ROOT).with_suffix("").parts
        # Editors' lock files and notebook checkpoints are not modules.
        if all(part.isidentifier() for part in parts):
            name = ".".join((_PACKAGE, *parts))
            sources[name] = path.read_bytes().replace(b"\r\n", b"\n")
    return sources


def _digest(sources: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(name.encode() + b"\0" + sources[name] + b"\0")
    return digest.hexdigest()[:16]


@cache
def package_digest() -> str:
    """Return a digest of all the sources, the same on every platform and install."""
    return _digest(_read_sources())
