"""Small heads, and the comparison of their geometry."""

import numpy as np
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from .meshes import shells

SIGMA = (0.3, 0.006, 0.4)


def three_shells():
    return shells([0.07, 0.08, 0.09], 80)


def mne_model(meshes=None, conductivity=SIGMA):
    """Return three surfaces as ``mne.make_bem_model`` would."""
    return [
        dict(
            rr=rr,
            tris=tris,
            np=len(rr),
            ntri=len(tris),
            sigma=sigma,
            id=kind,
            coord_frame=FIFF.FIFFV_COORD_MRI,
        )
        for (rr, tris), sigma, kind in zip(
            meshes or three_shells(), conductivity, (1, 3, 4), strict=True
        )
    ][::-1]


def torus(n=12, twisted=False):
    """Return a ring around the origin or, twisted, one joined like a Klein bottle."""
    i, j = np.divmod(np.arange(n * n), n)
    around, across = 2 * np.pi * i / n, 2 * np.pi * j / n
    radius = 0.05 + 0.015 * np.cos(across)
    vertices = np.column_stack(
        [radius * np.cos(around), radius * np.sin(around), 0.015 * np.sin(across)]
    )

    def index(i, j):
        return i % n * n + np.where(twisted & (i == n), -j, j) % n

    a, b, c, d = index(i, j), index(i + 1, j), index(i + 1, j + 1), index(i, j + 1)
    return vertices, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def assert_same_geometry(head, meshes, atol=1e-8):
    """Assert that each triangle is where that of a mesh is, and faces the same way."""
    for surface, (vertices, triangles) in zip(head.surfaces, meshes, strict=True):
        a, b, c = vertices[triangles].transpose(1, 0, 2)
        assert surface.n_vertices == len(vertices)
        assert_allclose(surface.centroids, (a + b + c) / 3, rtol=0, atol=atol)
        assert_allclose(surface.area_vectors, np.cross(b - a, c - a) / 2, atol=atol)
