"""The skin that sensors lie on, and its landmarks: a subject's, or fsaverage's."""

import glob
from dataclasses import dataclass
from functools import cache, cached_property
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree

from .._geometry.queries import project
from .._geometry.surface import Surface
from .._images.files import read_in_scanner
from .._mne import private
from .._segmentation.alignment import align
from .._segmentation.freesurfer_files import scale_from_fsaverage
from .._segmentation.shells import skin
from .._segmentation.subject_folder import (
    GUESSED,
    T1,
    TALAIRACH,
    Subject,
    subject_folder,
)
from .._segmentation.subject_head import anatomy_of, head_recipe

_SHIPPED = Path(mne.__file__).parent / "data" / "fsaverage"
_INION = 0.0035, -0.1174, -0.0399  # fsaverage's, from which fsaverage_1005 was measured
_NEAR_A_GUESS = 4e-3  # metres
_SAME_FIDUCIALS = 1e-3  # MNE's window saves its estimates, unless they are moved
_BRAIN_CENTRE, _BRAIN_RADII = (0, -0.02, 0.015), (0.065, 0.085, 0.06)  # in MNI305
_CUBE = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T / 3
_BRAIN = _BRAIN_CENTRE + _BRAIN_RADII * _CUBE[np.linalg.norm(_CUBE, axis=1) <= 1]
_LOWEST_VAULT = -0.02  # of the template's scalp; the neck and the face vary more
_STIFFNESS = 1e-4  # of a fit of the template against stretches, per point
_N_STEPS = 40


@dataclass(frozen=True, eq=False)
class Scalp:
    """A head's skin, in metres and MRI coordinates."""

    surface: Surface
    to_mni: np.ndarray  # (4, 4)
    saved: np.ndarray | None = None  # (3, 3): LPA, nasion and RPA, if they were marked
    guessed: KDTree | None = None  # of the voxels where the head was not seen
    is_rough: bool = False  # whether to_mni rests on the skin's shape, not the brain's

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        """Return the places in this head of (n, 3) points of fsaverage."""
        return apply_affine(np.linalg.inv(self.to_mni), points)

    @property
    def fiducials(self) -> np.ndarray:
        """LPA, nasion and RPA, as they were saved, or else estimated; shape (3, 3)."""
        return self.from_mni(mni_fiducials()) if self.saved is None else self.saved

    @property
    def inion(self) -> np.ndarray:
        """The estimated inion, shape (3,)."""
        return self.from_mni(np.array(_INION))

    @property
    def brain(self) -> np.ndarray:
        """Points throughout the brain, at which a coregistration is judged."""
        return self.from_mni(_BRAIN)

    @cached_property
    def _vertex_normals(self) -> np.ndarray:
        surface = self.surface
        return np.sign(surface.volume) * (surface.incidence @ surface.area_vectors)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the skin nearest to (n, 3) points, and its outward normals there."""
        found = project(self.surface, points)
        corners = self._vertex_normals[self.surface.triangles[found.triangle]]
        normals = np.einsum("nk,nkd->nd", found.weights, corners)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        return found.points_on(self.surface), normals

    def is_guessed(self, points: np.ndarray) -> np.ndarray:
        """Tell which (n, 3) points of the skin the scan did not show."""
        if self.guessed is None:
            return np.zeros(len(points), bool)
        return (
            self.guessed.query(points, distance_upper_bound=_NEAR_A_GUESS)[0] < np.inf
        )


@cache
def mni_fiducials() -> np.ndarray:
    """Return fsaverage's LPA, nasion and RPA, shape (3, 3)."""
    return np.array([p["r"] for p in mne.coreg.get_mni_fiducials("fsaverage")], float)


@cache
def shipped_surface(name: str) -> Surface:
    """Return fsaverage's ``head`` or ``inner_skull-bem``, which come with MNE."""
    return _read_surface(_SHIPPED / f"fsaverage-{name}.fif")


@cache
def template_scalp() -> Scalp:
    """Return the scalp of fsaverage, and so of the template."""
    return Scalp(shipped_surface("head"), np.eye(4))


def scalp_of_subject(subject: str, subjects_dir: str | PathLike | None) -> Scalp:
    """Read a subject's finest skin, or else segment it from the T1."""
    if subject == "fsaverage":
        return template_scalp()
    folder = subject_folder(subject, subjects_dir)
    own = Subject(folder)
    own.check_frame()
    own.check_t1()
    to_mni, guessed, is_rough = read_to_mni(own), _read_guessed(own), False
    if path := _skin_file(folder):
        logger.info(f"The scalp is that of {path}")
        surface = _read_surface(path)
        if to_mni is None:
            to_mni, is_rough = _fitted_to_mni(folder, surface), True
    elif own.t1:
        anatomy = anatomy_of(own, head_recipe())
        head = anatomy.segmentation
        if anatomy.guessed is not None:
            guessed = _voxel_tree(anatomy.guessed, head.affine)
        surface = skin(head, Surface(*private.ico_sphere(6)))
        to_mni = align(head).to_mni if to_mni is None else to_mni
    else:
        raise FileNotFoundError(
            f"{folder} has no scalp: it lacks bem/{subject}-head-dense.fif, "
            f"bem/outer_skin.surf and {T1}. Make the subject with make_subject."
        )
    saved = _saved_fiducials(folder, to_mni)
    return Scalp(surface, to_mni, saved, guessed, is_rough)


