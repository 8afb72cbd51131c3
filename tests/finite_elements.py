"""A finite-element solution of the holed skull, independent of the package.

The head is symmetric about z, so each azimuthal order is a problem in the radius and
the polar angle, in which the spheres and the cone are straight lines.
"""

from itertools import pairwise

import numpy as np
import skfem
from scipy.sparse.linalg import splu

_N_ORDERS = 24


@skfem.BilinearForm
def _conduction(u, v, w):
    r, polar = w.x
    along = r**2 * u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1]
    return w.sigma * along * np.sin(polar)


@skfem.BilinearForm
def _conduction_around(u, v, w):
    return w.sigma * u * v / np.sin(w.x[1])


@skfem.BilinearForm
def _surface_mass(u, v, w):
    return u * v * w.x[0] ** 2 * np.sin(w.x[1])


def _graded(stops, counts):
    """Crowd the nodes toward each stop, where the field may be singular."""
    pieces = [
        low + (high - low) * np.sin(np.linspace(0, np.pi / 2, count + 1)[1:]) ** 2
        for (low, high), count in zip(pairwise(stops), counts, strict=True)
    ]
    return np.concatenate([stops[:1], *pieces])


def _free_dipoles(radius, polar, sources):
    """Return the potential at 1 S/m and its radial slope, by azimuthal order."""
    azimuth = np.linspace(0, 2 * np.pi, 4 * _N_ORDERS, endpoint=False)[:, None]
    ring = np.sin(polar) * np.exp(1j * azimuth)
    normal = np.stack(np.broadcast_arrays(ring.real, ring.imag, np.cos(polar)), axis=2)
    normal = normal[:, :, None]
    offset = radius * normal - sources
    distance = np.linalg.norm(offset, axis=3, keepdims=True)
    potential = offset / distance**3
    along = np.sum(offset * normal, axis=3, keepdims=True)
    slope = normal / distance**3 - 3 * along * potential / distance**2
    return (
        np.fft.rfft(
            field.reshape(*ring.shape, -1) / (4 * np.pi), axis=0, norm="forward"
        )
        for field in (potential, slope)
    )


def holed_skull_potential(radii, sigma, hole_angle, points, sources, n=8):
    """Return the gain up to a constant, shape (n_points, n_sources, 3).

    ``sigma`` is of the brain, the skull, the scalp and the plug. The unknown is the
    potential, less that of the free dipole at each node of the brain and of its wall.
    """
    mesh = skfem.MeshQuad.init_tensor(
        _graded([0, *radii], [2 * n, n, n]), _graded([0, hole_angle, np.pi], [n, 4 * n])
    )
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    r, polar = np.asarray(basis.global_coordinates())
    layer = np.searchsorted(radii, r)
    everywhere = np.take(sigma, np.where((layer == 1) & (polar < hole_angle), 3, layer))
    whole, beyond_brain = (
        [form.assemble(basis, sigma=s) for form in (_conduction, _conduction_around)]
        for s in (everywhere, everywhere * (layer > 0))
    )
    facets = mesh.facets_satisfying(lambda x: np.abs(x[0] - radii[0]) < 1e-12)
    wall = basis.get_dofs(facets).all()
    mass = _surface_mass.assemble(skfem.FacetBasis(mesh, basis.elem, facets=facets))
    r, polar = basis.doflocs
    potential, slope = _free_dipoles(radii[0], polar[wall], sources)

    x, y, z = points.T
    heights = np.linalg.norm(points, axis=1) * (1 - 1e-9)
    readout = basis.probes(np.array([heights, np.arctan2(np.hypot(x, y), z)])).tocsc()
    in_brain = heights[:, None] < radii[0]
    offsets = points[:, None] - sources
    primary = offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3
    gain = in_brain * primary.reshape(len(points), -1) / (4 * np.pi * sigma[0])
    off_axis = np.flatnonzero(r * np.sin(polar) > 1e-14)
    for order in range(_N_ORDERS):
        stiffness = whole[0] + order**2 * whole[1]
        outer = beyond_brain[0] + order**2 * beyond_brain[1]
        load = -outer[:, wall] @ potential[order] / sigma[0]
        load -= mass[:, wall] @ slope[order]
        free = off_axis if order else np.flatnonzero(np.arange(basis.N) != wall[0])
        factors = splu(
            stiffness[free][:, free].tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options=dict(SymmetricMode=True),
        )
        solution = factors.solve(load[free].real) + 1j * factors.solve(load[free].imag)
        waves = np.exp(1j * order * np.arctan2(y, x))[:, None]
        lifted = ~in_brain * (readout[:, wall] @ potential[order]) / sigma[0]
        values = (readout[:, free] @ solution + lifted) * waves
        gain += (2 if order else 1) * values.real
    return gain.reshape(len(points), len(sources), 3)
