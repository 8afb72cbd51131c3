"""The time and the progress of each stage, in the log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mne.utils import ProgressBar, logger

_SECONDS_BEFORE_PROGRESS_BAR = 3.0


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Log the time that the body takes, and add it to ``seconds[stage]``."""
    start = time.perf_counter()
    yield
    elapsed = time.perf_counter() - start
    seconds[stage] = seconds.get(stage, 0.0) + elapsed
    logger.info(f"    {stage}: {elapsed:.2f} s")


@contextmanager
def progress(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield the function that advances a bar, which a terminal shows after a while."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if label is None or not is_watched:
        yield lambda count: None
        return
    bar = ProgressBar(total, mesg=label, delay=_SECONDS_BEFORE_PROGRESS_BAR)
    yield bar.update_with_increment_value
