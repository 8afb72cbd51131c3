"""The ``check`` command."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._batch.job import read_head
from .._forward import check_output
from .._geometry.errors import HeadModelError
from .._geometry.head_model import HeadModel
from .._io.atomic import atomic_write
from .._runtime.memory import available_bytes
from .._solution import DEFAULT_METHOD, METHODS, Plan, make_plan
from .._tables import Table, as_text
from .._viz.figures import closing_figure
from .._viz.measures import NO_FAULTS, gap_table, surface_table
from .._viz.slices import plot_head_model
from .parser import given_options

_N_SENSORS = 400  # about those of a whole-head MEG with EEG
_PICTURE_FORMATS = (".png", ".pdf", ".svg")


def run(arguments: Namespace) -> int:
    """Print a head's measures, or raise its fault; draw either if asked."""
    options = given_options(arguments)
    tol, refine = options.pop("tol", None), options.pop("refine", 0)
    if picture := arguments.plot:
        if picture.suffix.lower() not in _PICTURE_FORMATS:
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {picture}.")
        check_output(picture, overwrite=arguments.overwrite)
    try:
        head = read_head(**options)
    except HeadModelError as fault:
        if picture and fault.meshes:
            _draw(fault, picture, arguments.overwrite)
        raise
    plan = make_plan(head, DEFAULT_METHOD, tol, refine).refined()
    for table in surface_table(plan.head), gap_table(plan.head), _memory_table(plan):
        if len(table) > 1:
            print(as_text(table), end="\n\n")
    print(NO_FAULTS)
    if picture:
        _draw(plan.head, picture, arguments.overwrite)
    return 0


def _memory_table(plan: Plan) -> Table:
    sizes = {
        f"Method {method}": replace(plan, method=method).estimated_bytes(_N_SENSORS)
        for method in METHODS
    }
    sizes["Available now"] = available_bytes()
    heading = [f"Memory for {_N_SENSORS} sensors, tol {plan.tol:g}", "GB"]
    return [heading, *([name, f"{size / 1e9:.2f}"] for name, size in sizes.items())]


def _draw(head: HeadModel | HeadModelError, picture: Path, overwrite: bool) -> None:
    with (
        closing_figure(plot_head_model(head)) as figure,
        atomic_write(picture, overwrite=overwrite) as draft,
    ):
        figure.savefig(draft, dpi=150)
    print(f"Wrote {picture}")
