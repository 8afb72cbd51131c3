"""One solve for all the jobs with the same head, sensors and options."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from mne.utils import logger

from .._api.one_position import at_position
from .._api.problem import ForwardProblem
from .._api.transfer_file import Solved, read_transfer_file, write_transfer_file
from .._io.claims import awaited
from .._io.fingerprints import SOLVER_DIGEST
from .._io.head_file import head_arrays, head_metadata
from .._io.writing import atomic_write
from .._runtime.messages import recording, warn
from .._runtime.progress import announce
from .._system.checked_solve import ConvergenceError
from .options import Job
from .outputs import mark_of, transfer_path


def digest_of_solve(problem: ForwardProblem) -> str:
    """Return a text that changes with all that decides a problem's solutions."""
    head, channels = problem.plan.given, problem.channels
    coils, electrodes, mixing = channels.sensors
    facts = SOLVER_DIGEST, head_metadata(head), problem.plan.options, problem.warnings
    text = json.dumps([*facts, channels.names, channels.types.tolist()], default=float)
    digest = hashlib.sha256(text.encode())
    if problem.each_position and channels.movement:
        digest.update(channels.movement.positions.matrices.tobytes())
    for array in (
        *head_arrays(head).values(),
        *(coils.start, coils.points, coils.normals),
        *(electrodes.points, electrodes.region, electrodes.on_surface),
        mixing.toarray(),
    ):
        digest.update(np.ascontiguousarray(array, float).tobytes())
    return digest.hexdigest()[:16]


@contextmanager
def with_earlier_solve(
    job: Job, problem: ForwardProblem, digest: str, session: ForwardProblem | None
) -> Iterator[ForwardProblem]:
    """Yield the problem, solved if it can be. The body is to write the job's transfer.

    A batch notes where each solve is, and its jobs wait for one that is under way.
    A ``session`` is solved once, for the head's positions in all its runs.
    """
    own = transfer_path(job.out)
    if job.heads is None:
        yield _solved_by(problem, digest, [own])
        return
    with awaited(note := job.heads / f"{digest}-solve.txt"):
        noted = [job.heads / os.fsdecode(note.read_bytes())] if note.is_file() else []
        problem = _solved_by(problem, digest, [own, *noted])
        if session and not problem.solved:
            problem = _solved_in(session, problem, job.heads)
        yield problem
        is_near = own.absolute().drive == job.heads.absolute().drive
        path = os.path.relpath(own, job.heads) if is_near else own.absolute()
        with atomic_write(note, overwrite=True) as draft:
            draft.write_bytes(os.fsencode(path))


def _solved_by(
    problem: ForwardProblem, digest: str, paths: list[Path]
) -> ForwardProblem:
    for path in paths:
        if (mark := mark_of(path)) and mark.solve == digest:
            with suppress(OSError, ValueError):  # a damaged one is solved again
                stored = read_transfer_file(path)
                announce(f"using the solve of {path.name}")
                return replace(problem, solved=_adopted(stored, problem))
    return problem


def _solved_in(
    session: ForwardProblem, problem: ForwardProblem, folder: Path
) -> ForwardProblem:
    """Take a run's solve from its session's. If that fails, the run is solved alone."""
    path = folder / f"{digest_of_solve(session)}-transfer.h5"
    try:
        with awaited(path):
            if path.is_file():
                announce("using the solve of the session")
                solved = read_transfer_file(path)
            else:
                announce("solving for the head's position in each run")
                with recording(silent=True):  # `_adopted` repeats them
                    write_transfer_file(path, solved := session.solve(), True)
        solved = at_position(solved, problem.channels.info["dev_head_t"])
    except (ConvergenceError, MemoryError, ValueError) as error:
        logger.debug(f"The session's solve does not serve: {error}")
        announce("solving for this run alone")
        return problem
    return replace(problem, solved=_adopted(solved, problem))


def _adopted(stored: Solved, problem: ForwardProblem) -> Solved:
    """Give a solve the info of this job's recording, and repeat its warnings."""
    for message in stored.warnings:
        if message not in problem.warnings:
            warn(message)
    channels = replace(problem.channels, sensors=stored.channels.sensors)
    return replace(stored, channels=channels)
