"""The ``--plot`` flag."""

from pathlib import Path
from typing import Any

from .._api.public_head import HeadModel
from .._geometry.errors import HeadModelError
from .._io.writing import atomic_write, check_output
from .._viz.figures import closing_figure
from .._viz.slices import plot_head_model

_FORMATS = (".png", ".pdf", ".svg")


def check_picture(picture: Path | None, overwrite: bool) -> None:
    """Raise now if a picture that is asked for could not be written."""
    if picture is None:
        return
    if picture.suffix.lower() not in _FORMATS:
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {picture}.")
    check_output(picture, overwrite=overwrite)


def draw_head(
    head: HeadModel | HeadModelError,
    picture: Path,
    overwrite: bool,
    conductive: bool = True,
) -> None:
    """Write the slices of a head; with no conductivities unless it is conductive."""
    figure = plot_head_model(head)
    if not conductive:
        for label in figure.legends[0].get_texts():
            label.set_text(label.get_text().partition(":")[0])
    save_figure(figure, picture, overwrite)


def save_figure(figure: Any, picture: Path, overwrite: bool) -> None:
    """Write a figure, and close it."""
    with closing_figure(figure), atomic_write(picture, overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=150)
    print(f"Wrote {picture}")
