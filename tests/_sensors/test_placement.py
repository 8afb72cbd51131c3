"""Electrodes on a head that is cut, and contacts at an insulating sheet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._sensors.channels import ChannelOptions, prepare_channels

from ..junction_heads import split_spheres
from ..meshes import cube, shells
from ..recordings import point_info
from ..volumes import in_shells, painted

MM = 1e-3


def placed(head, bads=(), readout="interpolation", **positions):
    info = point_info(**{kind: MM * np.array(p) for kind, p in positions.items()})
    info["bads"] = list(bads)
    options = ChannelOptions(False, True, True, False, "raise", readout)
    return prepare_channels(info, None, head, options).sensors.electrodes.points / MM


@pytest.mark.filterwarnings("ignore:Source tissue")
@pytest.mark.parametrize("top, tissue", [(14, "label 1"), (20, "label 2")])
def test_an_electrode_on_a_cut(top, tissue):
    image = painted(
        lambda p: in_shells([18, 22, 26], p) * (p[..., 2] < top), 26, (2.0, 2.0, 2.0)
    )
    head = mc.make_head_from_labels(image, {1: 0.3, 2: 0.01, 3: 0.4}, sources_in=1)
    eeg = [[0, 0, 26], [26, 0, 0], [0, 0, -26]]
    for readout in "interpolation", "integral":
        with pytest.warns(RuntimeWarning, match=rf"on compartment {tissue},.*: eeg0\."):
            placed(head, readout=readout, eeg=eeg)
    assert_allclose(placed(head, ["eeg0"], eeg=eeg), [[0, 0, top], *eeg[1:]], atol=1.5)


def test_a_head_may_have_two_outermost_tissues():
    mesh = split_spheres([0.09], 8)
    head = mc.make_head_from_interfaces(*mesh, [0.3, 0.1])
    eeg = [[0, 0, 90], [0, 0, -90]]
    assert_allclose(placed(head, eeg=eeg), eeg, atol=1e-6)


@pytest.fixture(scope="module")
def sheet():
    """Return a head with a sheet in its brain, from 60 to 61 mm up."""
    vertices, triangles = cube(1, 4)
    slab = MM * (vertices * [15, 15, 0.5] + [0, 0, 60.5]), triangles
    meshes = [slab, *shells([0.07, 0.08, 0.09], 160)]
    return mc.make_head_model(meshes, [0, 0.3, 0.006, 0.3], sources_in=1)


def test_contacts_in_a_sheet_read_its_front(sheet):
    inside = np.array([[2, 1, 60.3], [-3, 1, 60.7], [14.9, 0, 60.8]])
    front = inside * [1, 1, 0] + [0, 0, 60]
    with pytest.warns(RuntimeWarning, match="3 contact.* inside an insulator") as told:
        assert_allclose(placed(sheet, ecog=inside), front, atol=0.02)
    assert "trans" not in " ".join(str(warning.message) for warning in told)
    assert_allclose(placed(sheet, ecog=front), front, atol=0.02)


def test_contacts_in_an_air_filled_sheet_of_a_label_volume():
    def label_at(p):
        sheet = (np.abs(p[..., 2] - 17) < 1.5) & (np.abs(p[..., :2]).max(axis=-1) < 8)
        return in_shells([14, 24, 27], p) * ~sheet

    head = mc.make_head_from_labels(
        painted(label_at, 27), {1: 0.3, 2: 1.79, 3: 0.01}, sources_in=1
    )
    with pytest.warns(RuntimeWarning, match="inside an insulator"):
        points = placed(head, ecog=[[1, 0, 16.3], [-1, 2, 17.7]])
    assert_allclose(points[:, 2], 15.5, atol=0.7)


@pytest.mark.parametrize("height", [61, 61.4])
def test_a_contact_behind_a_sheet(sheet, height):
    with pytest.warns(RuntimeWarning, match="behind an insulator.*: ecog0\\."):
        placed(sheet, ecog=[[2, 1, height], [2, 1, 59.5], [25, 0, 61]])


def test_a_depth_contact_keeps_the_nearest_wall(sheet):
    with pytest.warns(RuntimeWarning, match="inside an insulator"):
        points = placed(sheet, seeg=[[2, 1, 60.7], [5, 0, 61.4]])
    assert_allclose(points[:, 2], [61, 61.4], atol=0.02)
