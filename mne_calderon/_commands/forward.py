"""The ``forward`` command."""

from argparse import Namespace
from pathlib import Path

from .._job.options import make_job
from .._job.run import run_job
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Compute a forward solution from files, and write it."""
    job = make_job(given_options(arguments))
    run_job(job._replace(home=Path(), report=arguments.reports))
    return 0
