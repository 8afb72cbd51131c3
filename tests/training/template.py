"""Make the template head and its atlas again: ``python -m tests.training.template``.

It needs ``whole_heads`` and ``fsaverage`` of the test data, and takes five minutes.
"""

import argparse
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from mne_calderon._geometry.surface import Surface
from mne_calderon._images.grids import (
    CONFORMED,
    SHAPE,
    largest_piece,
    pooled,
    resampled,
)
from mne_calderon._images.voxelization import dilated, enclosed, voxels_inside
from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.alignment import align
from mne_calderon._segmentation.freesurfer import brain_of
from mne_calderon._segmentation.freesurfer_files import read_brain
from mne_calderon._segmentation.rules import tidy, with_brain
from mne_calderon._segmentation.template import ATLAS_FILE, TEMPLATE_FILE
from mne_calderon._segmentation.tissues import Segmentation

from ..benchmarks.harness import DATA, ROOT
from .maps import TISSUE_OF_KIND, read_kinds

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
_STORE = ROOT / "build" / "template"
_SINUS, _SEEN = 30, 128  # a label for enclosed air, and a bit for what the scan covers
_CALLOSUM = 4  # a region of the annotation that is no cortex
_LEAST_SCALP = 3.0  # mm
_REGION = 8.0  # mm, the width of the Gaussian within which a tissue keeps its volume


def names() -> list[str]:
    """List the whole heads."""
    return sorted(path.name[:2] for path in (DATA / "whole_heads").glob("*.nii.gz"))


def aligned(name: str) -> Segmentation:
    """Return a whole head in its own voxels, with its brain put over fsaverage's."""
    path = _STORE / f"{name}.npz"
    if not path.exists():
        kinds = read_kinds(DATA / f"whole_heads/{name}.nii.gz")
        labels = TISSUE_OF_KIND[np.asarray(kinds.dataobj)]
        head = Segmentation(labels, np.diag([1e-3] * 3 + [1]) @ kinds.affine)
        _STORE.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(
            path, labels=labels, affine=align(head).to_mni @ head.affine
        )
    with np.load(path) as file:
        return Segmentation(file["labels"], file["affine"])


def _shares(heads: Sequence[str]) -> np.ndarray:
    """Count how many of the heads that reach a voxel have it in each of four shapes.

    The second holds the first, so that the skull is a difference of two means. A vote
    on the bone itself would lose wherever the heads' skulls lie side by side.
    """
    shapes = (
        tissues.CAVITY,
        (*tissues.CAVITY, *tissues.SKULL, _SINUS),
        (_SINUS,),
        (tissues.SPONGY_BONE,),
    )
    counts, seen = np.zeros((4, *SHAPE), np.uint8), np.zeros(SHAPE, np.uint8)
    for name in heads:
        labels, affine = aligned(name)
        solid = labels != tissues.OUTSIDE
        labels[enclosed(solid, 2) & ~solid] = _SINUS
        labels += _SEEN
        labels[..., : np.flatnonzero(solid.any(axis=(0, 1)))[0] + 3] = 0  # its cut
        own = resampled(labels, affine, SHAPE, CONFORMED, order=0)
        seen += own >= _SEEN
        for count, shape in zip(counts, shapes, strict=True):
            count += np.isin(own, np.add(shape, _SEEN))
    return counts / np.maximum(seen, 3).astype(np.float32)


