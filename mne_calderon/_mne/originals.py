"""MNE's functions, bound at import: users may patch ours in their place."""

import inspect
from collections.abc import Callable
from typing import Any

from mne.bem import ConductorModel
from mne.utils import logger

from .private import (
    fit_dipole,
    make_forward_dipole,
    make_forward_solution,
    set_bipolar_reference,
)

__all__ = [
    "fit_dipole",
    "is_sphere",
    "make_forward_dipole",
    "make_forward_solution",
    "set_bipolar_reference",
    "sphere_options",
]


def is_sphere(bem: object) -> bool:
    """Tell whether a head is MNE's sphere model."""
    return isinstance(bem, ConductorModel) and bool(bem.get("is_sphere"))


def sphere_options(
    function: Callable[..., Any], on_inside: str = "raise", ieeg: bool = False
) -> dict[str, Any]:
    """Announce that a sphere model goes to MNE, and return keywords for the call."""
    if ieeg:
        raise ValueError(
            "MNE's sphere model has no intracranial channels. Give meshes, or "
            "ieeg=False."
        )
    logger.info("A sphere model has a closed form: handing it to MNE")
    if on_inside != "raise" and "on_inside" in inspect.signature(function).parameters:
        return dict(on_inside=on_inside)  # older versions always raise
    return {}
