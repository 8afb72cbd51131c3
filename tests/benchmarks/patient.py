"""From images to a Forward: ``python -m tests.benchmarks.patient``."""

import tempfile

import mne
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

import mne_calderon as mc
from mne_calderon._fields.medial_wall import at_medial_wall
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._segmentation.conductivities import volume_of_subject
from mne_calderon._segmentation.subject_folder import Subject
from mne_calderon._segmentation.subject_head import anatomy_of, head_recipe
from mne_calderon._segmentation.tissues import MODELS

from ..exact import relative_errors
from ..recordings import discrete_src, point_info, rows_by_type, sample_sensors
from .anatomy import cap, patient_inputs
from .finite_elements import VoxelModel
from .harness import DATA, clock, isolated, main, store_table, store_times
from .speed import measure
from .whole_heads import whole_head


def with_helmet(electrodes):
    """Add the sample's 306 MEG channels, placed on the patient as on the sample."""
    given, _ = sample_sensors(DATA)
    chs = [given["chs"][k] for k in mne.pick_types(given, meg=True, exclude=())]
    chs += electrodes["chs"]
    info = mne.create_info([ch["ch_name"] for ch in chs], 1000.0)
    for ch, own in zip(info["chs"], chs, strict=True):
        ch.update(own, scanno=ch["scanno"])
    trans = mne.read_trans(DATA / "patient/patient-trans.fif")
    if trans["from"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        trans = mne.transforms.invert_transform(trans)
    matrix = trans["trans"] @ given["dev_head_t"]["trans"]
    info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    return info


def run(info, src, precision=None, n_jobs=None):
    """Return the seconds of each stage, and the solver's report."""
    head, meshing = clock(
        mc.make_head_from_subject,
        "patient",
        DATA,
        skull="bem",
        precision=precision,
        n_jobs=n_jobs,
    )
    transfer, solving = clock(mc.make_transfer, info, None, head, n_jobs=n_jobs)
    sources = clock(transfer.make_forward, src, n_jobs=n_jobs)[1]
    seconds = {"meshing": meshing, **transfer.report.seconds, "sources": sources}
    seconds["checks and sensors"] = solving - sum(transfer.report.seconds.values())
    return seconds, transfer.report


def _from_the_t1(info):
    """Time the patient from its T1 alone to a Forward on its own cortex."""
    with tempfile.TemporaryDirectory() as folder:
        subject = clock(mc.make_subject, "s", DATA / "patient/mri/T1.mgz", folder)[1]
        src, spacing = clock(
            mne.setup_source_space, "s", subjects_dir=folder, add_dist="patch"
        )
        head, meshing = clock(mc.make_head_from_subject, "s", folder)
    transfer, solving = clock(mc.make_transfer, info, None, head)
    stages = subject, spacing, meshing, solving, clock(transfer.make_forward, src)[1]
    print(stages, transfer.report, flush=True)
    return transfer.report.n_unknowns, sum(stages)


def _from_labels(with_meg):
    """Time the real-head job."""
    image = whole_head("06", 9)
    grey = np.argwhere(ndimage.binary_erosion(np.asarray(image.dataobj) == 2))
    chosen = np.random.default_rng(0).choice(grey, 8196, replace=False)
    points = 1e-3 * apply_affine(image.affine, chosen)
    head, meshing = clock(mc.make_head_from_labels, image, "simnibs", sources_in="grey")
    info = point_info(eeg=cap(outer_surface(head)[0].vertices, 64))
    if with_meg:
        info = with_helmet(info)
        cortex = mne.read_surface(DATA / "patient/surf/lh.white")[0]
        center = 1e-3 * cortex.mean(axis=0) * [0, 1, 1]
        info["dev_head_t"]["trans"][:3, 3] += points.mean(axis=0) - center
    transfer, solving = clock(mc.make_transfer, info, None, head, on_inside="ignore")
    fwd, sources = clock(transfer.make_forward, discrete_src(points))
    print(meshing, transfer.report, sources, fwd, flush=True)
    return transfer.report.n_unknowns, meshing + solving + sources


def fill_the_cache():
    info, src = patient_inputs()
    isolated(run, mne.pick_info(with_helmet(info), range(280, 320)), src, 4e-3)


def _voxels():
    labels = anatomy_of(
        Subject(DATA / "patient"), head_recipe(skull="bem")
    ).segmentation
    volume = volume_of_subject(*labels, 5).cropped()
    inside = np.argwhere(ndimage.binary_erosion(volume.tissues == 1))
    return volume, inside[:: len(inside) // 1000]


def _by_finite_elements(electrodes):
    (volume, voxels), reading = clock(_voxels)
    sigma = np.append([t.conductivity for t in MODELS[5]], 0.0)[volume.tissues]
    model, setup = clock(VoxelModel, sigma, volume.affine, electrodes[0])
    gains, seconds = zip(
        *(clock(model.leadfield, point, voxels) for point in electrodes[1:]),
        strict=True,
    )
    points = mne.transforms.apply_trans(volume.affine, voxels)
    return reading + setup, np.median(seconds), model.matrix.shape[0], points, gains


def _leadfield(info, points):
    head = mc.make_head_from_subject("patient", DATA, skull="bem")
    gain = mc.make_transfer(info, None, head).leadfield(points)
    return gain[1:] - gain[0]


def _extrapolated(info):
    """Time three electrodes, and check that the baseline solves the same problem."""
    few = mne.pick_info(info, [0, 20, 35, 50])
    electrodes = [ch["loc"][:3] for ch in few["chs"]]
    (setup, each, size, points, gains), peak = isolated(_by_finite_elements, electrodes)
    ours, _ = isolated(_leadfield, few, points)
    error = np.median(relative_errors(np.reshape(gains, (3, -1)), ours))
    print(f"Set-up {setup:.0f} s, an electrode {each:.0f} s, {error:.1%} from ours")
    assert error < 0.15
    return setup + (len(info["chs"]) - 1) * each, peak, size


def against_peers():
    info, _ = patient_inputs()
    fill_the_cache()
    isolated(_from_the_t1, mne.pick_info(info, range(8)))  # the cortex's kernels
    theirs = measure("mne", "reference")[0]

    def rows():
        for name, *job in (
            ("Patient, from its T1", _from_the_t1, info),
            ("Nine tissues, from labels", _from_labels, False),
            ("Nine tissues, with 306 MEG channels too", _from_labels, True),
        ):
            (size, seconds), peak = isolated(*job)
            yield name, size, seconds, seconds / theirs, peak
        seconds, peak, size = _extrapolated(info)
        yield "Patient, by finite elements", size, seconds, seconds / theirs, peak

    header = "Job", "Unknowns", "Seconds", "Times MNE's reference job", "Peak (GB)"
    store_times("patient_speed", header, rows())


def _gain(info, src, precision):
    head = mc.make_head_from_subject("patient", DATA, precision=precision)
    transfer = mc.make_transfer(info, None, head)
    fwd = transfer.make_forward(src)
    print(transfer.report, flush=True)
    assert fwd["nsource"] == sum(space["nuse"] for space in src)
    return fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)


def convergence():
    """Compare each cortical source with a finer mesh's, and with its neighbours."""
    info, src = patient_inputs()
    info = with_helmet(info)
    points, normals = (
        np.vstack([space[key][space["vertno"]] for space in src])
        for key in ("rr", "nn")
    )
    on_wall, _ = at_medial_wall(src[0]["rr"], src[1]["rr"], points)
    neighbours = KDTree(points).query(points, 9)[1][:, 1:]
    gains, peaks = zip(
        *(isolated(_gain, info, src, p) for p in (None, 6e-4)), strict=True
    )
    print("Peak (GB):", peaks)

    def rows():
        for kind, own in rows_by_type(info).items():
            usual, fine = (
                g[own] - (kind == "eeg") * g[own].mean(axis=0) for g in gains
            )
            change, size = (
                np.linalg.norm(np.sum(g * normals, axis=2), axis=0)
                for g in (usual - fine, fine)
            )
            free = relative_errors(*(g.reshape(len(g), -1) for g in (usual, fine)))
            norms = np.linalg.norm(usual, axis=(0, 2))
            spikes = norms / np.median(norms[neighbours], axis=1)
            shares = (
                np.median(change / size),
                np.mean(change > size / 10),
                np.median(free),
            )
            yield (
                kind,
                *(f"{100 * s:.1f}" for s in shares),
                f"{spikes[~on_wall].max():.2f}",
            )

    header = "Sensors", "Along the normal: median (%)", "Sources over 10% (%)"
    header += "Three orientations: median (%)", "Largest gain over its neighbours'"
    store_table("convergence", header, rows())


if __name__ == "__main__":
    main(against_peers, convergence)
