"""The paper's Calderon operator in full, integrated on the barycentric mesh.

The package lumps it and leaves out D. This is what that is measured against.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mne_calderon._geometry.head import AIR, Head, InterfaceMesh
from mne_calderon._geometry.surface import Surface
from mne_calderon._integrals.compression import Compression
from mne_calderon._integrals.dual_operators import gram_matrices, make_dual_mesh
from mne_calderon._integrals.operators import assemble_operators
from mne_calderon._integrals.unknowns import Current, Potential, layout_of
from mne_calderon._system.system import scaled_coefficient

from ..meshes import sphere
from ..operator_blocks import block_products

# The signs of C's blocks relative to Z's: of D within a surface, of S and N between two
# surfaces, and of D between two surfaces.
VARIANTS = {
    "printed": (-1, 1, 1),
    "corrected": (-1, -1, -1),
    "corrected without D": (0, -1, 0),
    "within surfaces": (-1, 0, 0),
}


def _dual(unknown):
    kind = Current if isinstance(unknown, Potential) else Potential
    return kind(unknown.surface)


def with_outer_current(surfaces):
    """Return a head whose outermost given surface has a p, by adding one far out."""
    size = 10 * np.abs(surfaces[-1].vertices).max()
    n = len(surfaces)
    far = Surface(*sphere(size, 12))
    mesh = InterfaceMesh.of_surfaces((*surfaces, far), (*range(1, n + 1), AIR))
    return Head(mesh, (1.0,) * (n + 1))


class FullCalderon:
    """The step -4 G^-T C G^-1 of a nested head, for any conductivities."""

    def __init__(self, head):
        meshes = [make_dual_mesh(surface) for surface in head.surfaces]
        self.fine = with_outer_current([mesh.fine for mesh in meshes])
        self.operators = assemble_operators(
            self.fine, Compression(3e-3, np.float64, 64)
        )
        self.unknowns = list(layout_of(head).rows)
        grams, maps = [], []
        for unknown in self.unknowns:
            mesh, is_current = meshes[unknown.surface], isinstance(unknown, Current)
            grams.append(gram_matrices(mesh)[is_current])
            maps.append(mesh.dual_hats if is_current else mesh.cells)
        self.gram = splu(sparse.csc_matrix(sparse.block_diag(grams)))
        self.to_dual = sparse.block_diag(maps, format="csr")

    def step(self, head, variant):
        """Return the function that applies one variant."""
        d_within, between, d_between = VARIANTS[variant]
        ends = np.cumsum(
            [len(layout_of(self.fine).rows[_dual(u)]) for u in self.unknowns]
        )

        def factor(a, b):
            if a.surface == b.surface:
                sign = 1 if a == b else d_within
            else:
                sign = between if a.symbol == b.symbol else d_between
            return sign * scaled_coefficient(head, a, b)

        def apply(r):
            u = self.to_dual.T @ self.gram.solve(r.astype(float))
            images = dict.fromkeys(self.unknowns, 0.0)
            for b, x in zip(self.unknowns, np.split(u, ends[:-1]), strict=True):
                products = block_products(self.fine, self.operators, _dual(b), x)
                for a in self.unknowns:
                    images[a] = images[a] + factor(a, b) * products.get(_dual(a), 0.0)
            out = self.to_dual @ np.vstack(list(images.values()))
            return np.ascontiguousarray(-4 * self.gram.solve(out, "T"), r.dtype)

        return apply
