"""The Forward is MNE's own in all but its accuracy."""

import copy

import mne
import nibabel
import numpy as np
import pytest
from mne.beamformer import apply_lcmv, make_lcmv
from mne.inverse_sparse import mixed_norm
from mne.io.constants import FIFF
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne.utils import object_diff
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..exact import relative_errors, sarvas_field
from ..heads import mne_model
from ..meshes import fibonacci_points, sphere
from ..recordings import (
    at_depth,
    discrete_src,
    point_info,
    sample_model,
    sample_sensors,
    sample_src,
    tilted_normals,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(points are nearer a surface|sources were dropped)"
)


@pytest.fixture(scope="module")
def info():
    """EEG before MEG, a bad channel and a channel of no interest."""
    info = point_info(
        eeg=0.09 * fibonacci_points(40),
        stim=np.zeros((1, 3)),
        mag=0.11 * fibonacci_points(50, 1),
    )
    info["bads"] = ["eeg3"]
    return info


@pytest.fixture(scope="module")
def trans():
    return mne.Transform(
        "head",
        "mri",
        mne.transforms.rotation(0.3, -0.2, 0.5)
        @ mne.transforms.translation(0.002, 0, 0.001),
    )


@pytest.fixture(scope="module")
def spaces(tmp_path_factory):
    """Source spaces of each kind; the hemispheres stick out of the skull."""
    subjects_dir = tmp_path_factory.mktemp("subjects")
    for folder in ("surf", "mri"):
        (subjects_dir / "ball" / folder).mkdir(parents=True)
    for hemi, x in (("lh", -42), ("rh", 36)):
        mne.write_surface(
            subjects_dir / f"ball/surf/{hemi}.white", *sphere(30, 80, center=(x, 0, 10))
        )
    image = nibabel.MGHImage(
        np.zeros((20, 20, 20), np.uint8), np.diag([10.0, 10, 10, 1])
    )
    nibabel.save(image, subjects_dir / "ball/mri/T1.mgz")
    surface = mne.setup_source_space(
        "ball", "all", subjects_dir=subjects_dir, add_dist="patch"
    )
    volume = mne.setup_volume_source_space(
        "ball", 20.0, "T1.mgz", (0, 0, 0, 0.08), subjects_dir=subjects_dir
    )
    discrete = discrete_src(at_depth(0.07, 0.02))
    return dict(
        surface=surface, volume=volume, discrete=discrete, mixed=surface + volume
    )


@pytest.fixture(scope="module")
def mne_bem():
    return mne.make_bem_solution(
        [mne.surface.complete_surface_info(s) for s in mne_model()]
    )


@pytest.fixture(scope="module")
def fwd(info, trans, spaces):
    return mc.make_forward_solution(
        info, trans, spaces["surface"], mne_model(), mindist=8
    )


@pytest.mark.parametrize("kind", ["surface", "volume", "discrete", "mixed"])
def test_same_structure_as_mne(info, trans, spaces, mne_bem, kind):
    arguments = (info, trans, spaces[kind], mne_bem)
    before = copy.deepcopy(arguments)
    ours = mc.make_forward_solution(*arguments, mindist=22)
    assert [object_diff(a, b) for a, b in zip(arguments, before, strict=True)] == [
        ""
    ] * 4
    theirs = mne.make_forward_solution(*arguments, mindist=22)
    assert type(ours) is mne.Forward
    assert set(ours) == set(theirs)
    for key in set(ours) - {"sol", "_orig_sol", "info"}:
        assert object_diff(ours[key], theirs[key]) == "", key
    for key in set(theirs["info"]) - {"command_line"}:
        assert object_diff(ours["info"][key], theirs["info"][key]) == "", key
    gain, reference = ours["sol"].pop("data"), theirs["sol"].pop("data")
    assert ours["sol"] == theirs["sol"]
    assert gain.dtype == reference.dtype
    assert_array_equal(gain, ours["_orig_sol"])
    assert not np.shares_memory(gain, ours["_orig_sol"])
    # On 80 vertices the EEGs differ by 40%, so MNE vouches only for sign and unit.
    for rows, low, high in ((slice(50), 0.94, 1.0), (slice(50, None), 1.35, 1.5)):
        a, b = (g[rows] - g[rows].mean(axis=0) for g in (gain, reference))
        assert low < np.vdot(a, b) / np.vdot(b, b) < high


