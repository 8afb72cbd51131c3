"""The default volume grid beside MNE's: ``python -m tests.benchmarks.grids``."""

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

import mne_calderon as mc
from mne_calderon._geometry.boundaries import outline
from mne_calderon._geometry.head import locate
from mne_calderon._geometry.queries import project

from .harness import DATA, main, store_table

DEPTHS = 0, 0.015, 0.03, 1  # metres
NEIGHBOUR = 5.1e-3  # metres; the next point of the grid
ROWS = (
    "A constant of 1 over the cortex: on the grid",
    "The same, on the MRI's voxels",
    "Its least mean in a cortical region",
    "Gain in white matter, over the grey beside it (median)",
    "Gain at a depth of 15 to 30 mm, over that above",
    "The same, deeper than 30 mm",
    "Minimum norm: grey sources put in white matter (%)",
)


def constants(src, atlas):
    """Return a constant's mean over the cortex in two images, and its least mean."""
    ones = np.ones((src[0]["nuse"], 1))
    stc, image = (
        mne.VolSourceEstimate(ones, [src[0]["vertno"]], 0, 1),
        nibabel.load(atlas),
    )
    cortex = np.asarray(image.dataobj) > 1000
    coarse, fine = (stc.as_volume(src, mri_resolution=own) for own in (False, True))
    at = apply_affine(np.linalg.solve(coarse.affine, image.affine), np.argwhere(cortex))
    names = mne.get_volume_labels_from_aseg(atlas)
    names = [name for name in names if name[:3] == "ctx" and "unknown" not in name]
    return (
        float(
            ndimage.map_coordinates(coarse.get_fdata()[..., 0], at.T, order=1).mean()
        ),
        float(fine.get_fdata()[cortex].mean()),
        float(stc.extract_label_time_course((atlas, names), src).min()),
    )


def referenced(gain):
    return (gain - gain.mean(axis=0)).reshape(len(gain), -1, 3)


def gains(head, points, gain, patterns):
    """Measure a gain by tissue and by depth, and where minimum norm puts patterns."""
    sizes, tissues = np.linalg.norm(gain, axis=(0, 2)), locate(head, points)
    cavity = outline(head, range(head.names.index("csf") + 1))
    layer = np.digitize(project(cavity, points).distance, DEPTHS)
    top, *deeper = (np.median(sizes[layer == k]) for k in (1, 2, 3))
    fading = [float(size / top) for size in deeper]
    if "white" not in head.names:
        return "", *fading, ""
    white, grey = (tissues == head.names.index(name) for name in ("white", "grey"))
    gaps, beside = KDTree(points[grey]).query(points[white])
    ratio = np.median((sizes[white] / sizes[grey][beside])[gaps < NEIGHBOUR])
    flat = gain.reshape(len(gain), -1)
    gram = flat @ flat.T
    gram += np.trace(gram) / len(gram) / 9 * np.eye(len(gram))
    currents = (flat.T @ np.linalg.solve(gram, patterns)).reshape(len(points), 3, -1)
    peaks = np.linalg.norm(currents, axis=1).argmax(axis=0)
    return float(ratio), *fading, float(100 * white[peaks].mean())


def measures(subject, head, atlas):
    """Return a column for our grid, and one for MNE's."""
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    info = mne.create_info(names, 1e3, "eeg").set_montage("biosemi32")
    info, trans = mc.place_cap(info, subject, None if subject == "fsaverage" else DATA)
    transfer = mc.make_transfer(info, trans, head)

    def exact(points):
        points = apply_affine(np.linalg.inv(trans["trans"]), points)
        return referenced(transfer.leadfield(points))

    patterns = None
    if len(cortex := head.anatomy.middle[::600]):
        cortex = cortex[locate(head, cortex) == head.names.index("grey")]
        moments = np.random.default_rng(0).normal(size=cortex.shape)
        patterns = np.einsum("csd,sd->cs", exact(cortex), moments)

    ours = mc.setup_volume_source_space(subject, bem=head, subjects_dir=DATA)
    gain = referenced(transfer.make_forward(ours)["sol"]["data"])
    points = ours[0]["rr"][ours[0]["vertno"]]
    yield *constants(ours, atlas), *gains(head, points, gain, patterns)

    theirs = mne.setup_volume_source_space(mri=atlas, bem=mc.as_mne_surfaces(head))
    points = theirs[0]["rr"][theirs[0]["vertno"]]
    points = points[np.isin(locate(head, points), head.sources_in)]
    yield *constants(theirs, atlas), *gains(head, points, exact(points), patterns)


def grids():
    patient = mc.make_head_from_subject("patient", DATA)
    columns = (
        *measures("patient", patient, DATA / "patient/mri/aparc+aseg.mgz"),
        *measures("fsaverage", mc.make_template_head(), mc.template_atlas()),
    )
    header = "", "Patient: ours", "MNE's", "Template: ours", "MNE's"
    store_table("grids", header, zip(ROWS, *columns, strict=True))


if __name__ == "__main__":
    main(grids)
