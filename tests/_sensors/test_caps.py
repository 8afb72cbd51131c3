"""Caps that were not digitised, on a subject and on the template."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_calderon as mc
from mne_calderon._fitting.data import matching_picks
from mne_calderon._geometry.head import Anatomy
from mne_calderon._geometry.surface import Surface
from mne_calderon._mne import private
from mne_calderon._sensors.digitisation import eeg_of, is_laid, stacked
from mne_calderon._sensors.scalp import template_scalp
from mne_calderon._sensors.sites import measure_sites, site_names, sites_on

from ..digitised import (
    CAPS,
    MM,
    defaced,
    digitise,
    error_of,
    other_scalp,
    placed,
    recording,
    shells_head,
    write_scalp,
)

BUILTIN = mne.channels.get_builtin_montages()
needs_mnes_sites = pytest.mark.skipif(
    "fsaverage_1005" not in BUILTIN, reason="needs MNE 1.13"
)


def cap(name, **options):
    montage = mne.channels.make_standard_montage(name, **options)
    return mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)


def laid(info, *where, **options):
    info, trans = mc.place_cap(info, *where, **options)
    return {name: apply_trans(trans, point) for name, point in eeg_of(info).items()}


def mnes_sites():
    """Return fsaverage_1005 on the template's scalp, where the solver reads it."""
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()[
        "ch_pos"
    ]
    feet, _ = template_scalp().nearest(stacked(sites))
    return dict(zip(map(str.lower, sites), feet, strict=True))


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory):
    return write_scalp(tmp_path_factory.mktemp("subjects")).parent


@pytest.fixture(scope="module")
def template():
    """Return a head that passes for the template, which takes long to mesh."""
    return replace(
        shells_head(True),
        anatomy=Anatomy(1e-3, (), ("brain", "skull", "scalp"), (1,), (0,)),
    )


def test_arcs_on_a_sphere_are_angles():
    rays, triangles = private.ico_sphere(5)
    landmarks = np.array([[-1.0, 0, 0], [0, 1, 0], [1, 0, 0], [0, -1, 0]])
    sites = measure_sites(Surface(rays, triangles), landmarks)
    # From the vertex, and from the nose toward the left, in degrees.
    angles = dict(fz=(36, 0), c3=(36, 90), t8=(72, -90), fp1=(72, 18), o2=(72, -162))
    angles |= dict(p7=(72, 126), tp9=(90, 108), cpz=(18, 180), c1h=(9, 90))
    for name, (down, around) in zip(
        angles, np.radians(list(angles.values())), strict=True
    ):
        exact = [
            -np.sin(down) * np.sin(around),
            np.sin(down) * np.cos(around),
            np.cos(down),
        ]
        assert_allclose(sites[name], exact, atol=2e-3)


@needs_mnes_sites
def test_arcs_on_fsaverage_are_fieldtrips():
    """Theirs were measured on a scalp that is 5 mm higher at the vertex."""
    ours = sites_on(template_scalp())
    misses = [
        np.linalg.norm(ours[name] - point) for name, point in mnes_sites().items()
    ]
    assert np.median(misses) < 2 * MM and max(misses) < 5 * MM


@needs_mnes_sites
@pytest.mark.parametrize("name", [n for n in BUILTIN if not n.startswith("artinis")])
def test_builtin_montages_on_the_template(template, name):
    channels, sites = placed(cap(name), "fsaverage", template), mnes_sites()
    points = dict(zip(channels.names, channels.sensors.electrodes.points, strict=True))
    for own, site in site_names(points).items():
        if site in sites:
            assert np.linalg.norm(points[own] - sites[site]) < 3 * MM
    given = channels.to_mri(channels.montage.points)
    assert np.linalg.norm(given - stacked(points), axis=1).max() < 7 * MM


def test_the_template_knows_a_montage_by_its_positions(template):
    usual = placed(cap("biosemi32"), "fsaverage", template).sensors.electrodes.points
    info = mne.pick_info(cap("biosemi32", head_size=0.085), range(0, 32, 2))
    mne.rename_channels(info, lambda name: f"my {name[::-1]}")
    channels = placed(info, "fsaverage", template)
    assert_allclose(channels.sensors.electrodes.points, usual[::2], atol=1e-6)
    assert matching_picks(info, channels.info) == list(range(16))  # as for a dipole fit


def test_a_forwards_own_channels_are_laid_again(template):
    """A Forward's info, which remake_forward is given, has no digitised points."""
    with pytest.warns(RuntimeWarning, match="from the outer surface"):
        old = placed(cap("biosemi16"), "fsaverage", shells_head(True))
    again, usual = (
        placed(i, "fsaverage", template) for i in (old.info, cap("biosemi16"))
    )
    assert_allclose(again.montage.points, usual.montage.points)


def test_bipolar_channels_on_the_template_keep_their_cathodes(template):
    raw = mne.io.RawArray(np.zeros((16, 1)), cap("biosemi16"))
    usual = placed(raw.info, "fsaverage", template)
    info = mc.set_bipolar_reference(raw, "Fp1", "F3").info
    channels = placed(info, "fsaverage", template)
    expected = usual.sensors.electrodes.points[[0, usual.names.index("F3")]]
    assert_allclose(channels.sensors.electrodes.points[-2:], expected, atol=1e-6)


