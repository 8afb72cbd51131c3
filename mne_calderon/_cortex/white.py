"""A template's white surface, flowed onto the white matter of one hemisphere."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .._runtime.threads import stop_if_cancelled
from .mesh import Mesh, unit
from .sampling import marked, slopes


class Stage(NamedTuple):
    """Some steps of the flow. The folds are found first, and their details later."""

    blur: float  # of the white matter
    stiffness: float  # of the pull, along the surface
    turn: float  # the distance that counts as much as a unit change of the normal
    steps: int
    stride: int  # of the border's points


COARSE_STAGES = (
    Stage(2.8, 3000, 5.6, 8, 6),
    Stage(2.8, 600, 5.6, 8, 6),
    Stage(2.2, 120, 4.9, 10, 5),
    Stage(1.8, 30, 4.2, 12, 5),
    Stage(1.0, 8, 2.8, 15, 4),
    Stage(0.7, 2, 2.1, 15, 4),
)
FINE_STAGES = Stage(0.6, 3, 2, 10, 2), Stage(0.5, 0.8, 1.2, 8, 1)
_EVENING, _SMOOTHING = 0.5, 0.08  # of each step, along the surface and across it
_SLACK = 1.0  # a match may be this share farther than the best one
_QUICK = dict(balanced_tree=False, compact_nodes=False)  # trees to build


class Border(NamedTuple):
    """Points on the border of the white matter, with their outward normals."""

    points: np.ndarray
    normals: np.ndarray


def border_of(share: np.ndarray, unseen: np.ndarray) -> Border:
    """Find where a share of white matter passes a half, between any two voxels."""
    inside, points = share > 0.5, []
    for step in np.eye(3, dtype=int):
        near = np.argwhere((inside != np.roll(inside, -step, (0, 1, 2))) & ~unseen)
        first, second = share[tuple(near.T)], share[tuple((near + step).T)]
        points.append(near + np.outer((0.5 - first) / (second - first), step))
    found = np.vstack(points)
    return Border(found, -unit(slopes(share, found)))


def flow(
    mesh: Mesh,
    vertices: np.ndarray,
    share: np.ndarray,
    unseen: np.ndarray,
    stages: tuple[Stage, ...],
) -> np.ndarray:
    """Pull a surface onto the white matter, by matching positions and normals.

    Nothing pulls within ``unseen``, so there the surface follows its surroundings.
    """
    for stage in stages:
        border = border_of(ndimage.gaussian_filter(share, stage.blur), unseen)
        if not len(border.points):  # as after a hemispherectomy
            continue
        points, normals = (own[:: stage.stride] for own in border)
        targets = KDTree(np.hstack([points, stage.turn * normals]), **_QUICK)
        spread = mesh.membrane(stage.stiffness)
        for _ in range(stage.steps):
            stop_if_cancelled()
            own = np.hstack([vertices, stage.turn * mesh.normals(vertices)])
            seen = ~marked(unseen, vertices)
            pull = spread(_pulls(own, targets, seen))
            vertices = vertices + pull[:, :3] / (pull[:, 3:] + 1e-3)
            vertices = mesh.relaxed(vertices, _EVENING, _SMOOTHING)
    return vertices


def _pulls(own: np.ndarray, targets: KDTree, seen: np.ndarray) -> np.ndarray:
    """Return the sum of the pulls on each vertex, and in a last column their weight.

    A vertex goes to its nearest point of the border. Each point also draws its nearest
    vertex, or the surface would never enter the folds that it has not reached yet.
    """
    vertices, points = own[:, :3], targets.data[:, :3]
    ahead = points[targets.query(own, eps=_SLACK)[1]] - vertices
    drawn = KDTree(own, **_QUICK).query(targets.data, eps=_SLACK)[1]
    back = [*(points - vertices[drawn]).T, None]
    sums = np.column_stack([np.bincount(drawn, column, len(own)) for column in back])
    forward = np.column_stack([ahead * seen[:, None], seen])
    return forward + len(own) / len(points) * sums