def mean_shape(share: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Mark the likeliest voxels, as many in each region as the mean head has."""

    def regional(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(pooled(values, 4), _REGION / 4)

    def fine(level: np.ndarray) -> np.ndarray:
        for axis in range(3):
            level = ndimage.uniform_filter1d(level.repeat(4, axis), 5, axis)
        return level

    smooth = ndimage.gaussian_filter(share, 1.2) * allowed
    wanted, doubt = regional(share), regional(4 * share * (1 - share)) + 1e-3
    level = np.full(wanted.shape, 0.5, np.float32)
    for step in range(2, 14):  # ever shorter, or a thin layer would come and go
        excess = regional(smooth > fine(level)) - wanted
        level = np.clip(level + excess / (step * doubt), 0.2, 0.8)
    return smooth > fine(level)


@cache
def _brain() -> np.ndarray:
    """Return fsaverage's brain, with all that its aseg or its surfaces call cerebrum.

    Averaged surfaces shrink, and alone would leave far more CSF than heads have.
    """
    aseg, hemispheres = read_brain(DATA / "fsaverage")
    labels = brain_of(aseg, hemispheres, SHAPE, CONFORMED)
    solid = (labels != tissues.CSF) | (
        brain_of(aseg, {}, SHAPE, CONFORMED) != tissues.CSF
    )
    solid = ndimage.gaussian_filter(solid.astype(np.float32), 1) > 0.5  # no speckle
    labels[solid & (labels == tissues.CSF)] = tissues.GREY
    white = largest_piece(ndimage.binary_opening(labels == tissues.WHITE))
    white = ndimage.binary_dilation(white, iterations=2, mask=labels == tissues.WHITE)
    labels[(labels == tissues.WHITE) & ~white] = tissues.GREY
    return labels


def make_template(heads: Sequence[str]) -> Segmentation:
    """Put the mean CSF, skull and sinuses between fsaverage's brain and its scalp."""
    skin = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif", verbose="error")[0]
    scalp = voxels_inside(Surface(skin["rr"], skin["tris"]), SHAPE, CONFORMED)
    deep = ~dilated(~scalp, np.full(3, _LEAST_SCALP))
    brain = _brain()

    cavity, skull, sinuses, spongy = _shares(heads)
    skull = mean_shape(skull, deep)
    cavity = mean_shape(cavity, skull) | dilated(brain != tissues.CSF, np.ones(3))
    sinuses = mean_shape(sinuses, deep & ~dilated(cavity, np.full(3, 2)))
    spongy = mean_shape(spongy, ~dilated(cavity | sinuses | ~skull, np.ones(3)))

    labels = np.uint8(tissues.SCALP) * scalp
    labels[skull] = tissues.COMPACT_BONE
    labels[spongy] = tissues.SPONGY_BONE
    labels[sinuses] = tissues.OUTSIDE
    labels[cavity] = brain[cavity]
    labels = tidy(Segmentation(labels, CONFORMED), np.eye(4))
    return with_brain(Segmentation(labels, CONFORMED), brain)


def make_atlas() -> nibabel.MGHImage:
    """Give each voxel of fsaverage's cortex the region of the nearest named vertex."""
    folder = DATA / "fsaverage"
    aseg = nibabel.load(folder / "mri/aseg.mgz")
    labels = np.asarray(aseg.dataobj).astype(np.int16)
    for side, cortex, first in ("lh", 3, 1000), ("rh", 42, 2000):
        white, pial = (
            mne.read_surface(folder / f"surf/{side}.{name}")[0]
            for name in ("white", "pial")
        )
        regions = nibabel.freesurfer.read_annot(folder / f"label/{side}.aparc.annot")[0]
        regions = regions[: len(white)]  # fsaverage5's vertices are the first
        named = np.flatnonzero((regions > 0) & (regions != _CALLOSUM))
        voxels = np.argwhere(labels == cortex)
        points = apply_affine(aseg.header.get_vox2ras_tkr(), voxels)
        nearest = KDTree((white + pial)[named] / 2).query(points)[1]
        labels[tuple(voxels.T)] = first + regions[named[nearest]]
    return nibabel.MGHImage(labels, aseg.affine)


def main() -> None:
    """Write the files that the package ships."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TEMPLATE_FILE)
    out = parser.parse_args().out
    nibabel.save(make_atlas(), out.with_name(ATLAS_FILE.name))
    labels, affine = make_template(names())
    to_mm = np.diag([1e3] * 3 + [1])
    nibabel.save(nibabel.MGHImage(labels, to_mm @ affine), out)


if __name__ == "__main__":
    main()
