"""The ranges of a sweep, and the checks of them and of values in them."""

from collections.abc import Mapping
from itertools import product
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from .._geometry.compartments import check_conductivity, find_compartment
from .._geometry.head import Head, with_other_conductivity

Key: TypeAlias = int | str  # a compartment's tissue, its label, or else its index

_MOST_RANGES = 3
_ROUNDING = 1e-6  # relative; np.logspace and float32 miss a range's ends


class Ranges(NamedTuple):
    """A box of conductivities. A *setting* has a number from -1 to 1 for each."""

    keys: tuple[Key, ...]  # the compartments, as the user named them
    compartments: tuple[int, ...]
    limits: np.ndarray  # (d, 2), in S/m

    @property
    def half_widths(self) -> np.ndarray:
        """Half of each range, as a natural logarithm."""
        return np.log(self.limits[:, 1] / self.limits[:, 0]) / 2

    def values_at(self, setting: np.ndarray) -> np.ndarray:
        """Return the conductivities of a setting."""
        low, high = self.limits.T
        return low ** ((1 - setting) / 2) * high ** ((1 + setting) / 2)

    def setting_of(self, values: np.ndarray) -> np.ndarray:
        """Return the setting of conductivities."""
        return np.log(values / self.limits[:, 0]) / self.half_widths - 1

    def head_with(self, head: Head, values: np.ndarray) -> Head:
        """Return a head with these conductivities in the box's compartments."""
        conductivity = np.array(head.conductivity)
        conductivity[list(self.compartments)] = values
        return with_other_conductivity(head, tuple(conductivity.tolist()))


def check_ranges(head: Head, ranges: Mapping[Key, tuple[float, float]]) -> Ranges:
    """Return the box, in which every head is valid."""
    if not isinstance(ranges, Mapping):
        raise TypeError(
            "ranges must be a dict from a compartment to its lowest and highest "
            f"conductivity, such as {{1: (0.002, 0.05)}}, got {ranges!r}."
        )
    if not 1 <= len(ranges) <= _MOST_RANGES:
        raise ValueError(
            f"ranges must have 1 to {_MOST_RANGES} compartments, got {len(ranges)}."
        )
    compartments = _distinct_compartments(head, list(ranges))
    for (key, ends), compartment in zip(ranges.items(), compartments, strict=True):
        pair = list(ends) if np.iterable(ends) else []
        numbers = len(pair) == 2 and all(isinstance(end, Real) for end in pair)
        if not (numbers and 0 < pair[0] < pair[1] < np.inf):
            raise ValueError(
                f"The range of compartment {key!r} must be (low, high) in S/m, with "
                f"0 < low < high, got {ends!r}."
            )
        if head.conductivity[compartment] == 0:
            raise ValueError(
                f"Compartment {key!r} is an insulator, and cannot be swept. Give it a "
                "conductivity when you make the head."
            )
    box = Ranges(
        tuple(key if isinstance(key, str) else int(key) for key in ranges),
        compartments,
        np.array([list(ends) for ends in ranges.values()], float),
    )
    for corner in corner_heads(head, box):
        check_conductivity(corner.conductivity, len(head.conductivity))
    return box


def corner_heads(head: Head, ranges: Ranges) -> list[Head]:
    """Return the heads whose swept conductivities are all at an end of their range."""
    return [ranges.head_with(head, np.array(ends)) for ends in product(*ranges.limits)]


def check_values(head: Head, ranges: Ranges, given: Mapping[Key, float]) -> np.ndarray:
    """Return a value for each range; the head's own for one that is not given."""
    if not isinstance(given, Mapping):
        raise TypeError(
            "conductivity must be a dict from a compartment to S/m, such as "
            f"{{{ranges.keys[0]!r}: {ranges.limits[0, 0]:g}}}, got {given!r}."
        )
    values = list(head.conductivity)
    compartments = _distinct_compartments(head, list(given))
    for (key, value), k in zip(given.items(), compartments, strict=True):
        if not isinstance(value, Real):
            raise TypeError(
                f"The conductivity of compartment {key!r} must be a number in S/m, got "
                f"{value!r}."
            )
        if k not in ranges.compartments and not np.isclose(
            float(value), values[k], rtol=_ROUNDING, atol=0
        ):
            raise ValueError(
                f"Compartment {key!r} was not swept, and has {values[k]:g} S/m. Make a "
                "sweep with a range for it."
            )
        values[k] = float(value)
    for key, k, (low, high) in zip(*ranges, strict=True):
        if not low * (1 - _ROUNDING) <= values[k] <= high * (1 + _ROUNDING):
            whose = "" if k in compartments else ", the head's own,"
            raise ValueError(
                f"{values[k]:g} S/m{whose} is outside the range of compartment "
                f"{key!r}, {low:g} to {high:g} S/m. Give a value within it, or make a "
                "sweep with a wider range."
            )
    return np.clip(np.take(values, ranges.compartments), *ranges.limits.T)


def _distinct_compartments(head: Head, keys: list[Key]) -> tuple[int, ...]:
    compartments = tuple(find_compartment(head, key) for key in keys)
    if len(set(compartments)) < len(keys):
        raise ValueError(f"Two of {keys} name one compartment. Name each once.")
    return compartments
