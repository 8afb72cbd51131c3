"""Read a job's files, check all that can be checked, and leave only the solve."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._api.forward_file import check_forward_name
from .._api.forward_object import as_old_forward, with_gain_of
from .._api.gain import forward_of
from .._api.head_from_mri import make_template_head
from .._api.head_from_surfaces import HeadOptions, head_from, is_template
from .._api.problem import ForwardProblem, pose_problem
from .._api.public_head import HeadModel, finished_head
from .._api.remake import pose_again
from .._api.solution import SolverOptions
from .._api.transfer import Transfer
from .._mne import private
from .._mne.sources import Sources
from .._repair.shells import CheckedHead
from .._runtime.messages import recording
from .._runtime.progress import announce
from .._sensors.channels import ChannelOptions
from .._system.footprint import gain_bytes
from .inputs import read_input, read_recording, require_file
from .landmarks import StoredTransform
from .options import Job
from .runs import positions_of_runs
from .sensors import AUTOMATIC, check_sensors, sensors_of
from .sidecars import read_described
from .subjects import (
    head_of,
    head_recipe_of,
    sources_of,
    subject_of,
)

_WHOLE_HEADS = (".fif", ".fif.gz", ".h5", ".geom")


def is_whole_head(bem: Sequence[Path]) -> bool:
    """Tell one file with a whole head from mesh files."""
    return len(bem) == 1 and (
        is_template(bem[0]) or bem[0].name.lower().endswith(_WHOLE_HEADS)
    )


def read_head(bem: Sequence[Path], options: HeadOptions) -> CheckedHead:
    """Read one file with a whole head, or a mesh file for each surface."""
    conductivity = options.conductivity
    if isinstance(conductivity, Path) and bem[0].suffix.lower() != ".geom":
        raise ValueError(
            "A .cond file goes with a .geom file. Give the conductivity as numbers."
        )
    if is_whole_head(bem):
        return head_from(bem[0], options)
    for path in bem:
        require_file("bem", path)
    if conductivity is None:
        raise ValueError(
            "Mesh files hold no conductivity. Give the option conductivity, with one "
            "value in S/m for each surface, from the inside out."
        )
    return head_from(bem, options)


class PreparedJob(NamedTuple):
    """A job that is ready to solve, and the forward solution that it recomputes."""

    problem: ForwardProblem
    sources: Sources
    like: mne.Forward | None
    session: ForwardProblem | None = None  # for the head's position in each run

    @property
    def head(self) -> HeadModel:
        """The head, before any refinement."""
        return self.problem.plan.given

    @property
    def estimated_bytes(self) -> float:
        """The memory that it will take."""
        if self.problem.solved:
            n_channels = len(self.problem.channels.names)
            return gain_bytes(n_channels, len(self.sources), copies=2)
        return self.problem.estimated_bytes(len(self.sources))


def prepare_job(job: Job) -> PreparedJob:
    """Return the job ready to solve, given that its output's format can hold it."""
    info = like = src = folder = subject = session = None
    if job.sidecars:
        info = read_described(job)
    elif job.info:
        has_trans = job.trans not in (None, "identity")
        info = read_recording(job.info, job.montage, job.montage_unit, has_trans)
    if isinstance(job.trans, Path):
        read_input("trans", job.trans, private.mri_to_head, "a head-to-MRI transform")
    if isinstance(job.src, Path):
        src = read_input("src", job.src, mne.read_source_spaces, "a source space")
    for path in job.head_pos or ():
        require_file("head_pos", path)
    if job.like:
        like = read_input("like", job.like, as_old_forward, "a forward solution")
    else:
        check_sensors(job, info)
    given = HeadOptions(job.conductivity, job.unit, job.sources_in, job.repair)
    if job.bem and is_template(job.bem[0]):
        head = _template_head(job, given)
    elif job.bem:
        head = finished_head(read_head(job.bem, given).head)
    else:
        recipe = head_recipe_of(job)
        subject = subject_of(job)
        head, folder = head_of(job, subject, recipe), subject.folder
    ieeg = job.ieeg or like is not None
    # A study may mix systems, and KIT's references can only be ignored.
    ignore_ref = job.ignore_ref or bool(job.sidecars and info and info["kit_system_id"])
    options = ChannelOptions(
        job.meg, job.eeg, ieeg, ignore_ref, job.on_inside, job.readout
    )
    solver = SolverOptions(job.method, job.tol, job.refine, job.balance)
    if like is not None:
        problem, sources = pose_again(like, info, head, options, solver)
    else:
        assert job.info
        trans: Any = None if job.trans == "identity" else job.trans
        announce("placing the sensors")
        if subject or is_template(job.bem[0]):
            info, trans = sensors_of(job, info, subject)
        names = dict(meas_file=job.info.name)
        if job.trans is None:
            is_stored = isinstance(trans, StoredTransform)
            names["mri_file"] = "the landmarks of the T1" if is_stored else AUTOMATIC
        pose = partial(pose_problem, info, trans, head, options, solver, names)
        problem = pose(head_pos=job.head_pos)
        if positions := positions_of_runs(job):
            # Another run's position may be at fault, and this one then goes alone.
            with suppress(RuntimeError, ValueError), recording(silent=True):
                session = pose(head_pos=positions)
                session = replace(session, each_position=True, warnings=())
        announce("placing the sources")
        src = sources_of(job, head, folder) if src is None else src
        sources = problem.locate(src, job.mindist)
    check_forward_name(job.out, problem.channels.info, len(sources))
    return PreparedJob(problem, sources, like, session)


def _template_head(job: Job, given: HeadOptions) -> HeadModel:
    asked: dict[str, Any] = dict(tissues=job.tissues, precision=job.precision)
    if job.sources_in and isinstance(job.sources_in[0], str):  # as a subject's are
        asked.update(sources_in=job.sources_in)
        given = given._replace(sources_in=None)
    head = make_template_head(**{name: own for name, own in asked.items() if own})
    return finished_head(head_from(head, given).head)


def solve_job(job: PreparedJob) -> tuple[mne.Forward, Transfer]:
    """Compute a job, without advice about FIF: `prepare_job` has checked the format."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This forward solution has intracranial")
        solved = job.problem.solve(len(job.sources))
        fwd = forward_of(solved, job.sources)
    return fwd if job.like is None else with_gain_of(job.like, fwd), Transfer(solved)
