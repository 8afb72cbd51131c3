"""Heads from an MRI: ``python -m tests.benchmarks.anatomy``."""

import mne
import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._geometry.head import locate

from ..exact import dipole_potential, relative_errors, sarvas_field
from ..meshes import fibonacci_points
from ..recordings import place_sources, point_info, tilted_normals
from ..volumes import FIVE_TISSUES, MIRRORED, TURNED, shell_image
from .harness import DATA, RESULTS, isolated, main, store_table

IMAGES = dict(patient="patient/mri/tissues.mgz", colin27="colin27/tissues.nii.gz")


def _percent(errors):
    return f"{100 * np.median(errors):.2f}", f"{100 * errors.max():.1f}"


def spheres():
    radii, sigma = np.array([78, 80, 86, 92]), (0.33, 1.79, 0.01, 0.43)
    electrodes, coils = 0.092 * fibonacci_points(32), 0.11 * fibonacci_points(32, 1)
    depths = 2, 3, 5, 10, 20, 40
    rr = np.vstack([1e-3 * (78 - d) * fibonacci_points(100, d) for d in depths])
    eeg = dipole_potential(1e-3 * radii, sigma, electrodes, rr)
    meg = sarvas_field(coils, tilted_normals(coils), rr)

    def rows():
        for name, sides, axes in (
            ("1 mm", (1, 1, 1), None),
            ("0.8 x 1 x 1.25 mm, turned", (0.8, 1, 1.25), TURNED),
            ("1 x 1 x 1.5 mm, mirrored", (1, 1, 1.5), MIRRORED),
        ):
            image = shell_image(radii, sides, axes)
            head = mc.make_head_from_labels(
                image, dict(enumerate(sigma, 1)), sources_in=1
            )
            info = point_info(mag=coils, eeg=electrodes)
            gain = mc.make_transfer(info, None, head).leadfield(rr)
            errors = relative_errors(gain[32:], eeg, True)
            magnetic = relative_errors(gain[:32], meg)
            yield (
                name,
                *_percent(errors),
                _percent(errors[:100])[0],
                *_percent(magnetic),
            )

    header = "Voxels", "EEG median (%)", "EEG worst (%)", "EEG median at 2 mm (%)"
    store_table("voxel_spheres", [*header, "MEG median (%)", "MEG worst (%)"], rows())


