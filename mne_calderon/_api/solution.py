"""A head's BEM solution: everything that depends on neither sensors nor sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from mne.bem import ConductorModel
from mne.utils import logger

from .._mne.arguments import Path
from .._runtime.memory import available_bytes, require_memory
from .._runtime.messages import warn
from .._runtime.signatures import verbose
from .._runtime.threads import use_threads
from .._system.accuracy import DEFAULT_TOL, Accuracy, check_tol, choose_accuracy
from .._system.footprint import (
    discretization_bytes,
    gain_bytes,
    require_gain_memory,
    solve_bytes,
)
from .._system.solvers import Discretization, discretize
from .head_from_surfaces import make_head_model
from .public_head import HeadModel

METHODS = "iterative", "direct"
_MOST_REFINEMENTS = 10
_MOST_COARSENINGS = 7  # that are tried, to advise on a job that does not fit


class _NotGiven(str):
    """A default that can be told from the same word given explicitly."""


DEFAULT_METHOD = _NotGiven("iterative")
_DEFAULT_SOLVER = _NotGiven("mne")


class SolverOptions(NamedTuple):
    """How to solve a head; as in `make_forward_solution`, and not yet checked."""

    method: str = DEFAULT_METHOD
    tol: float | None = None
    refine: int = 0
    balance: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class BemSolution:
    """A head's integral operators, ready to solve. Use `make_bem_solution` to make one.

    Attributes
    ----------
    head : HeadModel
        The surfaces and conductivities.
    method : str
        ``"iterative"`` or ``"direct"``.
    tol : float
        The accuracy that the operators were made for.
    """

    head: HeadModel
    method: str
    tol: float
    _discretization: Discretization = field(repr=False)
    _options: SolverOptions = field(repr=False)  # with a tol of None for a default

    def __repr__(self) -> str:
        size = self._discretization.system.size
        return f"<BemSolution | {self.method}, tol={self.tol:g}, {size} unknowns>"

    @verbose
    def with_conductivity(
        self,
        conductivity: Sequence[float] | Mapping[int | str, float],
        *,
        n_jobs: int | None = None,
        verbose: bool | str | int | None = None,
    ) -> "BemSolution":
        """Return the solution for other conductivities, with no integral recomputed.

        Parameters
        ----------
        conductivity : array-like, shape (n_compartments,) | dict
            In S/m; for shells, from the inside out. A dict changes some compartments,
            as in `make_head_model`. Changing which are insulators changes the unknowns,
            and the integrals are then recomputed.
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        bem : BemSolution
            A new solution that shares this one's operators.
        """
        head = make_head_model(self.head, conductivity)
        plan = make_plan(head, self._options)
        if not self._discretization.can_serve(head, plan.accuracy.settings):
            with use_threads(n_jobs):
                return _assembled(plan)
        require_memory(
            self._discretization.own_bytes,
            "A solution with other conductivities",
            "Delete the solutions that you no longer need.",
        )
        with use_threads(n_jobs):
            return replace(
                self, head=head, _discretization=self._discretization.for_head(head)
            )


# MNE's list of surfaces or its solution, a file, or one of ours.
BemLike: TypeAlias = (
    Sequence[Mapping[str, Any]] | ConductorModel | Path | HeadModel | BemSolution
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A head, and how it is to be solved. Nothing has been computed for it."""

    given: HeadModel  # before `refine` and `balance`; it chooses the sources
    options: SolverOptions
    accuracy: Accuracy
    existing: Discretization | None = None

    def estimated_bytes(
        self, n_sensors: int = 0, n_channels: int = 0, n_sources: int = 0
    ) -> float:
        """Estimate the memory of the operators, of a solve and of a Forward."""
        job, refine = (self.given, self.accuracy.settings), self.options.refine
        needed = gain_bytes(n_channels, n_sources, copies=2)
        if n_sensors:
            needed += solve_bytes(*job, n_sensors, refine)
        if self.existing is None:
            needed += discretization_bytes(*job, refine)
        return needed

    def require_memory(
        self, n_sensors: int = 0, n_channels: int = 0, n_sources: int = 0
    ) -> None:
        """Refuse a job that cannot fit, and say what would."""
        sizes = n_sensors, n_channels, n_sources
        if (needed := self.estimated_bytes(*sizes)) > (available := available_bytes()):
            require_gain_memory(n_channels, n_sources, copies=2)
            remedies = (
                f"{name} would fit, in about {size / 1e9:.2g} GB."
                for name, plan in self._lighter().items()
                if (size := plan.estimated_bytes(*sizes)) < available
            )
            task = f'This head with method="{self.options.method}"'
            require_memory(needed, task, next(remedies, "Free some memory."))

    def _lighter(self) -> "dict[str, Plan]":
        """Return plans that need less memory, by what is changed."""
        options = self.options
        iterative = options._replace(method="iterative")
        looser = max(self.accuracy.tol, DEFAULT_TOL)
        lighter = {
            'method="iterative"': iterative,
            f'method="iterative" with tol={looser:g}': iterative._replace(tol=looser),
            'method="iterative" with no tol given': iterative._replace(tol=None),
        }
        for n in range(1, _MOST_COARSENINGS + 1):
            name = f"Surfaces with 1/{4**n} of the triangles"
            if anatomy := self.given.anatomy:
                precision = 4**n * anatomy.precision
                name = f"A coarser head, made with precision={precision:g},"
            lighter[name] = options._replace(refine=options.refine - n)
        return {name: _plan(self.given, own) for name, own in lighter.items()}

    def discretize(self) -> Discretization:
        """Refine the head and assemble its operators, unless they exist."""
        if self.existing is not None:
            return self.existing
        method, _, refine, balance = self.options
        head = self.given.refine(refine)
        head = head.balance() if balance else head
        logger.info(f"Setting up the symmetric BEM ({method}) for {head}")
        return discretize(head, self.accuracy.settings)


