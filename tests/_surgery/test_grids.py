"""A grid on a round brain, where the right places are known."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import pdist

import mne_calderon as mc

from ..operated import RADII, centres, grid_on_ball, like, round_head, voxels
from ..recordings import point_info

BRAIN = RADII[1]
TO_HEAD = mne.Transform(
    "mri",
    "head",
    mne.transforms.translation(0.01, 0, 0.04) @ mne.transforms.rotation(0.3),
)


@pytest.fixture(scope="module")
def head():
    """Return the head, with a sulcus under the grid."""
    image = round_head()
    labels = voxels(image).copy()
    x, _, z = np.moveaxis(centres(image), -1, 0)
    labels[(abs(x - 4) < 1.5) & (z > 20) & np.isin(labels, (1, 2))] = 3
    return like(image, labels)


def info_of(grid):
    depth, eeg = [[0, 0, 5.0]], [[0, 0, 46.0], [46, 0, 0]]
    kinds = dict(ecog=grid, seeg=depth, eeg=eeg)
    return point_info(
        **{k: apply_trans(TO_HEAD, 1e-3 * np.array(p)) for k, p in kinds.items()}
    )


def places(info, slot=0):
    points = np.array([ch["loc"][slot : slot + 3] for ch in info["chs"]])
    return 1e3 * apply_trans(np.linalg.inv(TO_HEAD["trans"]), points)


@pytest.fixture(scope="module")
def implanted(head):
    """Return a grid that was 6 mm inside the brain, before and after."""
    info = info_of(grid_on_ball(BRAIN - 6))
    info["bads"] = ["ecog3"]
    return info, *mc.add_grid(head, info, TO_HEAD, "ecog")


def test_contacts_come_out_and_keep_their_spacing(implanted):
    info, _, moved = implanted
    before, after = places(info), places(moved)
    assert_allclose(before[:16], grid_on_ball(BRAIN - 6), atol=1e-3)
    assert_array_equal(before[16:], after[16:])
    assert_allclose(np.linalg.norm(after[:16], axis=1), BRAIN + 0.6, atol=0.5)
    # Along the radii, they would be a quarter farther apart.
    near = pdist(before[:16]) < 9
    assert_allclose(pdist(after[:16])[near], pdist(before[:16])[near], rtol=0.04)
    assert_allclose(after[:16, :2].mean(axis=0), 0, atol=0.5)


def test_the_sheet_is_whole_and_over_the_contacts(head, implanted):
    _, labels, moved = implanted
    old, new = voxels(head), voxels(labels)
    assert_array_equal(np.isin(old, (0, 1, 2)), np.isin(new, (0, 1, 2)))
    assert ndimage.label(new == 20)[1] == 1
    radii = np.linalg.norm(centres(head)[new == 20], axis=1)
    assert BRAIN < radii.min() < radii.max() < BRAIN + 4
    assert np.sum(new == 20) / 2 == pytest.approx(32**2, rel=0.2)  # mm^2
    grid = places(moved)[:16]
    between = np.random.default_rng(0).dirichlet(np.full(16, 0.2), 300) @ grid
    rays = between / np.linalg.norm(between, axis=1, keepdims=True)
    paths = rays[:, None] * np.arange(BRAIN + 1, BRAIN + 5, 0.3)[:, None]
    at = (paths - head.affine[:3, 3]).T
    assert (ndimage.map_coordinates(new, at, order=0) == 20).any(axis=0).all()


@pytest.mark.filterwarnings("ignore:This forward solution has intracranial")
def test_the_sheet_strengthens_its_contacts_and_shields_the_scalp(head, implanted):
    _, labels, moved = implanted
    gains = []
    for image in head, labels:
        model = mc.make_head_from_labels(
            image, "simnibs", sources_in=[1, 2], precision=2e-3
        )
        transfer = mc.make_transfer(moved, TO_HEAD, model, ieeg=True, tol=5e-3)
        gain = transfer.leadfield(apply_trans(TO_HEAD, [-0.004, -0.004, 0.026]))
        gain = gain @ TO_HEAD["trans"][:3, 2]
        gains.append(
            [gain[transfer.ch_names.index(name)] for name in ("ecog5", "eeg17")]
        )
    assert model.conductivity[model.names.index("insulator")] == 0
    contact, scalp = np.divide(gains[1], gains[0])
    assert scalp < 0.8 < 1.2 < contact  # benchmarks/surgery.py checks the values


def test_bipolar_channels_digits_and_other_frames_follow(head, implanted):
    info, _, moved = implanted
    raw = mne.io.RawArray(np.zeros((19, 2)), info.copy()).pick("ecog")
    raw.info["bads"] = []
    positions = {ch["ch_name"]: ch["loc"][:3] for ch in raw.info["chs"]}
    raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    names = raw.ch_names
    pairs = mc.set_bipolar_reference(raw, names[::2], names[1::2]).info
    _, pairs = mc.add_grid(head, pairs, TO_HEAD, "ecog")
    assert_allclose(places(pairs), places(moved)[:16:2], atol=1e-3)
    assert_allclose(places(pairs, 3), places(moved)[1:16:2], atol=1e-3)
    digits = [p["r"] for p in pairs["dig"] if p["kind"] == FIFF.FIFFV_POINT_EEG]
    assert_allclose(digits, [ch["loc"][:3] for ch in moved["chs"][:16]], atol=1e-6)

    in_mri = point_info(ecog=1e-3 * places(info)[:16])
    for ch in in_mri["chs"]:
        ch["coord_frame"] = FIFF.FIFFV_COORD_MRI
    _, in_head = mc.add_grid(head, in_mri, TO_HEAD, slice(16))
    assert_allclose(places(in_head), places(moved)[:16], atol=1e-3)


def test_a_strip_and_a_move_too_far_to_pass_unsaid(head):
    strip = grid_on_ball(BRAIN - 12, 3, 10)[3:6]
    with pytest.warns(RuntimeWarning, match=r"3 contact\(s\) were moved by over 10 mm"):
        labels, _ = mc.add_grid(head, info_of(strip), TO_HEAD, "ecog")
    extent = np.ptp(centres(head)[voxels(labels) == 20], axis=0)
    assert_allclose(extent[:2], [10, 30], atol=2.5)


@pytest.mark.parametrize(
    "picks, trans, message",
    [
        ("ecog", None, "check that trans"),
        ("all", TO_HEAD, "not intracranial: eeg17"),
        ("seeg", TO_HEAD, "two or more contacts"),
    ],
)
def test_mistakes(head, picks, trans, message):
    with pytest.raises(ValueError, match=message):
        mc.add_grid(head, info_of(grid_on_ball(BRAIN)), trans, picks)
