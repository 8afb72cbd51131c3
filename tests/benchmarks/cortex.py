"""A made subject's cortex against FreeSurfer's: ``python -m tests.benchmarks.cortex``.

The subjects are kept in ``build/segmentation``. So are the pictures, which show real
people, and so stay out of the manual.
"""

import json
import tempfile
from pathlib import Path

import mne
import nibabel
import numpy as np
from matplotlib import pyplot
from nibabel.affines import apply_affine
from nibabel.freesurfer import read_annot
from scipy import ndimage
from scipy.spatial import KDTree

import mne_calderon as mc
from mne_calderon._geometry.queries import project
from mne_calderon._io.fingerprints import SEGMENTER_DIGEST
from mne_calderon._mne import private

from ..cortices import SIDES, copy_fsaverage, n_crossing, surface
from ..faulty_scans import with_lesion
from ..recordings import point_info
from .anatomy import cap
from .hard_scans import REAL
from .harness import DATA, clock, isolated, main, store_table, store_times
from .segmented import STORE
from .speed import measure

SUBJECTS = STORE / f"subjects-{SEGMENTER_DIGEST}"
PATIENT = DATA / "patient"
T1 = PATIENT / "mri/T1.mgz"
# A ball's centre and radius, in mm of the patient's MRI frame, and its brightness.
LESIONS = {
    "Left anterior temporal lobe removed": ([-42, 15, -32], 27, 0.25),
    "Right frontal cavity": ([30, 48, 24], 22, 0.25),
    "Left parietal tumour": ([-34, -50, 16], 19, 0.55),
}


def made(name, t1):
    if not (SUBJECTS / name / "mri/head_tissues.mgz").exists():
        mc.make_subject(name, t1, SUBJECTS)
    return SUBJECTS / name


def _picture(subject):
    mri = subject / "mri"
    figure = mc.plot_segmentation(mri / "head_tissues.mgz", mri / "T1.mgz")
    figure.savefig(STORE / f"cortex-{subject.name}.png", dpi=120)
    pyplot.close(figure)


def _warnings(subject):
    found = json.loads((subject / "mne_calderon.json").read_bytes())["warnings"]
    print(*found, sep="\n")
    return sum("surfaces of the cortex" in message for message in found)


