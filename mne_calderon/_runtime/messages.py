"""Pieces of messages for users."""

from collections.abc import Iterable

_MOST_NAMES = 10


def listed(names: Iterable[object]) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = len(texts) - _MOST_NAMES
    return ", ".join(texts[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
