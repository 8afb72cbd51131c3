"""Heads from a T1 against references: ``python -m tests.benchmarks.segmentation``.

Dipoles are simulated in a reference head, and fitted in the head of its T1.
"""

import tempfile

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.processing import resample_from_to
from scipy import ndimage
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._geometry.surface import Surface
from mne_calderon._images.voxelization import voxels_inside
from mne_calderon._segmentation import plausibility
from mne_calderon._segmentation.rules import with_brain
from mne_calderon._segmentation.tissues import Segmentation

from ..exact import relative_errors
from ..recordings import point_info
from ..scans import dice
from ..training.maps import LEFT_OUT, TISSUE_OF_KIND, read_kinds
from .anatomy import cap
from .drawn_t1 import drawn_t1
from .harness import (
    DATA,
    RESULTS,
    clock,
    isolated,
    main,
    store_table,
    store_times,
)
from .segmented import STORE, segmented
from .speed import measure

CONDUCTIVITY = {1: 0.14, 2: 0.33, 3: 1.79, 4: 0.01, 5: 0.43}
PRECISION, N_SOURCES, N_DIPOLES = 1.5e-3, 600, 100
COLIN, PATIENT = DATA / "colin27/t1.nii.gz", DATA / "patient/mri/T1.mgz"
_TO_METRES = np.diag([1e-3] * 3 + [1])
ONE_BONE = np.array([0, 1, 2, 3, 4, 5, 0, 4, 4], np.uint8)
_FROM_DATA = np.array([0, 5, 4, 3, 2, 1, 0], np.uint8)


def relabelled(image, table):
    """Return five tissues as a NIfTI image, whose head lies in scanner RAS."""
    return nibabel.Nifti1Image(table[np.asarray(image.dataobj, np.uint8)], image.affine)


def five_tissues(t1):
    found = segmented(t1)
    return relabelled(found.image(found.labels), ONE_BONE)


def overlaps(found, reference):
    """Give the Dice of the skull, of it above the brain's centre, grey and white."""
    found, reference = (
        np.asarray(own.dataobj)
        for own in (resample_from_to(found, reference, order=0), reference)
    )
    upper = (
        np.arange(found.shape[2])
        > ndimage.center_of_mass(np.isin(reference, (1, 2)))[2]
    )
    pairs = [(found == k, reference == k) for k in (4, 2, 1)]
    pairs.insert(1, (pairs[0][0] & upper, pairs[0][1] & upper))
    return [f"{dice(*pair):.3f}" for pair in pairs]


def solved(labels, electrodes=None):
    head = mc.make_head_from_labels(
        labels, CONDUCTIVITY, sources_in=[1, 2], precision=PRECISION
    )
    if electrodes is None:
        electrodes = cap(outer_surface(head)[0].vertices, 90)[:64]  # above the face
    return mc.make_transfer(point_info(eeg=electrodes), None, head), electrodes


def simulated(labels):
    """Return electrodes, random points of the grey matter, and their gain."""
    transfer, electrodes = solved(labels)
    grey = np.argwhere(ndimage.binary_erosion(np.asarray(labels.dataobj) == 2))
    chosen = np.random.default_rng(0).choice(grey, N_SOURCES, replace=False)
    points = 1e-3 * apply_affine(labels.affine, chosen)
    return dict(electrodes=electrodes, points=points, gain=transfer.leadfield(points))


def _stored(name):
    STORE.mkdir(parents=True, exist_ok=True)
    return STORE / name


def reference(name):
    """Return a reference's labels and its simulation, which is stored."""
    path = _stored(f"{name}.npz")
    labels = nibabel.as_closest_canonical(_reference_labels(name))
    if not path.exists():
        np.savez(path, **isolated(simulated, labels)[0])
    return labels, dict(np.load(path))


def _kinds(name):
    path = _stored(f"{name}.nii.gz")
    if not path.exists():
        nibabel.save(read_kinds(DATA / f"whole_heads/{name}.nii.gz"), path)
    return nibabel.load(path)


def _reference_labels(name):
    if name == "colin27":
        return relabelled(nibabel.load(DATA / "colin27/tissues.nii.gz"), _FROM_DATA)
    if name != "patient":
        return relabelled(_kinds(name), ONE_BONE[TISSUE_OF_KIND])
    theirs = relabelled(nibabel.load(DATA / "patient/mri/multiaxial.mgz"), _FROM_DATA)
    ours = np.asarray(_subject("bem").dataobj)
    brain = np.where(np.isin(ours, (1, 2)), ours, np.uint8(3))
    head = with_brain(Segmentation(np.asarray(theirs.dataobj), theirs.affine), brain)
    return nibabel.Nifti1Image(ONE_BONE[head.labels], theirs.affine)


