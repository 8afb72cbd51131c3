"""Many ranges of indices as one array."""

import numpy as np


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``counts[k]`` indices from ``starts[k]`` on, for each k in turn."""
    shifts = np.repeat(starts - np.cumsum(counts) + counts, counts)
    return shifts + np.arange(len(shifts))
