"""Evoked responses of three spheres, from the series and Sarvas's formula."""

from functools import cache

import mne
import numpy as np

import mne_calderon as mc

from .exact import dipole_potential, sarvas_field
from .meshes import fibonacci_points, shells
from .recordings import point_info, tilted_normals

RADII, SKULL = (0.08, 0.086, 0.092), (0.002, 0.05)
COILS, ELECTRODES = 0.11 * fibonacci_points(48, 1), 0.092 * fibonacci_points(48, 2)
POSITION, TANGENTIAL = np.array([0.03, 0.0, 0.04]), np.array([0.48, 0.8, -0.36])
CONTACTS = POSITION + 0.02 * fibonacci_points(16, 3)
INFO = point_info(mag=COILS, eeg=ELECTRODES, seeg=CONTACTS)
COURSE = 50e-9 * np.hanning(11)[1:-1]  # in A m
NOISE = dict(mag=5e-15, eeg=5e-8, seeg=5e-7)


def sphere_sweep(n_vertices, ranges=None):
    head = mc.make_head_model(shells(RADII, n_vertices), (0.3, 0.006, 0.3))
    options = dict(ieeg=True, balance=True, readout="integral")
    return mc.make_sweep(INFO, None, head, ranges or {1: SKULL}, **options)


@cache
def _gain(conductivity, position):
    rr, electric = np.array([position]), np.vstack([ELECTRODES, CONTACTS])
    magnetic = sarvas_field(COILS, tilted_normals(COILS), rr)
    return np.vstack([magnetic, dipole_potential(RADII, conductivity, electric, rr)])


def response(
    skull,
    seed=0,
    types=("mag", "eeg"),
    *,
    scalp=0.3,
    position=POSITION,
    moment=TANGENTIAL,
    noise=1.0,
):
    """Return an evoked response in white noise, and the covariance of that."""
    topography = _gain((0.3, skull, scalp), tuple(position))[:, 0] @ moment
    spread = noise * np.array([NOISE[kind] for kind in INFO.get_channel_types()])
    draws = np.random.default_rng(seed).normal(size=(len(spread), len(COURSE)))
    data = np.outer(topography, COURSE) + spread[:, None] * draws
    cov = mne.Covariance(np.diag(spread**2), INFO["ch_names"], [], [], 1000)
    return mne.EvokedArray(data, INFO).pick(list(types)), cov
