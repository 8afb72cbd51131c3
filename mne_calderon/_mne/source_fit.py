"""Whether sources and a head belong together, and what to say if they do not."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._fields.source_places import vertices_around_sources
from .._fields.tissue_sources import CORTICAL, OTHER, off_the_cortex
from .._geometry.bodies import outermost_tissues
from .._geometry.head import AIR, Head, locate

# Shares of the sources that a sound job stays under.
_DROPPED = 0.5
_CORTEX_DROPPED = 0.25  # mindist=5 takes about a tenth
_CORTEX_OUTSIDE_SHELL = 0.02
_CORTEX_OUTSIDE_TISSUE = 0.0025
_OTHERS_OUTSIDE = 0.05
_OFF_THE_CORTEX = 0.05  # a shift of 2 mm gives about this
_BEYOND_THE_SKULL = 0.01
# In metres.
_COARSEST_GRID = 15e-3
_GRID_MARGIN = 5e-3  # MNE's default mindist


class Selection(NamedTuple):
    """The n sources that were given, and what became of them."""

    points: np.ndarray  # (n, 3), in the head model's coordinates
    kinds: np.ndarray
    outside: np.ndarray
    shallow: np.ndarray  # inside, but within mindist


def lost_many(head: Head, selection: Selection) -> bool:
    """Tell whether more sources were dropped than a sound job drops."""
    points, kinds, outside, shallow = selection
    dropped, cortical = outside | shallow, kinds != OTHER
    usual = _CORTEX_OUTSIDE_TISSUE if head.anatomy else _CORTEX_OUTSIDE_SHELL
    return (
        _share(dropped) > _DROPPED
        or _share(dropped[cortical]) > _CORTEX_DROPPED
        or _share(outside[cortical]) > usual
        or (
            _share(outside[~cortical]) > _OTHERS_OUTSIDE
            and not _fills(head, points[~cortical])
        )
    )


def frame_fault(head: Head, selection: Selection, of_subject: bool) -> str:
    """Describe a bad fit to a head that is not known to be in MNE's MRI frame."""
    anatomy = head.anatomy
    if anatomy is None or not anatomy.labels or anatomy.t1:
        return ""
    points, kinds = selection.points, selection.kinds
    off = _share(off_the_cortex(head, points[kinds == CORTICAL]))
    outer = {AIR, *anatomy.skull, *outermost_tissues(head)} - set(head.sources_in)
    beyond = _share(np.isin(locate(head, points), list(outer)))
    if off > _OFF_THE_CORTEX:
        finding = f"{off:.0%} of the cortical sources lie off the cortex"
    elif beyond > _BEYOND_THE_SKULL and (
        (of_subject and anatomy.in_scanner_ras)
        or (kinds != OTHER).any()
        or not _fills(head, points)
    ):
        finding = f"{beyond:.0%} of the sources lie in the skull or outside it"
    else:
        return ""
    frame = "scanner RAS" if anatomy.in_scanner_ras else "the frame of its own image"
    return (
        f"The head may not be in the frame of src and trans: {finding}. A head made "
        f"from labels with no t1 is in {frame}, which can be centimetres from a "
        "FreeSurfer subject's. Make it again with t1 set to that subject's T1.mgz."
    )


def _share(marked: np.ndarray) -> float:
    return float(marked.mean()) if len(marked) else 0.0


def _fills(head: Head, points: np.ndarray) -> bool:
    """Tell a grid that reaches all over the source compartments, and may overshoot."""
    tree = KDTree(points)
    spacing = np.median(tree.query(points[:: len(points) // 1000 + 1], [2])[0])
    gaps, _ = tree.query(vertices_around_sources(head))
    return bool(
        spacing <= 1.01 * _COARSEST_GRID
        and np.quantile(gaps, 0.9) < _GRID_MARGIN + spacing
    )
