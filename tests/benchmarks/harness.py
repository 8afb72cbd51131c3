"""Run a measurement in a process of its own, and store tables for the manual."""

import csv
import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import mne
import numpy as np
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_info

from mne_calderon._runtime.threads import thread_count

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MNE_CALDERON_DATA", ROOT.parent / "shared" / "data"))
RESULTS = ROOT / "doc" / "results"


def quiet():
    mne.set_log_level("error")
    warnings.simplefilter("ignore")


def _peak_gigabytes():
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would include the parent's peak on Linux
        return 1.024e-6 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return 1e-9 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _call(function, arguments):
    quiet()
    return function(*arguments), _peak_gigabytes()


def isolated(function, *arguments, **environment):
    """Return a function's result, and its process's peak memory in GB."""
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, environment),
        ProcessPoolExecutor(1, context) as pool,
    ):
        return pool.submit(_call, function, arguments).result()


def clock(function, *arguments, **options):
    """Return a function's result and its wall time."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def medians(*jobs):
    """Run jobs in turns, three times; each returns numbers, and gets their medians.

    Taking turns lets a drift in the machine's speed reach all of them alike.
    """
    rounds = [[job() for job in jobs] for _ in range(3)]
    print(*rounds, sep="\n", flush=True)
    return [np.median(own, axis=0).tolist() for own in zip(*rounds, strict=True)]


def machine():
    """Describe what the times depend on."""
    kernels = {lib.get("architecture") for lib in threadpool_info()} - {None}
    return (
        f"{thread_count()} cores, {get_host_cpu_name()}, BLAS kernel "
        f"{'/'.join(sorted(kernels))}, MNE {mne.__version__}"
    )


def _text(value):
    if not isinstance(value, float):
        return value
    return f"{value:.0f}" if 100 <= value < 1e5 else f"{value:.3g}"


def store_times(name, header, rows):
    """Store a table of times, and beside it the machine, as ``<name>.txt``."""
    done = store_table(name, header, rows)
    (RESULTS / f"{name}.txt").write_text(f"*Measured on {machine()}.*\n", "utf-8")
    return done


def store_table(name, header, rows):
    """Print each row as it comes, write ``doc/results/<name>.csv``, and return them."""
    print(f"\n{name}:", *header, sep=" | ", flush=True)
    done = []
    for row in rows:
        print(*map(_text, row), sep=" | ", flush=True)
        done.append(row)
    with open(RESULTS / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        table = [header, *(map(_text, row) for row in done)]
        csv.writer(file, lineterminator="\n").writerows(table)
    return done


def store_figure(name, panels):
    """Draw log-log panels, each (x label, y label, {curve: (x, y)}), side by side."""
    from matplotlib.figure import Figure

    figure = Figure((4.8 * len(panels), 3.8), layout="constrained")
    for axes, (x, y, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        for (label, points), marker in zip(curves.items(), "osx^vD+", strict=False):
            axes.loglog(*points, marker=marker, fillstyle="none", label=label)
        axes.set(xlabel=x, ylabel=y)
        axes.grid(alpha=0.3)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3
    )
    figure.savefig(RESULTS / f"{name}.png", dpi=100)


def main(*parts):
    """Run the parts that the command line names, or all."""
    quiet()
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No such part: {', '.join(unknown)}. There are {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
