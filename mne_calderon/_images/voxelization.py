"""Surfaces as voxels."""

import numpy as np
from scipy import ndimage

from .._geometry.queries import side_of_edge
from .._geometry.surface import Surface
from .._geometry.vectors import cross, dot, row, subtract
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges

_LAYERS_PER_TASK = 8


def voxels_inside(
    surface: Surface, shape: tuple[int, ...], affine: np.ndarray
) -> np.ndarray:
    """Mark the voxels that a closed surface winds around; it may cross itself."""
    inverse = np.linalg.inv(affine)
    vertices = surface.vertices @ inverse[:3, :3].T + inverse[:3, 3]
    steps = np.zeros(shape, np.int8)
    _count_crossings(vertices, surface.triangles, steps)
    return np.cumsum(steps, axis=2, dtype=np.int8) != 0


@kernel
def _count_crossings(
    vertices: np.ndarray, triangles: np.ndarray, steps: np.ndarray
) -> None:
    """Add each triangle's sign to the next voxel in each column that it cuts."""
    for t in range(len(triangles)):
        a, b, c = (
            row(vertices, triangles[t, 0]),
            row(vertices, triangles[t, 1]),
            row(vertices, triangles[t, 2]),
        )
        normal = cross(subtract(b, a), subtract(c, a))
        for i in range(*_span(a[0], b[0], c[0], steps.shape[0])):
            for j in range(*_span(a[1], b[1], c[1], steps.shape[1])):
                foot = float(i), float(j), 0.0
                p, q, r = subtract(a, foot), subtract(b, foot), subtract(c, foot)
                side = side_of_edge(p, q)
                if side and side == side_of_edge(q, r) == side_of_edge(r, p):
                    height = dot(normal, p) / normal[2] if normal[2] else a[2]
                    height = min(
                        max(height, min(a[2], b[2], c[2])), max(a[2], b[2], c[2])
                    )
                    k = max(int(np.ceil(height)), 0)
                    if k < steps.shape[2]:
                        steps[i, j, k] += int(side)


@kernel
def _span(a: float, b: float, c: float, n: int) -> tuple[int, int]:
    return max(int(np.ceil(min(a, b, c))), 0), min(int(np.floor(max(a, b, c))) + 1, n)


def box_around(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the smallest box that holds a mask, which must not be empty."""
    spans = (np.flatnonzero(mask.any(axis=other)) for other in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(span[0], span[-1] + 1) for span in spans)


def dilated(mask: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Grow a mask by an ellipsoid, whose three radii are in voxels."""
    radii = radii * 1.001  # an affine in float32 must not lose a voxel
    x, y, z = np.ogrid[[slice(-int(r), int(r) + 1) for r in radii]]
    ball = (x / radii[0]) ** 2 + (y / radii[1]) ** 2 + (z / radii[2]) ** 2 <= 1
    wider = np.pad(mask, [(int(r), int(r)) for r in radii])
    out = np.zeros_like(mask)

    def grow(start: int, stop: int) -> None:  # several times faster than SciPy
        own = out[start:stop]
        for corner in np.argwhere(ball) + np.array([start, 0, 0]):
            own |= wider[tuple(map(slice, corner, corner + own.shape))]

    map_ranges(grow, (), len(out), _LAYERS_PER_TASK)
    return out


def enclosed(mask: np.ndarray, n_axes: int = 1) -> np.ndarray:
    """Add what lies between parts of a mask along so many axes, as a sinus does."""
    count = np.zeros(mask.shape, np.uint8)
    for axis in range(3):
        before = np.logical_or.accumulate(mask, axis)
        after = np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
        count += before & after
    return count >= n_axes


def filled(mask: np.ndarray) -> np.ndarray:
    """Add the cavities of a mask, in a fraction of ``binary_fill_holes``'s time."""
    pieces, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return pieces[1:-1, 1:-1, 1:-1] != pieces[0, 0, 0]
