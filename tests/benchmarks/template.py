"""The template against real heads: ``python -m tests.benchmarks.template``.

Dipoles are simulated in a whole head whose brain lies over fsaverage's, and fitted in a
template that was made without that head.
"""

import mne
import nibabel
import numpy as np

import mne_calderon as mc
from mne_calderon._api.public_head import finished_head
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import Surface
from mne_calderon._mne import private
from mne_calderon._segmentation.subject_head import (
    SubjectAnatomy,
    head_of_anatomy,
    head_recipe,
)

from ..recordings import point_info
from ..training.template import FSAVERAGE, aligned, make_template, names
from .harness import isolated, main, store_table
from .segmentation import ONE_BONE, PRECISION, dipole_errors, simulated

HEADS = "02", "06", "09", "14", "17"


def plain_shells(conductivity):
    """Return MNE's inner skull and scalp, and a skull halfway out, or at most 6 mm."""
    (fine,) = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")
    (skin,) = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif")
    coarse = private.ico_downsampled(dict(rr=fine["rr"], tris=fine["tris"]), 3)
    meshes = [(own["rr"], own["tris"]) for own in (coarse, skin)]
    inner, outer = mc.make_head_model(meshes, [1, 1]).surfaces
    thickness = np.minimum(project(outer, inner.vertices).distance / 2, 0.006)
    rays = inner.vertices - inner.vertices.mean(axis=0)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    skull = Surface(inner.vertices + thickness[:, None] * rays, inner.triangles)
    return mc.make_head_model([inner, skull, outer], conductivity)


def _models(left_out):
    yield "fsaverage's shells", plain_shells([0.3, 0.006, 0.3])
    yield "Those, at 0.33, 0.01 and 0.43 S/m", plain_shells([0.33, 0.01, 0.43])
    anatomy = SubjectAnatomy(make_template([n for n in names() if n != left_out]), {})
    for n in 3, 4, 5:
        head = head_of_anatomy(anatomy, head_recipe(n, precision=PRECISION))
        yield f"Template, {n} tissues", finished_head(head)


def _errors(name):
    labels, affine = aligned(name)
    image = nibabel.Nifti1Image(ONE_BONE[labels], np.diag([1e3] * 3 + [1]) @ affine)
    truth, errors = simulated(image), {}
    for title, head in _models(name):
        # Each model has the cap on its own scalp.
        scalp = outer_surface(head)[0]
        cap = project(scalp, truth["electrodes"]).points_on(scalp)
        transfer = mc.make_transfer(point_info(eeg=cap), None, head)
        own = dipole_errors(truth | dict(electrodes=cap), mc.fit_dipole, transfer)
        errors[title] = np.percentile(own, [50, 90])
    print(name, errors, flush=True)
    return errors


def left_out():
    heads = [isolated(_errors, name)[0] for name in HEADS]
    means = {title: np.mean([own[title] for own in heads], 0) for title in heads[0]}
    plain = next(iter(means.values()))
    rows = (
        (title, *(f"{mm:.1f}" for mm in own), *(f"{r:.2f}" for r in own / plain))
        for title, own in means.items()
    )
    header = "Fitted in", "Median (mm)", "90th percentile (mm)"
    store_table("template", (*header, "Ratio: median", "90th percentile"), rows)


if __name__ == "__main__":
    main(left_out)