def test_frames_against_sarvas(info, trans):
    head, src = (
        mc.make_head_model([sphere(0.07, 642)], [0.3]),
        discrete_src(at_depth(0.07, 0.02)),
    )
    fwd = mc.make_forward_solution(info, trans, src, head, eeg=False)
    center = mne.transforms.invert_transform(trans)["trans"][:3, 3]
    coils = 0.11 * fibonacci_points(50, 1)
    exact = sarvas_field(
        coils - center, tilted_normals(coils), fwd["source_rr"] - center
    )
    assert relative_errors(fwd["sol"]["data"], exact).max() < 0.0014


def test_every_form_of_the_arguments(info, trans, spaces, mne_bem, fwd, tmp_path):
    mne.io.write_info(tmp_path / "info.fif", info)
    mne.write_trans(tmp_path / "x-trans.fif", trans)
    np.savetxt(tmp_path / "trans.txt", trans["trans"])
    spaces["surface"].save(tmp_path / "x-src.fif")
    mne.write_bem_surfaces(tmp_path / "x-bem.fif", mne_bem["surfs"])
    mne.write_bem_solution(tmp_path / "x-bem-sol.fif", mne_bem)
    forms = [
        [tmp_path / "info.fif", str(tmp_path / "info.fif")],
        [
            tmp_path / "x-trans.fif",
            str(tmp_path / "trans.txt"),
            mne.transforms.invert_transform(trans),
        ],
        [tmp_path / "x-src.fif", str(tmp_path / "x-src.fif")],
        [
            mne_bem,
            tmp_path / "x-bem.fif",
            str(tmp_path / "x-bem-sol.fif"),
            mc.make_head_model(mne_bem),
            mc.make_bem_solution(mne_bem),
        ],
    ]
    for k in range(5):
        other = mc.make_forward_solution(
            *(form[k % len(form)] for form in forms), mindist=8
        )
        for rows in (slice(50), slice(50, None)):
            gains = other["sol"]["data"][rows], fwd["sol"]["data"][rows]
            assert relative_errors(*gains).max() < 5e-5


def test_sphere_model_is_handed_to_mne(info, spaces):
    arguments = (info, None, spaces["discrete"], mne.make_sphere_model((0, 0, 0), None))
    with mne.utils.catch_logging(verbose="info") as log:
        ours = mc.make_forward_solution(*arguments, eeg=False)
    assert "handing it to MNE" in log.getvalue()
    assert_array_equal(
        ours["sol"]["data"],
        mne.make_forward_solution(*arguments, eeg=False)["sol"]["data"],
    )


@pytest.mark.parametrize("name", ["x-fwd.fif", "x-fwd.h5"])
def test_saving_and_reading(fwd, tmp_path, name):
    fwd.save(tmp_path / name)
    read = mne.read_forward_solution(tmp_path / name)
    order = [read["sol"]["row_names"].index(name) for name in fwd["sol"]["row_names"]]
    assert_allclose(read["sol"]["data"][order], fwd["sol"]["data"], rtol=1e-6)
    assert_allclose(read["source_rr"], fwd["source_rr"], atol=1e-7)
    assert read["info"]["bads"] == ["eeg3"]


@pytest.fixture(scope="module")
def simulation(trans, spaces):
    """Return a forward solution, one active source, and its response."""
    info = point_info(
        mag=0.11 * fibonacci_points(50, 1), eeg=0.09 * fibonacci_points(40)
    )
    fwd = mc.make_forward_solution(
        info, trans, spaces["surface"], mne_model(), mindist=8
    )
    fixed = mne.convert_forward_solution(fwd, surf_ori=True, force_fixed=True)
    vertex = fwd["src"][1]["vertno"][20]
    wave = 5e-8 * np.sin(np.arange(1, 401) / 5)[None]
    stc = mne.SourceEstimate(wave, [[], [vertex]], 0, 1e-3, "ball")
    evoked = mne.apply_forward(fixed, stc, info, use_cps=True).set_eeg_reference(
        projection=True
    )
    return fwd, fixed, stc, evoked.apply_proj(), mne.make_ad_hoc_cov(evoked.info)


