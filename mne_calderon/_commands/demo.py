"""The ``demo`` command: from a head to a localised source, with nothing to download."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numba.core import event

from .._api.forward_file import check_forward_output, write_forward_solution
from .._api.head_from_surfaces import make_head_model
from .._api.public_head import HeadModel
from .._api.transfer import Transfer, make_transfer
from .._geometry.queries import contains, project
from .._geometry.surface import Surface
from .._mne import private
from .._runtime.progress import timed
from .._segmentation.subject_head import shells_of
from .._segmentation.template import read_template

_OUT = Path("mne_calderon_demo-fwd.fif")
_GRID_MM = 7.0
_LEAST_DEPTH = 0.005  # metres
_POSITION = np.array([-0.035, 0.015, 0.090])  # head coordinates: left central sulcus
_MOMENT = np.array([0.0, 40e-9, 10e-9])  # A m
_NOISE = 0.2e-6  # V, as in an average of many trials

_CONDUCTIVITY = 0.3, 0.006, 0.3  # MNE's defaults
_GRADES = 3, 3, 4  # of the icosahedra, from the inside out


class _Outcome(NamedTuple):
    transfer: Transfer
    fwd: mne.Forward
    error: float  # metres
    seconds: dict[str, float]


def run(arguments: Namespace) -> int:
    """Compute a forward solution for fsaverage, and localise a simulated dipole."""
    check_forward_output(_OUT, overwrite=True)
    print(
        "The first run also compiles the kernels, which takes up to a minute.\n"
        "Head: three shells of the template, which is fsaverage with the mean skull of "
        "15 adults.",
        flush=True,
    )
    transfer, fwd, error, seconds = _without_compilation(_compute)
    write_forward_solution(_OUT, fwd, overwrite=True)
    print(
        f"{transfer.head}\n"
        f"Forward: {fwd['nchan']} electrodes of the extended 10-20 montage, "
        f"{fwd['nsource']} sources;\n{transfer.report.n_unknowns} unknowns solved in "
        f"{transfer.report.iterations} iterations.\n"
        f"Localisation error: {1e3 * error:.1f} mm "
        f"(sLORETA on a {_GRID_MM:g} mm grid; a dipole off the grid, in noise)."
    )
    print("Times: " + ", ".join(f"{name} {s:.1f} s" for name, s in seconds.items()))
    print(f"Wrote {_OUT.resolve()}")
    return 0


def _without_compilation(compute: Callable[[], _Outcome]) -> _Outcome:
    """Compute again if kernels were compiled: threads interleave that with the work."""
    with event.install_recorder("numba:compile") as compilations:
        outcome = compute()
    if not compilations.buffer:
        return outcome
    print(
        f"With compilation, that took {sum(outcome.seconds.values()):.0f} s. "
        "Running it again for the times without.",
        flush=True,
    )
    return compute()


def _compute() -> _Outcome:
    seconds: dict[str, float] = {}
    with timed(seconds, "head"):
        head = make_demo_head()
    info = _eeg_info()
    with timed(seconds, "source grid"):
        src = _source_grid(head.surfaces[0])
    with timed(seconds, "BEM solve"):
        transfer = make_transfer(info, "fsaverage", head)
    with timed(seconds, "leadfield"):
        fwd = transfer.make_forward(src)
    with timed(seconds, "inverse"):
        found = _localise(_simulate(transfer, info), fwd)
    return _Outcome(transfer, fwd, float(np.linalg.norm(found - _POSITION)), seconds)


def _eeg_info() -> mne.Info:
    renamed = "colin27_1020" in mne.channels.get_builtin_montages()  # in MNE 1.13
    montage = mne.channels.make_standard_montage(
        "colin27_1020" if renamed else "standard_1020"
    )
    old_names = {"T3", "T4", "T5", "T6"}  # of T7, T8, P7 and P8
    names = [name for name in montage.ch_names if name not in old_names]
    return mne.create_info(names, 1000.0, "eeg").set_montage(montage)


def _source_grid(inner_skull: Surface) -> mne.SourceSpaces:
    """Fill the skull. MNE's own grid takes seconds, and measures depth to vertices."""
    axis = np.arange(-0.12, 0.12, _GRID_MM / 1e3)
    rr = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    rr = rr[contains(inner_skull, rr)]
    rr = rr[project(inner_skull, rr).distance > _LEAST_DEPTH]
    normals = np.tile([0.0, 0.0, 1.0], (len(rr), 1))
    return mne.setup_volume_source_space(pos=dict(rr=rr, nn=normals))


def _simulate(transfer: Transfer, info: mne.Info) -> mne.Evoked:
    potentials = transfer.leadfield(_POSITION) @ _MOMENT
    potentials += np.random.default_rng(0).normal(0, _NOISE, len(potentials))
    evoked = mne.EvokedArray(potentials[:, None], info)
    return evoked.set_eeg_reference(projection=True)


def _localise(evoked: mne.Evoked, fwd: mne.Forward) -> np.ndarray:
    cov = mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=_NOISE))
    inverse = make_inverse_operator(evoked.info, fwd, cov, loose=1.0, depth=None)
    estimate = apply_inverse(evoked, inverse, lambda2=1 / 9, method="sLORETA")
    return fwd["source_rr"][estimate.data[:, 0].argmax()]


def make_demo_head() -> HeadModel:
    """Return three shells of the template, which spare the mesher's compilation."""
    shells = (
        private.ico_downsampled(dict(rr=shell.vertices, tris=shell.triangles), grade)
        for shell, grade in zip(shells_of(read_template()), _GRADES, strict=True)
    )
    return make_head_model([(s["rr"], s["tris"]) for s in shells], _CONDUCTIVITY)
