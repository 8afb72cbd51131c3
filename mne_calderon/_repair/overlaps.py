"""Which overlaps of closed surfaces are mended, by how much, and which are refused."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._geometry.errors import (
    HeadModelError,
    SurfaceName,
    in_mm,
    list_places,
    list_triangles,
    peaks,
)
from .._geometry.queries import contains, project
from .._geometry.surface import Surface
from .clearance import Overlap, facings, find_overlap, which_enclose
from .folds import folded_triangles, unfolded
from .separation import Window, separated, without_spikes

# Lengths in metres for a human head; `scale_of` fits them to any other.
_HUMAN_WIDTHS = 0.12, 0.4
DEEPEST = 10e-3
PLACES_APART = 25e-3
_REACH = 23e-3  # from a fault
_WIDEST_BUMP = 25e-3
_WIDEST_SPIKE = 6.5e-3
_LOWEST_SPIKE = 2.5e-3
_MOST_PASSES = 6


class _Gaps(NamedTuple):
    least: float  # anything narrower is a fault
    opened: float


_BETWEEN_LAYERS = _Gaps(0.5e-3, 1.5e-3)
_BETWEEN_BODIES = _Gaps(0.05e-3, 0.2e-3)  # the hemispheres do all but touch
_BETWEEN_VERTICES = _Gaps(0.0, 0.3e-3)  # without being asked to repair


class Pair(NamedTuple):
    """Two surfaces by their positions; if they are nested, the inner one is first."""

    first: int
    second: int
    nested: bool

    def gaps(self, repair: bool, scale: float) -> _Gaps:
        """Return the gaps that apply to these two."""
        gaps = _BETWEEN_LAYERS if self.nested else _BETWEEN_BODIES
        return _Gaps(*(scale * gap for gap in (gaps if repair else _BETWEEN_VERTICES)))


def scale_of(surfaces: Sequence[Surface]) -> float:
    """Return 1 for a human head, and else its size beside the nearest human one."""
    width = max(np.ptp(surface.vertices, axis=0).max() for surface in surfaces)
    return float(width / np.clip(width, *_HUMAN_WIDTHS))


class Overlaps:
    """The overlaps among some surfaces, which are given by their positions."""

    def __init__(self, surfaces: Mapping[int, Surface], repair: bool) -> None:
        self.surfaces = dict(surfaces)
        self.repair = repair
        self.scale = scale_of(list(surfaces.values()))
        self.pairs = _pairs_from_the_inside_out(surfaces)
        found = {pair: self._find(surfaces, pair) for pair in self.pairs}
        self.found = {pair: overlap for pair, overlap in found.items() if overlap}

    def _find(self, surfaces: Mapping[int, Surface], pair: Pair) -> Overlap | None:
        least = pair.gaps(self.repair, self.scale).least
        return find_overlap(
            surfaces[pair.first], surfaces[pair.second], pair.nested, least
        )

    def refusals(
        self, given: Mapping[int, Surface], labels: Sequence[SurfaceName]
    ) -> list[HeadModelError]:
        """Return an error for each overlap that is not to be mended."""
        errors = []
        deepest = DEEPEST * self.scale
        for pair, overlap in self.found.items():
            first = given[pair.first]
            second = given[pair.second]
            if overlap.depths.max() > deepest:
                remedy = (
                    f"Beyond {1e3 * deepest:.2g} mm that is a failed segmentation, "
                    "which is not repaired. Move them apart by hand or segment again, "
                    "and check that they have one coordinate frame."
                )
            elif _coincide(first, second):
                remedy = "Leave a gap, and list each only once."
            elif self.repair or (
                pair.nested and contains(second, first.vertices).all()
            ):
                continue  # the second condition is all that MNE asks
            elif overlap.touches_only:
                remedy = "Leave a gap, as repair=True does."
            else:
                remedy = "Move them apart there, as repair=True does."
            errors.append(self.error(pair, labels, remedy))
        return errors

    def error(
        self, pair: Pair, labels: Sequence[SurfaceName], remedy: str
    ) -> HeadModelError:
        """Return the refusal of one of the overlaps."""
        overlap = self.found[pair]
        in_first, in_second = overlap.crossing
        message = f"Two surfaces {self.describe(pair, labels)}"
        if len(in_first):
            message += (
                f", at {list_triangles(in_first)} of the first and "
                f"{list_triangles(in_second)} of the second"
            )
        if overlap.touches_only:
            remedy += " For compartments that touch, use make_head_from_interfaces."
        faults = {pair.first: in_first, pair.second: in_second}
        return HeadModelError(f"{message}. {remedy}", faults=faults)

    def describe(self, pair: Pair, labels: Sequence[SurfaceName]) -> str:
        """Say what two surfaces do, which they are, and where."""
        overlap = self.found[pair]
        both = f"{labels[pair.first]} and {labels[pair.second]}"
        worst = peaks(overlap.points, overlap.depths, PLACES_APART * self.scale)
        points = overlap.points[worst]
        depths = overlap.depths[worst]
        if len(overlap.crossing[0]) == 0:
            return f"come too close: {both}, to {list_places(points, -depths)}"
        if overlap.touches_only:
            return f"touch: {both}, near {in_mm(points[0])}"
        deep = depths > 0
        return f"cross: {both}, by about {list_places(points[deep], depths[deep])}"

    def mended(self) -> dict[int, Surface] | None:
        """Return the surfaces clear of each other; None if that cannot be done."""
        reach = _REACH * self.scale
        surfaces = self._without_spikes()
        longest = max(2 * surface.radii.max() for surface in surfaces.values())
        # The smallest window first. A coarse mesh may have too few vertices in it.
        for near, radius in (reach, reach), (0, reach), (0, reach + longest):
            centers = np.vstack([_centers(o, near) for o in self.found.values()])
            if mended := self._separated(surfaces, Window(centers, radius)):
                return mended
        return None

    def _without_spikes(self) -> dict[int, Surface]:
        surfaces = dict(self.surfaces)
        limits = _WIDEST_SPIKE * self.scale, _LOWEST_SPIKE * self.scale
        for first, second, nested in self.found:
            for side, k in enumerate((first, second)):
                view = facings(surfaces[first], surfaces[second], nested)[side]
                surfaces[k] = without_spikes(view, *limits)
        return surfaces

    def _separated(
        self, start: Mapping[int, Surface], window: Window
    ) -> dict[int, Surface] | None:
        """Work outward, since a surface that yields may run into the next."""
        surfaces = dict(start)
        freedom = {k: window(surface.vertices) for k, surface in self.surfaces.items()}
        unchecked = {k for k in surfaces if surfaces[k] is not self.surfaces[k]}
        for _ in range(_MOST_PASSES):
            for k in unchecked:
                if len(folded := folded_triangles(surfaces[k])):
                    if (smooth := unfolded(surfaces[k], folded)) is None:
                        return None
                    surfaces[k] = smooth
            unchecked = set()
            for pair in self.pairs:
                if self._find(surfaces, pair):
                    i, j, nested = pair
                    before = surfaces[i], surfaces[j]
                    surfaces[i], surfaces[j] = separated(
                        before,
                        (freedom[i], freedom[j]),
                        nested,
                        pair.gaps(self.repair, self.scale).opened,
                        _WIDEST_BUMP / _REACH * window.radius,
                    )
                    if (surfaces[i], surfaces[j]) == before:
                        return None
                    unchecked |= {j} if nested else {i, j}
            if not unchecked:
                return surfaces
        return None


def _pairs_from_the_inside_out(surfaces: Mapping[int, Surface]) -> list[Pair]:
    """Order the pairs by the larger surface, and then from its nearest neighbour in."""
    positions = list(surfaces)
    encloses = which_enclose(list(surfaces.values()))
    pairs = []
    for (i, first), (j, second) in combinations(enumerate(positions), 2):
        if encloses[i, j]:
            pairs.append(Pair(second, first, True))
        else:
            pairs.append(Pair(first, second, bool(encloses[j, i])))

    def rank(pair: Pair) -> tuple[float, float]:
        smaller, larger = sorted(surfaces[k].volume for k in pair[:2])
        return larger, -smaller

    return sorted(pairs, key=rank)


def _coincide(first: Surface, second: Surface) -> bool:
    """Tell whether one surface is mostly on the other, so that neither is the outer."""
    rounding = 1e-5 * second.tree.radius[0]
    return (project(second, first.vertices, rounding).triangle >= 0).mean() > 0.5


def _centers(overlap: Overlap, near: float) -> np.ndarray:
    """Return the first surface's stray vertices, and faults that are not near them."""
    leading = np.arange(len(overlap.depths)) < overlap.n_first_vertices
    strays = overlap.points[leading & (overlap.depths > 0)]
    gaps, _ = KDTree(strays).query(overlap.points)
    return np.vstack([strays, overlap.points[gaps > near]])
