"""Exact solutions in spheres, independent of the package."""

import numpy as np

_N_TERMS = 500


def _layer_coefficients(radii, sigma, source):
    """Solve for each degree n >= 1 what a monopole's two expansions give each shell.

    Shell k has a (r / radii[k]) ** n + b (radii[k - 1] / r) ** (n + 1). The result has
    the shape (degree, shell, a or b, outgoing or incoming wave of the source).
    """
    count, n = len(radii), np.arange(1, _N_TERMS + 1)
    matrix, rhs = (
        np.zeros((_N_TERMS, 2 * count, 2 * count)),
        np.zeros((_N_TERMS, 2 * count, 2)),
    )
    for k in range(count):  # rows: the current, then the potential, at radii[k]
        current, potential, a, b = 2 * k, 2 * k + 1, 2 * k, 2 * k + 1
        faded = (radii[k - 1] / radii[k]) ** (n + 1) if k else 0 * n
        matrix[:, current, a], matrix[:, current, b] = (
            sigma[k] * n,
            -sigma[k] * (n + 1) * faded,
        )
        if k == source:
            rhs[:, current, 0] = sigma[k] * (n + 1)
        if k == count - 1:
            matrix[:, potential, 1] = 1  # nothing is singular at the centre
            break
        grown = (radii[k] / radii[k + 1]) ** n
        matrix[:, current, a + 2] = -sigma[k + 1] * n * grown
        matrix[:, current, b + 2] = sigma[k + 1] * (n + 1)
        matrix[:, potential, a], matrix[:, potential, b] = 1, faded
        matrix[:, potential, a + 2], matrix[:, potential, b + 2] = -grown, -1
        if k == source:
            rhs[:, potential, 0] = -1
        if k + 1 == source:
            rhs[:, current, 1], rhs[:, potential, 1] = sigma[k + 1] * n, 1
    return np.linalg.solve(matrix, rhs).reshape(_N_TERMS, count, 2, 2)


def monopole_potential(radii, sigma, points, sources):
    """Return the potential of 1 A at each source, shape (n_points, n_sources).

    The sources lie in one shell. The current leaves evenly through the outer sphere,
    over which the potential has zero mean.
    """
    radii, sigma = np.asarray(radii, float), np.asarray(sigma, float)
    inner = np.append(0, radii[:-1])
    r, r0 = np.linalg.norm(points, axis=1), np.linalg.norm(sources, axis=1)
    shell = np.minimum(np.searchsorted(radii, r), len(radii) - 1)
    (source,) = set(np.searchsorted(radii, r0))
    coefficients = _layer_coefficients(radii, sigma, source)
    cosine = (points / r[:, None]) @ (sources / r0[:, None]).T

    start = np.maximum.outer(r, r0)
    total = sum(
        (1 / np.clip(start, low, high) - 1 / high) / s
        for low, high, s in zip(inner, radii, sigma, strict=True)
    )
    same = shell == source
    gaps = np.linalg.norm(points[same, None] - sources, axis=2)
    total[same] += (1 / gaps - 1 / start[same]) / sigma[source]
    before, legendre = np.ones_like(cosine), cosine
    for n in range(1, _N_TERMS + 1):
        waves = np.stack(
            [(r0 / radii[source]) ** n / radii[source], (inner[source] / r0) ** n / r0]
        )
        radial = np.stack(
            [(r / radii[shell]) ** n, (inner[shell] / r) ** (n + 1)], axis=1
        )
        total += (
            np.einsum("pa,paw->pw", radial, coefficients[n - 1, shell])
            @ waves
            * legendre
            / sigma[source]
        )
        before, legendre = (
            legendre,
            ((2 * n + 1) * cosine * legendre - n * before) / (n + 1),
        )
    return total / (4 * np.pi)


def dipole_potential(radii, sigma, points, sources):
    """Return the gain of unit dipoles, shape (n_points, n_sources, 3)."""
    step = 2e-6 * radii[-1]
    shifted = sources[:, None, None] + step * np.stack([np.eye(3), -np.eye(3)], axis=1)
    values = monopole_potential(radii, sigma, points, shifted.reshape(-1, 3))
    values = values.reshape(len(points), len(sources), 3, 2)
    return (values[..., 0] - values[..., 1]) / (2 * step)


def sarvas_field(points, normals, sources):
    """Return the field along the normals, shape (n_points, n_sources, 3)."""
    position, offset = points[:, None], points[:, None] - sources
    r = np.linalg.norm(position, axis=2, keepdims=True)
    a = np.linalg.norm(offset, axis=2, keepdims=True)
    along = np.sum(offset * position, axis=2, keepdims=True)
    f = a * (r * a + along)
    gradient = (a**2 / r + along / a + 2 * a + 2 * r) * position - (
        a + 2 * r + along / a
    ) * sources
    slope = np.sum(gradient * normals[:, None], axis=2, keepdims=True)
    return 1e-7 * np.cross(sources, f * normals[:, None] - slope * position) / f**2


def relative_errors(gain, reference, average_reference=False):
    """Return each source's error over its three columns."""
    gain, reference = (np.reshape(g, (len(g), -1, 3)) for g in (gain, reference))
    if average_reference:
        gain, reference = gain - gain.mean(axis=0), reference - reference.mean(axis=0)
    return np.linalg.norm(gain - reference, axis=(0, 2)) / np.linalg.norm(
        reference, axis=(0, 2)
    )
