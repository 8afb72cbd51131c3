"""Digitisations simulated on a scalp, and subjects that are only a scalp."""

from functools import cache

import mne
import nibabel
import numpy as np
from mne.transforms import rotation, translation
from nibabel.affines import apply_affine

import mne_calderon as mc
from mne_calderon._geometry.surface import Surface
from mne_calderon._mne import private
from mne_calderon._sensors.channels import ChannelOptions, prepare_channels
from mne_calderon._sensors.digitisation import to_head_of
from mne_calderon._sensors.scalp import Scalp, shipped_surface, template_scalp
from mne_calderon._sensors.sites import sites_on

MM = 1e-3
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CAPS = {
    19: _TEN_TWENTY.split(),
    64: mne.channels.make_standard_montage("biosemi64").ch_names,
}
# A head that is narrower than fsaverage's, and lies otherwise in the scanner.
FROM_MNI = (
    translation(0.003, 0.012, -0.02)
    @ rotation(0.15, 0, 0.05)
    @ np.diag([0.9, 0.98, 0.93, 1])
)


@cache
def other_scalp():
    surface = template_scalp().surface
    surface = Surface(apply_affine(FROM_MNI, surface.vertices), surface.triangles)
    return Scalp(surface, np.linalg.inv(FROM_MNI))


@cache
def shells_head(is_fsaverage=False):
    """Return three shells inside the other scalp, or inside fsaverage's."""
    scalp = template_scalp().surface
    skull = shipped_surface("inner_skull-bem").vertices
    middle, (rays, triangles) = skull.mean(axis=0), private.ico_sphere(3)
    radii = np.linalg.norm(skull - middle, axis=1)
    radii = radii[np.argmax(rays @ ((skull - middle).T / radii), axis=1), None]
    meshes = [(middle + size * radii * rays, triangles) for size in (0.97, 1.02)]
    meshes.append((scalp.vertices, scalp.triangles))
    affine = np.eye(4) if is_fsaverage else FROM_MNI
    meshes = [(apply_affine(affine, rr), tris) for rr, tris in meshes]
    return mc.make_head_model(meshes, [0.3, 0.006, 0.3])


def write_scalp(subjects_dir, surface=None, name="s"):
    """Write a subject that has the other scalp, and its Talairach transform."""
    folder, surface = subjects_dir / name, surface or other_scalp().surface
    for own in "bem", "mri/transforms":
        (folder / own).mkdir(parents=True)
    mne.write_surface(
        folder / "bem/outer_skin.surf", surface.vertices / MM, surface.triangles
    )
    image = nibabel.MGHImage(np.zeros((2, 2, 2), "u1"), None)
    nibabel.MGHImage(image.dataobj, image.header.get_vox2ras_tkr()).to_filename(
        folder / "mri/T1.mgz"
    )
    rows = (
        " ".join(map(str, row)) for row in other_scalp().to_mni[:3] * [1, 1, 1, 1e3]
    )
    text = "MNI Transform File\nLinear_Transform =\n" + "\n".join(rows) + ";\n"
    (folder / "mri/transforms/talairach.xfm").write_text(text)
    return folder


def placed(info, trans, head, ieeg=False):
    """Return the channels of a forward solution, with no solve."""
    options = ChannelOptions(True, True, ieeg, True, "raise", "interpolation")
    return prepare_channels(info, trans, head, options)


def error_of(trans, true, brain=None):
    """Return the median distance of the brain from its true place, in millimetres."""
    brain = other_scalp().brain if brain is None else brain
    moved = apply_affine(trans["trans"] @ np.linalg.inv(true["trans"]), brain)
    return np.median(np.linalg.norm(moved - brain, axis=1)) / MM


def recording(electrodes=None, fiducials=None, shape=None, kind="eeg"):
    """Return an info that takes these points for head coordinates."""
    marks = (
        ()
        if fiducials is None
        else zip(("lpa", "nasion", "rpa"), fiducials, strict=True)
    )
    montage = mne.channels.make_dig_montage(
        electrodes, hsp=shape, coord_frame="head", **dict(marks)
    )
    if electrodes:
        return mne.create_info(list(electrodes), 100.0, kind).set_montage(montage)
    return mne.create_info(1, 100.0, "misc").set_montage(montage)


def digitise(scalp, layout, seed):
    """Return a recording of 19 or 64 electrodes or a "shape", and its true trans.

    It has 1 mm of noise, 2 mm of hair, and 5% of its points 1 to 4 cm astray.
    The ear points lie 10 to 20 mm from the estimates, and the nasion up to 5 mm.
    """
    rng = np.random.default_rng(seed)
    if layout == "shape":
        x, y, z = apply_affine(scalp.to_mni, scalp.surface.vertices).T
        vault, nose = (
            z > -0.01,
            (abs(x) < 0.015) & (y > 0.06) & (z > -0.07) & (z < -0.01),
        )
        chosen = [
            rng.choice(np.flatnonzero(m), n) for m, n in ((vault, 90), (nose, 10))
        ]
        points = scalp.surface.vertices[np.concatenate(chosen)]
        hair = np.repeat([2 * MM, 0], [90, 10])
    else:
        sites = sites_on(scalp)
        points = np.array([sites[name.lower()] for name in CAPS[layout]])
        points += rng.normal(0, 4 * MM, 3) + rng.normal(0, 3 * MM, points.shape)
        hair = np.full(len(points), 2 * MM)
    feet, normals = scalp.nearest(points)
    points = feet + hair[:, None] * normals + rng.normal(0, MM, feet.shape)
    astray = rng.choice(len(points), round(len(points) / 20), replace=False)
    points[astray] += rng.uniform(0.01, 0.04, (len(astray), 1)) * normals[astray]

    angles = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.5, 3)
    slips = np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
    slips *= MM * rng.uniform([10, 0, 10], [20, 5, 20])[:, None]
    fiducials = scalp.nearest(scalp.fiducials + slips)[0] + rng.normal(0, MM, (3, 3))
    to_head = to_head_of(fiducials)
    points, fiducials = (apply_affine(to_head, own) for own in (points, fiducials))
    if layout == "shape":
        info = recording(None, fiducials, points)
    else:
        info = recording(dict(zip(CAPS[layout], points, strict=True)), fiducials)
    return info, mne.Transform("head", "mri", np.linalg.inv(to_head))


def defaced(scalp):
    """Return the surface with its face cut off along a plane, from the brows down."""
    points = apply_affine(scalp.to_mni, scalp.surface.vertices)
    normal = np.array([0, 0.8, -0.6])
    beyond = np.maximum((points - [0, 0.085, 0]) @ normal, 0)
    points -= beyond[:, None] * normal
    return Surface(scalp.from_mni(points), scalp.surface.triangles)
