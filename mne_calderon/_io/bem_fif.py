"""MNE's ``-bem.fif`` and ``-bem-sol.fif`` files, without their solution matrix."""

import gzip
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._geometry.head_model import HeadModel
from .reading import UnreadableError, foreign, parsing, truncated

_TAG_HEADER = struct.Struct(">iIii")  # kind, type, size of the data, next tag
_MATRIX_END = struct.Struct(">iii")  # columns, rows, number of dimensions
_MESH_MATRICES = (
    FIFF.FIFF_BEM_SURF_NODES,
    FIFF.FIFF_BEM_SURF_TRIANGLES,
    FIFF.FIFF_BEM_SURF_NORMALS,
)
# FIF has no field for the compartments that hold sources, so a comment names them.
_SOURCES_IN = b"mne_calderon sources_in:"


def read_bem_fif(path: Path) -> tuple[list[dict[str, Any]], list[int] | None]:
    """Return MNE's surface dicts, and ``sources_in`` if the file records it."""
    sources_in = None
    with parsing("an MNE BEM file"):
        with _open(path, "rb") as file:
            for kind, size in _checked_tags(file):
                comment = file.read(size) if kind == FIFF.FIFF_COMMENT else b""
                if comment.startswith(_SOURCES_IN):
                    sources_in = [int(k) for k in comment[len(_SOURCES_IN) :].split()]
        surfaces = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")
    return surfaces, sources_in


def _open(path: Path, mode: str) -> Any:
    return gzip.open(path, mode) if path.suffix == ".gz" else open(path, mode)


def _checked_tags(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield each tag's kind and size with the file at its data, if that is all there.

    MNE reads on through a truncated file, and trusts the sizes and links in it.
    """
    if file.read(4) != struct.pack(">i", FIFF.FIFF_FILE_ID):
        raise foreign("a FIF file", "it does not start with a file id")
    length = file.seek(0, 2)
    position, open_blocks, seen, has_surface = 0, 0, set(), False
    while 0 <= position <= length - _TAG_HEADER.size:
        seen.add(position)
        file.seek(position)
        kind, _, size, following = _TAG_HEADER.unpack(file.read(_TAG_HEADER.size))
        end = position + _TAG_HEADER.size + size
        if size < 0 or end > length:
            raise truncated(f"the tag at byte {position} runs past the end of the file")
        yield kind, size
        if kind in _MESH_MATRICES:
            has_surface = True
            file.seek(end - _MATRIX_END.size)
            columns, rows, _ = _MATRIX_END.unpack(file.read(_MATRIX_END.size))
            if columns != 3 or 4 * rows * columns + _MATRIX_END.size != size:
                raise ValueError(
                    f"{size} bytes claim to hold {rows} x {columns} numbers"
                )
        open_blocks += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
        position = end if following == FIFF.FIFFV_NEXT_SEQ else following
        if position in seen:
            raise ValueError("its tags are linked in a circle")
    if open_blocks:
        raise truncated("it ends inside a block")
    if not has_surface:
        raise UnreadableError(
            "it holds no BEM surfaces. Give a -bem.fif or -bem-sol.fif file."
        )


def write_bem_fif(path: Path, head: HeadModel) -> None:
    """Write the surfaces from the outside in, as MNE has them."""
    surfaces = []
    for surface, sigma, kind in zip(
        head.surfaces, head.conductivity, _surface_ids(len(head.surfaces)), strict=True
    ):
        normals = surface.incidence @ surface.normals
        surfaces.append(
            dict(
                id=kind,
                sigma=sigma,
                coord_frame=FIFF.FIFFV_COORD_MRI,
                np=surface.n_vertices,
                ntri=surface.n_triangles,
                rr=surface.vertices,
                nn=normals / np.linalg.norm(normals, axis=1, keepdims=True),
                tris=surface.triangles,
            )
        )
    mne.write_bem_surfaces(path, surfaces[::-1], verbose="error")
    if head.sources_in != (0,):
        _add_comment(path, _SOURCES_IN + " ".join(map(str, head.sources_in)).encode())


def _surface_ids(n_surfaces: int) -> list[int]:
    if n_surfaces == 1:
        return [FIFF.FIFFV_BEM_SURF_ID_BRAIN]
    between = (
        FIFF.FIFFV_BEM_SURF_ID_SKULL
        if n_surfaces == 3
        else FIFF.FIFFV_BEM_SURF_ID_UNKNOWN
    )
    return [
        FIFF.FIFFV_BEM_SURF_ID_BRAIN,
        *[between] * (n_surfaces - 2),
        FIFF.FIFFV_BEM_SURF_ID_HEAD,
    ]


def _add_comment(path: Path, comment: bytes) -> None:
    """Insert a comment before the empty tag that ends the file."""
    with _open(path, "rb") as file:
        content = file.read()
    header = _TAG_HEADER.pack(
        FIFF.FIFF_COMMENT, FIFF.FIFFT_STRING, len(comment), FIFF.FIFFV_NEXT_SEQ
    )
    last = len(content) - _TAG_HEADER.size
    with _open(path, "wb") as file:
        file.write(content[:last] + header + comment + content[last:])
