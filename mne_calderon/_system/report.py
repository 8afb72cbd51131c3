"""What a solve cost, and how well it converged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolveReport:
    """What a `Transfer` cost, and how well it converged.

    Attributes
    ----------
    method : str
        ``"direct"``, or ``"calderon"`` for the iterative method, whatever preconditions
        it.
    tol : float
        The relative accuracy asked for.
    n_unknowns : int
        The size of the system.
    iterations : int
        The number of products with the system that the slowest sensor needed. The
        direct method makes one, to measure its error.
    residual : float
        The largest final residual of any sensor: preconditioned, and relative to the
        solution on each surface, so that it estimates the solver's relative error.
        With many MEG coils around a resistive shell, each coil's counts a seventh.
    history : tuple of float
        That residual at the start and after each step.
    operator_bytes : int
        The memory of the integral operators.
    preconditioner_bytes : int
        The memory of the preconditioner, or of the direct method's factors.
    seconds : dict
        The wall time of each stage.
    preconditioner : str
        What gave the result: ``"calderon"``, ``"local solves"`` where the Calderon
        operator does not converge in a few steps, or ``"none"`` for the direct method.
        ``iterations`` and ``history`` are those of this preconditioner.
    checked_error : float | None
        The relative error that the solver left in the leadfield of the worst source,
        as an independent check estimates it. None in a file of version 1.
    """

    method: str
    tol: float
    n_unknowns: int
    iterations: int
    residual: float
    history: tuple[float, ...]
    operator_bytes: int
    preconditioner_bytes: int
    seconds: dict[str, float]
    preconditioner: str = "calderon"
    checked_error: float | None = None


def method_name(report: SolveReport) -> str:
    """Return the method as the manual calls it."""
    return "direct" if report.method == "direct" else "iterative"
