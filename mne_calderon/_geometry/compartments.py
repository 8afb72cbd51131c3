"""Checks of what users say about the compartments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import HeadModelError
from .head import Head

MAX_COMPARTMENTS = 64
MAX_TRIANGLES = 1_000_000  # of one surface
MAX_VERTICES = 3 * MAX_TRIANGLES  # before repeated ones are merged
MAX_CONTRAST = 1e6  # between the highest conductivity and the lowest

_PLAUSIBLE_CONDUCTIVITY = (1e-12, 1e12)  # products of a few stay inside float32


def check_compartments(
    conductivity: Any, sources_in: Any, n_compartments: int
) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """Check both. With no ``sources_in``, the first conductor holds the sources."""
    conductivity = check_conductivity(conductivity, n_compartments)
    if sources_in is None:
        sources_in = np.flatnonzero(conductivity)[0]
    sources_in = _check_sources_in(sources_in, n_compartments)
    if insulators := [k for k in sources_in if conductivity[k] == 0]:
        raise HeadModelError(
            f"conductivity[{insulators[0]}] is 0, but that compartment is to hold "
            "sources. Give it a positive value, or name another in sources_in."
        )
    return conductivity, sources_in


def conductivity_in(head: Head, conductivity: Any) -> Any:
    """Return a head's conductivities with a dict's changes; anything else is whole."""
    if not isinstance(conductivity, Mapping):
        return head.conductivity if conductivity is None else conductivity
    values = list(head.conductivity)
    for key, value in conductivity.items():
        values[find_compartment(head, key)] = value
    return values


def find_compartment(head: Head, key: int | str) -> int:
    """Return the index of a tissue's name, or of a label; with no labels, an index."""
    names = head.names
    numbers = head.labels or tuple(range(len(head.conductivity)))
    if isinstance(key, str) and usual_spelling(key) in names:
        return names.index(usual_spelling(key))
    if key in numbers:
        return numbers.index(key)
    raise HeadModelError(
        f"The head has no compartment {key!r}; it has "
        f"{', '.join(map(str, (*numbers, *names)))}."
    )


def usual_spelling(name: str) -> str:
    """Return a tissue's name as heads have it."""
    return name.lower().replace("gray", "grey")


def check_conductivity(conductivity: Any, n_compartments: int) -> tuple[float, ...]:
    """Return one conductivity for each compartment, or raise `HeadModelError`."""
    values = _as_vector(conductivity, kinds="iuf")
    if values is None:
        raise HeadModelError(
            "conductivity must be a sequence of numbers in S/m, one for each "
            f"compartment (for surfaces, from the inside out), got {conductivity!r}."
        )
    if len(values) != n_compartments:
        raise HeadModelError(
            f"conductivity has {len(values)} value(s) for {n_compartments} "
            "compartment(s). Give one for each, and none for the air; for surfaces, "
            "the conductivity just inside each, from the inside out."
        )
    values = values.astype(float)
    lowest, highest = _PLAUSIBLE_CONDUCTIVITY
    for k, value in enumerate(values):
        if not 0 <= value < np.inf:
            raise HeadModelError(
                f"conductivity[{k}] is {value:g}, but must be finite and positive, or "
                "0 for an insulator."
            )
        if value and not lowest <= value <= highest:
            raise HeadModelError(
                f"conductivity[{k}] is {value:g}, which is not that of any material. "
                "Give it in S/m; the brain's is about 0.3."
            )
    if not values.any():
        raise HeadModelError("Every conductivity is 0. At least one must be positive.")
    least = np.where(values > 0, values, np.inf).argmin()
    if values.max() > values[least] * MAX_CONTRAST * (1 + 1e-6):
        raise HeadModelError(
            f"conductivity[{values.argmax()}] is {values.max() / values[least]:.3g} "
            f"times conductivity[{least}], and the limit is "
            f"{MAX_CONTRAST:,.0f} times. Give all in S/m, and 0 for an insulator."
        )
    return tuple(values.tolist())


def _check_sources_in(sources_in: Any, n_compartments: int) -> tuple[int, ...]:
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
