"""The start, the progress and the time of each stage, in the log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mne.utils import ProgressBar, logger

_SECONDS_BEFORE_PROGRESS_BAR = 3.0
_SHORTEST_LOGGED = 1.0  # seconds
# The stages whose names, which are keys of `SolveReport.seconds`, say little to a user.
_IN_WORDS = {
    "cortex": "fitting the cortex",
    "cleaning": "cleaning the labels",
    "contouring": "contouring the tissues",
    "simplifying": "simplifying the mesh",
    "operators": "assembling the operators",
    "dual operators": "assembling the dual operators",
    "system": "setting up the system",
    "coarse space": "setting up the coarse space",
    "local solves": "setting up the local solves",
    "solve": "solving",
    "check": "checking the solve",
    "leadfield": "computing the leadfield",
}

Listener = Callable[[str], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def announcing(listener: Listener) -> Iterator[None]:
    """Tell a function, and not the log, of each stage that the body begins."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(activity: str) -> None:
    """Say what begins now, as in "reading the scan"."""
    if listener := _listener.get():
        listener(activity)
    else:
        logger.info(f"    {activity} ...")


def info_log() -> Listener:
    """Return ``logger.info`` as it acts now, for code that will raise the level."""
    if not logger.isEnabledFor(logging.INFO):
        return lambda line: None
    return lambda line: logger.handle(
        logger.makeRecord(logger.name, logging.INFO, __file__, 0, line, (), None)
    )


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Announce a stage, log the time of a long one, and add it to ``seconds``."""
    announce(activity := _IN_WORDS.get(stage, stage))
    start = time.perf_counter()
    yield
    elapsed = time.perf_counter() - start
    seconds[stage] = seconds.get(stage, 0.0) + elapsed
    if elapsed >= _SHORTEST_LOGGED:
        logger.info(f"    {activity} took {elapsed:.1f} s")


@contextmanager
def progress(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield the function that advances a bar, which a terminal shows after a while."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if label is None or not is_watched:
        yield lambda count: None
        return
    bar = ProgressBar(total, mesg=label, delay=_SECONDS_BEFORE_PROGRESS_BAR)
    yield bar.update_with_increment_value
