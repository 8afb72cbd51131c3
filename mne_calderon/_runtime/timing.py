"""The wall time of each stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from mne.utils import logger


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Log the time that the body takes, and add it to ``seconds[stage]``."""
    start = time.perf_counter()
    yield
    elapsed = time.perf_counter() - start
    seconds[stage] = seconds.get(stage, 0.0) + elapsed
    logger.info(f"    {stage}: {elapsed:.2f} s")
