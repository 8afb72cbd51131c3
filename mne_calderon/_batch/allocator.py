"""Keep glibc's malloc from returning each array to the system during a job.

Dask's nanny sets MALLOC_TRIM_THRESHOLD_. That also stops glibc from raising its mmap
threshold, so every array over 128 kB is mapped, faulted in and unmapped again.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of malloc.h
_FIRST_MMAP_THRESHOLD = 128 << 10
_LAST_MMAP_THRESHOLD = 32 << 20  # where glibc's own adjustment ends, on 64 bits


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Run the body as if the variable were unset, then give the memory back."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    tuned_by_hand = "MALLOC_MMAP_THRESHOLD_" in os.environ
    if not trim.isdecimal() or tuned_by_hand or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, _LAST_MMAP_THRESHOLD)
    libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LAST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        libc.mallopt(_M_MMAP_THRESHOLD, _FIRST_MMAP_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, min(int(trim), 2**31 - 1))
        libc.malloc_trim(0)
