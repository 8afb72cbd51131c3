"""Whether a head's volumes and thicknesses are those that people have."""

from typing import NamedTuple

import numpy as np

from .._geometry.bodies import cranial_cavity, outermost_tissues
from .._geometry.boundaries import surface_of
from .._geometry.head import Head, per_head
from .._images.grids import shifted
from .._images.voxelization import voxels_inside
from .._runtime.messages import warn
from .shells import radii_along
from .tissues import (
    BONE,
    BY_LABEL,
    CAVITY,
    CSF,
    GREY,
    INSULATOR,
    SCALP,
    WHITE,
    Segmentation,
)

# Wider than the twelve heads that the network learnt from; doc/mri.rst has theirs.
USUAL = {
    "cranial cavity": (900, 2300, "ml"),
    "white matter": (200, 800, "ml"),
    "grey matter": (350, 1150, "ml"),
    "CSF": (80, 850, "ml"),
    "skull": (1.8, 10, "mm"),
    "scalp": (2.5, 13, "mm"),
}
_SMALLEST_HUMAN = 350  # ml of cranial cavity, as at birth
_ROUND = 0.015  # the spread of a sphere's radii, over their mean
_N_RAYS, _LOWEST_RAY = 600, 0.35  # the vault: rays that rise by 20 degrees or more
UNUSUAL = "This head is unlike real ones"
_REMEDY = "Look at it with plot_segmentation or plot_head_model"


class Measure(NamedTuple):
    """One figure of a head, and what is usual."""

    name: str
    value: float
    low: float
    high: float
    unit: str

    @property
    def is_usual(self) -> bool:
        """Whether real heads have such a value."""
        return self.low <= self.value <= self.high

    def __str__(self) -> str:
        figure = (
            f"{self.value:.1f} mm thick"
            if self.unit == "mm"
            else f"{self.value:.0f} ml"
        )
        return f"the {self.name} is {figure} (usually {self.low:g} to {self.high:g})"


def measure(head: Segmentation, is_human: bool = False) -> list[Measure]:
    """Measure a head. What may be a phantom, being small or a sphere, gives nothing."""
    values = {"cranial cavity": head.millilitres(CAVITY)}
    if not is_human and values["cranial cavity"] < _SMALLEST_HUMAN:
        return []
    cavity, skull, scalp = radii_along(head, head.centre(), vault_rays())
    if not is_human and cavity.std() < _ROUND * cavity.mean():
        return []
    if white := head.millilitres((WHITE,)):
        values["white matter"] = white
        values["grey matter"] = head.millilitres((GREY,))
        values["CSF"] = head.millilitres((CSF,))
    values["skull"] = 1e3 * float(np.median(skull - cavity))
    values["scalp"] = 1e3 * float(np.median(scalp - skull))
    return [Measure(name, value, *USUAL[name]) for name, value in values.items()]


def vault_rays() -> np.ndarray:
    """Return unit vectors that are spread evenly over the top of a head."""
    heights = np.linspace(_LOWEST_RAY, 1, _N_RAYS)
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(_N_RAYS)
    across = np.sqrt(1 - heights**2)
    return np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])


def warn_if_unusual(measures: list[Measure], remedy: str) -> None:
    """Name each figure that is outside the usual range."""
    if unusual := [own for own in measures if not own.is_usual]:
        cavity, note = measures[0], ""
        if cavity.value < cavity.low:
            note = (
                " If it is an infant's, note that these ranges and segment_mri's "
                "network begin at about three years, and that the default "
                "conductivities are those of adults."
            )
        warn(
            f"{UNUSUAL}: {'; '.join(map(str, unusual))}.{note} {_REMEDY}, and {remedy}."
        )


@per_head
def measure_head(head: Head) -> list[Measure]:
    """Measure a meshed head, if it can be told which of its compartments is what."""
    painted = as_segmentation(head)
    return measure(painted) if painted else []


def as_segmentation(head: Head) -> Segmentation | None:
    """Paint a head into voxels of 1 mm, if its skull is known."""
    labels = _labels_of(head)
    vertices = head.mesh.vertices
    if BONE not in labels or np.ptp(vertices, axis=0).max() > 0.4:
        return None
    corner = np.floor(1e3 * vertices.min(axis=0)) - 1
    shape = tuple((1e3 * vertices.max(axis=0) - corner + 2).astype(int))
    painted = Segmentation(
        np.zeros(shape, np.uint8), shifted(np.diag([1e-3] * 3 + [1]), corner)
    )
    for k, label in enumerate(labels):
        surface = surface_of(head, k)
        painted.labels[voxels_inside(surface, shape, painted.affine)] = label
    return painted


def _labels_of(head: Head) -> list[int]:
    """Return the label that stands for each compartment, or none if it is not known."""
    if head.anatomy is None:
        nested = head.mesh.is_shells and head.outside[:-1] == (1, 2)
        return [CSF, BONE, SCALP] if nested and head.sources_in == (0,) else []
    known = {BY_LABEL[label].name: label for label in (*CAVITY, INSULATOR)}
    known["brain"] = CSF
    outermost, cavity = outermost_tissues(head)[0], cranial_cavity(head)
    labels = []
    for k in range(len(head.conductivity)):
        if k in head.anatomy.skull:
            labels.append(BONE)
        elif head.anatomy.names:
            labels.append(
                known.get(head.anatomy.names[k], CSF if k in cavity else SCALP)
            )
        else:
            labels.append(SCALP if k == outermost else CSF)
    return labels
