"""Heads whose compartments touch, as (vertices, triangles, sides)."""

import numpy as np
from scipy.spatial import ConvexHull

from .meshes import sphere


def stacked(*patches):
    """Stack (vertices, triangles, (behind, in front)) patches, repeating their rims."""
    starts = np.cumsum([0] + [len(vertices) for vertices, _, _ in patches])
    return (
        np.vstack([vertices for vertices, _, _ in patches]),
        np.vstack([patch[1] + k for patch, k in zip(patches, starts, strict=False)]),
        np.vstack([np.broadcast_to(s, (len(t), 2)) for _, t, s in patches]),
    )


def ringed_sphere(n_rings):
    """Return a unit sphere whose edges follow every multiple of 180 / n_rings degrees.

    The third item is the ring of each vertex, from 0 at the top.
    """
    points, rings = [], []
    for ring in range(n_rings + 1):
        polar = np.pi * ring / n_rings
        count = max(round(1.8 * n_rings * np.sin(polar)), 1)
        azimuth = 2 * np.pi * (np.arange(count) + 0.37 * ring) / count
        circle = np.sin(polar) * np.exp(1j * azimuth)
        points.append(np.c_[circle.real, circle.imag, np.full(count, np.cos(polar))])
        rings += [ring] * count
    points = np.vstack(points)
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward][:, ::-1]
    return points, triangles, np.array(rings)


def split_spheres(radii, n_rings):
    """Return spheres whose innermost is cut in two: 0 is its top and 1 its bottom."""
    points, triangles, rings = ringed_sphere(n_rings)
    top = rings[triangles].max(axis=1) <= n_rings // 2
    outside = [*range(2, len(radii) + 1), -1]
    # The top, pressed flat with its rings evenly spaced, is the wall.
    spread = np.linalg.norm(points[:, :2], axis=1) + 1e-30
    disc = points * (2 * rings / n_rings / spread)[:, None] * [1, 1, 0]
    disc[rings == n_rings // 2] = points[rings == n_rings // 2]
    return stacked(
        (radii[0] * points, triangles[top], (0, outside[0])),
        (radii[0] * points, triangles[~top], (1, outside[0])),
        (radii[0] * disc, triangles[top], (1, 0)),
        *(
            (radius * points, triangles, (k + 2, outside[k + 1]))
            for k, radius in enumerate(radii[1:])
        ),
    )


def holed_skull(radii, n_rings, hole_rings, n_layers=1):
    """Return brain (0), skull (1), scalp (2) and a conical plug (3) atop the skull."""
    points, triangles, rings = ringed_sphere(n_rings)
    plug = np.where(rings[triangles].max(axis=1) <= hole_rings, 3, 1)
    rim = points[rings == hole_rings]
    n = len(rim)
    here = np.arange(n * n_layers)
    ahead = here - here % n + (here + 1) % n
    wall = np.vstack([np.c_[here, here + n, ahead], np.c_[ahead, here + n, ahead + n]])
    levels = np.linspace(radii[0], radii[1], n_layers + 1)
    return stacked(
        (radii[0] * points, triangles, np.c_[np.zeros_like(plug), plug]),
        (radii[1] * points, triangles, np.c_[plug, np.full_like(plug, 2)]),
        (radii[2] * points, triangles, (2, -1)),
        (np.vstack([level * rim for level in levels]), wall, (1, 3)),
    )


def ball(center, radius, sides, n_vertices=12):
    """Return a small sphere as a patch."""
    vertices, triangles = sphere(radius, n_vertices)
    return vertices + center, triangles, sides
