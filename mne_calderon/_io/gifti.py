"""The GIFTI format."""

from pathlib import Path

from .reading import Mesh, UnreadableError, parsing, read_bytes


def read_gifti(path: Path) -> Mesh:
    """Read the one surface of a file; its unit is the millimetre."""
    from nibabel.gifti import GiftiImage

    content = read_bytes(path)
    with parsing("a GIFTI file"):
        # Data kept in another file is found from this one's name.
        external = b"ExternalFileBinary" in content
        image = (
            GiftiImage.from_filename(path)
            if external
            else GiftiImage.from_bytes(content)
        )
        points = image.get_arrays_from_intent("NIFTI_INTENT_POINTSET")
        triangles = image.get_arrays_from_intent("NIFTI_INTENT_TRIANGLE")
    if len(points) != 1 or len(triangles) != 1:
        raise UnreadableError(
            f"it has {len(points)} sets of points and {len(triangles)} of triangles. "
            "Give a file with one of each, usually named .surf.gii."
        )
    return points[0].data, triangles[0].data
