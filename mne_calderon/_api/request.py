"""One request for a solve: all that can fail quickly is done before it starts."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real

import mne
from mne.utils import logger

from .._fields.leadfield import ReciprocalFields
from .._fields.source_check import SourceCheck
from .._io.transfer_file import TransferContents
from .._mne.arguments import InfoLike, SourcesLike, TransLike
from .._mne.channels import ChannelOptions, Channels, prepare_channels
from .._mne.sources import prepare_sources
from .._runtime.memory import available_bytes, require_memory
from .._system.budget import compression_for
from .._system.checked_solve import Problem, solve_checked
from .._system.discretization import Discretization, discretize
from .._system.footprint import discretization_bytes, gain_bytes, solve_bytes
from .head_model import HeadModel

METHODS = ("calderon", "direct")
DEFAULT_TOL = 5e-4
_TOL_RANGE = 1e-8, 1e-2


@dataclass(frozen=True, eq=False)
class Request:
    """A head and its settings, to which channels and then sources are added."""

    given: HeadModel
    head: HeadModel  # to be solved, once `refine` and `balance` are carried out
    method: str
    tol: float
    refine: int = 0
    balance: bool = False
    existing: Discretization | None = None
    tol_is_given: bool = True
    channels: Channels | None = None
    src: mne.SourceSpaces | None = None

    @property
    def n_sources(self) -> int:
        """The number of sources that are kept."""
        return sum(int(space["nuse"]) for space in self.src or ())

    def refined(self) -> "Request":
        """Carry out the changes to the meshes."""
        head = self.head.refine(self.refine)
        head = head.balance() if self.balance else head
        return replace(self, head=head, refine=0, balance=False)

    def with_channels(
        self, info: InfoLike, trans: TransLike, options: ChannelOptions
    ) -> "Request":
        """Refine the head and place the sensors, if the solve would fit."""
        self.require_memory()
        request = self.refined()
        channels = prepare_channels(info, trans, request.head, options)
        request = replace(request, channels=channels)
        request.require_memory()
        return request

    def with_sources(self, src: SourcesLike, mindist: float) -> "Request":
        """Choose the sources, if their forward solution would fit."""
        assert self.channels is not None
        mri_head_t = self.channels.info["mri_head_t"]
        request = replace(
            self, src=prepare_sources(src, mri_head_t, self.given, mindist)
        )
        require_gain_memory(len(self.channels.names), request.n_sources, copies=2)
        return request

    def estimated_bytes(self, n_sensors: int = 0) -> float:
        """Estimate the memory for all that is asked, or for a number of sensors."""
        n_channels = 0
        if self.channels is not None:
            n_channels, n_sensors = self.channels.sensors.mixing.shape
        job = self.head, compression_for(self.head, self.method, self.tol)
        needed = gain_bytes(n_channels, self.n_sources, copies=2)
        if n_sensors:
            needed += solve_bytes(*job, n_sensors, self.refine)
        if self.existing is None:
            needed += discretization_bytes(*job, self.refine)
        return needed

    def require_memory(self, n_sensors: int = 0) -> None:
        """Refuse a job that cannot fit, and say what would."""
        needed = self.estimated_bytes(n_sensors)
        if needed > (available := available_bytes()):
            remedies = (
                f"{name} would fit, in about {size / 1e9:.2g} GB."
                for name, request in self._lighter().items()
                if (size := request.estimated_bytes(n_sensors)) < available
            )
            task = f'This head with method="{self.method}"'
            require_memory(needed, task, next(remedies, "Free some memory."))

    def _lighter(self) -> "dict[str, Request]":
        """Return requests that need less memory, by what is changed."""
        iterative = replace(self, method="calderon", existing=None)
        looser = replace(iterative, tol=max(self.tol, DEFAULT_TOL))
        lighter = {
            'method="calderon"': iterative,
            f'method="calderon" with tol={DEFAULT_TOL:g}': looser,
        }
        for n in range(1, 8):
            name = f"Surfaces with 1/{4**n} of the triangles"
            if self.head.anatomy is not None:
                name = f"A head made with {4**n} times this one's precision"
            lighter[name] = replace(self, refine=self.refine - n, existing=None)
        return lighter

    def discretization(self) -> Discretization:
        """Assemble the operators of a `refined` request, unless they exist."""
        if self.existing is not None:
            return self.existing
        logger.info(f"Setting up the symmetric BEM ({self.method}) for {self.head}")
        return discretize(self.head, compression_for(self.head, self.method, self.tol))

    def solve(self) -> TransferContents:
        """Solve for each sensor of the channels."""
        assert self.channels is not None
        discretization, sensors = self.discretization(), self.channels.sensors
        check = SourceCheck(self.head, sensors, self.channels.types)
        rows = partial(sensors.rows, self.head)
        problem = Problem(rows, check.mixtures, check, sensors.coils.n_coils)
        x, means, report, _ = solve_checked(
            discretization, problem, self.tol, self.tol_is_given
        )
        logger.info(
            f"Solved for {report.n_unknowns} unknowns in {report.iterations} "
            f"iteration(s), to a residual of {report.residual:.1e}"
        )
        fields = ReciprocalFields(self.head, sensors, x, means)
        return TransferContents(self.channels, fields, report, self.given)


def check_settings(method: str, tol: float, refine: int) -> None:
    """Refuse settings that are not known, or are out of range."""
    if method not in METHODS:
        raise ValueError(f'method must be "calderon" or "direct", got {method!r}.')
    lowest, highest = _TOL_RANGE
    if not isinstance(tol, Real) or not lowest <= float(tol) <= highest:
        raise ValueError(
            f"tol must be a number from {lowest:g} to {highest:g}, got {tol!r}. "
            f"It is the leadfield's relative accuracy; None gives {DEFAULT_TOL:g}."
        )
    if not isinstance(refine, Integral) or not 0 <= int(refine) <= 10:
        raise ValueError(f"refine must be an integer from 0 to 10, got {refine!r}.")


def require_gain_memory(n_channels: int, n_sources: int, copies: int) -> None:
    """Refuse a leadfield that cannot fit. A Forward holds two copies of it."""
    require_memory(
        gain_bytes(n_channels, n_sources, copies),
        f"The gain of {n_sources:,} sources at {n_channels:,} channels",
        "Use fewer sources, or call Transfer.leadfield on one group of them at a time.",
    )
