"""The solution of the uncompressed system, for heads too large to hold it.

Every entry of Z is computed afresh, in strips that are multiplied and thrown away. The
residual of a transfer in that system is tiny, so any solver gives its correction.
"""

from dataclasses import replace

import numpy as np

from mne_calderon._integrals.operators import Sums, make_corrections
from mne_calderon._integrals.spaces import interact
from mne_calderon._runtime.threads import chunks, parallel_map
from mne_calderon._system.system import coefficient


def _products(rows, columns, stored, x, y):
    """Return an operator's product with x, and its transpose's with y."""
    n_rows, n_columns = rows.basis.n_items, columns.basis.n_items
    direct = np.zeros((n_rows, x.shape[1]))

    def multiply(part):
        transposed = np.zeros((n_columns, y.shape[1]))
        for items in np.array_split(np.r_[part], -(-(part.stop - part.start) // 64)):
            # Of a symmetric operator, only the lower triangle.
            others = np.arange(items[-1] + 1 if rows is columns else n_columns)
            strip = np.empty((len(items), len(others)))
            interact(rows.space.sources, columns.space.sources, items, others, strip)
            stored.read_uncompressed(items, others, strip)  # the close integrals
            if rows is columns:
                strip[:, items[0] :] /= 2
            direct[items] = strip @ x[: len(others)]
            transposed[: len(others)] += strip.T @ y[items]
        return transposed

    transposed = sum(parallel_map(multiply, chunks(n_rows, max(n_rows // 16, 64))))
    return (direct + transposed,) * 2 if rows is columns else (direct, transposed)


def uncompressed_times(head, operators, layout, x):
    """Return Z x."""
    out, sums = np.zeros_like(x), {}
    with_ones = np.column_stack([x, np.ones(len(x))])
    for (a, b), stored in operators.blocks.items():
        rows, columns = layout.rows[a], layout.rows[b]
        spaces = operators.spaces[a], operators.spaces[b]
        direct, transposed = _products(
            *spaces, stored, with_ones[columns], with_ones[rows]
        )
        sums[a, b] = Sums(transposed[:, -1], direct[:, -1])
        out[rows] += coefficient(head, a, b) * direct[:, :-1]
        if a != b:
            out[columns] += coefficient(head, a, b) * transposed[:, :-1]
    for compartment, terms in make_corrections(head, sums).items():
        out += (head.conductivity[compartment] * terms.hypersingular - terms.double) @ x
    return out


def corrected_fields(discretization, fields):
    """Return a transfer's fields, with all but 1% of their error taken out."""
    system, head = discretization.system, fields.head
    x = fields.solutions.astype(float)
    b = fields.sensors.rows(head, slice(0, x.shape[1]), np.float64)
    residual = b - uncompressed_times(head, discretization.operators, system.layout, x)
    reduced = system.reduce(residual)
    scale = np.abs(reduced).max(axis=0)
    solution = discretization.solver.solve(
        (reduced / scale).astype(system.dtype), 1e-2, 50
    )
    assert solution.history[-1].max() <= 1e-2
    change, _ = system.restore(solution.x * scale, residual)
    return replace(fields, solutions=x + change)
