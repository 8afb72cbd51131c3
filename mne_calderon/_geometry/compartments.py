"""Checks of what users say about the compartments."""

from typing import Any

import numpy as np

from .errors import HeadModelError
from .limits import MAX_CONTRAST

_PLAUSIBLE_CONDUCTIVITY = (1e-12, 1e12)  # products of a few stay inside float32


def check_conductivity(conductivity: Any, n_compartments: int) -> tuple[float, ...]:
    """Return one conductivity for each compartment, or raise `HeadModelError`."""
    values = _as_vector(conductivity, kinds="iuf")
    if values is None:
        raise HeadModelError(
            "conductivity must be a sequence of numbers in S/m, one for each surface "
            f"from the inside out, got {conductivity!r}."
        )
    if len(values) != n_compartments:
        raise HeadModelError(
            f"conductivity has {len(values)} value(s) for {n_compartments} surface(s). "
            "Give the conductivity just inside each surface, from the inside out, and "
            "none for the air."
        )
    values = values.astype(float)
    lowest, highest = _PLAUSIBLE_CONDUCTIVITY
    for k, value in enumerate(values):
        if not 0 < value < np.inf:
            raise HeadModelError(
                f"conductivity[{k}] is {value:g}, but must be finite and positive. For "
                "an insulator inside the head, use 1e-4 times its surroundings' value."
            )
        if not lowest <= value <= highest:
            raise HeadModelError(
                f"conductivity[{k}] is {value:g}, which is not that of any material. "
                "Give it in S/m; the brain's is about 0.3."
            )
    if values.max() > values.min() * MAX_CONTRAST * (1 + 1e-6):
        raise HeadModelError(
            f"conductivity[{values.argmax()}] is {values.max() / values.min():.3g} "
            f"times conductivity[{values.argmin()}], and the limit is "
            f"{MAX_CONTRAST:,.0f} times. Give all in S/m, or raise the lowest."
        )
    return tuple(values.tolist())


def check_sources_in(sources_in: Any, n_compartments: int) -> tuple[int, ...]:
    """Return the sorted compartments that hold sources, or raise `HeadModelError`."""
    indices = _as_vector(
        list(sources_in) if isinstance(sources_in, set) else sources_in, kinds="iu"
    )
    if (
        indices is None
        or len(indices) == 0
        or indices.min() < 0
        or indices.max() >= n_compartments
    ):
        raise HeadModelError(
            "sources_in must be the index, or indices, of the compartments that hold "
            f"sources, from 0 (the innermost) to {n_compartments - 1}, "
            f"got {sources_in!r}."
        )
    return tuple(np.unique(indices).tolist())


def _as_vector(values: Any, kinds: str) -> np.ndarray | None:
    try:
        array = np.atleast_1d(values)
    except ValueError:  # ragged
        return None
    return array if array.ndim == 1 and array.dtype.kind in kinds else None
