"""A transfer that is given as ``bem``: its solutions serve the channels that it has."""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from .._mne.arguments import InfoLike, TransLike, as_info
from .._runtime.messages import listed, warn
from .._sensors.channels import ChannelOptions, Channels
from .._sensors.matching import is_same_transform, mismatch_of
from .._sensors.movement import HeadPosLike, Movement
from .problem import ForwardProblem, pose_problem
from .solution import DEFAULT_METHOD, BemLike, SolverOptions
from .transfer import Transfer
from .transfer_file import Solved

_SAME_WEIGHT = 1e-5  # relative; FIF rounds a compensation's weights to float32


def pose_or_reuse(
    info: InfoLike,
    trans: TransLike,
    bem: BemLike | Transfer,
    wanted: ChannelOptions,
    solver: SolverOptions,
    head_pos: HeadPosLike | None = None,
) -> ForwardProblem:
    """Pose a problem, which is solved already if ``bem`` is a transfer that fits."""
    if not isinstance(bem, Transfer):
        return pose_problem(info, trans, bem, wanted, solver, head_pos=head_pos)
    solved = bem._solved
    trans = solved.channels.mri_head_t if trans is None else trans
    if solved.channels.is_read_by_integral:  # which is the more accurate
        wanted = replace(wanted, readout="integral")
    if head_pos is None and (movement := solved.channels.movement):
        own = solved.channels.info["dev_head_t"]
        if is_same_transform(as_info(info)[0]["dev_head_t"], own):
            head_pos = movement.positions
    problem = pose_problem(info, trans, bem.head, wanted, solver, head_pos=head_pos)
    channels = problem.channels
    if cause := _other_options(solved, solver) or _other_channels(solved, channels):
        warn(
            f"{cause} So it is not used, and its head is solved again. To do that "
            "without this warning, pass transfer.head."
        )
        return problem
    logger.info("The transfer fits these channels, and is used with no new solve")
    sensors = solved.fields.sensors
    mixing = sensors.mixing[solved.channels.rows_of(channels.names)]
    fields = replace(solved.fields, sensors=sensors._replace(mixing=mixing))
    return replace(problem, solved=replace(solved, channels=channels, fields=fields))


def _other_options(solved: Solved, solver: SolverOptions) -> str:
    """Say which option asks for more than a transfer has, if one does."""
    report = solved.report
    if solver.refine or solver.balance:
        return "The transfer is for its head as it is, with no more refine or balance."
    if solver.method is not DEFAULT_METHOD and solver.method != report.method:
        return f'The transfer was made with method="{report.method}".'
    is_exact = report.method == "direct" and solved.channels.movement is None
    if solver.tol and solver.tol < report.tol and not is_exact:
        return f"The transfer is accurate only to tol={report.tol:.2g}."
    return ""


def _is_same(one: Movement | None, other: Movement | None) -> bool:
    if one is None or other is None:
        return one is other
    pairs = zip(one.positions, other.positions, strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, 0, 1e-7) for a, b in pairs)


def _other_channels(solved: Solved, channels: Channels) -> str:
    """Say how some channels differ from a transfer's, if they do."""
    own, info = solved.channels, channels.info
    if not is_same_transform(channels.mri_head_t, own.mri_head_t):
        return "The transfer was made with another trans."
    position = (own.info if channels.movement else info)["dev_head_t"]
    if mismatch := mismatch_of(info["chs"], position, own.info):
        return mismatch
    if channels.sensors.coils.n_coils and not _is_same(channels.movement, own.movement):
        return "The transfer was made with another head_pos."
    if channels.is_read_by_integral and not own.is_read_by_integral:
        return 'The transfer was made with readout="interpolation".'

    def weights(of: Channels, row: int) -> np.ndarray:
        mixing = of.sensors.mixing
        values = mixing.data[mixing.indptr[row] : mixing.indptr[row + 1]]
        return np.sort(values[values != 0])

    def is_same(row: int, own_row: int) -> bool:
        a, b = weights(channels, row), weights(own, own_row)
        return len(a) == len(b) and np.allclose(a, b, _SAME_WEIGHT, 0)

    pairs = enumerate(own.rows_of(channels.names))
    if differing := [channels.names[k] for k, row in pairs if not is_same(k, row)]:
        return (
            f"The transfer has another compensation for {listed(differing)}, as from "
            "another ignore_ref."
        )
    return ""
