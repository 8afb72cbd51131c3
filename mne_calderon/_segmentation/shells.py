"""Nested shells for MNE's solver, as radii on the rays of an icosahedral sphere.

Surfaces that share their rays and triangles, and whose radii rise from one to the next,
cannot cross, and nor can those of any coarser grade.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.surface import Surface
from .._runtime.threads import parallel_map
from .tissues import BRAIN, CAVITY, INSULATOR, OUTSIDE, SKULL, Segmentation

_STEP = 4e-4  # metres
_LONGEST = 0.2
_RAYS_PER_TASK = 512
_DEEPEST_BONE = 0.025  # from the cavity; beyond it are the face and the spine

_LEAST_SKULL, _MOST_SKULL, _LEAST_SCALP = 3e-3, 12e-3, 3e-3  # metres
_NECK = 0.045  # metres of soft tissue at most, under the skull
_CLEARANCE = 1e-3  # from the brain


class Radii(NamedTuple):
    """How far each ray goes before it has left a layer for good, in metres."""

    cavity: np.ndarray
    skull: np.ndarray
    scalp: np.ndarray


def radii_along(head: Segmentation, centre: np.ndarray, rays: np.ndarray) -> Radii:
    """Measure along (n, 3) unit vectors. A sinus in the skull counts as skull."""
    parts = np.array_split(rays, len(rays) // _RAYS_PER_TASK + 1)
    return Radii(*np.hstack(parallel_map(partial(_measure, head, centre), parts)))


def _measure(head: Segmentation, centre: np.ndarray, rays: np.ndarray) -> np.ndarray:
    lengths = np.arange(_STEP / 2, _LONGEST, _STEP)
    labels = head.at(centre + lengths[:, None] * rays[:, None])

    def end(mask: np.ndarray) -> np.ndarray:
        return np.max(mask * (lengths + _STEP / 2), axis=1)

    cavity, scalp = end(np.isin(labels, (*CAVITY, INSULATOR))), end(labels != OUTSIDE)
    beyond = lengths - cavity[:, None]
    bone = np.isin(labels, SKULL)
    # The skull ends at the first 2 mm of soft tissue, so a cheekbone is no part of it.
    soft = _STEP * np.cumsum((beyond > 0) & ~bone & (labels != OUTSIDE), axis=1)
    skull = end(bone & (soft < 2e-3) & (beyond < _DEEPEST_BONE))
    return np.array([cavity, np.maximum(skull, cavity), scalp])


def nested_shells(head: Segmentation, sphere: Surface) -> list[Surface]:
    """Return the inner skull, the outer skull and the scalp, on a sphere of grade 5."""
    centre, rays = head.centre(), _rays(sphere)
    mean = _neighbours_mean(sphere)
    cavity, skull, scalp = radii_along(head, centre, rays)
    brain = head._replace(labels=head.labels * head.mask(BRAIN))
    brain_radii = radii_along(brain, centre, rays).cavity + _CLEARANCE

    inner = _smoothed(cavity, mean, 4)
    for _ in range(30):  # out again, smoothly, where that has cut the brain
        inner += _smoothed(np.maximum(brain_radii - inner, 0), mean, 3)
    inner = np.maximum(inner, brain_radii)
    thickness = np.clip(skull - cavity, _LEAST_SKULL, _MOST_SKULL)
    outer = inner + _smoothed(thickness, mean, 6)
    downward = np.clip(-2 * rays[:, 2] - 0.6, 0, 1)
    scalp = np.minimum(scalp, outer + _NECK * (2 - downward))
    scalp = _smoothed(scalp, mean, 3)
    scalp += downward * (_smoothed(scalp, mean, 20) - scalp)
    scalp = np.maximum(scalp, outer + _LEAST_SCALP)
    return [_surface(centre, radii, sphere) for radii in (inner, outer, scalp)]


def skin(head: Segmentation, sphere: Surface) -> Surface:
    """Return the outside of the head with its face, to fit digitised points to."""
    centre = head.centre()
    radii = radii_along(head, centre, _rays(sphere)).scalp
    return _surface(centre, _smoothed(radii, _neighbours_mean(sphere), 2), sphere)


def _rays(sphere: Surface) -> np.ndarray:
    return sphere.vertices / np.linalg.norm(sphere.vertices, axis=1, keepdims=True)


def _surface(centre: np.ndarray, radii: np.ndarray, sphere: Surface) -> Surface:
    return Surface(centre + radii[:, None] * _rays(sphere), sphere.triangles)


def _neighbours_mean(sphere: Surface) -> sparse.csr_array:
    shared = sphere.incidence @ sphere.incidence.T
    return sparse.csr_array(sparse.diags_array(1 / shared.sum(axis=1)) @ shared)


def _smoothed(values: np.ndarray, mean: sparse.csr_array, steps: int) -> np.ndarray:
    for _ in range(steps):
        values = mean @ values
    return values
