"""The crossings of a large mesh of even triangles, of which only a few have moved."""

import numpy as np

from .._geometry.crossings import meet_in_mesh
from .._geometry.vectors import row
from .._runtime.jit import kernel
from .._runtime.threads import map_ranges

_CELL = 2.0  # about the side of a triangle
_GAP = 1e-3  # triangles that are nearer count as crossing
_TRIANGLES_PER_TASK = 32768


def crossing_corners(
    vertices: np.ndarray, triangles: np.ndarray, suspects: np.ndarray
) -> np.ndarray:
    """Mark the corners of any two triangles that cross, if one corner is suspect."""
    vertices = vertices - (vertices.min(axis=0) - 1)
    shape = (vertices.max(axis=0) / _CELL).astype(np.int64) + 2
    boxes, is_suspect = _boxes(vertices, triangles, suspects)
    starts, members = _sort_into_cells(boxes, is_suspect, shape)
    found = np.zeros(len(vertices), bool)
    arguments = vertices, triangles, boxes, is_suspect, shape, starts, members, found
    map_ranges(_search, arguments, len(triangles), _TRIANGLES_PER_TASK)
    return found


@kernel
def _boxes(
    vertices: np.ndarray, triangles: np.ndarray, suspects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each triangle's lowest and highest corner, in cells."""
    boxes = np.empty((len(triangles), 6), np.float32)
    is_suspect = np.empty(len(triangles), np.bool_)
    for t in range(len(triangles)):
        a, b, c = row(triangles, t)
        is_suspect[t] = suspects[a] or suspects[b] or suspects[c]
        for axis in range(3):
            x, y, z = vertices[a, axis], vertices[b, axis], vertices[c, axis]
            boxes[t, axis] = (min(x, y, z) - _GAP) / _CELL
            boxes[t, 3 + axis] = (max(x, y, z) + _GAP) / _CELL
    return boxes, is_suspect


@kernel
def _sort_into_cells(
    boxes: np.ndarray, chosen: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the chosen boxes that touch each cell, and where each cell's list starts."""
    starts = np.zeros(shape[0] * shape[1] * shape[2] + 1, np.int32)
    members = np.empty(0, np.int32)
    for is_counted in (False, True):
        for t in range(len(boxes)):
            if not chosen[t]:
                continue
            for i in range(int(boxes[t, 0]), int(boxes[t, 3]) + 1):
                for j in range(int(boxes[t, 1]), int(boxes[t, 4]) + 1):
                    for k in range(int(boxes[t, 2]), int(boxes[t, 5]) + 1):
                        cell = (i * shape[1] + j) * shape[2] + k
                        starts[cell] += -1 if is_counted else 1
                        if is_counted:
                            members[starts[cell]] = t
        if not is_counted:
            for cell in range(1, len(starts)):
                starts[cell] += starts[cell - 1]
            members = np.empty(starts[-1], np.int32)
    return starts, members


@kernel
def _search(
    vertices: np.ndarray,
    triangles: np.ndarray,
    boxes: np.ndarray,
    is_suspect: np.ndarray,
    shape: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    found: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        for i in range(int(boxes[t, 0]), int(boxes[t, 3]) + 1):
            for j in range(int(boxes[t, 1]), int(boxes[t, 4]) + 1):
                for k in range(int(boxes[t, 2]), int(boxes[t, 5]) + 1):
                    cell = (i * shape[1] + j) * shape[2] + k
                    for at in range(starts[cell], starts[cell + 1]):
                        u = members[at]
                        if is_suspect[t] and u <= t:
                            break  # a list runs downward, and u has its own turn
                        # Two boxes are compared in the first cell of their overlap.
                        is_due = True
                        for axis, own in enumerate((i, j, k)):
                            low = max(boxes[t, axis], boxes[u, axis])
                            high = min(boxes[t, 3 + axis], boxes[u, 3 + axis])
                            is_due &= (low <= high) & (int(low) == own)
                        if is_due:
                            _compare(vertices, triangles, t, u, found)


@kernel
def _compare(
    vertices: np.ndarray, triangles: np.ndarray, t: int, u: int, found: np.ndarray
) -> None:
    p, q = row(triangles, t), row(triangles, u)
    first = row(vertices, p[0]), row(vertices, p[1]), row(vertices, p[2])
    second = row(vertices, q[0]), row(vertices, q[1]), row(vertices, q[2])
    if meet_in_mesh(first, second, p, q, _GAP):
        for corner in range(3):
            found[p[corner]] = found[q[corner]] = True
