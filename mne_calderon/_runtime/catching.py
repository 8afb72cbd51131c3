"""Catch one job's warnings, whichever library gives them, and no other thread's.

`warnings.catch_warnings` acts on the whole process. So the jobs in progress share one,
which hands each warning to the job in whose context it was given.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .threads import SharedContext

_caught: ContextVar[list[Warning | str] | None] = ContextVar("caught", default=None)


@contextmanager
def _sorting_warnings() -> Iterator[None]:
    def show(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if (caught := _caught.get()) is None:
            usual(message, *arguments, **keywords)
        else:
            caught.append(message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        usual, warnings.showwarning = warnings.showwarning, show
        yield


_sorting = SharedContext(_sorting_warnings)


@contextmanager
def catching_warnings() -> Iterator[list[Warning | str]]:
    """Yield a list that takes the warnings of the body and of its worker threads."""
    caught: list[Warning | str] = []
    token = _caught.set(caught)
    try:
        with _sorting:
            yield caught
    finally:
        _caught.reset(token)
