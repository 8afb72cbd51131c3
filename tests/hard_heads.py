"""Heads that test the solver's promise, and the shallowest sources that it covers."""

import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.head import locate
from mne_calderon._geometry.queries import project
from mne_calderon._integrals.enclosure import enclosure_of

from .junction_heads import holed_skull, split_spheres
from .meshes import needle_sphere, shells
from .recordings import RADII

DEPTH = 5e-4


def small_head(name, skull, n_rings):
    """Return a head of about 8 ``n_rings`` squared unknowns."""
    n_vertices = n_rings**2
    if name == "split spheres":
        mesh, sigma = split_spheres(RADII, n_rings), [0.3, 1.5, skull, 0.3]
        return mc.make_head_from_interfaces(*mesh, sigma, sources_in=[0, 1])
    if name == "insulating core":
        meshes = shells((0.04, *RADII), n_vertices * 3 // 4)
        return mc.make_head_model(meshes, [0, 0.3, skull, 0.3], sources_in=1)
    if name == "needles":
        meshes = [needle_sphere(r, n_vertices, k) for k, r in enumerate(RADII)]
        return mc.make_head_model(meshes, [0.3, skull, 0.3])
    plug = {"open hole": 0.3, "filled hole": skull}[name]
    mesh = holed_skull(RADII, n_rings, n_rings // 6)
    return mc.make_head_from_interfaces(*mesh, [0.3, skull, 0.3, plug])


SMALL_HEADS = "split spheres", "open hole", "filled hole", "insulating core", "needles"


def shallow_sources(head, count):
    """Return up to twice ``count`` points in each source compartment, `DEPTH` deep."""
    found = []
    for compartment in head.sources_in:
        surface = enclosure_of(head, compartment).surface
        near_corners = 0.9 * surface.corners[:, 0] + 0.1 * surface.centroids
        for feet, depth in (surface.centroids, 1.02), (near_corners, 1.2):
            points = feet - depth * DEPTH * surface.normals
            points = points[:: -(-len(points) // count)]
            deep_enough = project(surface, points).distance >= DEPTH
            found.append(points[deep_enough & (locate(head, points) == compartment)])
    return np.vstack(found)
