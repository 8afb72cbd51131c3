"""From the table of tissues and a user's conductivities to a head's compartments."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from mne.utils import logger

from .._geometry.compartments import MAX_COMPARTMENTS, MAX_CONTRAST, usual_spelling
from .._geometry.errors import HeadModelError
from .._geometry.head import AIR
from .._meshing.draft import BARRIER
from .._meshing.tissue_mesh import Compartment, TissueVolume
from .._runtime.messages import listed
from .tissues import BRAIN, BY_LABEL, MODELS, SEGMENTED, TISSUES, Role

MAX_TISSUES = MAX_COMPARTMENTS - 1  # with the air, a bit of an integer each
_WIDTHS = 4e-3, 1.0  # metres

# The name and the conductivity of each label of charm's final_tissues.nii.gz.
PRESETS = {"simnibs": {k: (t.name, t.simnibs or 0.0) for k, t in BY_LABEL.items()}}

TissueKeys = int | str | Iterable[int | str]
Conductivities = Mapping[Any, float | tuple[str, float]]


def as_keys(keys: TissueKeys) -> list[int | str]:
    """List one or several labels or names, with names in their usual spelling."""
    given = [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else keys
    return [usual_spelling(k) if isinstance(k, str) else k for k in given]


def check_tissue_conductivity(key: object, value: object) -> float:
    """Return one value of a dict of conductivities."""
    if not isinstance(value, Real) or not (value == 0 or 1e-12 <= float(value) <= 1e12):
        raise HeadModelError(
            f"conductivity[{key!r}] is {value!r}, but must be a positive number in "
            "S/m, or 0 for air."
        )
    return float(value)


def check_contrast(tissues: list[Compartment]) -> None:
    """Refuse conductivities that are too far apart to be solved."""
    conductors = [tissue for tissue in tissues if tissue.conductivity]
    least, *_, most = sorted(2 * conductors, key=lambda t: t.conductivity)
    if most.conductivity > MAX_CONTRAST * (1 + 1e-6) * least.conductivity:
        raise HeadModelError(
            f"The conductivity of {most} is over {MAX_CONTRAST:,.0f} times that of "
            f"{least}, which is the limit. Give all in S/m, and 0 for air."
        )


def describe_labels(
    conductivity: Conductivities | str,
    sources_in: TissueKeys,
    preset: str | None = None,
) -> dict[int, Compartment]:
    """Check what the user says of each label, before any image is read."""
    if (
        preset is None
        and isinstance(conductivity, str)
        and conductivity.lower() in PRESETS
    ):
        return describe_labels({}, sources_in, conductivity)
    if preset is not None and str(preset).lower() not in PRESETS:
        raise ValueError(f"preset must be one of {list(PRESETS)}, got {preset!r}.")
    table = _changed(PRESETS[preset.lower()] if preset else {}, conductivity)
    conductors = {label: name for label, (name, sigma) in table.items() if sigma}
    known = [*conductors, *filter(None, conductors.values())]
    wanted = as_keys(sources_in)
    if not wanted or any(key not in known for key in wanted):
        raise HeadModelError(
            "sources_in must name one or more of the labels that have a positive "
            f"conductivity ({', '.join(map(str, known))}), got {sources_in!r}."
        )
    return {
        label: Compartment(sigma, label in wanted or name in wanted, label, name)
        for label, (name, sigma) in sorted(table.items())
    }


def _changed(
    preset: dict[int, tuple[str, float]], conductivity: Conductivities | str
) -> dict[int, tuple[str, float]]:
    """Return the name and the conductivity of each label; all have names, or none."""
    table = dict(preset)
    by_name: dict[Any, Any] = {name: k for k, (name, _) in preset.items()}
    labels: list[Any] = [by_name.get(key, key) for key in as_keys(conductivity)]
    if not (isinstance(conductivity, Mapping) and all(map(_is_whole, labels))):
        raise HeadModelError(
            "conductivity must be a dict from each whole-numbered label to S/m, as in "
            f"{{1: 0.43, 2: 0.01, 3: 0.33}}, or one of {list(PRESETS)}, got "
            f"{conductivity!r}. With preset, the keys may be its tissues' names too."
        )
    for label, (key, value) in zip(map(int, labels), conductivity.items(), strict=True):
        name = table.get(label, ("",))[0]
        if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
            name, value = usual_spelling(value[0]), value[1]
        table[label] = name, check_tissue_conductivity(key, value)
    names = [name for name, _ in table.values() if name]
    if len(set(labels)) < len(labels) or len(set(names)) < len(names):
        raise HeadModelError("conductivity has a tissue twice. Give each once.")
    return {
        label: (name or f"label {label}" if names else "", sigma)
        for label, (name, sigma) in table.items()
    }


def _is_whole(label: object) -> bool:
    return isinstance(label, Integral) or (
        isinstance(label, Real) and float(label).is_integer()
    )


def volume_of_labels(
    labels: np.ndarray, affine: np.ndarray, described: dict[int, Compartment]
) -> tuple[TissueVolume, list[Compartment]]:
    """Return an image's conductors, numbered in the order of their labels."""
    found = np.unique(np.concatenate([np.unique(layer) for layer in labels])).tolist()
    if unknown := [label for label in found if label and label not in described]:
        remedy = "Add them to conductivity, with 0 for air."
        if len(unknown) > MAX_TISSUES:
            remedy = "If this is an MRI, segment it first. If not, add them."
        raise HeadModelError(
            f"The image has {len(unknown)} label(s) with no conductivity: "
            f"{listed(unknown)}. {remedy}"
        )
    conductors = {k: t for k, t in described.items() if k in found and not _is_air(t)}
    tissues = list(conductors.values())
    if not any(tissue.has_sources for tissue in tissues):
        wanted = [tissue for tissue in described.values() if tissue.has_sources]
        raise HeadModelError(
            f"The image has no voxel of {listed(wanted)}, which sources_in names. Its "
            f"labels are {listed(found)}."
        )
    if len(tissues) > MAX_TISSUES:
        raise HeadModelError(
            f"The image has {len(tissues)} conducting labels, and the limit is "
            f"{MAX_TISSUES}. Give one label to all that have the same conductivity."
        )
    check_contrast(tissues)
    if absent := [t for k, t in described.items() if k not in found]:
        logger.info(f"The image has no voxel of {listed(absent)}")
    voxels = np.full_like(labels, AIR, np.int8)
    for k, label in enumerate(conductors):
        voxels[labels == label] = k
    _check_air(voxels, labels)
    volume = TissueVolume(voxels, affine).cropped()
    if not _WIDTHS[0] <= volume.width <= _WIDTHS[1]:
        sides = " x ".join(f"{1e3 * side:.3g}" for side in volume.voxel_sides)
        raise HeadModelError(
            f"The head is {1e3 * volume.width:.4g} mm across, in voxels of {sides} mm, "
            f"outside the accepted {1e3 * _WIDTHS[0]:g} to {1e3 * _WIDTHS[1]:g} mm. "
            "Correct the unit of the image's affine, which is millimetres unless a "
            "NIfTI header says otherwise."
        )
    return volume, _with_roles(tissues)


