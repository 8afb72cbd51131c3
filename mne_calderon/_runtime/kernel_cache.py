"""Compiled kernels on disk, in the place of numba's own cache.

Numba's checks only a kernel's own file, fails on a full disk or a damaged file, and has
an index in which two processes can give one file to two signatures. Here each signature
has a file to itself, named after all that went into it, and there is no index.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite
import numba
import numpy as np
import scipy
from mne.utils import warn
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUContext
from numba.core.targetconfig import ConfigStack

from .cache_folders import cache_folders, clear_stale_kernels
from .fingerprint import module_digest
from .memory import require_room_to_compile

Signature = tuple[numba.types.Type, ...]

# A file is a checksum, a line with these versions, and a pickle.
_LIBRARIES = " ".join(
    library.__version__ for library in (numba, llvmlite, np, scipy)
).encode()
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The cache of one kernel. Numba calls it under its compiler's lock."""

    _warned = False

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def load_overload(
        self, sig: Signature, target_context: CPUContext
    ) -> CompileResult | None:
        """Return the kernel for a signature, or None if it must be compiled."""
        if ConfigStack.top_or_none() is None:  # else its caller has been checked
            require_room_to_compile()
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        if name is None:
            return None
        for path in (folder / name for folder in cache_folders()):
            try:
                if (stored := _read(path)) and stored[0] == sig:
                    return CompileResult._rebuild(target_context, *stored[1])
            except MemoryError:
                raise
            except Exception as error:
                self._warn_once(
                    f"The compiled kernel {path} cannot be used ({error}), so it is "
                    "compiled again. Results are not affected."
                )
        return None

    def save_overload(self, sig: Signature, cres: CompileResult) -> None:
        """Store a kernel in the first folder that takes it."""
        name = self._file_name(sig, cres.codegen)
        library = cres.library  # type: ignore[attr-defined]
        if name is None or library.has_dynamic_globals:  # addresses do not last
            return
        clear_stale_kernels()
        content = _LIBRARIES + b"\n" + serialize.dumps((sig, cres._reduce()))
        faults = []
        for folder in cache_folders():
            try:
                return _write(folder / name, content)
            except OSError as error:
                faults.append(f"{folder} ({error.strerror})")
        self._warn_once(
            f"mne_calderon cannot cache its kernels in {' or '.join(faults)}, so each "
            "run compiles them again. Results are not affected. Set the environment "
            "variable NUMBA_CACHE_DIR to a writable folder with some room."
        )

    def _file_name(self, sig: Signature, codegen: CPUCodegen) -> str | None:
        """Return None for a kernel that its sources do not determine."""
        function = self._function
        sources = module_digest(function.__module__)
        if sources is None or function.__closure__:
            return None
        variant = (
            function.__module__,
            function.__code__.co_firstlineno,
            str(sig),
            codegen.magic_tuple(),  # the processor
            sys.implementation.cache_tag,
            getattr(sys, "abiflags", ""),
        )
        digest = hashlib.sha256(repr(variant).encode()).hexdigest()[:16]
        return f"{function.__name__}.{sources}.{digest}.nbc"

    @classmethod
    def _warn_once(cls, message: str) -> None:
        if not cls._warned:
            cls._warned = True
            warn(message)


def _read(path: Path) -> tuple[Signature, tuple[object, ...]] | None:
    """Return a file's signature and kernel, unless it is not for these libraries."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    # Damaged machine code would crash, or give wrong numbers.
    if hashlib.sha256(content).digest() != stored[:_CHECKSUM_BYTES]:
        raise ValueError("the file is damaged")
    libraries, _, pickled = content.partition(b"\n")
    return pickle.loads(pickled) if libraries == _LIBRARIES else None


def _write(path: Path, content: bytes) -> None:
    """Make a file appear whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    except PermissionError:
        # Windows refuses to replace what another process has written and is reading.
        if not (draft.exists() and path.exists()):
            raise
    finally:
        with suppress(OSError):
            draft.unlink()
