"""What ``check --repair`` writes."""

import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .._api.head_inputs import FIF_ENDINGS
from .._api.head_model import HeadModel
from .._api.heads import make_head_model, write_head_model
from .._geometry.errors import HeadModelError
from .._geometry.head import AIR
from .._geometry.surface import Surface
from .._io.atomic import atomic_write, check_output
from .._io.bem_fif import check_fits_fif
from .._viz.figures import closing_figure, pyplot
from .._viz.moves import plot_moves

_MNE_CONDUCTIVITY = {(AIR,): (0.3,), (1, 2, AIR): (0.3, 0.006, 0.3)}  # by `outside`
_NO_CONDUCTIVITY = (
    "The repaired head is written with its conductivities, and these files hold none. "
    "Give --conductivity, with one value for each compartment."
)
_ENDING = re.compile(r"(-bem(-sol)?|-head)?\.[^.]*(\.gz)?$", re.IGNORECASE)


def check_repair_outputs(
    arguments: Namespace, stand_in: Sequence[float] | None
) -> None:
    """Refuse, before any work, outputs that are not wanted or cannot be written."""
    out = arguments.out
    if not arguments.repair:
        if out:
            raise ValueError("--out names the result of --repair. Give that too.")
        return
    pyplot()
    if stand_in and len(stand_in) not in map(len, _MNE_CONDUCTIVITY):
        raise ValueError(_NO_CONDUCTIVITY)
    if out:
        if not out.name.endswith((".h5", *FIF_ENDINGS)):
            raise ValueError(f"--out must end in -bem.fif or -head.h5, got {out}.")
        check_output(out, overwrite=arguments.overwrite)
        check_output(_picture_of(arguments, out), overwrite=arguments.overwrite)


def write_repair(
    arguments: Namespace, head: HeadModel, given: Sequence[Surface], conductive: bool
) -> None:
    """Write a repaired head, and a picture of what moved."""
    if not conductive:
        head = _with_usual_conductivity(head)
    out = arguments.out or _default_name(Path(arguments.bem[0]), head)
    picture = _picture_of(arguments, out)
    check_output(picture, overwrite=arguments.overwrite)
    write_head_model(out, head, overwrite=arguments.overwrite)
    print(f"Wrote {out}")
    with (
        closing_figure(plot_moves(given, head.surfaces)) as figure,
        atomic_write(picture, overwrite=arguments.overwrite) as draft,
    ):
        figure.savefig(draft, dpi=120)
    print(f"Wrote {picture}")


def _with_usual_conductivity(head: HeadModel) -> HeadModel:
    if (values := _MNE_CONDUCTIVITY.get(head.outside)) is None:
        raise ValueError(_NO_CONDUCTIVITY)
    print(f"The head gets MNE's conductivities: {' '.join(map(str, values))} S/m")
    return make_head_model(head, values)


def _default_name(first: Path, head: HeadModel) -> Path:
    try:
        check_fits_fif(head)
        ending = "bem.fif"
    except HeadModelError:
        ending = "head.h5"
    return Path(f"{_ENDING.sub('', first.name)}-repaired-{ending}")


def _picture_of(arguments: Namespace, out: Path) -> Path:
    return arguments.plot or out.with_name(_ENDING.sub("", out.name) + ".png")
