"""A head's BEM solution: everything that depends on neither sensors nor sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from mne import verbose
from mne.utils import logger

from .._runtime.memory import available_bytes, require_memory
from .._runtime.threads import use_threads
from .._system.budget import compression_for
from .._system.discretization import Discretization, discretize
from .._system.footprint import discretization_bytes, solve_bytes
from .head_model import HeadModel
from .heads import make_head_model

METHODS = ("calderon", "direct")
DEFAULT_TOL = 5e-4
_TOL_RANGE = 1e-8, 1e-2


class _NotGiven(str):
    """A default that can be told from the same word given explicitly."""


DEFAULT_METHOD = _NotGiven("calderon")


@dataclass(frozen=True, eq=False, repr=False)
class BemSolution:
    """A head's integral operators, ready to solve. Use `make_bem_solution` to make one.

    Attributes
    ----------
    head : HeadModel
        The surfaces and conductivities.
    method : str
        ``"calderon"`` or ``"direct"``.
    tol : float
        The accuracy that the operators were made for.
    """

    head: HeadModel
    method: str
    tol: float
    _discretization: Discretization = field(repr=False)

    def __repr__(self) -> str:
        n_unknowns = self._discretization.system.size
        return f"<BemSolution | {self.method}, tol={self.tol:g}, {n_unknowns} unknowns>"

    @verbose
    def with_conductivity(
        self,
        conductivity: Sequence[float],
        *,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> "BemSolution":
        """Return the solution for other conductivities, with no integral recomputed.

        Parameters
        ----------
        conductivity : array-like, shape (n_compartments,)
            In S/m; for shells, from the inside out. Changing which compartments are
            insulators changes the unknowns, and the integrals are then recomputed.
        n_jobs : int | None
            The most cores to use; None for all that the process may use.
        verbose : bool | str | int | None
            The logging level, as in :func:`mne.set_log_level`.

        Returns
        -------
        bem : BemSolution
            A new solution that shares this one's operators.
        """
        head = make_head_model(self.head, conductivity)
        settings = compression_for(head, self.method, self.tol)
        if not self._discretization.can_serve(head, settings):
            return make_bem_solution(
                head, method=self.method, tol=self.tol, n_jobs=n_jobs
            )
        require_memory(
            self._discretization.own_bytes,
            "A solution with other conductivities",
            "Delete the solutions that you no longer need.",
        )
        with use_threads(n_jobs):
            return replace(
                self, head=head, _discretization=self._discretization.for_head(head)
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked request for a solution, on which no time has been spent yet."""

    head: HeadModel
    method: str
    tol: float
    refine: int
    balance: bool
    existing: BemSolution | None

    def estimated_bytes(self, n_sensors: int) -> float:
        """Estimate the memory to make the solution and solve for some sensors."""
        job = self.head, compression_for(self.head, self.method, self.tol)
        needed = solve_bytes(*job, n_sensors, self.refine) if n_sensors else 0.0
        return needed + (
            0 if self.existing else discretization_bytes(*job, self.refine)
        )

    def require_memory(self, n_sensors: int) -> None:
        """Refuse a job that cannot fit, and say what would."""
        lighter = {
            'method="calderon"': replace(self, method="calderon", existing=None),
            f'method="calderon" with tol={DEFAULT_TOL:g}': replace(
                self, method="calderon", tol=max(self.tol, DEFAULT_TOL), existing=None
            ),
        }
        for n in range(1, 8):
            lighter[f"Surfaces with 1/{4**n} of the triangles"] = replace(
                self, refine=self.refine - n, existing=None
            )
        available = available_bytes()
        remedies = (
            f"{name} would fit, in about {needed / 1e9:.2g} GB."
            for name, plan in lighter.items()
            if (needed := plan.estimated_bytes(n_sensors)) < available
        )
        require_memory(
            self.estimated_bytes(n_sensors),
            f'This head with method="{self.method}"',
            next(remedies, "Free some memory, or ask for more."),
        )

    def refined(self) -> "Plan":
        """Return the plan with its changes to the meshes carried out."""
        head = self.head.refine(self.refine)
        return replace(
            self, head=head.balance() if self.balance else head, refine=0, balance=False
        )

    def solution(self) -> BemSolution:
        """Assemble the operators, unless they exist."""
        if self.existing is not None:
            return self.existing
        head = self.refined().head
        logger.info(f"Setting up the symmetric BEM ({self.method}) for {head}")
        return BemSolution(
            head,
            self.method,
            self.tol,
            discretize(head, compression_for(head, self.method, self.tol)),
        )


def make_plan(
    bem: Any, method: str, tol: float | None, refine: int = 0, balance: bool = False
) -> Plan:
    """Check the arguments. A solution of ours lends its settings and its operators."""
    given = bem if isinstance(bem, BemSolution) else None
    if given is not None:
        method = given.method if method is DEFAULT_METHOD else method
        tol = given.tol if tol is None else tol
    tol = DEFAULT_TOL if tol is None else tol
    if method not in METHODS:
        raise ValueError(f'method must be "calderon" or "direct", got {method!r}.')
    if not isinstance(tol, Real) or not _TOL_RANGE[0] <= float(tol) <= _TOL_RANGE[1]:
        raise ValueError(
            f"tol must be a number from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}, got "
            f"{tol!r}. It is the leadfield's relative accuracy; None gives "
            f"{DEFAULT_TOL:g}."
        )
    if not isinstance(refine, Integral) or not 0 <= int(refine) <= 10:
        raise ValueError(f"refine must be an integer from 0 to 10, got {refine!r}.")
    if given is not None and (
        refine
        or balance
        or method != given.method
        or (tol < given.tol and method != "direct")
    ):
        logger.info(f"{given} was made for other settings; only its head is used")
        given = None
    return Plan(
        make_head_model(bem), str(method), float(tol), int(refine), balance, given
    )


@verbose
def make_bem_solution(
    model: Any,
    *,
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> BemSolution:
    """Assemble the symmetric BEM of a head, for use with any sensors and sources.

    Parameters
    ----------
    model : list | ConductorModel | path-like | HeadModel | BemSolution
        The head: the list from :func:`mne.make_bem_model`, a BEM solution (only its
        surfaces and conductivities are used), the path of either, or a `HeadModel`.
    method : "calderon" | "direct"
        Compressed, preconditioned and iterative, or dense and factorised.
    tol : float | None
        The relative accuracy wanted of each source's leadfield against the exact
        solution of the discrete system, from 1e-8 to 1e-2. None is 5e-4.
    n_jobs : int | None
        The most cores to use; None for all that the process may use.
    verbose : bool | str | int | None
        The logging level, as in :func:`mne.set_log_level`.

    Returns
    -------
    bem : BemSolution
        For `make_forward_solution` and `make_transfer`. MNE's functions cannot use it.

    Raises
    ------
    HeadModelError
        If the head cannot be used.
    MemoryError
        At once, if the job is estimated not to fit.
    """
    with use_threads(n_jobs):
        plan = make_plan(model, method, tol)
        plan.require_memory(n_sensors=0)
        return plan.solution()
