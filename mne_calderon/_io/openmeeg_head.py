"""A head from OpenMEEG's files: the domains, their meshes and their conductivities."""

from os import PathLike
from pathlib import Path
from typing import Any

from mne.utils import logger

from .._geometry.checked_head import checked_head
from .._geometry.errors import HeadModelError
from .._geometry.head_model import HeadModel
from .cond import read_cond
from .geom import Geom, read_geom
from .mesh_files import read_mesh
from .reading import UnreadableError


def read_openmeeg_head(
    path: Path, conductivity: Any, unit: str, sources_in: Any
) -> HeadModel:
    """Read a ``.geom`` file and its meshes, with a ``.cond`` file or given values."""
    geom = read_geom(path)
    if conductivity is None:
        conductivity = path.with_suffix(".COND" if path.suffix.isupper() else ".cond")
        if not conductivity.is_file():
            raise UnreadableError(
                f"there is no {conductivity.name} beside it. Pass conductivity, as the "
                "path of a .cond file or as values from the inside out."
            )
    if isinstance(conductivity, str | PathLike):
        conductivity = _conductivity_of_domains(geom, conductivity)
    meshes = [read_mesh(file, unit) for file in geom.files]
    head = checked_head(meshes, conductivity, sources_in)
    for domain, stated, actual in zip(
        geom.domains[:-1], geom.outside, head.outside, strict=False
    ):
        if stated != geom.domains[actual]:
            raise UnreadableError(
                f"it puts the domain {domain} inside {stated}, but the meshes put it "
                f"inside {geom.domains[actual]}. Correct the domains or the file names."
            )
    logger.info(
        "Compartments: "
        + ", ".join(f"{k} {name}" for k, name in enumerate(geom.domains))
    )
    return head


def _conductivity_of_domains(geom: Geom, cond: str | PathLike) -> list[float]:
    values = read_cond(cond)
    if missing := [name for name in geom.domains if name not in values]:
        raise HeadModelError(
            f"{cond} gives no conductivity for the domain(s) {', '.join(missing)}. Add "
            "a line for each, spelled as in the .geom file."
        )
    if values.get(geom.air, 0) != 0:
        raise HeadModelError(
            f"{cond} gives the domain {geom.air}, outside the head, a conductivity of "
            f"{values[geom.air]:g}. Only an insulator is supported there: set it to 0."
        )
    return [values[name] for name in geom.domains]