def _role(tissue: Compartment) -> Role | None:
    return TISSUES[tissue.name].role if tissue.name in TISSUES else None


def _is_air(tissue: Compartment) -> bool:
    return not tissue.conductivity and _role(tissue) is not Role.IMPLANT


def _with_roles(tissues: list[Compartment]) -> list[Compartment]:
    """Mark the bone and the cortex. Conductivity decides where the table cannot."""
    sources = [tissue for tissue in tissues if tissue.has_sources]
    bone_below = 2 / BARRIER * min(tissue.conductivity for tissue in sources)
    grey = TISSUES["grey"].conductivity
    cortex = [tissue for tissue in tissues if _role(tissue) is Role.CORTEX]
    if not cortex and (unknown := [t for t in sources if _role(t) is None]):
        gaps = np.abs(np.log([tissue.conductivity / grey for tissue in unknown]))
        cortex = [unknown[k] for k in np.flatnonzero(gaps == gaps.min())]

    def is_bone(tissue: Compartment) -> bool:
        if role := _role(tissue):
            return role is Role.BONE
        return 0 < tissue.conductivity < bone_below

    return [t._replace(is_bone=is_bone(t), is_cortex=t in cortex) for t in tissues]


def _check_air(voxels: np.ndarray, labels: np.ndarray) -> None:
    if not any((voxels.take([0, -1], axis) == AIR).any() for axis in range(3)):
        raise HeadModelError(
            "There is no air around the head: tissue fills every side of the image, "
            f"with label {labels[0, 0, 0]} in its corner. Give the background's label "
            "a conductivity of 0, or pad the image with 0."
        )


