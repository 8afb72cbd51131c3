"""From a subject's folder to a Forward: ``python -m tests.benchmarks.patient``."""

from functools import partial

import mne
import numpy as np
from scipy import ndimage

import mne_calderon as mc
from mne_calderon._meshing.tissues import CONDUCTIVITIES, volume_of_subject
from mne_calderon._segmentation.subject_anatomy import anatomy_of_subject

from ..exact import relative_errors
from ..recordings import sample_sensors
from .anatomy import patient_inputs
from .finite_elements import VoxelModel
from .harness import DATA, clock, isolated, main, medians, store_times
from .speed import measure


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


def _measure(*arguments):
    (seconds, report), peak = isolated(run, *arguments)
    return sum(seconds.values()), peak, report.n_unknowns, report.iterations


def fill_the_cache():
    info, src = patient_inputs()
    isolated(run, mne.pick_info(with_helmet(info), range(280, 320)), src, 4e-3)


def _voxels():
    labels = anatomy_of_subject(DATA / "patient", "bem").segmentation
    volume = volume_of_subject(*labels, 5).cropped()
    inside = np.argwhere(ndimage.binary_erosion(volume.tissues == 1))
    return volume, inside[:: len(inside) // 1000]


def _by_finite_elements(electrodes):
    (volume, voxels), reading = clock(_voxels)
    sigma = np.append(list(CONDUCTIVITIES[5].values()), 0.0)[volume.tissues]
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
    info, src = patient_inputs()
    fill_the_cache()
    theirs, eeg, both = medians(
        partial(measure, "mne", "reference"),
        partial(_measure, info, src),
        partial(_measure, with_helmet(info), src),
    )
    rows = (
        ("MNE's reference job, three shells", *theirs, 3 * 2562),
        ("Patient, 64 electrodes", *eeg),
        ("Patient, 64 electrodes and 306 MEG channels", *both),
        ("Finite elements, 64 electrodes, extrapolated", *_extrapolated(info)),
    )
    store_times(
        "patient_speed",
        ("Job", "Unknowns", "Seconds", "Times MNE's", "Peak (GB)"),
        ((row[0], int(row[3]), row[1], row[1] / theirs[0], row[2]) for row in rows),
    )


def precisions():
    values = 2e-3, 5e-4
    fill_the_cache()
    inputs = patient_inputs()
    results = medians(*(partial(_measure, *inputs, value) for value in values))
    store_times(
        "patient_sizes",
        ("Precision (mm)", "Unknowns", "Iterations", "Seconds", "Peak (GB)"),
        (
            (1e3 * value, int(size), int(steps), seconds, peak)
            for value, (seconds, peak, size, steps) in zip(values, results, strict=True)
        ),
    )


if __name__ == "__main__":
    main(against_peers, precisions)
