"""The ``forward`` command."""

from argparse import Namespace
from pathlib import Path

from mne.utils import logger

from .._api.forward_file import check_forward_output, write_forward_solution
from .._job.inputs import read_recording
from .._job.options import Job, make_job
from .._job.preparation import prepare_job, solve_job
from .._job.subjects import check_head_options, stem_of
from .._runtime.messages import recording
from .._runtime.threads import use_threads
from .._segmentation.segment import make_subject
from .._segmentation.subject_folder import LABELS, T1
from .._sensors.coregistration import check_digitisation
from .._viz.segmentation import plot_segmentation
from .parser import given_options
from .pictures import save_figure


def run(arguments: Namespace) -> int:
    """Compute a forward solution from files, and write it."""
    job = make_job(given_options(arguments))._replace(home=Path())
    check_forward_output(job.out, overwrite=job.overwrite)
    with use_threads(job.n_jobs):
        fwd, _ = solve_job(prepare_job(_with_subject(job) if job.t1 else job))
    write_forward_solution(job.out, fwd, overwrite=job.overwrite)
    logger.info(f"Wrote {job.out}: {fwd['nchan']} channels, {fwd['nsource']} sources")
    return 0


def _with_subject(job: Job) -> Job:
    """Make a subject of the job's T1, by default beside the output, and draw it."""
    assert job.t1
    check_head_options(job)
    if job.info and job.trans is None and job.like is None:
        with recording(silent=True):  # it is read again
            check_digitisation(read_recording(job.info, job.montage))
    subject = job.subject or stem_of(job.out)
    folder = (job.subjects_dir or job.out.parent) / subject
    make_subject(subject, job.t1, folder.parent, overwrite=job.overwrite)
    figure = plot_segmentation(folder / LABELS, folder / T1)
    save_figure(figure, folder / "tissues.png", overwrite=True)
    return job._replace(
        t1=None, subject=subject, subjects_dir=folder.parent, heads=folder / "bem"
    )
