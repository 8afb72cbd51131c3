"""The one way from a head and a recording to a solve: plan, channels, operators.

Each public function, command and batch job that solves a head calls `pose_problem`, so
that all that can fail quickly fails before the first integral.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger

from .._fields.coil_basis import solve_sensors
from .._fields.helmet_basis import solve_helmet
from .._fields.helmet_search import expected_columns
from .._fields.leadfield import ReciprocalFields
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.sources import Sources, prepare_sources
from .._runtime.messages import recording
from .._sensors.channels import ChannelOptions, Channels, prepare_channels
from .._sensors.movement import HeadPosLike
from .._sensors.moving_channels import prepare_moving_channels
from .._system.footprint import require_gain_memory
from .._system.solvers import Discretization
from .gain import forward_of
from .solution import BemLike, Plan, SolverOptions, make_plan
from .transfer_file import Solved


@dataclass(frozen=True, eq=False)
class ForwardProblem:
    """A plan for a head, and the channels on that head."""

    plan: Plan
    channels: Channels
    warnings: tuple[str, ...] = ()  # that were given as it was posed, for a report
    solved: Solved[ReciprocalFields] | None = None  # of a transfer that fits it
    each_position: bool = False  # of a head that moves; or else only their mean

    @property
    def sizes(self) -> tuple[int, int]:
        """How many solutions are held at once, and the number of channels."""
        n_sensors, n_channels = self.channels.sizes
        if self.each_position and (movement := self.channels.movement):
            n_sensors += expected_columns(
                self.plan.accuracy.tol, movement.helmet.n_coils
            )
        return n_sensors, n_channels

    def locate(
        self,
        src: SourcesLike,
        mindist: float = 0.0,
        refuse: Callable[[np.ndarray], None] | None = None,
    ) -> Sources:
        """Locate sources in the head, as `prepare_sources` does."""
        head = self.solved.given if self.solved else self.plan.given
        return prepare_sources(src, self.channels.mri_head_t, head, mindist, refuse)

    def estimated_bytes(self, n_sources: int = 0) -> float:
        """Estimate the memory of the solve, and of a Forward of so many sources."""
        return self.plan.estimated_bytes(*self.sizes, n_sources)

    def assemble(self) -> tuple[Discretization, Channels]:
        """Assemble the operators, and move the electrodes onto a refined head."""
        discretization = self.plan.discretize()
        head = discretization.system.head
        is_refined = head.mesh is not self.plan.given.mesh
        return discretization, self.channels.on(head) if is_refined else self.channels

    def solve(self, n_sources: int = 0) -> Solved[ReciprocalFields]:
        """Solve for each sensor, if that and a Forward of so many sources would fit."""
        if self.solved:
            require_gain_memory(len(self.channels.names), n_sources, copies=2)
            return self.solved
        self.plan.require_memory(*self.sizes, n_sources)
        with recording() as given:
            discretization, channels = self.assemble()
            head, sensors = discretization.system.head, channels.sensors
            job = discretization, sensors, channels.types, self.plan.accuracy
            if self.each_position and (movement := channels.movement):
                moves = channels.moves(movement.positions.matrices)
                (x, means, report, _), basis = solve_helmet(
                    *job, movement.helmet, moves
                )
            else:
                (x, means, report, _), basis = solve_sensors(*job), None
        logger.info(
            f"Solved for {report.n_unknowns} unknowns in {report.iterations} "
            f"iteration(s). The check finds an error of {report.checked_error:.1e} in "
            f"the leadfield, within a tol of {report.tol:.2g}"
        )
        fields = ReciprocalFields(head, sensors, x, means)
        warnings = tuple(dict.fromkeys([*self.warnings, *given]))
        return Solved(channels, fields, report, self.plan.given, warnings, basis=basis)

    def forward(self, sources: Sources) -> mne.Forward:
        """Solve, and make the Forward of sources that `locate` gave."""
        return forward_of(self.solve(len(sources)), sources)


def pose_problem(
    info: InfoLike,
    trans: TransLike,
    bem: BemLike,
    wanted: ChannelOptions,
    solver: SolverOptions,
    origins: dict[str, str] | None = None,
    head_pos: HeadPosLike | None = None,
) -> ForwardProblem:
    """Check the arguments, plan the solve, and place the channels on the head.

    ``origins`` may name the ``meas_file`` and the ``mri_file`` of objects.
    """
    with recording() as given:
        plan = make_plan(bem, solver)
        job = info, trans, plan.given, wanted, origins
        if head_pos is None:
            channels = prepare_channels(*job)
        else:
            channels = prepare_moving_channels(*job, head_pos, plan.accuracy.tol)
    return ForwardProblem(plan, channels, tuple(given))
