"""The patches of cortex that sources stand for."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from mne_calderon._mne.patches import patch_samples


@pytest.fixture(scope="module")
def space():
    """Make a flat sheet with a source every 4 mm, and vertices of uneven density."""
    x = (
        np.arange(0, 24, 4)[:, None] + [0, 0.2, 0.4, 0.6, 0.8, 1, 1.6, 2.4, 3.2]
    ).ravel()
    y = np.arange(0, 24, 0.5)
    flat = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
    vertno = np.flatnonzero(np.all(flat % 4 == 0, axis=1))
    return dict(
        type="surf",
        rr=1e-3 * np.pad(flat, ((0, 0), (0, 1))),
        tris=Delaunay(flat).simplices,
        vertno=vertno,
        use_tris=vertno[Delaunay(flat[vertno]).simplices],
    )


def test_samples_fill_each_square_by_area(space):
    sources = 1e3 * space["rr"][space["vertno"]]
    inner = np.all((sources[:, :2] > 0) & (sources[:, :2] < 20), axis=1)
    offsets = (1e3 * space["rr"][patch_samples(space)] - sources[:, None])[inner, :, :2]
    assert np.abs(offsets).max() < 2.5
    # The mean of the vertices would be 0.2 mm off, and their spread 0.95 mm.
    assert np.abs(offsets.mean(axis=(0, 1))).max() < 0.15
    assert offsets.std(axis=(0, 1)) == pytest.approx(4 / 12**0.5, rel=0.1)


def test_a_source_does_not_take_over_from_those_that_are_left_out(space):
    kept = space | dict(vertno=space["vertno"][[7, 20]])
    assert_array_equal(patch_samples(kept), patch_samples(space)[[7, 20]])


def test_the_frame_does_not_matter(space):
    turn = Rotation.from_rotvec([0.3, -1, 2])
    moved = space | dict(rr=turn.apply(space["rr"]) + 0.01)
    assert_array_equal(patch_samples(moved), patch_samples(space))


@pytest.mark.parametrize("kind", ["every vertex", "volume"])
def test_other_sources_are_points(space, kind):
    if kind == "volume":
        space = space | dict(type="vol")
    else:
        space = space | dict(vertno=np.arange(len(space["rr"])), use_tris=None)
    assert_array_equal(np.unique(patch_samples(space), axis=1)[:, 0], space["vertno"])
    assert not np.ptp(patch_samples(space), axis=1).any()
