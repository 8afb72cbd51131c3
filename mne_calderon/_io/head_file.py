"""A head in our own files, which hold any head exactly."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._geometry.errors import HeadModelError
from .._geometry.head import Anatomy, Head, InterfaceMesh
from .._geometry.surface import Surface
from .archive import Archive

_ROLES = "labels", "names", "skull", "cortex"
_SETTINGS = "precision", "in_scanner_ras", "t1"

HEAD_FILE = Archive("head", 2, "write_head_model")  # version 1 is -bem.fif


def head_metadata(head: Head) -> dict[str, Any]:
    """Return all of a head but its surfaces."""
    metadata: dict[str, Any] = dict(
        conductivity=head.conductivity,
        inside=head.inside,
        outside=head.outside,
        sources_in=head.sources_in,
        warnings=head.warnings,
    )
    if head.anatomy is not None:
        keys = *_SETTINGS, *_ROLES, "skull_origin"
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
        facts.update(skull_origin=stored.get("skull_origin", ""))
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
        tuple(metadata.get("warnings", ())),
    )


def write_head_file(fname: str | PathLike, head: Head, overwrite: bool) -> None:
    """Write a head, whole or not at all."""
    HEAD_FILE.write(fname, head_metadata(head), head_arrays(head), overwrite)


def read_head_file(path: Path) -> Head:
    """Read a head. It was checked before it was written, and has a checksum."""
    try:
        return HEAD_FILE.read(path, stored_head)[0]
    except ValueError as error:
        raise HeadModelError(str(error)) from error
