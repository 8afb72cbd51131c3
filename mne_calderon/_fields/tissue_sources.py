"""The rules for sources in a head from an MRI, where they may lie on interfaces."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from .._geometry.head import AIR, Head, locate, per_head
from .._geometry.junctions import joined, submesh
from .._geometry.surface import Surface
from .._geometry.topology import connected_vertices
from .medial_wall import white_matter
from .safe_points import rooms_of

REACH = 3e-3  # metres; a source that is farther outside the source tissues is dropped
_WALL_REACH = 15e-3  # the medial wall cuts through the ventricles and the callosum
_NO_CORTEX = 2.5e-4  # metres from the white surface to mid-depth, on the medial wall
_SAME_VERTEX = 1e-6  # metres; source spaces are stored in single precision
_SMALL_BONE = 0.05  # of the largest piece's area: a calcification, or a wrong label

# The kinds of source. All but the first are vertices of a cortical surface.
OTHER, CORTICAL, NEAR_WALL, MEDIAL_WALL = range(4)


class PlacedSources(NamedTuple):
    """Where n sources are evaluated."""

    points: np.ndarray  # (n, 3)
    compartments: np.ndarray  # (n,); `AIR` where no source may be
    moved: np.ndarray  # (n,): how far from the given position


def choose_tissues(
    head: Head, points: np.ndarray, kinds: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each source is meant to be, and the tissue for it or `AIR`."""
    assert head.anatomy is not None
    points, known = points.copy(), np.zeros(len(points), bool)
    on_wall = np.full(len(points), kinds == MEDIAL_WALL)
    if np.any(near_wall := kinds == NEAR_WALL):
        # Off the midline the wall cuts through white matter, which a cavity is not.
        on_wall |= near_wall & np.isin(locate(head, points), white_matter(head))
    if len(head.anatomy.white):
        gaps, vertex = _white_vertices(head).query(
            points, distance_upper_bound=_SAME_VERTEX
        )
        known = np.isfinite(gaps)
        middles = head.anatomy.middle[vertex[known]]
        on_wall[known] |= np.linalg.norm(middles - points[known], axis=1) < _NO_CORTEX
        points[known] = middles
    cortical = known | (kinds != OTHER)
    near = np.where(cortical, _cortical_reach(head), REACH)
    reach = np.where(on_wall, np.maximum(near, _WALL_REACH), near)
    limit = 1.01 * reach.max(initial=REACH)
    depths = np.array([room.depths(points, limit) for room in rooms_of(head).values()])
    in_cortex = np.isin(head.sources_in, head.anatomy.cortex)[:, None]
    in_cortex = in_cortex & cortical & (depths >= -np.where(known, reach, near))
    depths[~in_cortex & in_cortex.any(axis=0)] = -np.inf
    tissues = np.array(head.sources_in)[depths.argmax(axis=0)]
    return points, np.where(depths.max(axis=0) >= -reach, tissues, AIR)


def _cortical_reach(head: Head) -> float:
    """Return `REACH`, or more for a mesh too coarse to follow the folds."""
    assert head.anatomy is not None
    return max(REACH, 1.5 * head.anatomy.precision)


def off_the_cortex(head: Head, points: np.ndarray) -> np.ndarray:
    """Tell which points are farther from the cortex than its own surfaces would be."""
    assert head.anatomy is not None
    rooms, limit = rooms_of(head), _cortical_reach(head) / 2
    cortex = [rooms[k] for k in head.anatomy.cortex if k in rooms] or rooms.values()
    return np.all([room.depths(points, 2 * limit) < -limit for room in cortex], axis=0)


def place_in_tissues(
    given: Head, solved: Head, points: np.ndarray, kinds: np.ndarray | int
) -> PlacedSources:
    """Choose each source's tissue in the given head, and its point in the other."""
    placed, compartments = choose_tissues(given, points, kinds)
    for k, room in rooms_of(solved).items():
        placed[compartments == k] = room.nearest_safe(placed[compartments == k])
    return PlacedSources(placed, compartments, np.linalg.norm(placed - points, axis=1))


def report_moves(moved: np.ndarray) -> None:
    """Count the sources that `place_in_tissues` moved."""
    if not moved.any():
        return
    median = np.median(moved[moved > 0])
    logger.info(
        f"{np.count_nonzero(moved)} of {len(moved)} sources are evaluated inside their "
        f"tissue, away from its interfaces: moved by {1e3 * median:.1f} mm "
        f"in the median, and at most {1e3 * moved.max():.1f} mm"
    )


@per_head
def _white_vertices(head: Head) -> KDTree:
    assert head.anatomy is not None
    return KDTree(head.anatomy.white, balanced_tree=False)  # quicker to build


@per_head
def skull_surface(head: Head) -> Surface:
    """Return the walls of the skull and of the air, less small loose pieces."""
    assert head.anatomy is not None
    whole = joined(head)
    walls = np.isin(whole.sides, (*head.anatomy.skull, AIR)).any(axis=1)
    mesh, _ = submesh(whole.mesh, np.flatnonzero(walls))
    corners = mesh.triangles
    piece = connected_vertices(mesh.n_vertices, corners)
    areas = np.bincount(piece[corners[:, 0]], mesh.areas)
    large = areas >= _SMALL_BONE * areas.max()
    return submesh(mesh, np.flatnonzero(large[piece[corners[:, 0]]]))[0]
