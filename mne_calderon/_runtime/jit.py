"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; `threads.parallel_map` spreads them over cores.
Numba's own thread pools are avoided: each is unsafe under either fork or threads.
"""

from collections.abc import Callable
from typing import Any

import numba
from mne.utils import logger
from numba.core import event

from .kernel_cache import KernelCache

Kernel = Callable[..., Any]


def _compile(function: Kernel, *, fastmath: bool | set[str], inline: bool) -> Kernel:
    # An option that is left out is inherited from whichever caller is compiled first.
    dispatcher = numba.njit(  # type: ignore[call-overload]
        fastmath=fastmath,
        forceinline=inline,
        error_model="numpy",
        nogil=True,
        no_cpython_wrapper=inline,
        no_cfunc_wrapper=True,
    )(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Kernel) -> Kernel:
    """Compile a function with IEEE arithmetic."""
    return _compile(function, fastmath=False, inline=False)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile a function that may reorder sums and assume finite values."""
    return _compile(function, fastmath=True, inline=False)


def inlined(function: Kernel) -> Kernel:
    """Compile a scalar helper into its callers, so that their loops can vectorise."""
    return _compile(function, fastmath={"contract"}, inline=True)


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
