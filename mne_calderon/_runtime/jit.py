"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; `threads.parallel_map` spreads them over cores.
Numba's own thread pools are avoided: each is unsafe under either fork or threads.

Numba invalidates a cached kernel only when the kernel's own file changes. After editing
a function that kernels in other files call, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from typing import Any

import numba
from mne.utils import logger
from numba.core import event

Kernel = Callable[..., Any]


def _compile(function: Kernel, **options: Any) -> Kernel:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(cache=True, **options)(function)
    except (
        RuntimeError
    ):  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile a function with IEEE arithmetic."""
    return _compile(function)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile a function that may reorder sums and assume finite values."""
    return _compile(function, fastmath=True)


def inlined(function: Kernel) -> Kernel:
    """Compile a scalar helper into its callers, so that their loops can vectorise."""
    return _compile(
        function, forceinline=True, no_cpython_wrapper=True, fastmath={"contract"}
    )


class _CompilationNotice(event.Listener):
    """Explain the wait the first time that a kernel is not found in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("mne_calderon."):
            self.given = True
            logger.info(
                "Compiling mne_calderon's kernels; they are cached for next time"
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
