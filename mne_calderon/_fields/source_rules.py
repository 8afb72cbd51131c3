"""Which sources a head keeps, and where it evaluates them: one rule for each head."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from scipy.spatial import KDTree

from .._geometry.bodies import outermost_tissues
from .._geometry.head import AIR, Anatomy, Head, locate, per_head, skull_of
from .._geometry.queries import project
from .._geometry.surface import Surface, connected_vertices, submesh
from .._runtime.messages import warn
from .envelope import in_envelope
from .medial_wall import (
    CORTICAL,
    GRID,
    MEDIAL_WALL,
    NEAR_WALL,
    OTHER,
    linings,
    white_matter,
)
from .source_places import (
    interiors_of,
    nearest_inside,
    source_compartments,
    vertices_around_sources,
    warn_of_shallow_points,
)

REACH = 3e-3  # metres; a source that is farther outside the source tissues is dropped
_WALL_REACH = 15e-3  # the medial wall cuts through the ventricles and the callosum
_NO_CORTEX = 2.5e-4  # metres from the white surface to mid-depth, on the medial wall
_SAME_VERTEX = 1e-6  # metres; source spaces are stored in float32
_SMALL_BONE = 0.05  # of the largest piece's area: a calcification, or a wrong label
# Shares of the sources that a job in the right frame stays under.
_OFF_THE_CORTEX = 0.05  # a shift of 2 mm gives about this
_BEYOND_THE_SKULL = 0.01
_COARSEST_GRID, _GRID_MARGIN = 15e-3, 5e-3  # metres; the second is MNE's mindist


class Places(NamedTuple):
    """Where n sources were given, and where they are evaluated."""

    given: np.ndarray  # (n, 3)
    points: np.ndarray  # (n, 3)
    compartments: np.ndarray  # (n,); `AIR` where no source may be
    # (n, m, 3): a source's gain is the mean over these, in its own compartment.
    patches: np.ndarray | None = None

    @property
    def moved(self) -> np.ndarray:
        """How far each is from its given position."""
        return np.linalg.norm(self.points - self.given, axis=1)

    def select(self, which: np.ndarray) -> "Places":
        """Return some of the sources."""
        patches = None if self.patches is None else self.patches[which]
        return Places(
            self.given[which], self.points[which], self.compartments[which], patches
        )

    def with_patches(self, patches: np.ndarray, compartments: np.ndarray) -> "Places":
        """Add patches. A point in another compartment is replaced by its source."""
        alike = compartments.reshape(patches.shape[:2]) == self.compartments[:, None]
        return self._replace(
            patches=np.where(alike[..., None], patches, self.points[:, None])
        )

    def inside(self, head: Head) -> "Places":
        """Return the same, less what another head leaves outside of each patch."""
        if self.patches is None:
            return self
        found = source_compartments(head, self.patches.reshape(-1, 3))
        return self.with_patches(self.patches, found)


class SurfaceRule:
    """MNE's rule, for a head of given surfaces: a source is inside them, or dropped."""

    follows_anatomy = False
    mindist_from = "its surface"
    usual_loss = 0.02  # the share of a cortex that a sound job may have outside

    def __init__(self, head: Head) -> None:
        self.head = head

    def locate(self, points: np.ndarray, kinds: np.ndarray | int = OTHER) -> Places:
        """Choose each source's compartment."""
        return Places(points, points, source_compartments(self.head, points))

    def fills(self, points: np.ndarray) -> np.ndarray:
        """Tell which points of a lattice a grid over this head has."""
        return source_compartments(self.head, points) != AIR

    def resected(self, points: np.ndarray) -> np.ndarray:
        """Mark the vertices of a subject's cortex that its labels no longer have."""
        return np.zeros(len(points), bool)

    def too_near(self, points: np.ndarray, mindist: float) -> np.ndarray:
        """Tell which points are within ``mindist`` of a vertex."""
        tree = _vertex_tree(self.head)
        return tree.query(points, distance_upper_bound=mindist)[0] < mindist

    def place(self, places: Places, solved: Head) -> Places:
        """Keep each source in its compartment, where refinement has moved that."""
        if solved.mesh is self.head.mesh:
            return places
        given, own = places.given, places.compartments
        points, compartments = given.copy(), source_compartments(solved, given)
        for k in np.unique(own[own != AIR]).tolist():
            left = np.flatnonzero((own == k) & (compartments != k))
            points[left], compartments[left] = nearest_inside(solved, k, given[left]), k
        return Places(given, points, compartments)

    def report(self, places: Places, solved: Head) -> None:
        """Count the sources that `place` moved, or left too near a surface."""
        if (moved := places.moved).any():
            warn(
                f"{np.count_nonzero(moved)} of {len(moved)} sources lie in the head as "
                "given, but outside the surface that refine or balance made of it. "
                "They are kept, and evaluated just inside it, up to "
                f"{1e3 * moved.max():.1f} mm away. A larger mindist drops them."
            )
        warn_of_shallow_points(solved, places.points, "leadfield")

    def frame_fault(self, places: Places, kinds: np.ndarray, named: bool) -> str:
        """Describe a sign that the head is not in the frame of the sources, if any."""
        return ""

    def is_filled_by(self, points: np.ndarray) -> bool:
        """Tell a grid that reaches all over the source compartments, and overshoots."""
        tree = KDTree(points)
        spacing = np.median(tree.query(points[:: len(points) // 1000 + 1], [2])[0])
        gaps, _ = tree.query(vertices_around_sources(self.head))
        return bool(
            spacing <= 1.01 * _COARSEST_GRID
            and np.quantile(gaps, 0.9) < _GRID_MARGIN + spacing
        )


class TissueRule(SurfaceRule):
    """The rule for a head from an MRI, where sources may lie on interfaces."""

    follows_anatomy = True
    mindist_from = "the skull"
    usual_loss = 0.0025

    def __init__(self, head: Head, anatomy: Anatomy) -> None:
        self.head, self._anatomy = head, anatomy
        # More for a mesh that is too coarse to follow the folds.
        self._cortical_reach = max(REACH, 1.5 * anatomy.precision)

    def locate(self, points: np.ndarray, kinds: np.ndarray | int = OTHER) -> Places:
        """Choose each source's tissue, and the point that it stands for."""
        head, anatomy, given = self.head, self._anatomy, points
        middles = self._middles(points)
        known = np.isfinite(middles[:, 0])
        on_wall = np.full(len(points), kinds == MEDIAL_WALL)
        if np.any(near_wall := kinds == NEAR_WALL):
            # Off the midline the wall lies in white matter; a resection does not.
            white = white_matter(head, anatomy.cortex or head.sources_in)
            on_wall |= near_wall & np.isin(locate(head, points), white)
        on_wall |= np.linalg.norm(middles - points, axis=1) < _NO_CORTEX
        points = np.where(known[:, None], middles, points)
        cortical = known | (kinds >= CORTICAL)
        near = np.where(cortical, self._cortical_reach, REACH)
        reach = np.where(on_wall, np.maximum(near, _WALL_REACH), near)
        limit = 1.01 * reach.max(initial=REACH)
        depths = np.array(
            [i.depths(points, limit) for i in interiors_of(head).values()]
        )
        in_cortex = np.isin(head.sources_in, anatomy.cortex)[:, None]
        in_cortex = in_cortex & cortical & (depths >= -np.where(known, reach, near))
        depths[~in_cortex & in_cortex.any(axis=0)] = -np.inf
        tissues = np.array(head.sources_in)[depths.argmax(axis=0)]
        held = (depths.max(axis=0) >= -reach) & ~np.isnan(middles[:, 0])
        if np.any(on_grid := np.full(len(points), kinds == GRID)):
            held[on_grid & ~held] = in_envelope(head, points[on_grid & ~held])
            on_grid &= held
            points[on_grid], tissues[on_grid] = self._nearest_grey(points[on_grid])
        return Places(given, points, np.where(held, tissues, AIR))

    def _nearest_grey(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest points out of white matter and CSF, and their tissues.

        A dipole in white matter has a larger gain than those beside it, and so would
        draw their estimates. One in a sliver of grey matter does too.
        """
        head, interiors = self.head, interiors_of(self.head)
        beside = linings(head, self._anatomy.cortex or head.sources_in)
        greys = [k for k in head.sources_in if k not in beside] or list(head.sources_in)
        points, tissues = points.copy(), locate(head, points)
        away = np.flatnonzero(~np.isin(tissues, greys))
        found = np.array([interiors[k].nearest_roomy(points[away]) for k in greys])
        nearest = np.linalg.norm(found - points[away], axis=2).argmin(axis=0)
        points[away] = found[nearest, np.arange(len(away))]
        tissues[away] = np.array(greys)[nearest]
        return points, tissues

    def fills(self, points: np.ndarray) -> np.ndarray:
        """Tell which points of a lattice a grid over this head has."""
        return in_envelope(self.head, points)

    def resected(self, points: np.ndarray) -> np.ndarray:
        """Mark the vertices of a subject's cortex that its labels no longer have."""
        return np.isnan(self._middles(points)[:, 0])

    def _middles(self, points: np.ndarray) -> np.ndarray:
        """Return the mid-depths over the white surface's vertices; inf for others."""
        anatomy, middles = self._anatomy, np.full(points.shape, np.inf)
        if len(anatomy.white):
            tree = anatomy.white_tree
            gaps, vertex = tree.query(points, distance_upper_bound=_SAME_VERTEX)
            middles[np.isfinite(gaps)] = anatomy.middle[vertex[np.isfinite(gaps)]]
        return middles

    def too_near(self, points: np.ndarray, mindist: float) -> np.ndarray:
        """Tell which points are within ``mindist`` of the skull."""
        return project(_skull_surface(self.head), points, mindist).triangle >= 0

    def place(self, places: Places, solved: Head) -> Places:
        """Move each source into its tissue, away from the interfaces."""
        points = places.points[:, None]
        if places.patches is not None:
            points = np.hstack([points, places.patches])
        moved = points.copy()
        for k, interior in interiors_of(solved).items():
            own = places.compartments == k
            distinct, which = distinct_points(points[own])
            moved[own] = interior.nearest_safe(distinct)[which]
        patches = None if places.patches is None else moved[:, 1:]
        return places._replace(points=moved[:, 0], patches=patches)

    def report(self, places: Places, solved: Head) -> None:
        """Count the sources that were moved."""
        if (moved := places.moved).any():
            logger.info(
                f"{np.count_nonzero(moved)} of {len(moved)} sources are evaluated "
                "inside their tissue, away from its interfaces: moved by "
                f"{1e3 * np.median(moved[moved > 0]):.1f} mm in the median, and at "
                f"most {1e3 * moved.max():.1f} mm"
            )

    def frame_fault(self, places: Places, kinds: np.ndarray, named: bool) -> str:
        """Describe a bad fit of labels with no T1; ``named`` if src has a subject."""
        head, anatomy = self.head, self._anatomy
        if not anatomy.labels or anatomy.t1:
            return ""
        points, dropped = places.given, places.compartments == AIR
        # Those that are dropped, and those beside them, may have been resected.
        gaps, _ = KDTree(points[dropped]).query(points, distance_upper_bound=2 * REACH)
        off = share(self._off_the_cortex(points[(kinds == CORTICAL) & np.isinf(gaps)]))
        outer = {AIR, *anatomy.skull, *outermost_tissues(head)} - set(head.sources_in)
        beyond = share(dropped & np.isin(locate(head, points), list(outer)))
        if off > _OFF_THE_CORTEX:
            finding = f"{off:.0%} of the cortical sources lie off the cortex"
        elif beyond > _BEYOND_THE_SKULL and (
            (named and anatomy.in_scanner_ras)
            or (kinds >= CORTICAL).any()
            or not self.is_filled_by(points)
        ):
            finding = f"{beyond:.0%} of the sources lie in the skull or outside it"
        else:
            return ""
        frame = "scanner RAS" if anatomy.in_scanner_ras else "its own image's frame"
        return (
            f"The head may not be in the frame of src and trans: {finding}. A head "
            f"made from labels with no t1 is in {frame}, which can be centimetres from "
            "a FreeSurfer subject's. Make it again with that subject's T1.mgz as t1."
        )

    def _off_the_cortex(self, points: np.ndarray) -> np.ndarray:
        """Tell which points are farther from the cortex than its surfaces would be."""
        interiors, limit = interiors_of(self.head), self._cortical_reach / 2
        cortex = [interiors[k] for k in self._anatomy.cortex if k in interiors]
        depths = [own.depths(points, 2 * limit) for own in cortex or interiors.values()]
        return np.max(depths, axis=0) < -limit


def rule_of(head: Head) -> SurfaceRule:
    """Choose a head's rule for sources."""
    return TissueRule(head, head.anatomy) if head.anatomy else SurfaceRule(head)


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the repeats in each row of (n, m, 3) points, and index the rest."""
    is_new = np.ones(points.shape[:2], bool)
    is_new[:, 1:] = (points[:, 1:] != points[:, :-1]).any(axis=2)
    return points[is_new], np.cumsum(is_new).reshape(is_new.shape) - 1


def share(marked: np.ndarray) -> float:
    """Return the share of some sources that are marked; 0 if there are none."""
    return float(marked.mean()) if len(marked) else 0.0


@per_head
def _vertex_tree(head: Head) -> KDTree:
    return KDTree(vertices_around_sources(head))


@per_head
def _skull_surface(head: Head) -> Surface:
    """Return the walls of the skull and of the air, less small loose pieces."""
    walls = np.isin(head.mesh.sides, (*skull_of(head), AIR)).any(axis=1)
    mesh, _ = submesh(head.mesh, np.flatnonzero(walls))
    corners = mesh.triangles
    piece = connected_vertices(mesh.n_vertices, corners)
    areas = np.bincount(piece[corners[:, 0]], mesh.areas)
    large = areas >= _SMALL_BONE * areas.max()
    return submesh(mesh, np.flatnonzero(large[piece[corners[:, 0]]]))[0]
