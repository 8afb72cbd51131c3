"""The layers of a head along rays from the middle of its cranial cavity."""

from typing import NamedTuple

import numpy as np

from .tissues import CAVITY, OUTSIDE, SKULL, Segmentation

_STEP = 4e-4  # metres
_LONGEST = 0.2
_DEEPEST_BONE = 0.025  # from the cavity; beyond it are the face and the spine


class Radii(NamedTuple):
    """How far each ray goes before it has left a layer for good, in metres."""

    cavity: np.ndarray
    skull: np.ndarray
    scalp: np.ndarray


def radii_along(head: Segmentation, centre: np.ndarray, rays: np.ndarray) -> Radii:
    """Measure along (n, 3) unit vectors. A sinus in the skull counts as skull."""
    parts = np.array_split(rays, len(rays) // 2048 + 1)
    return Radii(*np.hstack([_measure(head, centre, part) for part in parts]))


def _measure(head: Segmentation, centre: np.ndarray, rays: np.ndarray) -> np.ndarray:
    lengths = np.arange(_STEP / 2, _LONGEST, _STEP)
    labels = head.at(centre + lengths[:, None] * rays[:, None])

    def end(mask: np.ndarray) -> np.ndarray:
        return np.max(mask * (lengths + _STEP / 2), axis=1)

    cavity, scalp = end(np.isin(labels, CAVITY)), end(labels != OUTSIDE)
    beyond = lengths - cavity[:, None]
    bone = np.isin(labels, SKULL)
    # The skull ends at the first 2 mm of soft tissue, so a cheekbone is no part of it.
    soft = _STEP * np.cumsum((beyond > 0) & ~bone & (labels != OUTSIDE), axis=1)
    skull = end(bone & (soft < 2e-3) & (beyond < _DEEPEST_BONE))
    return np.array([cavity, np.maximum(skull, cavity), scalp])
