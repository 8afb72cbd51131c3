"""A checked head, with its anatomy, from a volume of tissues."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .._geometry.checked_interfaces import checked_interfaces
from .._geometry.errors import HeadModelError
from .._geometry.head import AIR, Anatomy, Head
from .._runtime.messages import listed
from .sided_mesh import BARRIER
from .tissue_mesh import TissueVolume, choose_precision, mesh_tissues

_GREY_CONDUCTIVITY = 0.33


class Tissue(NamedTuple):
    """One compartment to be."""

    conductivity: float
    has_sources: bool
    label: int | None = None
    name: str = ""

    def __str__(self) -> str:
        return self.name or f"label {self.label}"


def head_of_tissues(
    volume: TissueVolume, tissues: list[Tissue], precision: float | None
) -> Head:
    """Mesh a volume whose voxels index ``tissues``; any that it lacks are dropped."""
    volume = volume.cropped()
    precision = choose_precision(precision, volume)
    logger.info(f"Meshing {listed(tissues)} to {1e3 * precision:.3g} mm")
    conductivity = tuple(tissue.conductivity for tissue in tissues)
    mesh = mesh_tissues(volume, conductivity, _sources_in(tissues), precision)

    present = np.setdiff1d(mesh.sides, AIR)
    if lost := [tissue for k, tissue in enumerate(tissues) if k not in present]:
        logger.info(f"Left out {listed(lost)}, of which there are only specks")
    tissues = [tissues[k] for k in present]
    if not (sources_in := _sources_in(tissues)):
        raise HeadModelError(
            f"Only specks are left of the tissues that hold sources ({listed(lost)}). "
            "Check sources_in, or give a smaller precision."
        )
    sides = np.where(mesh.sides == AIR, AIR, np.searchsorted(present, mesh.sides))
    conductivity = tuple(tissue.conductivity for tissue in tissues)
    head = checked_interfaces(*mesh[:2], sides, conductivity, "m", sources_in)
    logger.info(
        f"The head has {len(sides):,} triangles in {len(head.surfaces)} surfaces"
    )
    return replace(head, anatomy=_anatomy(tissues, precision))


def _sources_in(tissues: list[Tissue]) -> tuple[int, ...]:
    return tuple(k for k, tissue in enumerate(tissues) if tissue.has_sources)


def _anatomy(tissues: list[Tissue], precision: float) -> Anatomy:
    """Find the skull and the cortex by name, or else by their conductivities."""
    names = tuple(tissue.name for tissue in tissues if tissue.name)
    labels = tuple(tissue.label for tissue in tissues if tissue.label is not None)
    sigma = np.array([tissue.conductivity for tissue in tissues])
    sources = np.array([tissue.has_sources for tissue in tissues])
    if names:
        skull = np.array([name == "skull" or name.endswith("bone") for name in names])
        cortex = np.isin(names, ["grey", "brain"])
    else:
        skull = BARRIER / 2 * sigma < sigma[sources].min()
        unlike_grey = np.abs(np.log(sigma / _GREY_CONDUCTIVITY))
        cortex = sources & (unlike_grey == unlike_grey[sources].min())
    return Anatomy(
        precision,
        labels,
        names,
        tuple(np.flatnonzero(skull).tolist()),
        tuple(np.flatnonzero(cortex).tolist()),
    )
