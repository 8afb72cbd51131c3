"""The network on real and faulty scans: ``python -m tests.benchmarks.hard_scans``.

These parts compare labels, and solve nothing. ``pictures`` draws each real scan into
``build/segmentation``; they show real people, and so stay out of the manual.
"""

import nibabel
import numpy as np
from matplotlib.figure import Figure
from nibabel.processing import resample_from_to
from scipy import ndimage

import mne_calderon as mc
from mne_calderon._segmentation.classes import PARTS
from mne_calderon._segmentation.plausibility import measure, vault_rays
from mne_calderon._segmentation.shells import radii_along
from mne_calderon._segmentation.tissues import BRAIN, OUTSIDE, SKULL

from ..faulty_scans import ghosted, loose_mask, mp2rage, wrapped
from ..scans import bone_in_scalp, dice
from .harness import DATA, main, store_table
from .segmented import STORE, segmented

REAL = {
    "A child of three": "real_t1s/child.nii.gz",
    "Contrast agent, face blurred": "real_t1s/contrast.nii.gz",
    "A dim face": "real_t1s/dark_face.nii.gz",
    "A dim scalp, defaced": "real_t1s/dim_scalp.nii.gz",
    "The patient, defaced": "patient/mri/T1.mgz",
    "Colin27": "colin27/t1.nii.gz",
    "The sample, 3 mm": "coarse_mri/T1.mgz",
}
NUCLEI = "thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala"
_PATIENT = DATA / "patient/mri"


def real_t1s():
    def rows():
        for name, path in REAL.items():
            found = segmented(DATA / path)
            sizes = {own.name: own.value for own in measure(found.head, True)}
            yield (
                name,
                *(f"{sizes[tissue]:.1f}" for tissue in ("skull", "scalp")),
                f"{100 * bone_in_scalp(found.head):.1f}",
                f"{1e-3 * found.guessed.sum():.0f}",
            )

    header = "Skull (mm)", "Scalp (mm)", "Rays with bone in the scalp (%)"
    store_table("segmentation_real_t1s", ("T1", *header, "Completed (ml)"), rows())


def _upper(head):
    return np.arange(256) > np.argwhere(head.mask(BRAIN))[:, 2].mean()


def faults():
    scan = nibabel.as_closest_canonical(nibabel.load(_PATIENT / "T1.mgz"))
    brain = nibabel.as_closest_canonical(nibabel.load(_PATIENT / "aseg.mgz"))
    fluid = ndimage.binary_dilation(np.asarray(brain.dataobj) > 0, iterations=2)
    image = scan.get_fdata(dtype="f4") / 110
    plain = segmented(_PATIENT / "T1.mgz")
    centre, upper = plain.head.centre(), _upper(plain.head)

    def rows():
        ratio = mp2rage(image, fluid)
        for name, voxels in (
            ("MP2RAGE", ratio),
            ("MP2RAGE, masked 6 mm from the skin", ratio * loose_mask(image)),
            ("The neck wrapped onto the vertex", wrapped(image)),
            ("Ghosts", ghosted(image)),
        ):
            head = segmented(nibabel.Nifti1Image(voxels, scan.affine)).on(plain)
            heads = head, plain.head
            skins = [radii_along(own, centre, vault_rays()).scalp for own in heads]
            gaps = np.percentile(1e3 * abs(skins[0] - skins[1]), [50, 95])
            overlap = dice(*(own.mask(SKULL) & upper for own in heads))
            yield name, f"{overlap:.3f}", *(f"{gap:.1f}" for gap in gaps)

    header = "Dice: upper skull", "Skin: median (mm)", "95th percentile (mm)"
    store_table("segmentation_faults", ("The patient's T1", *header), rows())


def against_ct(labels):
    """Give the upper skull's Dice with the bone over 300 HU, and its share of that."""
    ct = nibabel.as_closest_canonical(nibabel.load(DATA / "ct_pair/ct.nii.gz"))
    values = np.asarray(ct.dataobj)
    ours = np.asarray(resample_from_to(labels, ct, order=0).dataobj)
    seen = np.pad(np.ones(np.array(ct.shape) - 8, bool), 4)  # it ends inside the bone
    seen &= np.arange(ct.shape[2]) > ndimage.center_of_mass(np.isin(ours, BRAIN))[2]
    ours, theirs = np.isin(ours, SKULL) & seen, (values > 300) & seen
    return dice(ours, theirs), ours.sum() / theirs.sum()


def ct():
    found = segmented(DATA / "ct_pair/t1.nii.gz")
    header = "Dice: upper skull", "Its volume, over the CT's"
    store_table("segmentation_ct", header, [against_ct(found.image(found.head.labels))])


def nuclei():
    found, aseg = segmented(_PATIENT / "T1.mgz"), nibabel.load(_PATIENT / "aseg.mgz")
    ours = np.asarray(resample_from_to(found.image(found.parts), aseg, order=0).dataobj)
    theirs, overlaps = np.asarray(aseg.dataobj), {}
    for part in PARTS[1:]:
        for suffix, labels in ("", part.labels), (" cortex", part.cortex):
            if labels:
                each = [dice(ours == label, theirs == label) for label in labels]
                overlaps[part.name + suffix] = float(np.mean(each))
    print(overlaps)
    row = [overlaps[name] for name in NUCLEI]
    header = *(name.capitalize() for name in NUCLEI), "Mean"
    store_table(
        "segmentation_nuclei", header, [[f"{v:.2f}" for v in (*row, np.mean(row))]]
    )


def pictures():
    faces = Figure((3 * len(REAL), 6), layout="constrained")
    for path, axes in zip(REAL.values(), faces.subplots(2, len(REAL)).T, strict=True):
        found = segmented(DATA / path)
        figure = mc.plot_segmentation(found.image(found.head.labels), DATA / path)
        figure.savefig(STORE / f"{path.replace('/', '-')}.png", dpi=100)
        head = found.head.labels != OUTSIDE
        for own, axis in zip(axes, (1, 0), strict=True):  # from the front, and the side
            depth = np.flip(head, axis).argmax(axis)
            first = np.expand_dims(255 - depth, axis)
            hidden = np.take_along_axis(found.guessed, first, axis).squeeze(axis)
            slopes = np.gradient(ndimage.gaussian_filter(np.float32(depth), 1))
            light = head.any(axis) / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
            own.imshow(np.dstack([light.T, *[(light * ~hidden).T] * 2]), origin="lower")
            own.axis("off")
    faces.savefig(STORE / "faces.png", dpi=90)


if __name__ == "__main__":
    main(real_t1s, faults, ct, nuclei, pictures)
