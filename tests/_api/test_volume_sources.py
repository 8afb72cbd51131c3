"""A grid of sources in any head."""

import mne
import numpy as np
import pytest

import mne_calderon as mc

from ..heads import SIGMA
from ..meshes import shells
from ..volumes import BRAIN_STEM, HEMISPHERES, PIAL, write_subject


def test_in_shells_it_is_mnes(tmp_path):
    write_subject(tmp_path)
    model = mc.make_head_model(shells([0.07, 0.08, 0.09], 642), SIGMA)
    options = dict(pos=12.0, mindist=9.0, exclude=20.0, subjects_dir=tmp_path)
    (ours,) = mc.setup_volume_source_space("ball", bem=model, **options)
    (theirs,) = mne.setup_volume_source_space(
        "ball", bem=mc.as_mne_surfaces(model), **options
    )
    assert ours.keys() == theirs.keys()
    for key in "rr", "inuse", "vertno", "nuse", "shape":
        np.testing.assert_array_equal(ours[key], theirs[key])
    assert (ours["interpolator"] != theirs["interpolator"]).nnz == 0


def test_in_tissues_it_fills_the_cortex(tmp_path):
    write_subject(tmp_path)
    head = mc.make_head_from_subject("ball", tmp_path, skull="bem", precision=2e-3)
    src = mc.setup_volume_source_space("ball", 2.0, bem=head, subjects_dir=tmp_path)
    points, used = 1e3 * src[0]["rr"], src[0]["inuse"].astype(bool)
    left, right, stem = (
        np.linalg.norm(points - centre, axis=1)
        for centre in (*HEMISPHERES.values(), BRAIN_STEM)
    )
    room = np.max(
        [PIAL - left, PIAL - right, 6 - stem], axis=0
    )  # positive in the brain
    assert used[room > 1.2].all() and not used[room < -3].any()
    (deep,) = mc.setup_volume_source_space(
        "ball", 2.0, bem=head, mindist=5, subjects_dir=tmp_path
    )
    room = np.minimum(room, 25 - np.linalg.norm(points, axis=1))
    assert deep["inuse"][room > 1.2].all() and not deep["inuse"][room < -3].any()
    assert np.linalg.norm(points[deep["vertno"]], axis=1).max() < 26.2
    with pytest.raises(RuntimeError, match="smaller pos or mindist"):
        mc.setup_volume_source_space(bem=head, mindist=40)


def test_without_a_head_it_is_handed_to_mne():
    ours, theirs = (
        m.setup_volume_source_space(pos=20.0, sphere=0.07) for m in (mc, mne)
    )
    np.testing.assert_array_equal(ours[0]["vertno"], theirs[0]["vertno"])


@pytest.mark.parametrize(
    "pos",
    [
        *(0, -5, np.nan, np.inf, 0.005, None, True, "fine", [5, 5, 5]),
        dict(rr=np.zeros((0, 3)), nn=np.zeros((0, 3))),
        dict(rr=np.zeros((2, 3)), nn=np.ones((1, 3))),
        dict(rr=np.zeros((2, 2)), nn=np.ones((2, 2))),
    ],
)
def test_a_wrong_pos_is_named(pos):
    for bem in mc.make_head_model(shells([0.07], 42), [0.3]), None:
        with pytest.raises(ValueError, match=r"pos.* must .*(millimetres|n_sources)"):
            mc.setup_volume_source_space(pos=pos, bem=bem)


def test_a_grid_that_no_memory_holds_is_refused():
    with pytest.raises(MemoryError, match="larger pos"):
        mc.setup_volume_source_space(
            pos=0.1, bem=mc.make_head_model(shells([0.2], 42), [0.3])
        )
