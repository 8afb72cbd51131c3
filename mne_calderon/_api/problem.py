"""The one way from a head and a recording to a solve: plan, channels, operators.

Each public function, command and batch job that solves a head calls `pose_problem`, so
that all that can fail quickly fails before the first integral.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger

from .._fields.leadfield import ReciprocalFields
from .._fields.source_check import SourceCheck
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.sources import Sources, prepare_sources
from .._runtime.messages import recording
from .._sensors.channels import ChannelOptions, Channels, prepare_channels
from .._system.checked_solve import solve_checked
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
        return self.plan.estimated_bytes(*self.channels.sizes, n_sources)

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
        self.plan.require_memory(*self.channels.sizes, n_sources)
        with recording() as given:
            discretization, channels = self.assemble()
            head, sensors = discretization.system.head, channels.sensors
            sides = SourceCheck(head, sensors, channels.types).right_hand_sides()
            x, means, report, _ = solve_checked(
                discretization, sides, self.plan.accuracy
            )
        logger.info(
            f"Solved for {report.n_unknowns} unknowns in {report.iterations} "
            f"iteration(s). The check finds an error of {report.checked_error:.1e} in "
            f"the leadfield, within a tol of {report.tol:.2g}"
        )
        fields = ReciprocalFields(head, sensors, x, means)
        warnings = tuple(dict.fromkeys([*self.warnings, *given]))
        return Solved(channels, fields, report, self.plan.given, warnings)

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
) -> ForwardProblem:
    """Check the arguments, plan the solve, and place the channels on the head.

    ``origins`` may name the ``meas_file`` and the ``mri_file`` of objects.
    """
    with recording() as given:
        plan = make_plan(bem, solver)
        channels = prepare_channels(info, trans, plan.given, wanted, origins)
    return ForwardProblem(plan, channels, tuple(given))
