"""A head's BEM solution: everything that depends on neither sensors nor sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, TypeAlias

from mne.bem import ConductorModel
from mne.utils import logger

from .._mne.arguments import Path
from .._runtime.memory import available_bytes, require_memory
from .._runtime.messages import warn
from .._runtime.signatures import also_called, verbose
from .._runtime.threads import use_threads
from .._system.budget import DEFAULT_TOL, Settings, default_tol, is_lean, settings_for
from .._system.footprint import (
    discretization_bytes,
    gain_bytes,
    require_gain_memory,
    solve_bytes,
)
from .._system.solvers import Discretization, discretize
from .head_model import HeadModel
from .heads import make_head_model

METHODS = "iterative", "direct"
_TOL_RANGE = 1e-8, 1e-2


class _NotGiven(str):
    """A default that can be told from the same word given explicitly."""


DEFAULT_METHOD = _NotGiven("iterative")
_DEFAULT_SOLVER = _NotGiven("mne")


@dataclass(frozen=True, eq=False, repr=False)
class BemSolution:
    """A head's integral operators, ready to solve. Use `make_bem_solution` to make one.

    Attributes
    ----------
    head : HeadModel
        The surfaces and conductivities.
    method : str
        ``"direct"``, or ``"calderon"`` for the iterative method.
    tol : float
        The accuracy that the operators were made for.
    """

    head: HeadModel
    method: str
    tol: float
    _discretization: Discretization = field(repr=False)
    _tol_is_given: bool = field(default=True, repr=False)

    def __repr__(self) -> str:
        method, n_unknowns = _usual(self.method), self._discretization.system.size
        return f"<BemSolution | {method}, tol={self.tol:g}, {n_unknowns} unknowns>"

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
        settings = settings_for(head, self.method, self.tol, self._tol_is_given)
        if not self._discretization.can_serve(head, settings):
            tol = self.tol if self._tol_is_given else None
            return make_bem_solution(head, method=self.method, tol=tol, n_jobs=n_jobs)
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
    method: str
    tol: float
    tol_is_given: bool
    refine: int = 0
    balance: bool = False
    existing: Discretization | None = None
    float64: bool = False  # even if this head's own conductivities do not need it

    def settings(self, head: HeadModel) -> Settings:
        """Return the settings of the given head, or of its refinement."""
        settings = settings_for(head, self.method, self.tol, self.tol_is_given)
        return settings.in_float64() if self.float64 else settings

    def estimated_bytes(
        self, n_sensors: int = 0, n_channels: int = 0, n_sources: int = 0
    ) -> float:
        """Estimate the memory of the operators, of a solve and of a Forward."""
        job = self.given, self.settings(self.given)
        needed = gain_bytes(n_channels, n_sources, copies=2)
        if n_sensors:
            needed += solve_bytes(*job, n_sensors, self.refine)
        if self.existing is None:
            needed += discretization_bytes(*job, self.refine)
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
            task = f'This head with method="{self.method}"'
            require_memory(needed, task, next(remedies, "Free some memory."))

    def _lighter(self) -> "dict[str, Plan]":
        """Return plans that need less memory, by what is changed."""
        iterative = replace(self, method="iterative", existing=None)
        looser = replace(iterative, tol=max(self.tol, DEFAULT_TOL))
        lighter = {
            'method="iterative"': iterative,
            f'method="iterative" with tol={DEFAULT_TOL:g}': looser,
            'method="iterative" with no tol given': replace(
                iterative, tol=default_tol(self.given), tol_is_given=False
            ),
        }
        for n in range(1, 8):
            name = f"Surfaces with 1/{4**n} of the triangles"
            if self.given.anatomy:
                name = f"A head made with {4**n} times this one's precision"
            lighter[name] = replace(self, refine=self.refine - n, existing=None)
        return lighter

    def discretize(self) -> Discretization:
        """Refine the head and assemble its operators, unless they exist."""
        if self.existing is not None:
            return self.existing
        head = self.given.refine(self.refine)
        head = head.balance() if self.balance else head
        logger.info(f"Setting up the symmetric BEM ({self.method}) for {head}")
        return discretize(head, self.settings(head))


def make_plan(
    bem: BemLike,
    method: str = DEFAULT_METHOD,
    tol: float | None = None,
    refine: int = 0,
    balance: bool = False,
) -> Plan:
    """Check the arguments. A solution of ours lends its settings and its operators."""
    if isinstance(bem, BemSolution):
        method = bem.method if method is DEFAULT_METHOD else method
        tol = bem.tol if tol is None and bem._tol_is_given else tol
    method, is_given = _usual(method), tol is not None
    _check_settings(method, DEFAULT_TOL if tol is None else tol, refine)
    head = make_head_model(bem)
    if tol is None:
        tol = DEFAULT_TOL if method == "direct" else default_tol(head)
    existing = None
    if isinstance(bem, BemSolution):
        same = method == _usual(bem.method) and not refine and not balance
        too_lean = is_given and is_lean(bem.tol, bem._tol_is_given)
        if same and ((tol >= bem.tol and not too_lean) or method == "direct"):
            existing = bem._discretization
        else:
            logger.info(f"{bem} was made for other settings; only its head is used")
    return Plan(head, str(method), float(tol), is_given, int(refine), balance, existing)


def _usual(method: str) -> str:
    return "iterative" if method == "calderon" else method


def _check_settings(method: str, tol: float, refine: int) -> None:
    if method not in METHODS:
        raise ValueError(
            f'method must be "iterative" (or "calderon") or "direct", got {method!r}.'
        )
    lowest, highest = _TOL_RANGE
    if not isinstance(tol, Real) or not lowest <= float(tol) <= highest:
        raise ValueError(
            f"tol must be a number from {lowest:g} to {highest:g}, got {tol!r}. "
            f"It is the leadfield's relative accuracy; None gives {DEFAULT_TOL:g}, or "
            "more for a large head from an MRI."
        )
    if not isinstance(refine, Integral) or not 0 <= int(refine) <= 10:
        raise ValueError(f"refine must be an integer from 0 to 10, got {refine!r}.")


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


@also_called("surfs", "model")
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
        Its keyword may be ``model`` too.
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
        plan = make_plan(surfs, method, tol)
        plan.require_memory()
        name = "direct" if plan.method == "direct" else "calderon"
        return BemSolution(
            plan.given, name, plan.tol, plan.discretize(), plan.tol_is_given
        )
