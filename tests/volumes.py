"""Synthetic label volumes, and a FreeSurfer subject made of spheres."""

import mne
import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .meshes import sphere

FIVE_TISSUES = {1: 0.43, 2: 0.01, 3: 1.79, 4: 0.33, 5: 0.14, 6: 0.0}
TURNED = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
MIRRORED = TURNED @ np.diag([1, -1, 1])


def painted(label_at, half_width, sides=(1.0, 1.0, 1.0), axes=None):
    """Return the NIfTI image of a function of (..., 3) points, in millimetres."""
    shape = np.ceil(2 * half_width / np.array(sides)).astype(int) + 2
    affine = np.eye(4)
    affine[:3, :3] = (np.eye(3) if axes is None else axes) * sides
    affine[:3, 3] = -affine[:3, :3] @ (shape / 2 - [0.37, 0.58, 0.71])
    indices = np.moveaxis(np.indices(shape), 0, -1)
    labels = label_at(nibabel.affines.apply_affine(affine, indices))
    return nibabel.Nifti1Image(labels.astype(np.uint8), affine)


def in_shells(radii, points):
    """Label points 1, 2, ... from the inside out, and 0 in the air."""
    shell = np.searchsorted(radii, np.linalg.norm(points, axis=-1))
    return (shell + 1) % (len(radii) + 1)


def shell_image(radii, sides=(1.0, 1.0, 1.0), axes=None):
    return painted(lambda points: in_shells(radii, points), radii[-1], sides, axes)


def untidy_image(seed, n=9):
    """Return blobs of five tissues and air, with sheets, checkerboards and noise."""
    random = np.random.default_rng(seed)
    fields = random.normal(size=(7, n, n, n))
    blur = random.uniform(0.8, 2)
    labels = ndimage.gaussian_filter(fields, (0, blur, blur, blur)).argmax(axis=0)
    grid = np.indices(labels.shape)
    for _ in range(random.integers(1, 4)):
        normal = (
            random.integers(-1, 2, 3)
            if random.random() < 0.7
            else random.normal(size=3)
        )
        height = np.tensordot(normal, grid - random.integers(n, size=(3, 1, 1, 1)), 1)
        if normal.any():
            labels[(height >= 0) & (height < np.abs(normal).max())] = random.integers(7)
    for pattern in grid.sum(axis=0) % 2, random.integers(7, size=labels.shape):
        box = tuple(slice(a, a + 4) for a in random.integers(n - 2, size=3))
        labels[box] = random.permutation(7)[pattern[box]]
    labels[tuple(slice(a, a + 3) for a in random.integers(n - 2, size=3))] = 4
    labels[0, 0, 0] = 0
    affine = np.eye(4)
    affine[:3, :3] = MIRRORED * random.uniform(1, 2, 3) if seed % 2 else 2 * np.eye(3)
    return nibabel.Nifti1Image(labels.astype(np.uint8), affine)


# In millimetres. Each hemisphere is a ball, and the left one has a ventricle.
SHELLS = dict(inner_skull=30.0, outer_skull=34.0, outer_skin=38.0)
HEMISPHERES = dict(lh=np.array([-14.0, 0, 0]), rh=np.array([14.0, 0, 0]))
WHITE, PIAL, VENTRICLE = 9.0, 12.6, 4.0
BRAIN_STEM = np.array([0, 0, -20.0])


def write_subject(subjects_dir, shells=SHELLS, voxel=1.5):
    """Write the subject "ball", whose aseg has a thicker cortex than its surfaces."""
    folder = subjects_dir / "ball"
    for part in "bem", "mri", "surf":
        (folder / part).mkdir(parents=True)
    for name, radius in shells.items():
        mne.write_surface(folder / "bem" / f"{name}.surf", *sphere(radius, 642))
    shape, affine = (48, 48, 48), np.eye(4)
    affine[:3] = [[-voxel, 0, 0, 41], [0, 0, voxel, -20], [0, -voxel, 0, 33]]
    aseg = np.zeros(shape, np.int32)
    to_surface_ras = nibabel.MGHImage(aseg, affine).header.get_vox2ras_tkr()
    indices = np.moveaxis(np.indices(shape), 0, -1)
    points = nibabel.affines.apply_affine(to_surface_ras, indices)
    for (side, center), white in zip(HEMISPHERES.items(), (2, 41), strict=True):
        radii = np.linalg.norm(points - center, axis=-1)
        aseg[radii < PIAL + 1], aseg[radii < WHITE - 1] = white + 1, white
        for name, radius in ("white", WHITE), ("pial", PIAL), ("sphere", 100):
            mesh = sphere(radius, 2000, center=center * (name != "sphere"))
            mne.write_surface(folder / "surf" / f"{side}.{name}", *mesh)
    aseg[np.linalg.norm(points - HEMISPHERES["lh"], axis=-1) < VENTRICLE] = 4
    aseg[np.linalg.norm(points - BRAIN_STEM, axis=-1) < 6] = 16
    nibabel.save(nibabel.MGHImage(aseg, affine), folder / "mri" / "aseg.mgz")
    t1 = (4 * in_shells(list(shells.values()), points) + 40 * (aseg > 0)).astype(
        np.uint8
    )
    nibabel.save(nibabel.MGHImage(t1, affine), folder / "mri" / "T1.mgz")
    return folder
