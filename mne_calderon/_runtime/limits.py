"""The limits that the system sets on this process's memory.

Linux's control groups are Docker's and SLURM's. Their two versions name their files
differently, one machine may have both, and a group is bound by all those above it.

``ulimit -v`` and ``-d`` are Grid Engine's and LSF's. They count memory that is reserved
and never touched, of which each thread has much. NumPy raises MemoryError at such a
limit, but LLVM and OpenBLAS end the process.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROCESS = Path("/proc/self")

BYTES_PER_THREAD = 145_000_000  # reserved for its stack, its heap and BLAS's buffers


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _numbers(*paths: Path) -> list[int]:
    """Return the numbers in some files, but for "max" and -1, which mean no limit."""
    words = (word for path in paths for line in _lines(path) for word in line.split())
    return [int(word) for word in words if word.isdigit()]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _mounts(controller: str) -> Iterator[tuple[str, Path]]:
    """Yield the group at the top of each mount of a controller ("" for version 2)."""
    for line in _lines(_PROCESS / "mountinfo"):
        mount, _, filesystem = (part.split(" ") for part in line.partition(" - "))
        kind = filesystem[0]
        if (kind == "cgroup2" and not controller) or (
            kind == "cgroup" and controller in filesystem[-1].split(",")
        ):
            yield _unescaped(mount[3]), Path(_unescaped(mount[4]))


def _groups() -> Iterator[Path]:
    """Yield the folders of our groups, and of those above them that can be seen."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(path)
        for top, folder in _mounts("memory" if controllers else ""):
            if group.is_relative_to(top) and ".." not in group.parts:
                inner = group.relative_to(top)
                yield from (folder / level for level in (inner, *inner.parents))


def _held(group: Path, statistics: dict[str, int]) -> int:
    """Return what a group's processes hold, less the caches that can be freed."""
    if usage := _numbers(group / "memory.current"):
        caches = ["active_file", "inactive_file", "slab_reclaimable"]
    else:
        usage = _numbers(group / "memory.usage_in_bytes")
        caches = ["total_active_file", "total_inactive_file"]
    # Version 1 does not divide the kernel's memory, most of which caches file names.
    kernel = sum(_numbers(group / "memory.kmem.usage_in_bytes"))
    return sum(usage) - kernel - sum(statistics.get(name, 0) for name in caches)


def memory_left(own_bytes: int) -> float:
    """Return the bytes left under the tightest limit, given what this process holds."""
    left = math.inf
    for group in _groups():
        rows = (line.split() for line in _lines(group / "memory.stat"))
        statistics = {row[0]: int(row[1]) for row in rows if len(row) == 2}
        # Above memory.high a process is not killed, but all but stopped.
        names = ("memory.max", "memory.high", "memory.limit_in_bytes")
        limit = min(
            [
                statistics.get("hierarchical_memory_limit", math.inf),
                *_numbers(*(group / name for name in names)),
            ]
        )
        left = min(left, limit - max(_held(group, statistics), own_bytes))
    return left


class Ulimit(NamedTuple):
    """One limit, in bytes."""

    name: str
    total: int
    left: int


def ulimits() -> list[Ulimit]:
    """Return the limits that are set. Only Linux holds a process to them."""
    limits: list[Ulimit] = []
    if sys.platform == "linux":
        import resource

        for name, kind, counter in (
            ("ulimit -v", resource.RLIMIT_AS, "vms"),
            ("ulimit -d", resource.RLIMIT_DATA, "data"),
        ):
            total = resource.getrlimit(kind)[0]
            if total != resource.RLIM_INFINITY:
                used = getattr(psutil.Process().memory_info(), counter)
                limits.append(Ulimit(name, total, total - used))
    return limits