def test_forward_operations(simulation):
    fwd, fixed, stc, evoked, _ = simulation
    index = fwd["src"][0]["nuse"] + 20
    column = (
        fwd["sol"]["data"][:, 3 * index : 3 * index + 3] @ fixed["source_nn"][index]
    )
    assert_allclose(
        evoked.data[:50], np.outer(column[:50], stc.data), rtol=1e-4, atol=1e-19
    )
    assert_array_equal(
        mne.pick_types_forward(fwd, meg=False, eeg=True)["sol"]["data"],
        fwd["sol"]["data"][50:],
    )
    part = mne.forward.restrict_forward_to_label(
        fwd, mne.Label(stc.vertices[1], hemi="rh", subject="ball")
    )
    assert_array_equal(
        part["sol"]["data"], fwd["sol"]["data"][:, 3 * index : 3 * index + 3]
    )
    raw = mne.simulation.simulate_raw(evoked.info, stc, forward=fwd)
    assert_allclose(raw.get_data("mag"), evoked.data[:50], rtol=1e-4, atol=1e-19)
    sensitivity = mne.sensitivity_map(fwd, ch_type="mag", mode="fixed").data[:, 0]
    norms = np.linalg.norm(fixed["sol"]["data"][:50], axis=0)
    assert_allclose(sensitivity, norms / norms.max(), rtol=1e-4)


@pytest.mark.parametrize("method", ["minimum norm", "LCMV", "mixed norm"])
def test_inverse_methods_find_the_source(simulation, method):
    fwd, _, stc, evoked, cov = simulation
    if method == "minimum norm":
        found = apply_inverse(
            evoked,
            make_inverse_operator(evoked.info, fwd, cov, fixed=True),
            method="sLORETA",
        )
    elif method == "LCMV":
        data_cov = mne.Covariance(
            np.cov(evoked.data) + np.diag(cov.data),
            evoked.ch_names,
            [],
            evoked.info["projs"],
            400,
        )
        found = apply_lcmv(
            evoked,
            make_lcmv(evoked.info, fwd, data_cov, noise_cov=cov, pick_ori="max-power"),
        )
    else:
        found = mixed_norm(
            evoked.copy().crop(0, 0.01), fwd, cov, alpha=50, loose=0, depth=0.9
        )
    assert found.get_peak(hemi="rh")[0] == stc.vertices[1][0]
    assert np.abs(found.rh_data).max() == np.abs(found.data).max()


def test_custom_coil_definition(tmp_path):
    """A user's own gradiometer is the difference of two point magnetometers."""
    (tmp_path / "coil_def.dat").write_text(
        '3 9999 2 2 1e-3 0.02 "own gradiometer"\n1 0 0 0 0 0 1\n-1 0 0 0.02 0 0 1\n'
    )
    coils, sources = 0.11 * fibonacci_points(10), at_depth(0.07, 0.02)
    info, normals = point_info(mag=coils), tilted_normals(coils)
    for ch in info["chs"]:
        ch["coil_type"] = 9999
    head = mc.make_head_model([sphere(0.07, 642)], [0.3])
    with mne.use_coil_def(tmp_path / "coil_def.dat"):
        gain = mc.make_transfer(info, None, head).leadfield(sources)
    exact = sarvas_field(coils, normals, sources) - sarvas_field(
        coils + 0.02 * normals, normals, sources
    )
    assert relative_errors(gain, exact).max() < 0.0033


def test_reference_electrode_is_subtracted():
    electrodes, sources = 0.09 * fibonacci_points(8), at_depth(0.07, 0.02, 3)
    info = point_info(eeg=electrodes)
    free = mc.make_transfer(info, None, mne_model()).leadfield(sources)
    for ch in info["chs"][:-1]:
        ch["loc"][3:6] = electrodes[-1]
    referred = mc.make_transfer(info, None, mne_model()).leadfield(sources)
    assert (
        relative_errors(referred, np.vstack([free[:-1] - free[-1], free[-1]])).max()
        < 1e-5
    )


