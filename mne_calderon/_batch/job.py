"""Read a job's files, check all that can be checked, and leave only the solve."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._api.forward import forward_of, solve
from .._api.forward_file import check_forward_name
from .._api.heads import HeadOptions, finished_head, head_from
from .._api.remake import parts_of
from .._api.solution import Plan, make_plan
from .._mne import private
from .._mne.channels import ChannelOptions, Channels, prepare_channels
from .._mne.forward_object import as_old_forward, with_gain_of
from .._mne.sources import Sources, prepare_sources
from .._repair.shells import CheckedHead
from .._system.checked_solve import SolveReport
from .options import Job

_WHOLE_HEADS = (".fif", ".fif.gz", ".h5", ".geom")


def is_whole_head(bem: Sequence[Path]) -> bool:
    """Tell one file with a whole head from mesh files."""
    return len(bem) == 1 and bem[0].name.lower().endswith(_WHOLE_HEADS)


def cond_files_of(geom: Path) -> list[Path]:
    """Return the files of conductivities that lie beside a ``.geom`` file."""
    beside = (geom.with_suffix(suffix) for suffix in (".cond", ".COND"))
    return [path for path in beside if path.is_file()]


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

    plan: Plan
    channels: Channels
    sources: Sources
    like: mne.Forward | None

    @property
    def estimated_bytes(self) -> float:
        """The memory that it will take."""
        return self.plan.estimated_bytes(*self.channels.sizes, len(self.sources))


def prepare_job(job: Job) -> PreparedJob:
    """Return the job ready to solve, given that its output's format can hold it."""
    like = None
    src = None
    if job.info:
        read_input(
            "info", job.info, mne.io.read_info, "a FIF file with measurement info"
        )
    if isinstance(job.trans, Path):
        read_input("trans", job.trans, private.mri_to_head, "a head-to-MRI transform")
    if job.src:
        src = read_input("src", job.src, mne.read_source_spaces, "a source space")
    if job.like:
        like = read_input("like", job.like, as_old_forward, "a forward solution")
    head_options = HeadOptions(job.conductivity, job.unit, job.sources_in, job.repair)
    head = finished_head(read_head(job.bem, head_options).head)
    ieeg = job.ieeg or like is not None
    options = ChannelOptions(
        job.meg, job.eeg, ieeg, job.ignore_ref, job.on_inside, job.readout
    )
    plan = make_plan(head, job.method, job.tol, job.refine, job.balance)
    if like is not None:
        channels, sources = parts_of(like, job.info, head, options)
    else:
        # As paths, whose names the forward solution records.
        trans = None if job.trans == "identity" else job.trans
        channels = prepare_channels(job.info, trans, head, options)
        sources = prepare_sources(src, channels.mri_head_t, head, job.mindist)
    check_forward_name(job.out, channels.info, len(sources))
    return PreparedJob(plan, channels, sources, like)


def solve_job(job: PreparedJob) -> tuple[mne.Forward, SolveReport]:
    """Compute a job, without advice about FIF: `prepare_job` has checked the format."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This forward solution has intracranial")
        solved = solve(job.plan, job.channels, len(job.sources))
        fwd = forward_of(solved, job.sources)
    return fwd if job.like is None else with_gain_of(job.like, fwd), solved.report


def require_file(option: str, path: Path) -> None:
    """Refuse a path that is not a file, and name the option that gave it."""
    if not path.is_file():
        fault = "is a folder" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"The {option} file {path} {fault}. Correct the path.")


def read_input(
    option: str, path: Path, reader: Callable[[Path], Any], kind: str
) -> Any:
    """Call a reader of MNE, which may raise anything when it is given a wrong file."""
    require_file(option, path)
    with warnings.catch_warnings(record=True) as caught:  # only noise, if it fails
        warnings.simplefilter("always")
        try:
            content = reader(path)
        except (MemoryError, PermissionError):
            raise
        except Exception as error:
            raise ValueError(
                f"The {option} file {path} is damaged, or is not {kind} ({error}). "
                "Check that it is the right file."
            ) from error
    for warning in caught:
        if warning.category is RuntimeWarning:  # MNE's own
            warnings.warn(warning.message, stacklevel=2)
    return content
