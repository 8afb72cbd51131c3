"""How much memory is left, so that a job that cannot fit is refused at once."""

import math
import os

import psutil

from .limits import BYTES_PER_THREAD, memory_left, ulimits
from .threads import most_workers, thread_count

_OVERRIDE = "MNE_CALDERON_MEMORY_GB"
_COMPILER_BYTES = 64_000_000  # for one kernel, with those that it calls


def process_bytes() -> int:
    """Return what Python, the libraries and the kernels hold, besides a job.

    This is for a process that compiles the kernels. One that loads them holds less.
    """
    return 500_000_000


def _override() -> float | None:
    text = os.environ.get(_OVERRIDE, "").strip()
    if not text:
        return None
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise ValueError(
            f"The environment variable {_OVERRIDE} must be a positive number of "
            f"gigabytes, such as 7.5, or inf for no check. It is {text!r}."
        )
    return gigabytes * 1e9


def _yet_to_reserve() -> int:
    """Return what a job's threads and kernels take. The next job uses theirs again."""
    workers = max(thread_count() - most_workers(), 0) * BYTES_PER_THREAD
    first_job = 0 if most_workers() else BYTES_PER_THREAD + _COMPILER_BYTES
    return workers + first_job + _COMPILER_BYTES


def _bytes_left() -> dict[str, float]:
    """Return what each limit leaves for a job's arrays."""
    if (given := _override()) is not None:
        return {_OVERRIDE: given}
    held = psutil.Process().memory_info().rss
    yet_to_load = max(process_bytes() - held, 0)
    left = {
        "the machine's free memory": psutil.virtual_memory().available - yet_to_load,
        "the container's or cluster job's limit (cgroup)": (
            memory_left(held) - yet_to_load
        ),
    }
    for limit in ulimits():
        left[limit.name] = limit.left - _yet_to_reserve()
    return left


def available_bytes() -> float:
    """Return how much more memory this process can use without swapping."""
    return max(min(_bytes_left().values()), 0)


def _refusal(
    task: str, needed: float, available: float, remedy: str, limit: str
) -> MemoryError:
    return MemoryError(
        f"{task} needs about {needed / 1e9:.3g} GB of memory, and "
        f"{available / 1e9:.3g} GB is available. {remedy} "
        f"What is available follows from {limit}. To overrule it, set the environment "
        f"variable {_OVERRIDE} to the gigabytes that a job may take, or to inf."
    )


def require_memory(needed: float, task: str, remedy: str) -> None:
    """Raise MemoryError if a task is estimated to need more than is available."""
    available = available_bytes()
    if needed > available:
        left = _bytes_left()
        raise _refusal(task, needed, available, remedy, min(left, key=left.__getitem__))


def require_room_to_compile() -> None:
    """Raise MemoryError where LLVM would end the process for want of address space."""
    for limit in ulimits():
        if limit.left < _COMPILER_BYTES and _override() is None:
            raise _refusal(
                "Loading a kernel",
                _COMPILER_BYTES,
                max(limit.left, 0),
                "Raise the limit.",
                limit.name,
            )
