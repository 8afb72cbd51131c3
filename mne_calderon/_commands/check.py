"""The ``check`` command."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import psutil

from .._api.head_inputs import HeadOptions
from .._api.heads import finished_head
from .._api.solution import METHODS, Plan, make_plan
from .._batch.job import cond_files_of, is_whole_head, read_head
from .._geometry.errors import HeadModelError
from .._io.geom import read_geom
from .._io.reading import reading
from .._io.tables import Table, as_text
from .._runtime.memory import available_bytes, process_bytes
from .._segmentation.plausibility import measure_head, warn_if_unusual
from .._viz.measures import NO_FAULTS, head_tables
from .parser import given_options
from .pictures import check_picture, draw_head
from .repair import check_repair_outputs, write_repair

_N_SENSORS = 400  # about those of a whole-head MEG with EEG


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
    plan = make_plan(head, tol=tol, refine=refine)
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
    sizes = {
        f"Method {method}": process_bytes()
        + replace(plan, method=method).estimated_bytes(_N_SENSORS)
        for method in METHODS
    }
    # The figures above include what this process holds, so it counts as available.
    sizes["Available now"] = available_bytes() + psutil.Process().memory_info().rss
    heading = [f"Memory for {_N_SENSORS} sensors, tol {plan.tol:g}", "GB"]
    return [heading, *([name, f"{size / 1e9:.2f}"] for name, size in sizes.items())]
