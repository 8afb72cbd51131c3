"""The ``forward`` command."""

from argparse import Namespace

from mne.utils import logger

from .._api.forward_file import check_forward_output, write_forward_solution
from .._batch.job import prepare_job, solve_job
from .._batch.options import make_job
from .._runtime.threads import use_threads
from .from_t1 import job_files
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Compute a forward solution from files, and write it."""
    options = given_options(arguments)
    job = make_job(options)
    check_forward_output(job.out, overwrite=job.overwrite)
    with use_threads(job.n_jobs):
        if arguments.t1:
            job = job._replace(**job_files(arguments, options))
        fwd, _ = solve_job(prepare_job(job))
    write_forward_solution(job.out, fwd, overwrite=job.overwrite)
    logger.info(f"Wrote {job.out}: {fwd['nchan']} channels, {fwd['nsource']} sources")
    return 0
