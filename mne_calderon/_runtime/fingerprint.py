"""Digests of the package's sources, which tell when the code has changed.

The sources are read once, on import, so that a digest describes the code that is
running even if the package is edited or upgraded meanwhile.
"""

import ast
import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

PACKAGE = __name__.partition(".")[0]
PACKAGE_FOLDER = Path(os.path.abspath(__file__)).parents[__name__.count(".") - 1]


class _Source(NamedTuple):
    path: Path
    stamp: tuple[int, int] | None
    text: bytes


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read_sources() -> dict[str, _Source]:
    """Return the sources by their paths from the package's name on."""
    sources = {}
    for path in PACKAGE_FOLDER.rglob("*.py*"):
        inner = path.relative_to(PACKAGE_FOLDER)
        # Editors' lock files and notebook checkpoints are not modules.
        importable = all(part.isidentifier() for part in inner.with_suffix("").parts)
        if importable and path.suffix in (".py", ".pyi"):
            stamp = _stamp(path)
            text = path.read_bytes().replace(b"\r\n", b"\n")
            sources[f"{PACKAGE}/{inner.as_posix()}"] = _Source(path, stamp, text)
    return sources


_SOURCES = _read_sources()


def _digest(files: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(file.encode() + b"\0" + _SOURCES[file].text + b"\0")
    return digest.hexdigest()[:16]


def _files_of(module: str) -> set[str]:
    """Return a module's sources. A package's stub says what it imports lazily."""
    stem = module.replace(".", "/")
    files = {f"{stem}.py", f"{stem}/__init__.py", f"{stem}/__init__.pyi"}
    return files & _SOURCES.keys()


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk a tree but for its expressions, which are most of it and import nothing."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


@cache
def _imported_by(file: str) -> set[str]:
    """Return the sources that one source imports, at its top or anywhere else."""
    try:
        tree = ast.parse(_SOURCES[file].text)
    except SyntaxError:  # so it is not among the code that is running
        return set()
    package = file.rpartition("/")[0].replace("/", ".")
    modules = []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            modules += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return {imported for module in modules for imported in _files_of(module)}


def _digest_with_imports(files: set[str]) -> str | None:
    reached: set[str] = set()
    while files:
        reached |= files
        files = {other for file in files for other in _imported_by(file)} - reached
    if not reached:
        return None
    reached.add(f"{PACKAGE}/__init__.py")  # for the version
    if any(_stamp(_SOURCES[file].path) != _SOURCES[file].stamp for file in reached):
        return None
    return _digest(reached)


def package_digest() -> str:
    """Return a digest of all the sources, the same on every platform and install."""
    return _digest(_SOURCES)


def module_digest(module: str) -> str | None:
    """Return a digest of a module and of all ours that it imports, however indirectly.

    It is None if the module has no source here, or if one of those files has changed
    since it was read: which text Python loaded is then unknown.
    """
    return _digest_with_imports(_files_of(module))


def all_module_digests() -> set[str | None]:
    """Return the `module_digest` of every module."""
    return {_digest_with_imports({file}) for file in _SOURCES if file.endswith(".py")}
