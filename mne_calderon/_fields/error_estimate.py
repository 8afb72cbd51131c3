"""The discretisation error of each source, from two levels of refinement."""

import numpy as np

# Halving the triangles quarters the error, so two levels differ by 3/4 of it.
_ERROR_PER_DIFFERENCE = 4 / 3


def estimate_errors(
    coarse: np.ndarray, fine: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Return each source's relative error, up to 1."""
    return np.minimum(_ERROR_PER_DIFFERENCE * relative_changes(coarse, fine, types), 1)


def relative_changes(
    other: np.ndarray, reference: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Compare two gains by source: the largest change of any type of sensor."""
    other, reference = (gain.reshape(len(types), -1, 3) for gain in (other, reference))
    changes = np.zeros(other.shape[1])
    for kind in np.unique(types):
        gain = reference[types == kind]
        difference = other[types == kind] - gain
        if kind == "eeg" and len(gain) > 1:
            gain -= gain.mean(axis=0)
            difference -= difference.mean(axis=0)
        sizes = np.linalg.norm(gain, axis=(0, 2)) + np.finfo(float).tiny
        changes = np.maximum(changes, np.linalg.norm(difference, axis=(0, 2)) / sizes)
    return changes