def _against_freesurfer(subject, side, spared=lambda points: True):
    """Compare over the cortex, by area. Distances are means of the two directions."""
    regions = read_annot(subject / f"label/{side}.aparc.annot")[0]
    white, theirs = (surface(own, side, "white") for own in (subject, PATIENT))
    sphere, registered = (surface(s, side, "sphere.reg") for s in (subject, PATIENT))
    atlas = read_annot(DATA / f"fsaverage/label/{side}.aparc.annot")[0]
    places = KDTree(100 * private.ico_sphere(7)[0]).query(registered.vertices)[1]
    ours_in = (regions > 0) & spared(white.vertices)
    theirs_in = (atlas[places] > 0) & spared(theirs.vertices)
    weights = white.vertex_areas[ours_in], theirs.vertex_areas[theirs_in]

    def mean(pair):
        return np.mean([np.average(v, weights=w) for v, w in zip(pair, weights)])  # noqa: B905

    figures = []
    for name in "white", "pial":
        a, b = (surface(own, side, name) for own in (subject, PATIENT))
        gaps = project(b, a.vertices[ours_in]), project(a, b.vertices[theirs_in])
        gaps = [own.distance for own in gaps]
        figures += [f"{mean(gaps):.2f}", f"{100 * mean([g > 2 for g in gaps]):.1f}"]

    nearest = KDTree(theirs.vertices).query(white.vertices[ours_in])[1]
    first, second = (s.incidence @ s.area_vectors for s in (white, theirs))
    first, second = first[ours_in], second[nearest]
    sines = np.linalg.norm(np.cross(first, second), axis=1)
    angles = np.degrees(np.arctan2(sines, np.sum(first * second, axis=1)))

    volume = nibabel.load(PATIENT / "mri/aparc+aseg.mgz")
    labels = np.asarray(volume.dataobj)
    voxels = np.argwhere(labels // 1000 == 1 + SIDES.index(side))
    ribbon = KDTree(apply_affine(volume.header.get_vox2ras_tkr(), voxels))
    middle = (white.vertices + surface(subject, side, "pial").vertices) / 2
    names = labels[tuple(voxels[ribbon.query(middle[ours_in])[1]].T)] % 1000
    same = np.average(names == regions[ours_in], weights=weights[0])

    twins = theirs.vertices[KDTree(registered.vertices).query(sphere.vertices)[1]]
    apart = np.linalg.norm(white.vertices - twins, axis=1)[ours_in]
    medians = np.median(angles), 100 * same, np.median(apart)
    return *figures, *(f"{value:.1f}" for value in medians)


_HEADER = (
    *("White (mm)", "Over 2 mm (%)", "Pial (mm)", "Over 2 mm (%)", "Normals (°)"),
    *("Same name (%)", "Counterpart (mm)"),
)


def patient():
    def rows():
        for side, name in zip(SIDES, ("Left", "Right"), strict=True):
            yield name, *_against_freesurfer(made("patient", T1), side)
        for name, lesion in LESIONS.items():
            yield name, *_beside_lesion(name, *lesion)

    store_table("cortex", ("Hemisphere", *_HEADER), rows())


def _beside_lesion(name, centre, radius, brightness):
    """Compare the lesion's hemisphere, from 5 mm beside it on."""
    scan, aseg = nibabel.load(T1), nibabel.load(PATIENT / "mri/aseg.mgz")
    voxel = apply_affine(np.linalg.inv(scan.header.get_vox2ras_tkr()), centre)
    squares = [(np.arange(256) - v) ** 2 for v in voxel]
    lesion = sum(np.ix_(*squares)) < radius**2
    cerebrum = np.isin(aseg.dataobj, (2, 3, 17, 18, 41, 42, 53, 54))
    lesion &= ndimage.binary_closing(cerebrum, iterations=3)
    image = with_lesion(scan.get_fdata(dtype="f4") / 110, lesion, brightness)
    subject = made(name.split()[2], nibabel.MGHImage(image, scan.affine))
    print(f"{lesion.sum() / 1e3:.0f} ml, {_warnings(subject)} warnings")
    print(n_crossing(subject), "crossings")
    _picture(subject)

    def spared(points):
        return np.linalg.norm(points - centre, axis=1) > radius + 5

    return _against_freesurfer(subject, SIDES[centre[0] > 0], spared)


def real_t1s():
    for path in *REAL.values(), "ct_pair/t1.nii.gz":
        folder, name = Path(path).parts[0], Path(path).name.split(".")[0]
        subject = made(name if folder == "real_t1s" else folder, DATA / path)
        print(f"{path}: {n_crossing(subject)} crossings, {_warnings(subject)} warnings")
        _picture(subject)


def _transfer(subject, info):
    path = SUBJECTS / f"{subject}-transfer.h5"
    if not path.exists():
        head = mc.make_head_from_subject(subject, SUBJECTS)
        mc.make_transfer(info, None, head).save(path)
    return mc.read_transfer(path)


def _forward(transfer, subject, spacing):
    where = dict(subjects_dir=SUBJECTS, add_dist="patch")
    forward = transfer.make_forward(mne.setup_source_space(subject, spacing, **where))
    print(subject, forward["nsource"], "sources")
    return mne.convert_forward_solution(forward, surf_ori=True)


def localisation(snr=10):
    """Simulate on FreeSurfer's cortex and head, and find the peaks on fsaverage.

    The sources come from another spacing than the inverse has, since no real one lies
    on its grid, where sLORETA would find it exactly.
    """
    made("patient", T1)
    if not (SUBJECTS / "fsaverage").exists():
        copy_fsaverage(DATA, SUBJECTS)
        (SUBJECTS / "freesurfer").symlink_to(PATIENT)
    scalp = 1e-3 * mne.read_surface(SUBJECTS / "patient/bem/outer_skin.surf")[0]
    info = point_info(eeg=cap(scalp, 64))
    transfers = {name: _transfer(name, info) for name in ("freesurfer", "patient")}
    forwards = [_forward(own, name, "oct6") for name, own in transfers.items()]
    truth = _forward(transfers["freesurfer"], "freesurfer", "ico4")

    twins, is_cortex, places, fsaverage = [], [], [], SUBJECTS / "fsaverage"
    for side, space in zip(SIDES, truth["src"], strict=True):
        sphere, white = (surface(fsaverage, side, name) for name in ("sphere", "white"))
        own = surface(PATIENT, side, "sphere.reg").vertices[space["vertno"]]
        twins.append((twin := project(sphere, own)).points_on(white))
        regions = read_annot(fsaverage / f"label/{side}.aparc.annot")[0]
        is_cortex.append(regions[sphere.triangles[twin.triangle]].min(axis=1) > 0)
        places.append(white.vertices)
    twins, is_cortex, places = map(np.concatenate, (twins, is_cortex, places))
    rng, data = np.random.default_rng(0), truth["sol"]["data"][:, 2::3][:, is_cortex]
    print(is_cortex.sum(), "are simulated")
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    evoked = mne.EvokedArray(
        1e-6 * (snr * data + rng.standard_normal(data.shape)), info
    )
    evoked.set_eeg_reference(projection=True)
    noise = mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=1e-6))

    def errors(forward, method):
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise)
        found = mne.minimum_norm.apply_inverse(evoked, inverse, method=method)
        morph = mne.compute_source_morph(
            found, subjects_dir=SUBJECTS, smooth=5, warn=False
        )
        peaks = places[morph.apply(found).data.argmax(axis=0)]
        return np.linalg.norm(peaks - twins[is_cortex], axis=1)

    rows = (
        (method, *(f"{np.median(errors(own, method)):.1f}" for own in forwards))
        for method in ("dSPM", "sLORETA", "eLORETA")
    )
    header = "Method", "Through FreeSurfer's cortex (mm)", "Through ours (mm)"
    store_table("cortex_localisation", header, rows)


def _seconds(folder):
    return clock(mc.make_subject, "s", T1, folder)[1]


def speed():
    made("patient", T1)  # so that the kernels are compiled
    theirs = measure("mne", "reference")[0]
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = isolated(_seconds, folder)
    header = "Seconds", "Times MNE's reference job", "Peak (GB)"
    store_times("subject_speed", header, [(seconds, seconds / theirs, peak)])


if __name__ == "__main__":
    main(patient, real_t1s, localisation, speed)