def describe_tissues(
    n_tissues: int,
    conductivity: Conductivities | Sequence[float] | None,
    sources_in: TissueKeys | None,
    others: Sequence[int] = (),
) -> list[Compartment]:
    """Check what the user asks of a subject, whose labels may hold other tissues."""
    if n_tissues not in tuple(MODELS):
        raise ValueError(f"tissues must be 3, 4, 5 or 6, got {n_tissues!r}.")
    usual = {tissue.name: tissue.conductivity for tissue in MODELS[n_tissues]}
    painted, conductivity = _painted(others, conductivity, usual)
    values = usual | painted
    given = _by_name(conductivity, list(usual), list(painted))
    values.update({k: check_tissue_conductivity(k, v) for k, v in given.items()})
    if not all(values[name] for name in usual):
        raise HeadModelError(
            f"Each tissue of a subject needs a positive conductivity, got {values}."
        )
    conductors = [name for name, sigma in values.items() if sigma]
    brain = [t.name for t in MODELS[n_tissues] if set(t.labels) & set(BRAIN)]
    wanted = as_keys(brain if sources_in is None else sources_in)
    if sources_in is not None and not (wanted and set(wanted) <= set(conductors)):
        raise HeadModelError(
            f"sources_in must name one or more of {conductors}, got {sources_in!r}."
        )
    tissues = [
        Compartment(sigma, name in wanted, None, name) for name, sigma in values.items()
    ]
    check_contrast(tissues)
    return _with_roles(tissues)


def other_labels(labels: np.ndarray) -> list[int]:
    """List the labels that were painted into a subject's tissues."""
    return np.unique(labels[~np.isin(labels, SEGMENTED)]).tolist()


def _painted(
    others: Sequence[int], conductivity: Any, usual: Mapping[str, float]
) -> tuple[dict[str, float], Any]:
    """Name other labels, and return what is left of the user's conductivities."""
    by_label = {}
    if isinstance(conductivity, Mapping):
        by_label = {k: v for k, v in conductivity.items() if k in others}
        conductivity = {k: v for k, v in conductivity.items() if k not in others}
    known = {label: (t.name, t.conductivity) for label, t in BY_LABEL.items()}
    table = _changed(known, by_label)
    if unknown := [label for label in others if label not in table]:
        raise HeadModelError(
            f"The labels have {len(unknown)} label(s) with no conductivity: "
            f"{listed(unknown)}. Give each one, as in "
            f'conductivity={{{unknown[0]}: ("lesion", 0.7)}}.'
        )
    painted = dict(table[label] for label in others)
    if twice := set(painted) & set(usual):
        raise HeadModelError(
            f"The head has {listed(twice)} already. Give another name."
        )
    return painted, conductivity


def _by_name(
    conductivity: Any,
    names: list[str],
    painted: list[str],
) -> dict[str, float]:
    if conductivity is None:
        return {}
    if isinstance(conductivity, Mapping):
        keys = as_keys(conductivity)
        if set(keys) <= {*names, *painted}:
            return dict(zip(map(str, keys), conductivity.values(), strict=True))
    elif np.ndim(conductivity) == 1 and len(conductivity) == len(names):
        return dict(zip(names, conductivity, strict=True))
    raise HeadModelError(
        f"With tissues={len(names)}, conductivity must be a dict with any of the keys "
        f"{names + painted}, or a value in S/m for each of {', '.join(names)}, got "
        f"{conductivity!r}."
    )


def volume_of_subject(
    labels: np.ndarray, affine: np.ndarray, n_tissues: int
) -> TissueVolume:
    """Give each voxel the compartment of its label; `other_labels` come last."""
    table = np.full(max(SEGMENTED) + 1, AIR, np.int8)
    for k, tissue in enumerate(MODELS[n_tissues]):
        table[list(tissue.labels)] = k
    voxels = table.take(labels, mode="clip")
    if n_tissues + len(others := other_labels(labels)) > MAX_TISSUES:
        raise HeadModelError(f"A head has at most {MAX_TISSUES} tissues. Join some.")
    for k, label in enumerate(others, n_tissues):
        voxels[labels == label] = k
    return TissueVolume(voxels, affine)