def read_to_mni(subject: Subject) -> np.ndarray | None:
    """Return a subject's stored transform from MRI coordinates to MNI305, if any."""
    folder = subject.folder
    if (scale := scale_from_fsaverage(folder)) is not None:
        return np.diag([*1 / scale, 1])
    if subject.t1 and subject.has(TALAIRACH):
        return mne.read_talxfm(folder.name, folder.parent, verbose="warning")["trans"]
    return None


def _skin_file(folder: Path) -> Path | None:
    return _first_surface(
        folder,
        f"bem/{glob.escape(folder.name)}-head-dense.fif",
        "bem/*-head-dense.fif",  # of a subject that was renamed
        "surf/lh.seghead",
        "surf/lh.smseghead",
        "bem/*-head-medium.fif",
        "bem/*-head.fif",
        "bem/*-head-sparse.fif",
        *_shell_names("outer_skin"),
    )


def _shell_names(shell: str) -> tuple[str, ...]:
    return (
        f"bem/{shell}.surf",
        f"bem/flash/{shell}.surf",
        f"bem/watershed/*_{shell}_surface",
    )


def _first_surface(folder: Path, *patterns: str) -> Path | None:
    """Pass over the links that a copy has broken, or has left as a line of text."""
    paths = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
    return next((p for p in paths if p.is_file() and p.stat().st_size > 2000), None)


def _read_surface(path: Path) -> Surface:
    try:
        if path.suffix == ".fif":
            found = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")[0]
            vertices, triangles = found["rr"], found["tris"]
        else:
            vertices, triangles = mne.read_surface(path, verbose="error")
            vertices = 1e-3 * vertices
    except Exception as error:  # MNE's readers raise anything
        raise ValueError(
            f"The surface {path} is damaged ({error}). Make it again, or delete it."
        ) from error
    surface = Surface(vertices, triangles)
    return Surface(vertices, surface.triangles[surface.areas > 0])


def _fitted_to_mni(folder: Path, scalp: Surface) -> np.ndarray:
    """Fit fsaverage's vault to this one, and its inner skull too if there is one."""
    vault = shipped_surface("head").vertices
    pairs = [(vault[vault[:, 2] > _LOWEST_VAULT][::2], scalp)]
    if path := _first_surface(folder, *_shell_names("inner_skull")):
        inner = shipped_surface("inner_skull-bem").vertices[::16]
        pairs.append((inner, _read_surface(path)))
    targets = [Scalp(surface, np.eye(4)) for _, surface in pairs]
    theirs = np.vstack([points for points, _ in pairs])
    parts = np.cumsum([len(points) for points, _ in pairs])[:-1]

    def top(vertices: np.ndarray) -> np.ndarray:
        cap = vertices[vertices[:, 2] > vertices[:, 2].max() - 0.06]
        return np.append((cap.min(axis=0) + cap.max(axis=0))[:2] / 2, cap[:, 2].max())

    centre = theirs.mean(axis=0)
    offsets = np.column_stack([theirs - centre, np.full(len(theirs), 0.1)])
    matrix = np.column_stack(
        [np.eye(3), 10 * (centre + top(scalp.vertices) - top(vault))]
    )
    for _ in range(_N_STEPS):
        moved = offsets @ matrix.T
        found = map(Scalp.nearest, targets, np.split(moved, parts))
        feet, normals = map(np.vstack, zip(*found, strict=True))
        slopes = (normals[:, :, None] * offsets[:, None]).reshape(-1, 12)
        # Each step leans toward the nearest rotation with a uniform scale.
        u, sizes, vt = np.linalg.svd(matrix[:, :3])
        rigid = np.column_stack([sizes.mean() * u @ vt, matrix[:, 3]])
        pull = _STIFFNESS * len(theirs)
        matrix = np.linalg.solve(
            slopes.T @ slopes + pull * np.eye(12),
            slopes.T @ np.sum(feet * normals, axis=1) + pull * rigid.ravel(),
        ).reshape(3, 4)
    linear = matrix[:, :3]
    return np.linalg.inv(from_matvec(linear, 0.1 * matrix[:, 3] - linear @ centre))


def _saved_fiducials(folder: Path, to_mni: np.ndarray) -> np.ndarray | None:
    path = folder / "bem" / f"{folder.name}-fiducials.fif"
    if not path.is_file():
        return None
    points, frame = mne.io.read_fiducials(path, verbose="warning")
    if frame != FIFF.FIFFV_COORD_MRI or sorted(p["ident"] for p in points) != [1, 2, 3]:
        raise ValueError(
            f"{path} must hold LPA, the nasion and RPA in MRI coordinates. Save them "
            "again with mne coreg, or delete the file."
        )
    saved = np.array([p["r"] for p in sorted(points, key=lambda p: p["ident"])], float)
    moved = np.abs(apply_affine(to_mni, saved) - mni_fiducials()).max()
    return saved if moved > _SAME_FIDUCIALS else None


def _read_guessed(subject: Subject) -> KDTree | None:
    if not subject.has(GUESSED):
        return None
    with mne.use_log_level("warning"):
        mask, affine, _ = read_in_scanner(subject.folder / GUESSED, GUESSED)
    return _voxel_tree(mask, np.linalg.solve(subject.to_scanner(), affine))


def _voxel_tree(mask: np.ndarray, affine: np.ndarray) -> KDTree:
    return KDTree(apply_affine(affine, np.argwhere(mask)), balanced_tree=False)
