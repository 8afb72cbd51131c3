"""The ``check`` command, and what it writes of a repair."""

import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import psutil

from .._api.head_from_surfaces import (
    FIF_ENDINGS,
    HeadOptions,
    make_head_model,
    write_head_model,
)
from .._api.public_head import HeadModel, finished_head
from .._api.solution import METHODS, Plan, SolverOptions, make_plan
from .._geometry.errors import HeadModelError
from .._geometry.head import AIR
from .._geometry.surface import Surface
from .._io.reading import reading
from .._io.writing import atomic_write, check_output
from .._job.inputs import cond_files_of
from .._job.preparation import is_whole_head, read_head
from .._mesh_formats.geom import read_geom
from .._mesh_formats.mne_bem import check_fits_fif
from .._runtime.memory import available_bytes, process_bytes
from .._runtime.messages import Table, as_text
from .._segmentation.plausibility import measure_head, warn_if_unusual
from .._viz.figures import closing_figure
from .._viz.measures import NO_FAULTS, head_tables
from .._viz.slices import plot_moves
from .parser import given_options
from .pictures import check_picture, draw_head

_N_SENSORS = 400  # about those of a whole-head MEG with EEG

_MNE_CONDUCTIVITY = {(AIR,): (0.3,), (1, 2, AIR): (0.3, 0.006, 0.3)}  # by `outside`
_NO_CONDUCTIVITY = (
    "The repaired head is written with its conductivities, and these files hold none. "
    "Give --conductivity, with one value for each compartment."
)
_ENDING = re.compile(r"(-bem(-sol)?|-head)?\.[^.]*(\.gz)?$", re.IGNORECASE)


def run(arguments: Namespace) -> int:
    """Print a head's measures, or raise its faults; repair or draw it if asked."""
    options = given_options(arguments)
    bem = options.pop("bem")
    tol = options.pop("tol", None)
    refine = options.pop("refine", 0)
    picture = arguments.plot
    check_picture(picture, arguments.overwrite)
    stand_in = None if "conductivity" in options else _stand_in(bem)
    check_repair_outputs(arguments, stand_in)
    if stand_in:
        options["conductivity"] = stand_in
    try:
        checked = read_head(bem, HeadOptions(**options, repair=arguments.repair))
    except HeadModelError as fault:
        if picture and fault.meshes:
            draw_head(fault, picture, arguments.overwrite)
        raise
    head = finished_head(checked.head)
    plan = make_plan(head, SolverOptions(tol=tol, refine=refine))
    refined = head.refine(refine)
    for table in *head_tables(refined, not stand_in), _memory_table(plan):
        print(as_text(table), end="\n\n")
    measures = measure_head(head)
    warn_if_unusual(measures, "make it again from the T1 if it is wrong")
    usual = all(own.is_usual for own in measures)
    print(NO_FAULTS if usual else "The mesh is sound, but the anatomy is unusual.")
    if arguments.repair:
        write_repair(arguments, head, checked.given, conductive=not stand_in)
    elif picture:
        draw_head(refined, picture, arguments.overwrite, conductive=not stand_in)
    return 0


def _stand_in(bem: Sequence[Path]) -> list[float] | None:
    """Return conductivities for files that bring none, which are not shown."""
    if not is_whole_head(bem):
        return [1.0] * len(bem)
    if bem[0].suffix.lower() != ".geom" or cond_files_of(bem[0]):
        return None
    with reading(bem[0]) as path:
        return [1.0] * read_geom(path).n_compartments


def _memory_table(plan: Plan) -> Table:
    sizes = {}
    for method in METHODS:
        own = make_plan(plan.given, plan.options._replace(method=method))
        sizes[f"Method {method}"] = process_bytes() + own.estimated_bytes(_N_SENSORS)
    # The figures above include what this process holds, so it counts as available.
    sizes["Available now"] = available_bytes() + psutil.Process().memory_info().rss
    heading = [f"Memory for {_N_SENSORS} sensors, tol {plan.accuracy.tol:g}", "GB"]
    return [heading, *([name, f"{size / 1e9:.2f}"] for name, size in sizes.items())]


def check_repair_outputs(
    arguments: Namespace, stand_in: Sequence[float] | None
) -> None:
    """Refuse, before any work, outputs that are not wanted or cannot be written."""
    out = arguments.out
    if not arguments.repair:
        if out:
            raise ValueError("--out names the result of --repair. Give that too.")
        return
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
