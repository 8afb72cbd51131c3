"""The solution of the uncompressed system, for heads too large to hold it.

Every entry of Z is computed afresh, in strips that are multiplied and thrown away. The
residual of a transfer in that system is tiny, so any solver gives its correction.
"""

from dataclasses import replace

import numpy as np

from mne_calderon._integrals.enclosure import enclosure_of
from mne_calderon._integrals.operators import closed_constants, row_sum_correction
from mne_calderon._integrals.spaces import interact
from mne_calderon._runtime.threads import chunks, parallel_map


def _product(operator, x):
    """Return a conductor's B times x, from the lower triangle."""
    sources, direct = operator.space.space.sources, np.zeros_like(x)

    def multiply(part):
        transposed = np.zeros_like(x)
        for items in np.array_split(np.r_[part], -(-(part.stop - part.start) // 64)):
            others = np.arange(items[-1] + 1)
            strip = np.empty((len(items), len(others)))
            interact(sources, sources, items, others, strip)
            operator.matrix.read_uncompressed(items, others, strip)  # close integrals
            strip[:, items[0] :] /= 2
            direct[items] = strip @ x[others]
            transposed[others] += strip.T @ x[items]
        return transposed

    return sum(parallel_map(multiply, chunks(len(x), max(len(x) // 16, 64)))) + direct


def uncompressed_times(head, operators, x):
    """Return Z x."""
    out = np.zeros_like(x)
    for compartment, operator in operators.by_conductor.items():
        enclosure = enclosure_of(head, compartment)
        constants = closed_constants(head, compartment, enclosure)
        weights = operator.weights(head.conductivity[compartment])[:, None]
        own = weights * x[operator.rows]
        both = _product(operator, np.hstack([own, constants]))
        image, sums = np.hsplit(both, [x.shape[1]])
        image += row_sum_correction(enclosure, constants, sums) @ own
        out[operator.rows] += weights * image
    return out


def corrected_fields(discretization, fields):
    """Return a transfer's fields, with all but 1% of their error taken out."""
    system, head = discretization.system, fields.head
    x = fields.solutions.astype(float)
    b = fields.sensors.rows(head, slice(0, x.shape[1]), np.float64)
    residual = b - uncompressed_times(head, discretization.operators, x)
    reduced = system.reduce(residual)
    scale = np.abs(reduced).max(axis=0)
    solution = discretization.solver.solve(
        (reduced / scale).astype(system.dtype), 1e-2, 50
    )
    assert solution.history[-1].max() <= 1e-2
    change, _ = system.restore(solution.x * scale, residual)
    return replace(fields, solutions=x + change)
