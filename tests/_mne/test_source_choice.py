"""The accuracy options never change the source space."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_calderon as mc

from ..exact import dipole_potential, relative_errors
from ..heads import mne_model
from ..meshes import fibonacci_points, shells
from ..recordings import (
    at_depth,
    discrete_src,
    point_info,
    sample_model,
    sample_sensors,
    sample_src,
)

ELECTRODES = 0.09 * fibonacci_points(12)


@pytest.mark.filterwarnings("ignore:.*points are nearer a surface")
@pytest.mark.parametrize("options", [dict(refine=1), dict(balance=True)])
def test_sources_are_those_of_mne(options, tmp_path):
    info, model = point_info(eeg=ELECTRODES), mne_model()
    src = discrete_src(np.vstack([at_depth(0.07, d) for d in (0.004, 0.006, 0.02)]))
    theirs = mne.make_forward_solution(
        info, None, src, mne.make_bem_solution(model), mindist=9
    )
    assert 40 < theirs["nsource"] < 120
    mc.make_transfer(info, None, model, **options).save(tmp_path / "transfer.h5")
    for fwd in (
        mc.make_forward_solution(info, None, src, model, mindist=9, **options),
        mc.read_transfer(tmp_path / "transfer.h5").make_forward(src, mindist=9),
    ):
        assert_array_equal(fwd["src"][0]["vertno"], theirs["src"][0]["vertno"])


@pytest.mark.filterwarnings("ignore:.*points are nearer a surface")
def test_sources_that_the_new_surface_leaves_outside_are_counted():
    """Around a ball, sources lie between its flat facets and the sphere."""
    radii, sigma = (0.03, 0.09), (0.3, 0.3)
    head = mc.make_head_model(shells(radii, 162), sigma, sources_in=1)
    centroids = head.surfaces[0].centroids[:5]
    rr = np.vstack([centroids * 1.003, [[0, 0, 0.05]]])
    info = point_info(eeg=ELECTRODES)
    with pytest.warns(RuntimeWarning, match=r"5 of 6 sources .* up to 1\.0 mm away"):
        fwd = mc.make_forward_solution(info, None, discrete_src(rr), head, refine=1)
    assert_array_equal(fwd["source_rr"], rr)
    exact = dipole_potential([0.09], [0.3], ELECTRODES, rr)
    assert relative_errors(fwd["sol"]["data"], exact).max() < 0.04


def test_dipole_constraint_ignores_refinement():
    transfer = mc.make_transfer(point_info(eeg=ELECTRODES), None, mne_model(), refine=1)
    coarse = mc.make_head_model(mne_model()).surfaces[0]
    position = 0.9 * coarse.corners[0, :2].mean(axis=0)  # under a new vertex
    depth = 1e3 * np.linalg.norm(coarse.vertices - position, axis=1).min()
    evoked = mne.EvokedArray(
        transfer.leadfield(position)[:, :1], point_info(eeg=ELECTRODES)
    )
    cov = mne.make_ad_hoc_cov(evoked.info)
    dipole, _ = mc.fit_dipole(evoked, cov, transfer, pos=position, min_dist=depth - 0.1)
    assert dipole.gof[0] > 99.99


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*points are nearer a surface")
def test_sample_sources(data):
    (info, trans), model = sample_sensors(data), sample_model(data, 3, (0.3,))
    info = mne.pick_info(info, range(3))
    arguments = info, trans, sample_src(data)
    theirs = mne.make_forward_solution(
        *arguments, mne.make_bem_solution(model), mindist=7
    )
    ours = mc.make_forward_solution(*arguments, model, mindist=7, refine=1)
    assert theirs["nsource"] < 6008
    assert_array_equal(ours["src"][0]["vertno"], theirs["src"][0]["vertno"])
