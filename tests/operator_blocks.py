"""Single blocks of the operators of closed shells."""

import numpy as np
from scipy import sparse

from mne_calderon._geometry.head import boundary_of
from mne_calderon._integrals import near_field
from mne_calderon._integrals.unknowns import layout_of


def correction_of(head, operators, a, b):
    """Return what makes a block's row sums exact, from a compartment that has it."""
    slices = layout_of(head).slices
    for compartment, terms in operators.corrections.items():
        sign = boundary_of(head, compartment)
        if a.surface in sign and b.surface in sign:
            both = sparse.csr_array(terms.hypersingular + terms.double)
            return sign[a.surface] * sign[b.surface] * both[slices[a], slices[b]]
    raise ValueError(f"No compartment lies between {a} and {b}.")


def transposed_times(matrix, y):
    """Return the product of a hierarchical matrix's transpose with some columns."""
    return matrix.both_products(np.zeros((matrix.columns.n_items, y.shape[1])), y)[1]


def dense(head, operators, a, b, corrected=True):
    """Return a block in full."""
    matrix = operators.blocks[a, b]
    out = transposed_times(matrix, np.eye(matrix.rows.n_items)).T
    return out + correction_of(head, operators, a, b) if corrected else out


def integrals_of(trial, test, pattern, vertex_ids):
    """Integrate the pairs of triangles of a pattern, of shape (n_trial, n_test)."""
    pattern = sparse.csr_array(pattern)
    pairs = near_field.TrianglePairs(
        np.arange(trial.n_triangles),
        pattern.indptr.astype(np.int64),
        pattern.indices.astype(np.int32),
    )
    return near_field.integrate_pairs(trial, test, pairs, vertex_ids)
