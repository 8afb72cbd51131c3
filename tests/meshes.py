"""Synthetic closed meshes, as (vertices, triangles) with outward winding."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation


def fibonacci_points(n, seed=0):
    """Return n evenly spread unit vectors, turned at random."""
    z = 1 - (2 * np.arange(n) + 1) / n
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    ring = np.sqrt(1 - z**2)
    points = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).apply(points)


def _outward_hull(points):
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


def sphere(radius, n_vertices, seed=0, center=(0, 0, 0)):
    points = fibonacci_points(n_vertices, seed)
    return radius * points + center, _outward_hull(points)


def shells(radii, n_vertices):
    """Return concentric spheres, each with its own turned lattice."""
    return [sphere(radius, n_vertices, seed=k + 1) for k, radius in enumerate(radii)]


def needle_sphere(radius, n_vertices, seed=0):
    """Return a sphere on which a third of the vertices have another very near them."""
    points = fibonacci_points(n_vertices, seed)
    twins = points[::3] + np.random.default_rng(seed).normal(0, 2e-3, points[::3].shape)
    points = np.vstack([points, twins / np.linalg.norm(twins, axis=1, keepdims=True)])
    return radius * points, _outward_hull(points)


def cube(half_side, n_per_edge):
    axis = np.linspace(-1, 1, n_per_edge + 1)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    points = grid[np.abs(grid).max(axis=1) == 1]
    # Puffed up slightly, every point is on the hull and no triangle leaves its face.
    puffed = points * (1 - 0.01 * (points**2).sum(axis=1, keepdims=True))
    return half_side * points, _outward_hull(puffed)
