"""The forms in which MNE's functions take their arguments."""

import inspect
from collections.abc import Callable
from os import PathLike
from os.path import basename
from typing import Any, TypeAlias

import mne
from mne.bem import ConductorModel
from mne.utils import logger

Path = str | PathLike

InfoLike: TypeAlias = mne.Info | Path
TransLike: TypeAlias = mne.Transform | Path | None
SourcesLike: TypeAlias = mne.SourceSpaces | Path
CovarianceLike: TypeAlias = mne.Covariance | Path


def as_info(info: InfoLike) -> tuple[mne.Info, str]:
    """Read an info if given a path, and return it with a name for it."""
    if isinstance(info, str | PathLike):
        return mne.io.read_info(info, verbose=False), basename(info)
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info or the path of a FIF file, got "
            f"{type(info).__name__}. For a recording, pass its .info."
        )
    return info, "instance of Info"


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
