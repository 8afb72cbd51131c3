"""The double-layer formulation and its adjoint: Galerkin, constant on triangles."""

import numpy as np

from mne_calderon._geometry.surface import Surface
from mne_calderon._integrals import quadrature

from ..operator_blocks import integrals_of

_RULE = quadrature.subdivided(quadrature.SEVEN_POINTS, 2)


def dipole_integrals(surface, position, moment):
    """Return the integrals of a deep dipole's v and dv/dn over each triangle."""
    offsets = _RULE[:, :3] @ surface.corners - position
    r, along = np.linalg.norm(offsets, axis=2), offsets @ moment
    heights = np.einsum("tqd,td->tq", offsets, surface.normals)
    slope = (surface.normals @ moment)[:, None] / r**3 - 3 * along * heights / r**5
    return [
        surface.areas * (f @ _RULE[:, 3]) / (4 * np.pi) for f in (along / r**3, slope)
    ]


class Baselines:
    """The dense operators of nested surfaces, and their scalp potentials."""

    def __init__(self, surfaces):
        starts = np.cumsum([0] + [s.n_vertices for s in surfaces[:-1]])
        whole = Surface(
            np.vstack([s.vertices for s in surfaces]),
            np.vstack([s.triangles + k for s, k in zip(surfaces, starts, strict=True)]),
        )
        shape = whole.n_triangles, whole.n_triangles
        values = integrals_of(whole, np.ones(shape, bool)).reshape(*shape, 4)
        self.surfaces, self.areas = surfaces, whole.areas
        self.single = values[..., 3].T.copy()
        self.double = values[..., :3].sum(axis=2).T

    def scalp_potentials(self, conductivity, position, moment):
        """Return each triangle's mean potential by the two formulations."""
        counts = [surface.n_triangles for surface in self.surfaces]
        inside, outside = (
            np.repeat(conductivity, counts),
            np.repeat([*conductivity[1:], 0], counts),
        )
        v, slope = np.hstack(
            [dipole_integrals(s, position, moment) for s in self.surfaces]
        )
        scalp = slice(-counts[-1], None)
        matrix = np.diag(self.areas * (inside + outside) / 2) + self.double * (
            inside - outside
        )
        gauge = np.zeros(len(v))
        gauge[scalp] = self.areas[scalp]
        matrix += np.outer(gauge, gauge) / gauge.sum()  # fixes V's free constant
        double_layer = np.linalg.solve(matrix, v)[scalp]
        density = np.linalg.solve(
            matrix.T, (outside - inside) * slope / conductivity[0]
        )
        adjoint = (v / conductivity[0] + self.single @ density) / self.areas
        return double_layer, adjoint[scalp]