def test_mnes_own_shells_keep_mnes_positions():
    info = cap("biosemi32")
    with pytest.warns(
        RuntimeWarning, match="biosemi.*place_cap|from the outer surface"
    ):
        channels = placed(info, "fsaverage", shells_head(True))
    assert_allclose(channels.montage.points, stacked(eeg_of(info)))
    placed(cap("mgh60"), "fsaverage", shells_head(True))


def test_a_cap_lies_on_the_scalp_whatever_its_montage(subjects_dir):
    bare = mne.create_info(CAPS[19], 100.0, "eeg")
    places = laid(bare, "s", subjects_dir)
    assert not eeg_of(bare)
    assert_allclose(
        other_scalp().nearest(stacked(places))[0], stacked(places), atol=1e-6
    )
    for info, montage in (
        (bare, "easycap-M1"),
        (bare.copy().set_montage("biosemi64"), None),
    ):
        assert_allclose(
            stacked(laid(info, "s", subjects_dir, montage=montage)),
            stacked(places),
            atol=1e-6,
        )
    # The head is an affine image of fsaverage's, and so nearly are its sites.
    theirs = other_scalp().from_mni(stacked(laid(bare, "fsaverage")))
    assert (
        np.linalg.norm(other_scalp().nearest(theirs)[0] - stacked(places), axis=1).max()
        < 5 * MM
    )


@pytest.mark.parametrize(
    "montage, pairs, mm",
    [
        ("biosemi128", dict(A1="Cz", A19="Pz", C21="Fz", D19="C3", D23="T7"), 1),
        ("easycap-M10", {"1": "Cz", "35": "Fpz", "43": "Oz"}, 1),
        ("GSN-HydroCel-128", dict(E62="Pz", E75="Oz", E36="C3", E104="C4"), 10),
    ],
)
def test_other_nets_meet_the_sites_that_their_makers_name(
    subjects_dir, montage, pairs, mm
):
    net = laid(
        mne.create_info(list(pairs), 100.0, "eeg"), "s", subjects_dir, montage=montage
    )
    sites = laid(mne.create_info(list(pairs.values()), 100.0, "eeg"), "s", subjects_dir)
    assert np.linalg.norm(stacked(net) - stacked(sites), axis=1).max() < mm * MM


def test_a_net_on_a_sphere_with_no_fiducials(subjects_dir):
    """BrainVision's headers have such positions, with Fpz and T7 on the equator."""
    sphere = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    ours, theirs = (
        laid(i, "s", subjects_dir) for i in (recording(sphere), cap("biosemi128"))
    )
    assert np.linalg.norm(stacked(ours) - stacked(theirs), axis=1).max() < 5 * MM


def test_a_scan_with_no_face(subjects_dir, tmp_path):
    write_scalp(tmp_path, defaced(other_scalp()))
    info = mne.create_info([*CAPS[19], "M1", "T3"], 100.0, "eeg")
    cut, whole = (stacked(laid(info, "s", own)) for own in (tmp_path, subjects_dir))
    assert np.linalg.norm(cut - whole, axis=1).max() < 4 * MM


def test_a_head_shape_keeps_its_frame(subjects_dir):
    shape, true = digitise(other_scalp(), "shape", 0)
    info = private.with_entries(
        mne.create_info(CAPS[19], 100.0, "eeg"), dig=shape["dig"]
    )
    new, trans = mc.place_cap(info, "s", subjects_dir)
    assert new["dig"][: len(shape["dig"])] == shape["dig"] and is_laid(new)
    assert error_of(trans, true) < 4
    new, _ = mc.place_cap(info, "s", subjects_dir, trans=true)
    sites = laid(mne.create_info(CAPS[19], 100.0, "eeg"), "s", subjects_dir)
    assert_allclose(apply_trans(true, stacked(eeg_of(new))), stacked(sites), atol=1e-6)
    assert "not digitised" in placed(new, true, shells_head()).alignment.finding


def test_a_channel_with_no_site():
    info = mne.create_info([*CAPS[19], "ECG"], 100.0, "eeg")
    with pytest.raises(ValueError, match="belong: ECG"):
        mc.place_cap(info, "fsaverage")
    info["bads"] = ["ECG"]
    assert list(eeg_of(mc.place_cap(info, "fsaverage")[0])) == CAPS[19]
    with pytest.raises(ValueError, match="belong: C1, C2"):
        mc.place_cap(
            mne.create_info([f"C{k}" for k in range(1, 33)], 100.0, "eeg"), "fsaverage"
        )


@pytest.mark.slow
def test_the_real_template_is_known():
    head = mc.make_template_head(tissues=3, precision=3e-3)
    a, b = (placed(cap(n), "fsaverage", head) for n in ("biosemi16", "easycap-M1"))
    assert_allclose(*(c.montage.points[c.names.index("Fz")] for c in (a, b)), atol=1e-6)