def make_plan(bem: BemLike, options: SolverOptions) -> Plan:
    """Check the arguments. A solution of ours lends its settings and its operators."""
    method, tol, refine, balance = options
    if isinstance(bem, BemSolution):
        method = bem.method if method is DEFAULT_METHOD else method
        tol = bem._options.tol if tol is None else tol
    if method not in METHODS:
        raise ValueError(f'method must be "iterative" or "direct", got {method!r}.')
    check_tol(tol)
    if not isinstance(refine, Integral) or not 0 <= int(refine) <= _MOST_REFINEMENTS:
        raise ValueError(
            f"refine must be an integer from 0 to {_MOST_REFINEMENTS}, got {refine!r}."
        )
    options = SolverOptions(str(method), tol, int(refine), balance)
    plan = _plan(make_head_model(bem), options)
    if isinstance(bem, BemSolution):
        is_same = method == bem.method and not refine and not balance
        if is_same and (plan.accuracy.tol >= bem.tol or method == "direct"):
            return replace(plan, existing=bem._discretization)
        logger.info(f"{bem} was made for other settings; only its head is used")
    return plan


def _plan(head: HeadModel, options: SolverOptions) -> Plan:
    accuracy = choose_accuracy(head, options.method, options.tol, options.refine)
    return Plan(head, options, accuracy)


def _assembled(plan: Plan) -> BemSolution:
    plan.require_memory()
    method, tol = plan.options.method, plan.accuracy.tol
    return BemSolution(plan.given, method, tol, plan.discretize(), plan.options)


def _explain_solver(solver: str) -> None:
    """Accept the choices of MNE's function, which has no others."""
    choice = solver.lower() if isinstance(solver, str) else None
    ours = "This is always the symmetric BEM of mne_calderon"
    if choice not in ("mne", "openmeeg"):
        raise ValueError(
            f'solver must be "mne" or "openmeeg", as in MNE, got {solver!r}. {ours}; '
            'choose how it is solved with method="iterative" or method="direct".'
        )
    if solver is not _DEFAULT_SOLVER:
        tell = warn if choice == "openmeeg" else logger.info
        tell(
            f'solver="{solver}" has no effect. {ours}, with the equations that '
            "OpenMEEG solves. For that solver itself, call mne.make_bem_solution."
        )


@verbose
def make_bem_solution(
    surfs: BemLike,
    *,
    solver: str = _DEFAULT_SOLVER,
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> BemSolution:
    """Assemble the symmetric BEM of a head, for use with any sensors and sources.

    Parameters
    ----------
    surfs : list | ConductorModel | path-like | HeadModel | BemSolution
        The head: the list from :func:`mne.make_bem_model`, a BEM solution (only its
        surfaces and conductivities are used), the path of either, or a `HeadModel`.
    solver : "mne" | "openmeeg"
        Accepted so that calls written for MNE run, and of no effect: the result is
        always this package's. The second gives a warning that says so.
    %(method)s
    %(tol)s
    %(n_jobs)s
    %(verbose)s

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
    _explain_solver(solver)
    with use_threads(n_jobs):
        return _assembled(make_plan(surfs, SolverOptions(method, tol)))
