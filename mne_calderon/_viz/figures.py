"""What the pictures share. Without a display, matplotlib draws off screen."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from .._api.transfer import Transfer


def pyplot() -> ModuleType:
    """Return ``matplotlib.pyplot``, through which notebooks find figures."""
    from matplotlib import pyplot  # here, since it is slow to load

    return pyplot


@contextmanager
def closing_figure(figure: Any) -> Iterator[Any]:
    """Yield a figure that is only to be saved, and then make pyplot let go of it."""
    try:
        yield figure
    finally:
        pyplot().close(figure)


def require_result(value: object, kind: type, argument: str, maker: str) -> None:
    """Refuse an argument that the function ``maker`` did not return."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{argument} must come from {maker}, got {type(value).__name__}."
        )


def require_transfer(transfer: Transfer) -> Transfer:
    """Refuse anything else, such as a forward solution, which has no solve in it."""
    require_result(transfer, Transfer, "transfer", "make_transfer")
    return transfer
