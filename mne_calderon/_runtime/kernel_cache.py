"""Compiled kernels on disk, under a digest of the package's sources.

Numba's own cache checks only a kernel's own file, fails on a full disk or a damaged
file, and has an index in which two processes can give one file to two signatures. Here
each signature has a file to itself. This takes private names of numba, so a failure of
any kind leaves the kernel uncached, and no more.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy

from .memory import require_room_to_compile
from .messages import warn

_PACKAGE = Path(__file__).absolute().parents[1]
_LIBRARIES = [library.__version__ for library in (numba, llvmlite, np, scipy)]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _read_digest() -> str:
    """Digest the sources, the same on every platform and install."""
    digest = hashlib.sha256()
    for name in sorted(
        p.relative_to(_PACKAGE).as_posix() for p in _PACKAGE.rglob("*.py")
    ):
        # Editors' lock files and notebook checkpoints are not modules.
        if all(map(str.isidentifier, name[:-3].split("/"))):
            text = (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + b"\0" + text + b"\0")
    return digest.hexdigest()[:16]


PACKAGE_DIGEST = _read_digest()  # of the code that runs, even if it is edited meanwhile


class KernelCache:
    """The cache of one kernel. Numba calls it under its compiler's lock."""

    _warned = False

    def __init__(self, function: Callable[..., object], numbas_own: object) -> None:
        self._function, self._numbas_own = function, numbas_own

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_numbas_own"), name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        """Return the kernel for a signature, or None if it must be compiled."""
        try:
            from numba.core.compiler import CompileResult
            from numba.core.targetconfig import ConfigStack

            if ConfigStack.top_or_none() is None:  # else its caller has been checked
                require_room_to_compile()
            signature, context = arguments
            context.refresh()
            for path in filter(Path.is_file, self._paths(signature, context.codegen())):
                stored = path.read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                # Damaged machine code would crash, or give wrong numbers.
                if hashlib.sha256(content).digest() != checksum:
                    raise ValueError(f"{path} is damaged")
                own, parts = pickle.loads(content)
                if own == signature:
                    return CompileResult._rebuild(context, *parts)
        except MemoryError:
            raise
        except Exception as error:
            self._warn_once(f"cannot use a cached kernel ({error})")
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        """Store a kernel in the first folder that takes it."""
        try:
            from numba.core.serialize import dumps

            signature, result = arguments
            # Addresses do not last, and an edit may have reached the kernel.
            if result.library.has_dynamic_globals or _read_digest() != PACKAGE_DIGEST:
                return
            content, faults = dumps((signature, result._reduce())), []
            for path in self._paths(signature, result.codegen):
                try:
                    return _write(path, hashlib.sha256(content).digest() + content)
                except OSError as error:
                    faults.append(f"{path.parent} ({error.strerror})")
            if faults:
                self._warn_once(
                    f"cannot cache its kernels in {' or '.join(faults)}",
                    " Set the environment variable NUMBA_CACHE_DIR to a writable "
                    "folder with some room.",
                )
        except Exception as error:
            self._warn_once(f"cannot cache its kernels with this numba ({error!r})")

    def _paths(self, signature: object, codegen: Any) -> list[Path]:
        """Return the places of a kernel, if the package's sources determine it."""
        function = self._function
        if function.__closure__ or not function.__module__.startswith("mne_calderon."):
            return []
        variant = (
            (function.__module__, function.__code__.co_firstlineno, str(signature)),
            codegen.magic_tuple(),  # the processor
            (sys.implementation.cache_tag, getattr(sys, "abiflags", ""), _LIBRARIES),
        )
        key = hashlib.sha256(repr(variant).encode()).hexdigest()[:16]
        name = f"{function.__name__}.{PACKAGE_DIGEST}.{key}.nbc"
        return [folder / name for folder in _folders()]

    @classmethod
    def _warn_once(cls, fault: str, remedy: str = "") -> None:
        if not cls._warned:
            cls._warned = True
            warn(
                f"mne_calderon {fault}, so it compiles again. Results are not "
                f"affected.{remedy}"
            )


def _folders() -> list[Path]:
    """Return the folders that may hold this install's kernels, the best one first."""
    from numba.misc.appdirs import AppDirs

    place = hashlib.sha1(bytes(_PACKAGE), usedforsecurity=False).hexdigest()
    name = f"{_PACKAGE.name}_{place}"
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(chosen, name)]
    user = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [_PACKAGE / "__pycache__", Path(user, name)]


def _write(path: Path, content: bytes) -> None:
    """Make a file appear whole or not at all, and remove those of other sources."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for other in path.parent.glob("*.nb[ic]*"):
        if PACKAGE_DIGEST not in other.name:
            with suppress(OSError):
                other.unlink()
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except PermissionError:
        # Windows refuses to replace what another process has written and is reading.
        if not (draft.exists() and path.exists()):
            raise
    finally:
        with suppress(OSError):
            draft.unlink()
