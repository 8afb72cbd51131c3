"""A head's BEM solution: everything that depends on neither sensors nor sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from mne import verbose
from mne.bem import ConductorModel
from mne.utils import logger, warn

from .._mne.arguments import Path
from .._runtime.memory import require_memory
from .._runtime.threads import use_threads
from .._system.budget import compression_for
from .._system.discretization import Discretization
from .head_model import HeadModel
from .heads import make_head_model
from .keywords import also_called
from .request import DEFAULT_TOL, Request, check_settings


class _NotGiven(str):
    """A default that can be told from the same word given explicitly."""


DEFAULT_METHOD = _NotGiven("calderon")
_DEFAULT_SOLVER = _NotGiven("mne")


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
    _tol_is_given: bool = field(default=True, repr=False)

    def __repr__(self) -> str:
        n_unknowns = self._discretization.system.size
        return f"<BemSolution | {self.method}, tol={self.tol:g}, {n_unknowns} unknowns>"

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


def make_request(
    bem: BemLike, method: str, tol: float | None, refine: int = 0, balance: bool = False
) -> Request:
    """Check the arguments. A solution of ours lends its settings and its operators."""
    if isinstance(bem, BemSolution):
        method = bem.method if method is DEFAULT_METHOD else method
        tol = bem.tol if tol is None and bem._tol_is_given else tol
    is_given = tol is not None
    tol = DEFAULT_TOL if tol is None else tol
    check_settings(method, tol, refine)
    existing = None
    if isinstance(bem, BemSolution):
        accurate = method == bem.method and (tol >= bem.tol or method == "direct")
        if accurate and not refine and not balance:
            existing = bem._discretization
        else:
            logger.info(f"{bem} was made for other settings; only its head is used")
    head = make_head_model(bem)
    return Request(
        head, head, str(method), float(tol), int(refine), balance, existing, is_given
    )


def _explain_solver(solver: str) -> None:
    """Accept the choices of MNE's function, which has no others."""
    choice = solver.lower() if isinstance(solver, str) else None
    ours = "This is always the symmetric BEM of mne_calderon"
    if choice not in ("mne", "openmeeg"):
        raise ValueError(
            f'solver must be "mne" or "openmeeg", as in MNE, got {solver!r}. {ours}; '
            'choose how it is solved with method="calderon" or method="direct".'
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
    _explain_solver(solver)
    with use_threads(n_jobs):
        request = make_request(surfs, method, tol)
        request.require_memory()
        return BemSolution(
            request.head,
            request.method,
            request.tol,
            request.discretization(),
            request.tol_is_given,
        )
