"""The paper's Calderon operator in full, integrated on the barycentric mesh.

The package lumps it and leaves out D. This is what that is measured against.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mne_calderon._api.head_model import AIR, HeadModel
from mne_calderon._geometry.dual_mesh import gram_matrices, make_dual_mesh
from mne_calderon._geometry.surface import Surface
from mne_calderon._integrals.compression import Compression
from mne_calderon._integrals.operators import Unknown, assemble_operators, unknowns_of
from mne_calderon._linalg.block_matrix import SymmetricBlockMatrix, Term
from mne_calderon._system.system import scaled_coefficient

from ..meshes import sphere

# The signs of C's blocks relative to Z's: of D within a surface, of S and N between two
# surfaces, and of D between two surfaces.
VARIANTS = {
    "printed": (-1, 1, 1),
    "corrected": (-1, -1, -1),
    "corrected without D": (0, -1, 0),
    "within surfaces": (-1, 0, 0),
}


def _dual(unknown):
    return Unknown("p" if unknown.kind == "V" else "V", unknown.surface)


def with_outer_current(surfaces):
    """Return a head whose outermost given surface has a p, by adding one far out."""
    size = 10 * np.abs(surfaces[-1].vertices).max()
    n = len(surfaces)
    far = Surface(*sphere(size, 12))
    return HeadModel((*surfaces, far), (1.0,) * (n + 1), (*range(1, n + 1), AIR))


class FullCalderon:
    """The step -4 G^-T C G^-1 of a nested head, for any conductivities."""

    def __init__(self, head):
        meshes = [make_dual_mesh(surface) for surface in head.surfaces]
        fine = with_outer_current([mesh.fine for mesh in meshes])
        self.operators = assemble_operators(fine, Compression(3e-3, np.float64, 64))
        self.unknowns = unknowns_of(head)
        grams, maps = [], []
        for kind, k in self.unknowns:
            grams.append(gram_matrices(meshes[k])[kind == "p"])
            maps.append(meshes[k].cells if kind == "V" else meshes[k].dual_hats)
        self.gram = splu(sparse.csc_matrix(sparse.block_diag(grams)))
        self.to_dual = sparse.block_diag(maps, format="csr")

    def step(self, head, variant):
        """Return the function that applies one variant."""
        d_within, between, d_between = VARIANTS[variant]
        terms = []
        for (a, b), operator in self.operators.blocks.items():
            if _dual(a) in self.unknowns and _dual(b) in self.unknowns:
                if a.surface == b.surface:
                    sign = 1 if a == b else d_within
                else:
                    sign = between if a.kind == b.kind else d_between
                factor = sign * scaled_coefficient(head, _dual(a), _dual(b))
                terms += [Term(factor, *operator)] * (sign != 0)
        bases = [self.operators.spaces[_dual(u)].basis for u in self.unknowns]
        matrix = SymmetricBlockMatrix(bases, terms)

        def apply(r):
            u = self.gram.solve(r.astype(float))
            out = self.to_dual @ matrix.times(self.to_dual.T @ u)
            return np.ascontiguousarray(-4 * self.gram.solve(out, "T"), r.dtype)

        return apply
