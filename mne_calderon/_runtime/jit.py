"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; `threads.parallel_map` spreads them over cores.
Numba's own thread pools are avoided: each is unsafe under either fork or threads.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from mne.utils import logger
from numba import types
from numba.core import cgutils, event
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .kernel_cache import KernelCache

Kernel = Callable[..., Any]

LINE_BYTES = 64  # of the cache, and of the widest vector
# Of the processor that numba compiles for, which is also what names a cached kernel.
HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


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
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = KernelCache(function, dispatcher._cache)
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


@intrinsic
def _prefetch(_, array, offset):  # type: ignore[no-untyped-def]  # numba types it
    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = cgutils.pointer_add(builder, data, values[1], cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, flag(0), flag(2), flag(1)])  # read, level 2, data

    return types.void(array, types.int64), emit


# (array, offset): start to load the cache line so many bytes in, even past the end.
prefetch: Callable[..., None] = _prefetch


@intrinsic
def _use_widest_vectors(_):  # type: ignore[no-untyped-def]  # numba types it
    def emit(context: Any, builder: ir.IRBuilder, *_: Any) -> None:
        if HAS_AVX512:  # llvmlite's own `add` takes no attribute with a value
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.void(), emit


# (): let the calling kernel's loops fill AVX-512's vectors; LLVM would use half.
use_widest_vectors: Callable[..., None] = _use_widest_vectors
