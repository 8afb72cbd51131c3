"""MNE's volume grids: how to tell one, and how it reaches the voxels of an MRI."""

import re
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import mne
import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse
from scipy.spatial import KDTree

from .._runtime.threads import parallel_map

_ROUNDING = 0.01  # spacings; source spaces are stored in float32
_ON_PLANE = 1e-4  # spacings; a voxel this near a plane of the grid needs no other
_CORNERS = np.array(list(product((0, 1), repeat=3)))[:, ::-1]  # in rising vertex order
# FreeSurfer's names for what a head has as white matter, though it holds nuclei.
_BRAIN_STEM = re.compile(r"brain-?stem|midbrain|pons|medulla|ventraldc", re.IGNORECASE)


class VoxelFrame(NamedTuple):
    """The voxels of an MRI, which MNE takes to be a cube."""

    side: int
    to_mri: np.ndarray  # from a voxel's indices to MRI coordinates, in metres
    to_scanner: np.ndarray  # from those to scanner RAS


def is_grid(space: dict[str, Any]) -> bool:
    """Tell a grid over the brain from listed points, and from one in the brain stem."""
    if space["type"] == "discrete":
        return _is_lattice(space)
    names = (space.get("seg_name") or "").split("+")
    return space["type"] == "vol" and not all(map(_BRAIN_STEM.search, names))


def _is_lattice(space: dict[str, Any]) -> bool:
    """Recognise a grid that had no MRI. Its file keeps only the points of its box."""
    points = space["rr"]
    if len(points) < len(_CORNERS) or space["inuse"][0]:  # the box's corner
        return False
    offsets, steps, counts, stride = points - points[0], [], [], 1
    for _ in range(3):
        if stride >= len(points):
            return False
        line = offsets[::stride]
        expected = np.outer(np.arange(len(line)), line[1])
        off = np.linalg.norm(line - expected, axis=1) > _ROUNDING * np.linalg.norm(
            line[1]
        )
        steps.append(line[1])
        counts.append(int(off.argmax()) if off.any() else len(line))
        stride *= counts[-1]
    if stride != len(points):
        return False
    indices = np.column_stack(np.unravel_index(np.arange(stride), counts, order="F"))
    spacing = np.linalg.norm(steps[2])
    return bool(
        np.allclose(offsets, indices @ steps, 0, _ROUNDING * spacing)
        and np.allclose(spacing * space["nn"], steps[2], 0, _ROUNDING * spacing)
    )


def set_frame(space: dict[str, Any], frame: VoxelFrame) -> None:
    """Make a volume of a grid that MNE has laid with no MRI."""
    space.update(
        type="vol",
        mri_width=frame.side,
        mri_height=frame.side,
        mri_depth=frame.side,
        vox_mri_t=mne.Transform("mri_voxel", "mri", frame.to_mri),
        mri_ras_t=mne.Transform("mri", "ras", frame.to_scanner),
    )


def interpolator(
    space: dict[str, Any], covers: Callable[[np.ndarray], np.ndarray], reach: float
) -> sparse.csr_array:
    """Return MNE's trilinear weights, for the voxels that ``covers`` marks.

    MNE takes a point that is not in use for a zero, which dims all that is near one.
    Here each voxel's weights sum to 1, and a voxel with no point around it takes the
    nearest within ``reach``, in metres.
    """
    width, height, depth = (space[f"mri_{k}"] for k in ("width", "height", "depth"))
    to_mri, to_grid = (
        space["vox_mri_t"]["trans"],
        np.linalg.inv(space["src_mri_t"]["trans"]),
    )
    vertno, shape = space["vertno"], np.array(space["shape"])
    tree = KDTree(space["rr"][vertno])
    # With a rim of unused points, so that every voxel in the box has eight corners.
    vertices = np.where(space["inuse"], np.arange(space["np"]), -1).astype(np.int32)
    vertices = np.pad(vertices.reshape(shape, order="F"), 1, constant_values=-1)
    across = np.indices((height, width, 1)).reshape(3, -1)[[1, 0, 2]].T
    first_slice = apply_affine(to_mri, across)
    low, high = space["rr"][[0, -1]]

    def weigh(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = first_slice + index * to_mri[:3, 2]
        rows = np.flatnonzero(np.all((low <= points) & (points <= high), axis=1))
        rows = rows[covers(points[rows])]
        at = apply_affine(to_grid, points[rows])
        at = np.where(abs(at - at.round()) < _ON_PLANE, at.round(), at)
        cells = np.floor(at).astype(int)
        columns = vertices[tuple((cells[:, None] + _CORNERS + 1).T)].T
        x, y, z = np.stack([1 + cells - at, at - cells]).astype(np.float32).T
        weights = z[:, :, None, None] * y[:, None, :, None] * x[:, None, None, :]
        weights = weights.reshape(columns.shape) * (columns >= 0)
        alone = np.flatnonzero(~weights.any(axis=1))
        gaps, nearest = tree.query(points[rows[alone]], distance_upper_bound=reach)
        near = np.isfinite(gaps)
        columns[alone[near], 0], weights[alone[near], 0] = vertno[nearest[near]], 1
        weights /= np.maximum(weights.sum(axis=1), np.finfo(np.float32).tiny)[:, None]
        used, counts = weights > 0, np.zeros(len(points), np.uint8)
        counts[rows] = used.sum(axis=1)
        return weights[used], columns[used], counts

    weights, columns, counts = map(
        np.concatenate, zip(*parallel_map(weigh, range(depth)), strict=True)
    )
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    return sparse.csr_array((weights, columns, starts), (len(counts), space["np"]))
