"""The GIFTI format, read by nibabel; its unit is the millimetre."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger

from .declarations import warn_of_frame
from .reading import Mesh, UnreadableError, parsing, read_bytes
from .text import decode

if TYPE_CHECKING:
    from nibabel.gifti import GiftiCoordSystem

# Talairach is left out: Connectome Workbench gives that name to any frame.
_OTHER_FRAMES = {"scanner": "scanner", "mni": "MNI 152"}


def read_gifti(path: Path) -> Mesh:
    """Read the one surface of a file, as it is stored."""
    from nibabel.gifti.parse_gifti_fast import GiftiImageParser

    stream = io.BytesIO(decode(read_bytes(path)).lstrip().encode())
    stream.name = str(path)  # data kept in another file is found from it
    with parsing("a GIFTI file"):
        parser = GiftiImageParser(encoding="utf-8")  # whatever the file declares
        parser.parse(fptr=stream)
        image = parser.img
        points = image.get_arrays_from_intent("NIFTI_INTENT_POINTSET")
        triangles = image.get_arrays_from_intent("NIFTI_INTENT_TRIANGLE")
    if len(points) != 1 or len(triangles) != 1:
        raise UnreadableError(
            f"it has {len(points)} sets of points and {len(triangles)} of triangles. "
            "Give a file with one of each, usually named .surf.gii."
        )
    _report_frame(points[0].coordsys, path)
    return Mesh(np.array(points[0].data), np.array(triangles[0].data))


def _report_frame(frames: "GiftiCoordSystem", path: Path) -> None:
    from nibabel.nifti1 import xform_codes

    stored = xform_codes.label[frames.dataspace]
    is_identity = np.array_equal(np.ravel(frames.xform), np.eye(4).ravel())
    if stored in _OTHER_FRAMES:
        warn_of_frame(path, _OTHER_FRAMES[stored])
    elif stored != "unknown" or not is_identity:
        logger.info(
            f"Took the coordinates of {path.name} as MRI coordinates. It calls their "
            f"frame {stored!r}; its transform to the frame "
            f"{xform_codes.label[frames.xformspace]!r} is not applied."
        )
