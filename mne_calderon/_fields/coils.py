"""MEG coils.

The field is the dipole's own (Biot-Savart) plus that of the volume currents, which is
mu0 (sigma_inside - sigma_outside) times the single layer of n x grad V, summed over
the surfaces (Geselowitz's formula, integrated by parts).
"""

from typing import NamedTuple

import numpy as np

from .._geometry.head import Head, conductivities_beside
from .._geometry.vectors import row
from .._integrals.closed_forms import INVERSE_4PI, potentials_at
from .._integrals.dipole_terms import CLOSED_FORM_RADII
from .._integrals.quadrature import THREE_POINTS
from .._integrals.unknowns import layout_of
from .._runtime.jit import fast_kernel, use_widest_vectors

MU_0 = 4e-7 * np.pi


class Coils(NamedTuple):
    """Coil k sums the field along ``normals`` at points ``start[k]:start[k + 1]``."""

    start: np.ndarray  # (n_coils + 1,)
    points: np.ndarray  # (n_points, 3)
    normals: np.ndarray  # (n_points, 3), times the integration weights

    @property
    def n_coils(self) -> int:
        """The number of coils."""
        return len(self.start) - 1

    def select(self, k: int) -> "Coils":
        """Return one coil."""
        own = slice(self.start[k], self.start[k + 1])
        start = np.array([0, own.stop - own.start])
        return Coils(start, self.points[own], self.normals[own])

    def at(self, moves: np.ndarray) -> "Coils":
        """Return all the coils after each of some (n, 4, 4) transforms in turn."""
        turns, shifts = moves[:, :3, :3].swapaxes(1, 2), moves[:, None, :3, 3]
        return Coils(
            np.append(0, np.tile(np.diff(self.start), len(moves)).cumsum()),
            (self.points @ turns + shifts).reshape(-1, 3),
            (self.normals @ turns).reshape(-1, 3),
        )

    def rows(self, head: Head, part: slice, dtype: np.dtype) -> np.ndarray:
        """Return what reads some coils from the unknowns, (n_unknowns, n_coils)."""
        layout = layout_of(head)
        coils = self._replace(start=self.start[part.start : part.stop + 1])
        out = np.zeros((layout.size, coils.n_coils))
        origin = head.surfaces[0].vertices.mean(axis=0)  # saves digits
        for unknown in layout.potentials if coils.n_coils else ():
            surface = head.surfaces[unknown.surface]
            table = np.vstack(
                [
                    (THREE_POINTS[:, :3] @ surface.corners - origin).reshape(-1, 9).T,
                    INVERSE_4PI * surface.areas / 3,
                    3 * (CLOSED_FORM_RADII * surface.radii) ** 2,
                ]
            )
            layers = np.zeros((coils.n_coils, 3, surface.n_triangles), dtype)
            _single_layers(
                coils, origin, surface.corners, table.astype(dtype, order="C"), layers
            )
            inside, outside = conductivities_beside(head, unknown.surface)
            by_coil = layers.reshape(coils.n_coils, -1).T.astype(float, order="C")
            fields = surface.curl_matrix @ by_coil
            out[layout.rows[unknown]] += MU_0 * (inside - outside) * fields
        return out

    def primary_field(self, sources: np.ndarray) -> np.ndarray:
        """Return the field of unit dipoles alone, (n_coils, 3 axes, n_sources)."""
        out = np.empty((self.n_coils, 3, len(sources)))
        _biot_savart(self, np.array(sources.T, dtype=float, order="C"), out)
        return out


NO_COILS = Coils(np.zeros(1, np.int64), np.zeros((0, 3)), np.zeros((0, 3)))


@fast_kernel
def _single_layers(
    coils: Coils,
    origin: np.ndarray,
    corners: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum each triangle's single layer times the normal over each coil's points."""
    use_widest_vectors()
    real, n = out.dtype.type, len(corners)
    weights, limits = table[9], table[10]
    single = np.empty(n, out.dtype)
    for coil in range(len(out)):
        for p in range(coils.start[coil], coils.start[coil + 1]):
            x = real(coils.points[p, 0] - origin[0])
            y = real(coils.points[p, 1] - origin[1])
            z = real(coils.points[p, 2] - origin[2])
            n_close = np.int32(0)
            for t in range(n):
                total = squares = real(0)
                for q in (0, 3, 6):
                    square = real(1e-22) + (table[q, t] - x) ** 2
                    square += (table[q + 1, t] - y) ** 2 + (table[q + 2, t] - z) ** 2
                    total += real(1) / np.sqrt(square)
                    squares += square
                close = squares < limits[t]
                single[t] = real(-1) if close else weights[t] * total
                n_close += np.int32(close)
            for t in range(n if n_close else 0):
                if single[t] < 0:
                    single[t] = potentials_at(corners[t], row(coils.points, p))[0]
            for axis in range(3):
                normal, layer = real(coils.normals[p, axis]), out[coil, axis]
                for t in range(n):
                    layer[t] += normal * single[t]


@fast_kernel
def _biot_savart(coils: Coils, sources: np.ndarray, out: np.ndarray) -> None:
    use_widest_vectors()
    x, y, z = sources[0], sources[1], sources[2]
    for coil in range(len(out)):
        bx, by, bz = out[coil, 0], out[coil, 1], out[coil, 2]
        for k in range(len(x)):
            bx[k] = by[k] = bz[k] = 0.0
        for p in range(coils.start[coil], coils.start[coil + 1]):
            px, py, pz = row(coils.points, p)
            nx, ny, nz = row(coils.normals, p)
            for k in range(len(x)):
                dx, dy, dz = px - x[k], py - y[k], pz - z[k]
                square = dx * dx + dy * dy + dz * dz
                strength = MU_0 * INVERSE_4PI / (square * np.sqrt(square))
                bx[k] += strength * (dy * nz - dz * ny)
                by[k] += strength * (dz * nx - dx * nz)
                bz[k] += strength * (dx * ny - dy * nx)
