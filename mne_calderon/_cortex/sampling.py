"""The values of a volume at (n, 3) points."""

import numpy as np
from scipy import ndimage


def marked(mask: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Tell which points lie in a mask."""
    return ndimage.map_coordinates(mask, points.T, order=0)


def sampled(volume: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate a volume."""
    return ndimage.map_coordinates(volume, points.T, float, order=1, mode="nearest")


def slopes(volume: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a volume's gradient, shape (n, 3)."""
    steps = np.eye(3) / 2
    return np.column_stack(
        [sampled(volume, points + s) - sampled(volume, points - s) for s in steps]
    )
