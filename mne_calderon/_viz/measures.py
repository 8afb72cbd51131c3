"""Tables of what was checked and used: surfaces, gaps, settings and versions."""

import platform
from importlib.metadata import version
from itertools import combinations

import numpy as np

from .. import __version__
from .._geometry.boundaries import surface_of
from .._geometry.head import Head, boundary_of, compartment_name
from .._geometry.queries import project
from .._geometry.surface import Surface
from .._runtime.messages import Table
from .._system.checked_solve import SolveReport

NO_FAULTS = "No faults: each compartment is closed, and no triangles cross."


def head_tables(head: Head, with_conductivity: bool = True) -> list[Table]:
    """Describe the surfaces, the compartments and the gaps, if there are any."""
    surfaces = [_surface_measures(head, k) for k in range(len(head.surfaces))]
    compartments = compartment_table(head, with_conductivity)
    tables = [_from_columns(surfaces), compartments, _gap_table(head)]
    return [table for table in tables if len(table) > 1]


def compartment_table(head: Head, with_conductivity: bool = True) -> Table:
    """Describe the compartments."""
    count = len(head.conductivity)
    return _from_columns(
        [_compartment_measures(head, k, with_conductivity) for k in range(count)]
    )


def _from_columns(columns: list[dict[str, str]]) -> Table:
    return [[name, *(column[name] for column in columns)] for name in columns[0]]


def _compartment_measures(
    head: Head, k: int, with_conductivity: bool
) -> dict[str, str]:
    volume = surface_of(head, k).volume
    measures = {
        "Compartment": compartment_name(head, k),
        "Compartment's volume (ml)": f"{1e6 * volume:.1f}",
        "Holds sources": "yes" if k in head.sources_in else "no",
    }
    if with_conductivity:
        measures["Conductivity (S/m)"] = f"{head.conductivity[k]:g}"
    return measures


def _surface_measures(head: Head, k: int) -> dict[str, str]:
    surface = head.surfaces[k]
    start, end = surface.vertices[surface.edges.T]
    edges = 1e3 * np.linalg.norm(end - start, axis=1)
    return {
        "Surface": str(k),
        "Compartment inside": compartment_name(head, head.inside[k]),
        "Compartment outside": compartment_name(head, head.outside[k]),
        "Vertices": str(surface.n_vertices),
        "Triangles": str(surface.n_triangles),
        "Area (cm2)": f"{1e4 * surface.areas.sum():.1f}",
        "Shortest edge (mm)": f"{edges.min():.2f}",
        "Median edge (mm)": f"{np.median(edges):.2f}",
        "Longest edge (mm)": f"{edges.max():.2f}",
        "Smallest angle (degrees)": f"{_smallest_angle(surface):.1f}",
    }


def _smallest_angle(surface: Surface) -> float:
    """Return it in degrees. It lies between the two longest sides of its triangle."""
    sides = surface.corners - np.roll(surface.corners, 1, axis=1)
    lengths = np.sort(np.linalg.norm(sides, axis=2), axis=1)
    sines = 2 * surface.areas / (lengths[:, 1] * lengths[:, 2])
    return float(np.degrees(np.arcsin(sines.min())))


def _gap_table(head: Head) -> Table:
    """Measure, from their vertices, the gaps between surfaces that face each other."""
    table = [["Gap (mm)", "Least", "Median"]]
    vertex_ids = head.mesh.vertex_ids
    for compartment in range(len(head.conductivity)):
        for j, k in combinations(sorted(boundary_of(head, compartment)), 2):
            if np.isin(vertex_ids[j], vertex_ids[k]).any():  # they meet
                continue
            inner, outer = head.surfaces[j], head.surfaces[k]
            outward = 1e3 * project(outer, inner.vertices).distance
            least = min(
                outward.min(), 1e3 * project(inner, outer.vertices).distance.min()
            )
            table.append([f"{j} to {k}", f"{least:.2f}", f"{np.median(outward):.2f}"])
    return table


def solve_table(report: SolveReport) -> Table:
    """List the settings of a solve, its convergence and its cost."""
    error = report.checked_error
    return [
        ["Solve", "Value"],
        ["Method", report.method],
        ["Preconditioner", report.preconditioner],
        ["Tolerance", f"{report.tol:g}"],
        ["Unknowns", str(report.n_unknowns)],
        ["Iterations", str(report.iterations)],
        ["Residual", f"{report.residual:.1e}"],
        ["Checked error", "not recorded" if error is None else f"{error:.1e}"],
        ["Operators (MB)", f"{report.operator_bytes / 1e6:.1f}"],
        ["Preconditioner (MB)", f"{report.preconditioner_bytes / 1e6:.1f}"],
        *([f"Time for {name} (s)", f"{s:.2f}"] for name, s in report.seconds.items()),
    ]


def version_table() -> Table:
    """List the software in this process that bears on a result."""
    return [
        ["Software", "Version"],
        ["mne_calderon", __version__],
        *([name, version(name)] for name in ("mne", "numpy", "scipy", "numba")),
        ["Python", platform.python_version()],
        ["System", f"{platform.system()} {platform.machine()}"],
    ]
