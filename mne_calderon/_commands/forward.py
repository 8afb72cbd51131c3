"""The ``forward`` command."""

from argparse import Namespace
from pathlib import Path

from .._job.options import make_job
from .._job.run import run_job
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Compute a forward solution from files, and write it."""
    run_job(make_job(given_options(arguments))._replace(home=Path()))
    return 0
