"""How much memory is left, so that a job that cannot fit is refused at once."""

from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def _container_limits() -> Iterator[int]:
    """Yield the limits of the Linux control groups that hold us: Docker's, SLURM's."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            try:
                yield int((_CGROUPS / controllers / folder / name).read_text())
            except (OSError, ValueError):  # no such group here, or "max"
                continue


def process_bytes() -> int:
    """Return what Python, the libraries and the kernels hold, besides a job."""
    return 500_000_000


def available_bytes() -> int:
    """Return how much more memory this process can use without swapping."""
    used = psutil.Process().memory_info().rss
    limits = (limit - used for limit in _container_limits())
    return max(min([psutil.virtual_memory().available, *limits]), 0)


def require_memory(needed: float, task: str, remedy: str) -> None:
    """Raise MemoryError if a task is estimated to need more than is available."""
    available = available_bytes()
    if needed > available:
        raise MemoryError(
            f"{task} needs about {needed / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB is available. {remedy}"
        )
