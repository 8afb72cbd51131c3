"""GMRES for many right-hand sides at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.jit import fast_kernel

Operator = Callable[[np.ndarray], np.ndarray]

RESTART = 30
REGISTER = 16  # matvecs are fastest on multiples of this many columns


def padded(x: np.ndarray) -> np.ndarray:
    """Add columns of zeros that fill up the registers."""
    return np.pad(x, ((0, 0), (0, -x.shape[1] % REGISTER)))


class Iterates(NamedTuple):
    """Approximate solutions of m systems, and how they were reached."""

    x: np.ndarray  # (n, m)
    matvecs: np.ndarray  # (m,): each column's matrix-vector products
    history: np.ndarray  # (steps, m): the relative residual; the last row is final


class BlockwiseProduct:
    """An inner product in which each block of a reference vector counts the same.

    The blocks of one system can differ in unit and by many orders of magnitude. In the
    plain Euclidean norm only the largest would be solved for.
    """

    def __init__(self, reference: np.ndarray, blocks: np.ndarray) -> None:
        self._blocks = blocks  # the block of each row, from 0
        self._n_blocks = blocks.max() + 1
        squares = self._by_block(reference, reference)
        self._weights = np.divide(
            1, squares, out=np.zeros_like(squares), where=squares > 0
        )

    def _by_block(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        sums = np.zeros((self._n_blocks, a.shape[1]))
        _add_column_products(a, b, self._blocks, sums)
        return sums

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the product of each column of ``a`` with the same one of ``b``."""
        return (self._weights * self._by_block(a, b)).sum(axis=0) / self._n_blocks


def gmres(
    operator: Operator,
    b: np.ndarray,
    inner: Callable[[np.ndarray, np.ndarray], np.ndarray],
    tolerance: float | np.ndarray,
    max_matvecs: int,
) -> Iterates:
    """Solve ``operator(x) = b`` until the norm of each residual is below a tolerance.

    All columns advance together, so that the operator works on matrices. Each has its
    own Krylov space and stops at its own step: it does not depend on the others. The
    caller must check the final residuals.

    The operator is meant to be preconditioned, and so near the identity. The final
    residual is then most of the error, and is added to the solution at no cost.
    """
    matvecs = np.zeros(b.shape[1], int)
    history = [np.sqrt(inner(b, b))]
    active = history[0] > tolerance
    x, residual = b * ~active, b.copy()
    while active.any() and matvecs.max() < max_matvecs:
        if matvecs.any():
            residual = b - operator(x)
            matvecs += active
        n_steps = min(RESTART, max(max_matvecs - matvecs.max(), 1))
        basis, hessenberg = [residual], np.zeros((b.shape[1], n_steps + 1, n_steps))
        target = np.zeros((b.shape[1], n_steps + 1))
        target[:, 0] = start = _normalize(residual, inner, active)
        coefficients, misfits = np.zeros((2, b.shape[1], n_steps + 1))
        for step in range(1, n_steps + 1):
            vector = _on_active_columns(operator, basis[-1], active)
            matvecs += active
            for k, earlier in enumerate(basis):
                hessenberg[:, k, step - 1] = overlap = inner(earlier, vector)
                _add_scaled_columns(earlier, (-overlap).astype(b.dtype), vector)
            hessenberg[:, step, step - 1] = _normalize(vector, inner, active)
            basis.append(vector)
            history.append(history[-1].copy())
            if not np.isfinite(hessenberg).all():
                history[-1][:] = np.nan
                return Iterates(x, matvecs, np.array(history))
            coefficients[active, :step], misfits[active, : step + 1] = _least_squares(
                hessenberg[active, : step + 1, :step], target[active, : step + 1]
            )
            history[-1][active] = np.linalg.norm(misfits[active], axis=1)
            active &= history[-1] > tolerance
            if not active.any():
                break
        coefficients[~active] += misfits[~active]
        for vector, factors in zip(basis, coefficients.T, strict=False):
            _add_scaled_columns(vector, factors.astype(b.dtype), x)
        if np.any(active & (history[-1] > 0.9 * start)):
            break  # stagnation
    return Iterates(x, matvecs, np.array(history))


def _on_active_columns(
    operator: Operator, x: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Apply an operator, sparing whole registers of the columns that are zero."""
    width = -(-active.sum() // REGISTER) * REGISTER
    if width >= len(active):
        return operator(x)
    columns = np.sort(np.argsort(~active, kind="stable")[:width])
    out = np.zeros_like(x)
    out[:, columns] = operator(x.take(columns, axis=1))
    return out


def _normalize(
    vector: np.ndarray,
    inner: Callable[[np.ndarray, np.ndarray], np.ndarray],
    active: np.ndarray,
) -> np.ndarray:
    """Scale the active columns to unit norm and zero the rest; return the norms."""
    norms = np.sqrt(inner(vector, vector))
    factors = np.divide(1, norms, out=np.zeros_like(norms), where=active & (norms > 0))
    vector *= factors.astype(vector.dtype)
    return norms


def _least_squares(
    matrices: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve a stack of small problems; return the solutions and the residuals."""
    solutions = np.linalg.pinv(matrices) @ targets[..., None]
    return solutions[..., 0], targets - (matrices @ solutions)[..., 0]


@fast_kernel
def _add_column_products(
    a: np.ndarray, b: np.ndarray, blocks: np.ndarray, out: np.ndarray
) -> None:
    for i in range(a.shape[0]):
        sums = out[blocks[i]]
        for c in range(a.shape[1]):
            sums[c] += np.float64(a[i, c]) * np.float64(b[i, c])


@fast_kernel
def _add_scaled_columns(a: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for i in range(a.shape[0]):
        for c in range(a.shape[1]):
            out[i, c] += factors[c] * a[i, c]
