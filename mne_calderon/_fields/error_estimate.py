"""The discretisation error of each source, from two levels of refinement."""

import numpy as np

# Halving the triangles quarters the error, so two levels differ by 3/4 of it.
_ERROR_PER_DIFFERENCE = 4 / 3


def estimate_errors(
    coarse: np.ndarray, fine: np.ndarray, types: np.ndarray
) -> np.ndarray:
    """Return each source's relative error: the largest of any type of sensor."""
    coarse, fine = (gain.reshape(len(types), -1, 3) for gain in (coarse, fine))
    errors = np.zeros(coarse.shape[1])
    for kind in np.unique(types):
        gain, difference = fine[types == kind], (coarse - fine)[types == kind]
        if kind == "eeg" and len(gain) > 1:
            gain, difference = (
                gain - gain.mean(axis=0),
                difference - difference.mean(axis=0),
            )
        sizes = np.linalg.norm(gain, axis=(0, 2)) + np.finfo(float).tiny
        errors = np.maximum(errors, np.linalg.norm(difference, axis=(0, 2)) / sizes)
    return np.minimum(_ERROR_PER_DIFFERENCE * errors, 1.0)
