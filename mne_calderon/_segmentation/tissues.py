"""The one table of tissues, and a volume of their labels, which are SimNIBS's."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._geometry.errors import HeadModelError
from .._runtime.messages import listed

OUTSIDE, WHITE, GREY, CSF, BONE, SCALP, EYES = range(7)
COMPACT_BONE, SPONGY_BONE, BLOOD, MUSCLE, CARTILAGE, FAT = range(7, 13)
INSULATOR = 20  # ours, and not SimNIBS's


class Role(Enum):
    """What a tissue is to the sources and the sensors, whatever its conductivity."""

    WHITE_MATTER = auto()
    CORTEX = auto()  # cortical sources are evaluated in it
    FLUID = auto()
    BONE = auto()  # mindist is measured from it
    SOFT = auto()
    IMPLANT = auto()  # it insulates, but unlike air it is a compartment


class Tissue(NamedTuple):
    """A row of the table. Conductivities are in S/m; the manual has their sources."""

    name: str
    labels: tuple[int, ...]  # one, or all that it joins
    role: Role
    conductivity: float  # in the head of a subject
    simnibs: float | None  # in the preset, which has no joined tissues


TISSUES = {
    tissue.name: tissue
    for tissue in (
        Tissue("white", (WHITE,), Role.WHITE_MATTER, 0.14, 0.126),
        Tissue("grey", (GREY,), Role.CORTEX, 0.33, 0.275),
        Tissue("csf", (CSF,), Role.FLUID, 1.79, 1.654),
        Tissue("bone", (BONE,), Role.BONE, 0.01, 0.01),
        Tissue("scalp", (SCALP,), Role.SOFT, 0.43, 0.465),
        Tissue("eyes", (EYES,), Role.SOFT, 0.5, 0.5),
        Tissue("compact_bone", (COMPACT_BONE,), Role.BONE, 0.008, 0.008),
        Tissue("spongy_bone", (SPONGY_BONE,), Role.BONE, 0.025, 0.025),
        Tissue("blood", (BLOOD,), Role.SOFT, 0.6, 0.6),
        Tissue("muscle", (MUSCLE,), Role.SOFT, 0.16, 0.16),
        Tissue("cartilage", (CARTILAGE,), Role.SOFT, 0.88, 0.88),
        Tissue("fat", (FAT,), Role.SOFT, 0.078, 0.078),
        Tissue("insulator", (INSULATOR,), Role.IMPLANT, 0.0, 0.0),
        Tissue("brain", (WHITE, GREY), Role.CORTEX, 0.33, None),
        Tissue("skull", (BONE, COMPACT_BONE, SPONGY_BONE), Role.BONE, 0.01, None),
    )
}
BY_LABEL = {t.labels[0]: t for t in TISSUES.values() if len(t.labels) == 1}
BRAIN, SKULL = TISSUES["brain"].labels, TISSUES["skull"].labels
CAVITY = *BRAIN, CSF
SEGMENTED = OUTSIDE, *CAVITY, *SKULL, SCALP  # a subject has any other only if painted


def _named(*names: str) -> tuple[Tissue, ...]:
    return tuple(TISSUES[name] for name in names)


# The compartments of a subject's head, from the inside out, for each `tissues`.
MODELS = {
    6: (
        *_named("white", "grey", "csf"),
        TISSUES["compact_bone"]._replace(labels=(BONE, COMPACT_BONE)),
        *_named("spongy_bone", "scalp"),
    ),
    5: _named("white", "grey", "csf", "skull", "scalp"),
    4: _named("brain", "csf", "skull", "scalp"),
    3: (  # with MNE's values, which make up for the missing CSF
        TISSUES["brain"]._replace(labels=CAVITY, conductivity=0.3),
        TISSUES["skull"]._replace(conductivity=0.006),
        TISSUES["scalp"]._replace(conductivity=0.3),
    ),
}


class Segmentation(NamedTuple):
    """A label in each voxel, and where the voxels are."""

    labels: np.ndarray  # (n_x, n_y, n_z), whole numbers
    affine: np.ndarray  # from a voxel's indices to metres

    def mask(self, tissues: tuple[int, ...]) -> np.ndarray:
        """Mark the voxels of some tissues."""
        table = np.zeros(256, bool)
        table[list(tissues)] = True
        return table.take(self.labels, mode="clip")

    def millilitres(self, tissues: tuple[int, ...]) -> float:
        """Return the volume of some tissues together."""
        voxel = 1e6 * abs(np.linalg.det(self.affine))
        return float(voxel * np.count_nonzero(self.mask(tissues)))

    def centre(self) -> np.ndarray:
        """Return the centroid of the cranial cavity."""
        return apply_affine(self.affine, np.argwhere(self.mask(CAVITY)).mean(axis=0))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the labels at (..., 3) points."""
        indices = np.moveaxis(apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        return ndimage.map_coordinates(self.labels, indices, order=0)


def require_brain(labels: np.ndarray, name: str) -> np.ndarray:
    """Return labels, unless they cannot be a head's in this numbering."""
    soft = np.isin(labels, (SCALP, *SKULL)).any()
    edges = labels[::4, ::4, ::4] != OUTSIDE
    edges &= ~ndimage.binary_erosion(edges)
    if not np.isin(labels, BRAIN).any():
        fault = "has no brain"
    elif not soft or np.isin(labels[::4, ::4, ::4][edges], BRAIN).mean() > 0.5:
        fault = "has the brain's labels on the outside"
    else:
        return labels
    raise HeadModelError(
        f"{name} {fault}. Give SimNIBS's numbering, as segment_subject does: 1 white, "
        "2 grey, 3 CSF, 4, 7 and 8 bone, and 5 scalp."
    )


def check_labels(labels: np.ndarray, name: str) -> np.ndarray:
    """Return a subject's stored labels, which a user may have edited."""
    if (unknown := np.setdiff1d(labels, SEGMENTED)).size:
        raise HeadModelError(
            f"{name} must have only the labels {sorted(SEGMENTED)}, but has "
            f"{listed(unknown.tolist())}. Correct it, or give it as labels."
        )
    return require_brain(labels, name).astype(np.uint8)
