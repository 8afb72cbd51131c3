"""What kernels ask of the processor, beyond what numba offers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

LINE_BYTES = 64  # of the cache, and of the widest vector
# Of the processor that numba compiles for, which is also what names a cached kernel.
HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


@intrinsic
def _prefetch(_, array, index):  # type: ignore[no-untyped-def]  # numba types it
    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, flag(0), flag(2), flag(1)])  # read, level 2, data

    return types.void(array, types.int64), emit


# (array, index): start to load the cache line of a flat index, even one past the end.
prefetch: Callable[..., None] = _prefetch


@intrinsic
def _use_widest_vectors(_):  # type: ignore[no-untyped-def]  # numba types it
    def emit(context: Any, builder: ir.IRBuilder, *_: Any) -> None:
        if HAS_AVX512:  # llvmlite's own `add` takes no attribute with a value
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.void(), emit


# (): let the calling kernel's loops fill AVX-512's vectors; LLVM would use half.
use_widest_vectors: Callable[..., None] = _use_widest_vectors
