"""Single blocks of the operators of closed shells."""

import numpy as np
from scipy import sparse

from mne_calderon._geometry.head import boundary_of
from mne_calderon._integrals import near_field
from mne_calderon._integrals.unknowns import Potential, layout_of


def block_products(head, operators, b, x, corrected=True):
    """Return each block (a, b) of N, D*, D or S times x, by a."""
    rows, products = layout_of(head).rows, {}
    for compartment, operator in operators.by_conductor.items():
        if b.surface not in (faces := boundary_of(head, compartment)):
            continue
        place = np.empty(layout_of(head).size, int)
        place[operator.rows] = np.arange(len(operator.rows))
        # The dipoles of B face out of the conductor.
        sign = {
            a: faces[a.surface] if isinstance(a, Potential) else 1
            for a in rows
            if a.surface in faces
        }
        whole = np.zeros((len(operator.rows), x.shape[1]))
        whole[place[rows[b]]] = sign[b] * x
        image = operator.matrix.times(whole) + corrected * (operator.correction @ whole)
        products |= {a: sign[a] * image[place[rows[a]]] for a in sign}
    return products


def dense(head, operators, a, b, corrected=True):
    """Return a block in full."""
    unit = np.eye(len(layout_of(head).rows[b]))
    return block_products(head, operators, b, unit, corrected)[a]


def integrals_of(surface, pattern):
    """Integrate the pairs of triangles of a pattern, of shape (n_trial, n_test)."""
    pattern = sparse.csr_array(pattern)
    pairs = near_field.TrianglePairs(
        np.arange(surface.n_triangles),
        pattern.indptr.astype(np.int64),
        pattern.indices.astype(np.int32),
    )
    return near_field.integrate_pairs(surface, pairs)
