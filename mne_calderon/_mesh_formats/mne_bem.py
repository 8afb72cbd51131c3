"""MNE's BEM surfaces, as dicts and in FIF and HDF5 files, with no solution matrix."""

import gzip
import shutil
import struct
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import mne
import numpy as np
from mne.io.constants import FIFF

from .._geometry.errors import HeadModelError, SurfaceName
from .._geometry.head import AIR, Head
from .._io.reading import UnreadableError, foreign, parsing, truncated
from .._repair.given_mesh import GivenMesh
from .parsing import Mesh, check_counts, is_gzipped

_NAMES = {
    FIFF.FIFFV_BEM_SURF_ID_BRAIN: "inner skull",
    FIFF.FIFFV_BEM_SURF_ID_SKULL: "outer skull",
    FIFF.FIFFV_BEM_SURF_ID_HEAD: "scalp",
}

_TAG_HEADER = struct.Struct(">iIii")  # kind, type, size of the data, next tag
_MATRIX_END = struct.Struct(">iii")  # columns, rows, number of dimensions
_MESH_MATRICES = (
    FIFF.FIFF_BEM_SURF_NODES,
    FIFF.FIFF_BEM_SURF_TRIANGLES,
    FIFF.FIFF_BEM_SURF_NORMALS,
)
# FIF has no field for the compartments that hold sources, so a comment names them.
_SOURCES_IN = b"mne_calderon sources_in:"


def mesh_of_dict(
    surface: Mapping[str, Any], position: int, n_surfaces: int, unit: str
) -> GivenMesh:
    """Return the mesh of a dict, which is in metres if it has a coordinate frame.

    Those of ``mne.read_surface`` have none, and are in ``unit``.
    """
    label = SurfaceName(position)
    if "rr" not in surface or "tris" not in surface:
        raise label.error(
            'is a dict without "rr" and "tris". Give an MNE surface, or a (vertices, '
            "triangles) pair."
        )
    if "coord_frame" in surface:
        unit = "m"
    if not _is_in_mri(surface):
        raise label.error(_wrong_frame(surface))
    # With other than MNE's three layers, the ids do not say which tissue is which.
    name = _NAMES.get(surface.get("id"), "") if n_surfaces == 3 else ""
    return GivenMesh(surface["rr"], surface["tris"], unit, name)


def only_mesh(surfaces: Sequence[Mapping[str, Any]]) -> Mesh:
    """Return the surface of an MNE file that stands for one mesh, in metres."""
    if len(surfaces) != 1:
        raise UnreadableError(
            f"it holds {len(surfaces)} surfaces, where one is wanted. Give it alone, "
            "as a whole head, or pick among those of mne.read_bem_surfaces."
        )
    (surface,) = surfaces
    if not _is_in_mri(surface):
        raise UnreadableError(f"it {_wrong_frame(surface)}")
    return Mesh(surface["rr"], surface["tris"])


def _is_in_mri(surface: Mapping[str, Any]) -> bool:
    frame = surface.get("coord_frame", FIFF.FIFFV_COORD_MRI)
    return bool(np.all(frame == FIFF.FIFFV_COORD_MRI))


def _wrong_frame(surface: Mapping[str, Any]) -> str:
    return (
        f"is in the coordinate frame {surface['coord_frame']}, not in MRI coordinates. "
        "Move it there with mne.transform_surface_to."
    )


def conductivity_of_dicts(surfaces: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Return the conductivity in each dict, less the rounding of a FIF file."""
    for position, surface in enumerate(surfaces):
        if "sigma" not in surface:
            raise SurfaceName(position).error('has no "sigma". Pass conductivity.')
    return [_as_typed(surface["sigma"]) for surface in surfaces]


def _as_typed(sigma: Any) -> Any:
    """Turn 0.30000001192 back into the 0.3 that float32 made it from."""
    if not isinstance(sigma, float | np.floating):
        return sigma
    with np.errstate(over="ignore"):
        single = np.float32(sigma)
    return float(str(single)) if float(single) == float(sigma) else sigma


class BemFile(NamedTuple):
    """What a file says of a head."""

    surfaces: list[dict[str, Any]]  # MNE's dicts
    sources_in: list[int] | None
    has_conductivity: bool  # where there is none, MNE puts 1 S/m


def read_bem_fif(path: Path) -> BemFile:
    """Read a model, a solution or a single surface."""
    sources_in = None
    n_conductivities = 0
    with parsing("an MNE BEM file"), _named_for_mne(path) as named:
        with _open(named, "rb") as file:
            for kind, size in _checked_tags(file):
                n_conductivities += kind == FIFF.FIFF_BEM_SIGMA
                comment = file.read(size) if kind == FIFF.FIFF_COMMENT else b""
                if comment.startswith(_SOURCES_IN):
                    sources_in = [int(k) for k in comment[len(_SOURCES_IN) :].split()]
        surfaces = mne.read_bem_surfaces(named, on_defects="ignore", verbose="error")
    return BemFile(surfaces, sources_in, n_conductivities >= len(surfaces))


@contextmanager
def _named_for_mne(path: Path) -> Iterator[Path]:
    """Yield the file or a copy, since MNE unpacks just the names that end in .gz."""
    packed = is_gzipped(path)
    if packed == (path.suffix == ".gz"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        name = "copy-bem.fif.gz" if packed else "copy-bem.fif"
        yield shutil.copyfile(path, Path(folder) / name)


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
            n_bytes = size - _MATRIX_END.size  # in float32 or float64
            if columns != 3 or n_bytes not in (12 * rows, 24 * rows):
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
            "it holds no BEM surfaces. Give a -bem.fif, -bem-sol.fif or -head.fif file."
        )


def check_fits_fif(head: Head) -> None:
    """Refuse a head that would not come back from a FIF file, or would mislead MNE."""
    if not head.mesh.is_shells:
        reason = "is not made of closed shells that run from the inside out"
    elif not all(head.conductivity):
        reason = "has an insulator"
    elif head.anatomy is not None and len(head.surfaces) > 3:
        reason = "is from an MRI, and would lose its rules for sources on interfaces"
    elif head.outside == (2, 2, AIR):
        reason = "has two separate bodies, which MNE would take for three nested layers"
    else:
        return
    raise HeadModelError(
        f"A FIF file cannot hold this head, which {reason}. Use a name that ends in "
        "-head.h5."
    )


def write_bem_fif(path: Path, head: Head) -> None:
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


def read_bem_h5(path: Path) -> list[dict[str, Any]]:
    """Return MNE's surface dicts; MNE's own reader would load the solution too."""
    surfaces = []
    with parsing("an MNE BEM file"), h5py.File(path, "r") as file:
        listed = file["h5io/key_surfs"]  # h5io's layout of a dict and a list
        for group in (listed[f"idx_{k}"] for k in range(len(listed))):
            rr, tris = group["key_rr"], group["key_tris"]
            check_counts(rr.size // 3, tris.size // 3)
            surface = dict(rr=rr[()], tris=tris[()])
            for key in ("sigma", "coord_frame", "id"):
                if f"key_{key}" in group:
                    surface[key] = group[f"key_{key}"][()].item()
            surfaces.append(surface)
    return surfaces
