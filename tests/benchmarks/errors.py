"""The error of each kind of result, untimed: ``python -m tests.benchmarks.errors``.

Each sphere has its own Fibonacci lattice of vertices. The magnetometers are tilted so
that they feel the volume currents. Contacts in the skull show that flat triangles lie a
little inside the spheres, which ``balance=True`` corrects.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_calderon as mc

from ..exact import dipole_potential, relative_errors, sarvas_field
from ..heads import mne_model
from ..meshes import fibonacci_points, shells
from ..peers import errors_on_openmeeg_head
from ..recordings import (
    RADII,
    SIGMA,
    at_depth,
    discrete_src,
    point_info,
    rows_by_type,
    sample_model,
    sample_sensors,
    tilted_normals,
)
from .harness import DATA, main, store_table

USUAL_VERTICES = 2562  # a surface of MNE's default, ico=4
DEPTHS_MM = (40, 10, 5, 3, 1.5)
SOURCES = np.vstack([at_depth(RADII[0], mm / 1000) for mm in DEPTHS_MM])
ELECTRODES = RADII[-1] * fibonacci_points(64, 7)
COILS = 0.12 * fibonacci_points(102, 8)
PERCENTAGES = "Median (%)", "Worst (%)"


def median_and_worst(errors):
    return 100 * np.median(errors), 100 * np.max(errors)


def usual_size():
    """Give MNE and mne_calderon the same spheres, sensors and sources."""
    src = discrete_src(SOURCES)
    meshes = shells(RADII, USUAL_VERTICES)
    model = [mne.surface.complete_surface_info(s) for s in mne_model(meshes, SIGMA)]
    potential = dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES)
    field = sarvas_field(COILS, tilted_normals(COILS), SOURCES)
    cases = [
        ("EEG", point_info(eeg=ELECTRODES), model, potential),
        ("MEG", point_info(mag=COILS), model[-1:], field),
    ]

    def rows():
        for kind, info, surfaces, exact in cases:
            for name, package in (("MNE", mne), ("mne_calderon", mc)):
                bem = package.make_bem_solution(surfaces)
                gain = package.make_forward_solution(info, None, src, bem)["sol"]
                errors = relative_errors(gain["data"], exact, kind == "EEG")
                pairs = map(median_and_worst, np.split(errors, len(DEPTHS_MM)))
                yield kind, name, *(f"{a:.3g} ({b:.3g})" for a, b in pairs)

    header = "Sensors", "Solver", *(f"{mm} mm" for mm in DEPTHS_MM)
    store_table("usual_size", header, rows())


def against_openmeeg():
    def rows():
        info, trans = sample_sensors(DATA)
        transfer = mc.make_transfer(info, trans, sample_model(DATA, 4))
        stored = np.load(DATA / "reference" / "openmeeg_sample_ico4.npz")
        gain = transfer.leadfield(stored["rr"])
        for kind, picks in rows_by_type(info).items():
            errors = relative_errors(gain[picks], stored["G"][picks], kind == "eeg")
            yield "MNE's sample, ico-4", kind, len(errors), *median_and_worst(errors)
        with tempfile.TemporaryDirectory() as folder:
            by_type = errors_on_openmeeg_head(DATA, Path(folder))
            assert all(np.median(e) < 2e-4 and e.max() < 7e-4 for e in by_type.values())
        for kind, errors in by_type.items():
            yield "OpenMEEG's sample", kind, len(errors), *median_and_worst(errors)

    header = "Head", "Channels", "Sources", *PERCENTAGES
    store_table("against_openmeeg", header, rows())


def four_shells():
    radii = 0.079, 0.0805, 0.086, 0.092
    sigma = 0.33, 1.79, 0.01, 0.43
    electrodes = radii[-1] * fibonacci_points(64, 7)
    sources = at_depth(radii[0], 0.005)
    head = mc.make_head_model(shells(radii, USUAL_VERTICES), sigma)
    gain = mc.make_transfer(point_info(eeg=electrodes), None, head).leadfield(sources)
    exact = dipole_potential(radii, sigma, electrodes, sources)
    errors = relative_errors(gain, exact, True)
    yield "EEG of four shells with 1.5 mm of CSF, sources 5 mm deep", errors


def contacts(head):
    radii = dict(brain=0.08, skull=0.09, scalp=0.096)
    points = np.vstack([radius * fibonacci_points(16) for radius in radii.values()])
    sources = at_depth(RADII[0], 0.025)
    exact = dipole_potential(RADII, SIGMA, points, sources)
    for balance in (False, True):
        info = point_info(seeg=points)
        transfer = mc.make_transfer(info, None, head, ieeg=True, balance=balance)
        gain = transfer.leadfield(sources)
        option = ", ``balance=True``" if balance else ""
        for k, tissue in enumerate(radii):
            picks = slice(16 * k, 16 * (k + 1))
            errors = relative_errors(gain[picks], exact[picks])
            yield f"Contacts in the {tissue}, sources 25 mm deep{option}", errors


def stimulation(transfer):
    points = at_depth(RADII[0], 0.005)
    field = transfer.stimulate(dict(eeg8=1.0, eeg44=-1.0), points).field
    anode, cathode = dipole_potential(RADII, SIGMA, ELECTRODES[[8, 44]], points)
    errors = relative_errors(field[None], (cathode - anode)[None])
    yield "The field of two scalp electrodes, at points 5 mm deep", errors


def dipole_fits(transfer):
    positions = at_depth(RADII[0], 0.02)
    moments = 1e-8 * fibonacci_points(len(positions), 11)
    gain = dipole_potential(RADII, SIGMA, ELECTRODES, positions)
    data = np.einsum("csd,sd->cs", gain, moments)
    evoked = mne.EvokedArray(data, point_info(eeg=ELECTRODES))
    evoked.set_eeg_reference(projection=True)
    dipole, _ = mc.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), transfer)
    return np.linalg.norm(dipole.pos - positions, axis=1), dipole.amplitude / 1e-8 - 1


def other_results():
    head = mc.make_head_model(shells(RADII, USUAL_VERTICES), SIGMA)
    transfer = mc.make_transfer(point_info(eeg=ELECTRODES), None, head)

    def rows():
        for name, errors in (*four_shells(), *contacts(head), *stimulation(transfer)):
            yield name, "%", *median_and_worst(errors)
        offsets, excess = dipole_fits(transfer)
        name = "A dipole 20 mm deep, fitted to noiseless EEG"
        yield f"{name}: position", "mm", 1e3 * np.median(offsets), 1e3 * offsets.max()
        yield f"{name}: amplitude", "%", *median_and_worst(np.abs(excess))
        exact = dipole_potential(RADII, SIGMA, ELECTRODES, SOURCES)
        true = relative_errors(transfer.leadfield(SOURCES), exact, True)
        ratios = transfer.estimate_error(discrete_src(SOURCES)).data[:, 0] / true
        factors = np.maximum(ratios, 1 / ratios)
        name = "``estimate_error`` against the true error, 40 to 1.5 mm deep"
        yield name, "factor", np.median(factors), factors.max()

    store_table("other_results", ("Result", "Unit", "Median", "Worst"), rows())


if __name__ == "__main__":
    main(usual_size, against_openmeeg, other_results)