def _subject(skull):
    labels = relabelled(mc.segment_subject("patient", DATA, skull=skull), ONE_BONE)
    return resample_from_to(labels, nibabel.load(PATIENT), order=0)


def _as_scanned(labels):
    """Take the completed face off the patient, since its reference has none."""
    found = segmented(PATIENT)
    guessed = resample_from_to(found.image(np.uint8(found.guessed)), labels, order=0)
    kept = np.asarray(guessed.dataobj) == 0
    return nibabel.Nifti1Image(np.asarray(labels.dataobj) * kept, labels.affine)


def dipole_errors(truth, fit, bem, trans=None):
    """Give the distance of each fitted dipole from the simulated one, in mm."""
    moments = np.random.default_rng(1).normal(0, 1e-8, (N_DIPOLES, 3))
    gain = truth["gain"].reshape(64, -1, 3)[:, :N_DIPOLES]
    info = point_info(eeg=truth["electrodes"])
    evoked = mne.EvokedArray(np.einsum("cpd,pd->cp", gain, moments), info)
    evoked.set_eeg_reference(projection=True)
    found = fit(evoked, mne.make_ad_hoc_cov(info), bem, trans, min_dist=0.5)[0].pos
    return 1e3 * np.linalg.norm(found - truth["points"][:N_DIPOLES], axis=1)


def misses(*arguments):
    """Give the median and the 90th percentile of `dipole_errors`."""
    errors = dipole_errors(*arguments)
    return [f"{value:.1f}" for value in np.percentile(errors, [50, 90])]


def compared(labels, truth):
    """Give the median error of the leadfield after one factor, and `misses`."""
    transfer, _ = solved(labels, truth["electrodes"])
    at = apply_affine(np.linalg.inv(labels.affine), 1e3 * truth["points"])
    near = ndimage.binary_dilation(np.isin(labels.dataobj, (1, 2)))
    kept = near[tuple(np.rint(at).astype(int).T)]
    ours = transfer.leadfield(truth["points"][kept])
    ours, theirs = (
        g - g.mean(axis=0) for g in (ours, truth["gain"][:, kept.repeat(3)])
    )
    errors = relative_errors(ours * np.sum(ours * theirs) / np.sum(ours**2), theirs)
    return f"{100 * np.median(errors):.1f}", *misses(truth, mc.fit_dipole, transfer)


def references():
    """Simulate in every reference; the other parts do so when they need to."""
    for name in "colin27", "patient", *LEFT_OUT:
        reference(name)


_HEADER = (
    *("Dice: skull", "upper skull", "grey", "white", "Leadfield (%)"),
    *("Dipoles: median (mm)", "90th percentile (mm)"),
)


def real_scans():
    def rows():
        labels, truth = reference("colin27")
        found = five_tissues(COLIN)
        yield "Colin27, from its T1", *overlaps(found, labels), *compared(found, truth)
        labels, truth = reference("patient")
        whole = _subject("mri")
        for name, found in (
            ("its T1", whole),
            ("its T1, with no completed face", _as_scanned(whole)),
            ("the watershed", _subject("bem")),
        ):
            figures = *overlaps(found, labels)[:2], "", "", *compared(found, truth)
            yield f"Patient, skull from {name}", *figures

    store_table("segmentation_real", ("Head", *_HEADER), rows())


def _shells_in_mne(folder, labels, truth):
    model = mne.make_bem_model("s", subjects_dir=folder)
    header = nibabel.load(f"{folder}/s/mri/T1.mgz").header
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    to_scanner[:3, 3] *= 1e-3
    affine = np.linalg.solve(to_scanner, _TO_METRES @ labels.affine)
    _, outer, inner = (
        voxels_inside(Surface(s["rr"].astype(float), s["tris"]), labels.shape, affine)
        for s in model
    )
    skull = nibabel.Nifti1Image(np.uint8(4) * (outer & ~inner), labels.affine)
    trans = mne.Transform("mri", "head", to_scanner)
    errors = misses(truth, mne.fit_dipole, mne.make_bem_solution(model), trans)
    return *overlaps(skull, labels)[:2], "", "", "", *errors


