"""The limits of ``ulimit -v`` and ``ulimit -d``, which Grid Engine and LSF also set.

They count memory that is reserved and never touched, of which each thread has much.
NumPy raises MemoryError at such a limit, but LLVM and OpenBLAS end the process.
"""

import sys
from typing import NamedTuple

import psutil

_MALLOC_ARENA = 64 << 20  # glibc's, for each thread
_BLAS_BUFFERS = 2 * (32 << 20)  # NumPy and SciPy each have an OpenBLAS
_USUAL_STACK = 8 << 20


class Ulimit(NamedTuple):
    """One limit, in bytes."""

    name: str
    total: int
    left: int
    per_thread: int


def ulimits() -> list[Ulimit]:
    """Return the limits that are set. Only Linux holds a process to them."""
    limits: list[Ulimit] = []
    if sys.platform == "linux":
        import resource

        stack = max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK)
        writable = stack + _BLAS_BUFFERS
        for name, kind, counter, per_thread in (
            ("ulimit -v", resource.RLIMIT_AS, "vms", writable + _MALLOC_ARENA),
            ("ulimit -d", resource.RLIMIT_DATA, "data", writable),
        ):
            total = resource.getrlimit(kind)[0]
            if total != resource.RLIM_INFINITY:
                used = getattr(psutil.Process().memory_info(), counter)
                limits.append(Ulimit(name, total, total - used, per_thread))
    return limits