@pytest.fixture(scope="module")
def one_layer(data):
    return mne.make_bem_solution(sample_model(data, 4, (0.3,))), sample_src(data, 20.0)


def assert_meg_agrees_with_mne(info, trans, one_layer, **options):
    bem, src = one_layer
    ours, theirs = (
        package.make_forward_solution(
            info, trans, src, bem, eeg=False, mindist=15, **options
        )
        for package in (mc, mne)
    )
    assert ours["sol"]["row_names"] == theirs["sol"]["row_names"]
    errors = relative_errors(ours["sol"]["data"], theirs["sol"]["data"])
    assert np.median(errors) < 0.004
    assert errors.max() < 0.013
    return ours


@pytest.mark.slow
def test_ctf(data, one_layer, tmp_path):
    raw = mne.io.read_raw_fif(data / "sensors/ctf_comp_raw.fif", preload=True)
    trans = sample_sensors(data)[1]
    compensated = assert_meg_agrees_with_mne(raw.info, trans, one_layer)
    ignored = assert_meg_agrees_with_mne(raw.info, trans, one_layer, ignore_ref=True)
    assert (
        np.median(relative_errors(compensated["sol"]["data"], ignored["sol"]["data"]))
        > 0.5
    )

    transfer = mc.make_transfer(raw.info, trans, one_layer[0], eeg=False)
    transfer.save(tmp_path / "ctf.h5")
    read = mc.read_transfer(tmp_path / "ctf.h5").make_forward(one_layer[1], mindist=15)
    assert_array_equal(read["sol"]["data"], compensated["sol"]["data"])
    assert object_diff(read["info"]["comps"], compensated["info"]["comps"]) == ""

    with pytest.raises(RuntimeError, match=r"grade 3.*reference channels were dropped"):
        mc.make_transfer(raw.copy().pick("mag").info, trans, one_layer[0])
    assert_meg_agrees_with_mne(
        raw.apply_gradient_compensation(0).info, trans, one_layer
    )


def test_kit(data, one_layer):
    info, trans = (
        mne.io.read_raw_kit(data / "sensors/kit.sqd").info,
        data / "sensors/kit-trans.fif",
    )
    info["dev_head_t"] = info["dev_head_t"] or mne.Transform("meg", "head")
    # The file has no markers, so its trans leads from the device.
    info["dev_head_t"]["trans"][2, 3] = 1e-4
    with pytest.raises(NotImplementedError, match="ignore_ref=True"):
        mc.make_transfer(info, trans, one_layer[0], eeg=False)
    assert_meg_agrees_with_mne(info, trans, one_layer, ignore_ref=True)


def test_opm(data, one_layer):
    info, trans = sample_sensors(data)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    for ch in info["chs"]:
        ch["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    assert_meg_agrees_with_mne(info, trans, one_layer)


@pytest.mark.parametrize("n_layers", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_auditory_response_localises_as_with_mne(data, one_layer, n_layers):
    """The data have three trials, so the map is averaged over the N100."""
    evoked = mne.read_evokeds(data / "sample/sample-ave.fif.gz", 0, baseline=(None, 0))
    evoked, cov = (
        evoked.crop(0.08, 0.11),
        mne.read_cov(data / "sample/sample-cov.fif.gz"),
    )
    if n_layers == 1:
        evoked, bem = evoked.pick("meg"), one_layer[0]
    else:
        bem = mne.make_bem_solution(sample_model(data, 3))
    src, peaks = sample_src(data, 10.0), []
    for package in (mc, mne):
        fwd = package.make_forward_solution(
            evoked.info, sample_sensors(data)[1], src, bem
        )
        stc = apply_inverse(
            evoked, make_inverse_operator(evoked.info, fwd, cov), method="dSPM"
        )
        peaks.append(fwd["source_rr"][stc.data.mean(axis=1).argmax()])
    assert np.linalg.norm(peaks[0] - peaks[1]) <= 0.0101
