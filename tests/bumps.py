"""Faults of watershed surfaces, seeded into sound ones, and measures of a repair."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np
import pytest
from scipy.spatial import KDTree

import mne_calderon as mc
from mne_calderon._geometry.crossings import triangles_met
from mne_calderon._geometry.queries import contains, project
from mne_calderon._geometry.surface import Surface
from mne_calderon._system.accuracy import SCHWARZ

from .meshes import fibonacci_points
from .recordings import point_info

FILES = "inner_skull.surf", "outer_skull.surf", "outer_skin.surf"


def read_shells(data, subject):
    """Return a subject's meshes from the inside out, in metres."""
    meshes = [mne.read_surface(data / subject / "bem" / name) for name in FILES]
    return [(rr / 1e3, tris) for rr, tris in meshes]


def write_shells(subjects_dir, meshes, subject="bumpy"):
    folder = subjects_dir / subject / "bem"
    folder.mkdir(parents=True, exist_ok=True)
    for name, (rr, tris) in zip(FILES, meshes, strict=True):
        mne.write_surface(folder / name, 1e3 * rr, tris, overwrite=True)


def bumped(meshes, layer, vertex, depth, width):
    """Raise a Gaussian bump until a vertex is ``depth`` through the next surface."""
    rr, tris = meshes[layer]
    outer = Surface(*meshes[layer + 1])
    nearest = project(outer, rr[[vertex]])
    push = (nearest.points_on(outer) - rr[vertex]) * (1 + depth / nearest.distance)
    profile = np.exp(-0.5 * (np.linalg.norm(rr - rr[vertex], axis=1) / width) ** 2)
    profile[profile < 1e-3] = 0
    changed = list(meshes)
    changed[layer] = rr + profile[:, None] * push, tris
    return changed


def seeded_bump(meshes, layer, depth, seed):
    """Put a bump 4 to 15 mm wide on a vertex that every grade from ico-3 keeps."""
    rng = np.random.default_rng(seed)
    return bumped(meshes, layer, rng.integers(642), depth, rng.uniform(0.004, 0.015))


def decimated(meshes, ico):
    """Return the meshes that MNE would check, of those with its icosahedral order."""
    if ico is None:
        return meshes
    surfaces = [mne.bem._ico_downsample(dict(rr=r, tris=t), ico) for r, t in meshes]
    return [(surface["rr"], surface["tris"]) for surface in surfaces]


def faulty_vertices(meshes):
    """Return the vertices outside the next surface, and those of folded triangles."""
    surfaces = [Surface(*mesh) for mesh in meshes]
    strays = [a.vertices[~contains(b, a.vertices)] for a, b in pairwise(surfaces)]
    folds = [s.corners[triangles_met(s, s) >= 0].reshape(-1, 3) for s in surfaces]
    return np.vstack(strays + folds)


def least_gap(surfaces):
    """Return the least distance from a vertex to a neighbouring surface."""
    return min(
        project(other, own.vertices).distance.min()
        for pair in pairwise(surfaces)
        for own, other in (pair, pair[::-1])
    )


def moves(meshes, vertices):
    """Return how far each vertex of each mesh moved, less the rounding of a file."""
    lengths = [
        np.linalg.norm(after - before, axis=1)
        for (before, _), after in zip(meshes, vertices, strict=True)
    ]
    return [np.where(length > 1e-7, length, 0) for length in lengths]


def reach(meshes, vertices):
    """Return how far from the nearest fault the farthest vertex that moved was."""
    moved = [
        before[length > 0]
        for (before, _), length in zip(meshes, moves(meshes, vertices), strict=True)
    ]
    return KDTree(faulty_vertices(meshes)).query(np.vstack(moved))[0].max()


class Outcome(NamedTuple):
    """Of a repair, in metres."""

    largest_move: float
    reach: float
    least_gap: float
    iterations: int
    by_local_solves: bool  # after the Calderon operator had its trial


def repaired_bump(meshes, subjects_dir, layer, depth, seed, ico):
    """Check that MNE refuses a seeded bump and accepts its repair, and solve that."""
    meshes = seeded_bump(meshes, layer, depth, seed)
    write_shells(subjects_dir, meshes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Two surfaces|Smoothed|The bem surfaces have")
        with pytest.raises(RuntimeError, match="not completely inside"):
            mne.make_bem_model("bumpy", ico, subjects_dir=subjects_dir)
        model = mc.make_bem_model("bumpy", ico, subjects_dir=subjects_dir)
        repaired = [(surface["rr"], surface["tris"]) for surface in model[::-1]]
        write_shells(subjects_dir, repaired, "repaired")
        mne.make_bem_model("repaired", None, subjects_dir=subjects_dir)

    head = mc.make_head_model(model)
    vertices = [surface.vertices for surface in head.surfaces]
    assert not any(length.any() for length in moves(repaired, vertices))
    scalp = vertices[-1]
    coils = scalp.mean(axis=0) + 0.2 * fibonacci_points(32)
    electrodes = scalp[np.linspace(0, 641, 32).astype(int)]
    info = point_info(mag=coils, eeg=electrodes)
    report = mc.make_transfer(info, None, head).report
    given = decimated(meshes, ico)
    return Outcome(
        float(max(length.max() for length in moves(given, vertices))),
        float(reach(given, vertices)),
        float(least_gap(head.surfaces)),
        report.iterations,
        report.preconditioner == SCHWARZ,
    )
