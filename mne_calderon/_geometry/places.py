"""Sum up many points as a few places, for messages and pictures."""

import numpy as np

from .errors import in_mm

_MOST_LISTED = 8


def peaks(points: np.ndarray, sizes: np.ndarray, apart: float) -> np.ndarray:
    """Return the largest of the points, then the largest not near it, and so on."""
    left = np.argsort(-sizes, kind="stable")
    found = []
    while len(left):
        found.append(left[0])
        left = left[np.linalg.norm(points[left] - points[left[0]], axis=1) > apart]
    return np.array(found, int)


def list_places(points: np.ndarray, lengths: np.ndarray) -> str:
    """Spell out the first few, as in "2 mm near (...) mm and 1 mm near (...) mm"."""
    places = [
        f"{float(f'{1e3 * length:.2g}'):g} mm near {in_mm(point)}"
        for point, length in zip(points[:_MOST_LISTED], lengths, strict=False)
    ]
    if len(points) > _MOST_LISTED:
        places.append(f"less in {len(points) - _MOST_LISTED} more place(s)")
    *others, last = places
    return f"{', '.join(others)} and {last}" if others else last
