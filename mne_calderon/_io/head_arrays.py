"""A head as the metadata and the arrays of our own files."""

from typing import Any

import numpy as np

from .._geometry.head import Anatomy, Head, InterfaceMesh
from .._geometry.surface import Surface

_ROLES = "labels", "names", "skull", "cortex"
_SETTINGS = "precision", "in_scanner_ras", "t1"


def head_metadata(head: Head) -> dict[str, Any]:
    """Return all of a head but its surfaces."""
    metadata: dict[str, Any] = dict(
        conductivity=head.conductivity,
        inside=head.inside,
        outside=head.outside,
        sources_in=head.sources_in,
    )
    if head.anatomy is not None:
        keys = *_SETTINGS, *_ROLES
        metadata["anatomy"] = {key: getattr(head.anatomy, key) for key in keys}
    return metadata


def head_arrays(head: Head, prefix: str = "") -> dict[str, np.ndarray]:
    """Return the vertices and the triangles of each surface."""
    arrays = {}
    for k, surface in enumerate(head.surfaces):
        arrays[f"{prefix}vertices_{k}"] = surface.vertices
        arrays[f"{prefix}triangles_{k}"] = surface.triangles
    if head.anatomy is not None and not prefix:  # both heads of a transfer have the one
        arrays.update(white=head.anatomy.white, middle=head.anatomy.middle)
    return arrays


def stored_head(
    metadata: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str = ""
) -> Head:
    """Put a head together again. Version 1 has only shells, and no ``inside``."""
    anatomy = None
    if (stored := metadata.get("anatomy")) is not None:
        facts = {key: stored[key] for key in _SETTINGS}
        facts.update({key: tuple(stored[key]) for key in _ROLES})
        anatomy = Anatomy(**facts, white=arrays["white"], middle=arrays["middle"])
    surfaces = [
        Surface(arrays[f"{prefix}vertices_{k}"], arrays[f"{prefix}triangles_{k}"])
        for k in range(len(metadata["outside"]))
    ]
    return Head(
        InterfaceMesh.of_surfaces(
            surfaces, metadata["outside"], metadata.get("inside", ())
        ),
        tuple(metadata["conductivity"]),
        tuple(metadata["sources_in"]),
        anatomy,
    )