def left_out():
    def rows():
        for name in LEFT_OUT:
            labels, truth = reference(name)
            t1 = drawn_t1(_kinds(name), int(name))
            with tempfile.TemporaryDirectory() as folder:
                mc.make_subject("s", t1, folder)
                whole = relabelled(mc.segment_subject("s", folder), ONE_BONE)
                for kind, found in ("labels", five_tissues(t1)), ("with cortex", whole):
                    figures = *overlaps(found, labels), *compared(found, truth)
                    yield f"{name}, {kind}", *figures
                yield f"{name}, shells in MNE", *_shells_in_mne(folder, labels, truth)

    store_table("segmentation_left_out", ("Map and head", *_HEADER), rows())


def other_scans(image):
    """Yield a T1 as other scanners would give it, and the way back to its own space."""
    voxels, affine, same = image.get_fdata(dtype="f4"), image.affine, np.eye(4)
    yield "Other axes", image.as_reoriented([[2, -1], [0, -1], [1, 1]]), same
    turn = from_matvec(
        Rotation.from_rotvec(np.radians(15) * np.array([0.8, 0.36, 0.48])).as_matrix()
    )
    grid = (224, 256, 224), from_matvec(np.eye(3), [-112, -146, -100])
    yield (
        "Tilted by 15 degrees",
        resample_from_to(nibabel.Nifti1Image(voxels, turn @ affine), grid),
        turn.T,
    )
    halves = voxels[..., :180].repeat(2, axis=2)
    thick = halves.reshape(*voxels.shape[:2], -1, 3).mean(axis=3)
    slices = affine @ from_matvec(np.diag([1, 1, 1.5]), [0, 0, 0.25])
    yield "1 x 1 x 1.5 mm", nibabel.Nifti1Image(thick, slices), same
    x, y, z = np.moveaxis(
        apply_affine(affine, np.moveaxis(np.indices(image.shape), 0, -1)), -1, 0
    )
    yield "Defaced", nibabel.Nifti1Image(voxels * (y - 1.2 * z < 105), affine), same
    bias = np.exp(0.45 * np.sin(y / 70) + 0.3 * x / 80 - 0.3 * (z / 80) ** 2)
    yield "Bias of over 3 to 1", nibabel.Nifti1Image(voxels * bias, affine), same


def scanners():
    def rows():
        image = nibabel.load(COLIN)
        labels = nibabel.as_closest_canonical(five_tissues(COLIN))
        truth = simulated(labels)
        for name, scan, back in other_scans(image):
            found = five_tissues(scan)
            found = nibabel.Nifti1Image(found.dataobj, back @ found.affine)
            yield name, *overlaps(found, labels), *compared(found, truth)

    store_table("segmentation_scanners", ("Colin27's T1", *_HEADER), rows())


def _seconds(t1):
    return clock(mc.segment_mri, t1)[1]


def speed():
    theirs = measure("mne", "reference")[0]
    with tempfile.TemporaryDirectory() as folder:
        nibabel.save(drawn_t1(_kinds("17"), 0), neck := f"{folder}/t1.nii")
        scans = {"Patient": PATIENT, "Map 17, with its neck": neck}
        figures = {name: isolated(_seconds, t1) for name, t1 in scans.items()}
    rows = [(name, own, own / theirs, peak) for name, (own, peak) in figures.items()]
    header = "T1", "Seconds", "Times MNE's reference job", "Peak (GB)"
    store_times("segmentation_speed", header, rows)


def usual_sizes():
    names = sorted(path.name[:2] for path in (DATA / "whole_heads").glob("*.nii.gz"))
    heads = (_reference_labels(name) for name in names if name not in LEFT_OUT)
    measured = [
        plausibility.measure(
            Segmentation(h.get_fdata().astype("u1"), _TO_METRES @ h.affine)
        )
        for h in heads
    ]
    rows = (
        (
            own[0].name,
            f"{own[0].low:g} to {own[0].high:g} {own[0].unit}",
            "{:.4g} to {:.4g}".format(
                *(
                    round(f(m.value for m in own), 1 if own[0].unit == "mm" else -1)
                    for f in (min, max)
                )
            ),
        )
        for own in zip(*measured, strict=True)
    )
    store_table("usual_sizes", ("Figure", "Usual range", "The training heads"), rows)


def picture():
    found = segmented(PATIENT)
    figure = mc.plot_segmentation(found.image(found.labels), PATIENT)
    figure.savefig(RESULTS / "segmentation.jpg", dpi=80)


if __name__ == "__main__":
    main(references, real_scans, left_out, scanners, speed, usual_sizes, picture)
