"""Keep batches that run at once from computing the same output."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._io.atomic import naming_write_errors
from .._io.drafts import remove_abandoned_drafts
from .._io.locks import Lock, try_lock


@contextmanager
def claimed(out: Path) -> Iterator[bool]:
    """Yield whether the output is ours to compute; if not, another batch is at it."""
    with ExitStack() as stack:
        with naming_write_errors(out):
            out.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(try_lock(_claim_path(out)))
        yield lock is not Lock.BUSY


def tidy_beside(out: Path) -> None:
    """Remove what a killed batch left beside an output that needs no work."""
    claim = _claim_path(out)
    remove_abandoned_drafts(claim.parent, out.name)
    if claim.exists():
        with suppress(OSError), try_lock(claim):
            pass


def _claim_path(out: Path) -> Path:
    target = Path(os.path.realpath(out))
    return target.with_name(f".{target.name}.lock")