def cap(scalp, n):
    """Return points spread over the upper two thirds of a scalp's vertices."""
    center = scalp.mean(axis=0)
    directions = fibonacci_points(3 * n // 2)
    directions = directions[np.argsort(-directions[:, 2])[:n]]
    along = (scalp - center) @ directions.T
    across = np.linalg.norm(scalp - center, axis=1)[:, None] ** 2 - along**2
    # The outermost vertex near each ray, since a sinus may open to the air.
    return scalp[np.where(across < 0.01**2, along, -np.inf).argmax(axis=0)]


def from_labels(name, precision, n_coils, n_electrodes):
    """Return a head's figures, and the gains of its coils and of 8 electrodes."""
    reference = np.load(DATA / f"reference/fem_{name}.npz")
    head = mc.make_head_from_labels(
        DATA / IMAGES[name], FIVE_TISSUES, sources_in=4, precision=precision
    )
    sensors = dict(eeg=reference["electrodes"])
    if n_electrodes > 8:
        more = cap(outer_surface(head)[0].vertices, n_electrodes - 8)
        sensors.update(eeg=np.vstack([sensors["eeg"], more]))
    if n_coils:
        sensors = dict(mag=0.135 * fibonacci_points(n_coils), **sensors)
    transfer = mc.make_transfer(point_info(**sensors), None, head)
    print(transfer.report, flush=True)
    gain = transfer.leadfield(reference["rr"])
    ours = gain[n_coils : n_coils + 8] - gain[n_coils]
    factor = np.sum(ours * reference["G"]) / np.sum(ours**2)
    error = np.median(relative_errors(factor * ours, reference["G"]))
    report = transfer.report
    figures = (
        report.n_unknowns,
        report.iterations,
        f"{100 * error:.1f}",
        f"{factor:.2f}",
    )
    return figures, gain[:n_coils], ours


def finite_elements():
    def rows():
        (figures, meg, eeg), peak = isolated(from_labels, "patient", None, 8, 8)
        yield "Patient, 1 mm", "8 + 8", *figures, peak, "", ""
        (figures, fine_meg, fine_eeg), peak = isolated(
            from_labels, "patient", 5e-4, 8, 8
        )
        changes = relative_errors(eeg, fine_eeg), relative_errors(meg, fine_meg)
        yield (
            "Patient, 0.5 mm",
            "8 + 8",
            *figures,
            peak,
            *(_percent(c)[0] for c in changes),
        )
        (figures, _, _), peak = isolated(from_labels, "colin27", None, 0, 64)
        yield "Colin27, 1 mm", "64 + 0", *figures, peak, "", ""

    header = "Head and precision", "Electrodes + coils", "Unknowns", "Iterations"
    header += "From finite elements (%)", "Factor", "Peak (GB)"
    store_table("anatomy", [*header, "Change in EEG (%)", "Change in MEG (%)"], rows())


def patient_inputs():
    scalp = 1e-3 * mne.read_surface(DATA / "patient/bem/outer_skin.surf")[0]
    src = mne.setup_source_space("patient", "oct6", subjects_dir=DATA, add_dist=False)
    return point_info(eeg=cap(scalp, 64)), src


def simulate(info, points):
    head = mc.make_head_from_subject("patient", DATA, skull="bem", precision=6e-4)
    transfer = mc.make_transfer(info, None, head, tol=2e-3)
    return transfer.leadfield(points), place_sources(head, head, points).points


def fit(info, data, tissues):
    head = mc.make_head_from_subject("patient", DATA, skull="bem", tissues=tissues)
    evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True)
    transfer = mc.make_transfer(info, None, head, tol=2e-3)
    return mc.fit_dipole(evoked, mne.make_ad_hoc_cov(info), transfer, min_dist=1)[0].pos


def localisation():
    info, src = patient_inputs()
    random = np.random.default_rng(0)
    chosen = [random.choice(space["vertno"], 20, replace=False) for space in src]
    points, normals = (
        np.vstack([space[key][own] for space, own in zip(src, chosen, strict=True)])
        for key in ("rr", "nn")
    )
    (gain, truth), _ = isolated(simulate, info, points)
    data = 1e-8 * np.einsum("cpd,pd->cp", gain.reshape(64, -1, 3), normals)

    def rows():
        for name, tissues in (
            ("Three shells", 3),
            ("Four tissues", 4),
            ("Five tissues", 5),
        ):
            found, _ = isolated(fit, info, data, tissues)
            errors = 1e3 * np.linalg.norm(found - truth, axis=1)
            yield name, *(f"{e:.1f}" for e in np.percentile(errors, [50, 90, 100]))

    header = "Fitted with", "Median (mm)", "90th percentile (mm)", "Worst (mm)"
    store_table("localisation", header, rows())


def contacts():
    info = mne.io.read_info(DATA / "patient/patient-ieeg-info.fif")
    head = mc.make_head_from_subject("patient", DATA, skull="bem")
    transfer = mc.make_transfer(
        info, DATA / "patient/patient-trans.fif", head, ieeg=True
    )
    fwd = transfer.make_forward(patient_inputs()[1])
    assert np.isfinite(fwd["sol"]["data"]).all()
    places = locate(head, transfer._solved.fields.sensors.electrodes.points)
    counts = [int(np.sum(places == k)) for k in range(5)]
    header = "Contacts", *(f"In {name}" for name in head.names), "Sources", "Iterations"
    figures = fwd["nchan"], *counts, fwd["nsource"], transfer.report.iterations
    store_table("contacts", header, [figures])


def picture():
    head = mc.make_head_from_subject("patient", DATA, skull="bem")
    figure = mc.plot_head_model(head, at=(0.01, -0.01, 0.01))
    figure.savefig(RESULTS / "tissues.png", dpi=90)


if __name__ == "__main__":
    main(spheres, finite_elements, localisation, contacts, picture)
