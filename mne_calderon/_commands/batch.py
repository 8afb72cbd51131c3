"""The ``batch`` command."""

from argparse import Namespace
from collections import Counter

from .._batch.run import run_batch
from .._batch.summary import summary_path
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Run a table of jobs, and fail if any of them does."""
    summary = arguments.summary or summary_path(arguments.table)
    results = run_batch(
        arguments.table,
        scheduler=arguments.scheduler,
        summary=summary,
        overwrite=arguments.overwrite,
        **given_options(arguments),
    )
    counts = Counter(result.status for result in results)
    tally = ", ".join(f"{counts[s]} {s}" for s in ("done", "skipped", "failed"))
    print(f"{tally}. The summary is in {summary}")
    return 1 if counts["failed"] else 0
