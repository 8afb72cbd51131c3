"""Each drop-in takes MNE's arguments, and gives MNE's result."""

import inspect
import re
import subprocess
import sys

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from mne.transforms import rotation, translation
from mne.utils import object_diff
from numpy.testing import assert_allclose, assert_array_equal

import mne_calderon as mc

from ..bumps import write_shells
from ..exact import relative_errors
from ..heads import mne_model
from ..junction_heads import holed_skull, split_spheres
from ..manual import ROOT, snippet_with
from ..meshes import fibonacci_points, shells
from ..recordings import at_depth, discrete_src, point_info

RADII = 0.07, 0.08, 0.09
MESHES = shells(RADII, 200)
TURN = rotation(0.3, -0.2, 0.5)
TRANS = mne.Transform("head", "mri", TURN @ translation(0.002, 0, 0))
INFO = point_info(mag=0.12 * fibonacci_points(20, 1), eeg=0.09 * fibonacci_points(20))
MEG, EEG = slice(20), slice(20, None)
DIPOLE = mne.Dipole(
    np.array([0.1, 0.2]),
    np.array([[0.01, 0.02, 0.03], [-0.03, 0.0, 0.02]]),
    np.array([2e-8, 3e-8]),
    np.array([[1.0, 0, 0], [0, 0.8, 0.6]]),
    np.ones(2),
)
README = (ROOT / "README.rst").read_text(encoding="utf-8")
DROP_INS = re.findall(
    r"``(\w+)``", re.search(r"(?s)The drop-ins are(.*?)\.", README)[1]
)


@pytest.fixture(scope="module")
def subjects_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects")
    write_shells(folder, MESHES, "sample")
    return folder


@pytest.fixture(scope="module")
def bem(subjects_dir):
    """MNE's solution, with a skull that its method gets right on a coarse mesh."""
    model = mc.make_bem_model("sample", None, (0.3, 0.1, 0.3), subjects_dir)
    return mne.make_bem_solution(model)


@pytest.fixture(scope="module")
def evoked(bem):
    fwd, stc = mne.make_forward_dipole(DIPOLE, bem, INFO, TRANS)
    evoked = mne.EvokedArray(fwd["sol"]["data"] @ stc.data, INFO)
    return evoked.set_eeg_reference(projection=True)


def gain_errors(ours, theirs):
    """Return the error for MEG, and for EEG on the average reference."""
    a = ours["sol"]["data"]
    b = theirs["sol"]["data"]
    pairs = (a[MEG], b[MEG]), (a[EEG] - a[EEG].mean(0), b[EEG] - b[EEG].mean(0))
    return [np.linalg.norm(x - y) / np.linalg.norm(y) for x, y in pairs]


def same_model(ours, theirs):
    assert object_diff(ours, theirs) == ""


def same_head(ours, theirs):
    for surface, surf in zip(ours.head.surfaces, theirs["surfs"][::-1], strict=True):
        assert_array_equal(surface.vertices, surf["rr"])


def same_grid(ours, theirs):
    assert_array_equal(*(src[0]["rr"][src[0]["vertno"]] for src in (ours, theirs)))


def same_forward(ours, theirs):
    for key in "source_rr", "source_nn", "source_ori", "surf_ori", "nsource":
        assert_allclose(ours[key], theirs[key], atol=1e-12)
    assert np.all(np.less(gain_errors(ours, theirs), [0.06, 0.03]))  # of a coarse mesh


def same_fit(ours, theirs):
    assert_allclose(ours[0].pos, theirs[0].pos, atol=4e-4)
    assert_allclose(ours[0].amplitude, theirs[0].amplitude, rtol=0.02)


def same_forward_and_estimate(ours, theirs):
    same_forward(ours[0], theirs[0])
    assert_array_equal(ours[1].data, theirs[1].data)
    assert_array_equal(ours[1].times, theirs[1].times)


def same_data(ours, theirs):
    assert ours.ch_names == theirs.ch_names
    assert_array_equal(ours.data, theirs.data)


@pytest.mark.parametrize("name", DROP_INS)
def test_with_mnes_signature(name, subjects_dir, bem, evoked):
    compare = dict(
        make_bem_model=same_model,
        make_bem_solution=same_head,
        setup_volume_source_space=same_grid,
        make_forward_solution=same_forward,
        fit_dipole=same_fit,
        make_forward_dipole=same_forward_and_estimate,
        set_bipolar_reference=same_data,
    )
    assert set(compare) == set(DROP_INS)
    values = dict(
        subject="sample",
        ico=None,
        pos=15.0,
        subjects_dir=subjects_dir,
        surfs=bem["surfs"],
        info=INFO,
        trans=TRANS,
        src=discrete_src(at_depth(0.07, 0.035, 5)),
        bem=bem,
        evoked=evoked.copy().crop(0, 0),
        cov=mne.make_ad_hoc_cov(INFO),
        dipole=DIPOLE,
        inst=mne.EvokedArray(evoked.data, INFO),
        anode="eeg20",
        cathode="eeg21",
    )
    del values["subject" if name == "setup_volume_source_space" else "pos"]
    ours, theirs = getattr(mc, name), getattr(mne, name)
    own = inspect.signature(ours).parameters
    parameters = inspect.signature(theirs).parameters
    positional = [p.name for p in parameters.values() if p.kind != p.KEYWORD_ONLY]
    assert list(own)[: len(positional)] == positional
    assert {key: own[key].default for key in parameters} == {
        key: p.default for key, p in parameters.items()
    }
    keywords = {key: values.get(key, p.default) for key, p in parameters.items()}
    expected = theirs(**keywords)
    compare[name](ours(**keywords), expected)
    arguments = [keywords.pop(key) for key in positional]
    compare[name](ours(*arguments, **keywords), expected)


def test_the_manual_lists_every_function_of_mne_that_takes_a_bem():
    page = (ROOT / "doc/switching.rst").read_text(encoding="utf-8")
    listing = page.split("functions that take a BEM")[1].split("Recomputing a")[0]
    listed = set(re.findall(r"(?::func:)?`+mne\.(?:\w+\.)?(\w+)`", listing))
    for module in mne, mne.bem, mne.forward, mne.simulation, mne.preprocessing:
        for name in getattr(module, "__all__", dir(module)):
            function = getattr(module, name)
            is_public = name[0] != "_" and inspect.isfunction(function)
            if is_public and "bem" in inspect.signature(function).parameters:
                assert name in listed


def test_a_transfer_serves_a_dipole_fit(bem, evoked):
    solution = mc.make_bem_solution(surfs=bem)
    transfer = mc.make_transfer(INFO, TRANS, solution)
    cov = mne.make_ad_hoc_cov(INFO)
    reused, _ = mc.fit_dipole(evoked, cov, bem=transfer, pos=DIPOLE.pos[0])
    direct, _ = mc.fit_dipole(evoked, cov, solution, TRANS, pos=DIPOLE.pos[0])
    assert_allclose(reused.amplitude, direct.amplitude, rtol=1e-6)
    mc.fit_dipole(evoked, cov, transfer, TRANS, pos=DIPOLE.pos[0])
    with pytest.raises(ValueError, match="made with another trans"):
        mc.fit_dipole(evoked, cov, transfer, mne.Transform("head", "mri"))


def test_solver_is_explained():
    with pytest.warns(RuntimeWarning, match='"openmeeg" has no effect'):
        mc.make_bem_solution(mne_model(), solver="openmeeg")
    with pytest.raises(ValueError, match='method="direct"'):
        mc.make_bem_solution(mne_model(), solver="direct")


def test_sphere_models_go_to_mne_even_if_it_is_patched(evoked, monkeypatch):
    sphere = mne.make_sphere_model((0, 0, 0), None)
    evoked = evoked.copy().pick("mag").crop(0, 0)
    cov = mne.make_ad_hoc_cov(evoked.info)

    def results():
        fit, _ = mne.fit_dipole(evoked, cov, sphere, None, 5.0, None, DIPOLE.pos[0])
        fixed, _ = mne.make_forward_dipole(DIPOLE, sphere, evoked.info)
        free = mne.make_forward_solution(evoked.info, None, fixed["src"], sphere)
        return fit.amplitude, fixed["sol"]["data"], free["sol"]["data"]

    expected = results()
    for name in DROP_INS:
        monkeypatch.setattr(mne, name, getattr(mc, name))
    assert object_diff(results(), expected) == ""


@pytest.mark.slow
def test_a_patch_may_come_before_our_modules_are_loaded():
    script = (
        "import mne, mne_calderon as mc\n"
        f"for name in {DROP_INS}:\n"
        "    setattr(mne, name, None)\n"
        "    setattr(mne.forward, name, None)\n"
        "from mne_calderon._mne import private\n"
        f"assert all(callable(getattr(private, name)) for name in {DROP_INS[2:]})"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_dipoles_keep_their_own_amplitudes(bem):
    later = DIPOLE.copy()
    later.amplitude[:] = 5e-8, 7e-8
    _, stc = mc.make_forward_dipole([DIPOLE, later], bem, INFO, TRANS)
    assert_array_equal(stc.data, [[2e-8, 0], [0, 3e-8], [5e-8, 0], [0, 7e-8]])
    uneven = mne.Dipole(
        later.times + 0.25, later.pos, later.amplitude, later.ori, later.gof
    )
    with pytest.warns(RuntimeWarning, match="unevenly spaced"):
        _, stcs = mc.make_forward_dipole([DIPOLE, uneven], bem, INFO, TRANS)
    assert_allclose([stc.tmin for stc in stcs], [0.1, 0.2, 0.35, 0.45])
    assert_array_equal(stcs[2].data[:, 0], [0, 0, 5e-8, 0])
    later.pos[1] = 0, 0, 0.075
    with pytest.raises(ValueError, match=r"1 of 2 dipoles are outside .* at 200 ms"):
        mc.make_forward_dipole(later, bem, INFO, TRANS)


@pytest.mark.slow
def test_a_trans_with_a_uniform_scale(bem):
    scale = 1.1
    matrix = np.linalg.inv(TRANS["trans"]) @ np.diag([scale, scale, scale, 1])
    trans = mne.Transform("mri", "head", matrix)
    info = point_info(
        mag=0.12 * fibonacci_points(20, 1), eeg=0.09 * scale * fibonacci_points(20)
    )
    points = at_depth(0.07, 0.035, 5)
    # Either solver gives its own result for the scaled head, with the EEG times scale.
    surfaces = [{**surface, "rr": scale * surface["rr"]} for surface in bem["surfs"]]
    larger = mne.make_bem_solution(list(map(complete_surface_info, surfaces)))
    for make in mne.make_forward_solution, mc.make_forward_solution:
        ours = make(info, trans, discrete_src(points), bem)
        true = make(info, TRANS, discrete_src(scale * points), larger)
        assert_allclose(ours["source_rr"], true["source_rr"], atol=1e-9)
        for rows, factor in (MEG, 1), (EEG, scale):
            gains = ours["sol"]["data"][rows], factor * true["sol"]["data"][rows]
            assert relative_errors(*gains).max() < 2e-5

    moment = np.array([1e-8, -2e-8, 2e-8])
    evoked = mne.EvokedArray(
        ours["sol"]["data"][MEG, :3] @ moment[:, None], mne.pick_info(info, range(20))
    )
    cov = mne.make_ad_hoc_cov(evoked.info)
    fit, _ = mc.fit_dipole(evoked, cov, bem, trans)
    expected, _ = mc.fit_dipole(evoked, cov, larger, TRANS)
    assert_allclose(fit.pos[0], ours["source_rr"][0], atol=1e-4)
    assert_allclose(fit.amplitude, expected.amplitude, rtol=0.01)
    for key, limit in expected.conf.items():
        assert_allclose(fit.conf[key], limit, rtol=0.02)


@pytest.mark.parametrize(
    ("factors", "remedy"),
    [
        ([1.05, 1, 1], "stretches one direction"),
        ([1.5] * 3, "scale_mri with scale=1.5,"),
    ],
)
def test_other_stretches_are_refused(bem, factors, remedy):
    trans = mne.Transform("mri", "head", np.diag([*factors, 1]))
    with pytest.raises(ValueError, match=remedy):
        mc.make_transfer(INFO, trans, bem)


def grid_in(bem):
    (space,) = mne.setup_volume_source_space(pos=10.0, bem=bem, mindist=0)
    return space["rr"][space["vertno"]]


def test_surfaces_of_three_shells_are_mnes(bem):
    surfaces = mc.as_mne_surfaces(mc.make_head_model(bem))
    assert "3 layers" in repr(surfaces)
    for ours, theirs in zip(surfaces["surfs"], bem["surfs"], strict=True):
        for key in "id", "sigma", "coord_frame", "rr", "tris", "np", "ntri":
            assert_array_equal(ours[key], theirs[key])
    assert_array_equal(grid_in(surfaces), grid_in(bem))
    distances = (mne.bem.distance_to_bem(DIPOLE.pos, head) for head in (surfaces, bem))
    assert_array_equal(*distances)
    assert_array_equal(
        mne.make_bem_solution(surfaces["surfs"])["solution"], bem["solution"]
    )


@pytest.mark.parametrize(
    ("mesh", "sources_in", "share"),
    [
        (split_spheres(RADII, 12), [0, 1], 1),
        (split_spheres(RADII, 12), [1], 0.5),
        (holed_skull(RADII, 12, 2), [0], 1),
    ],
)
def test_surfaces_of_heads_with_junctions(mesh, sources_in, share):
    sigma = [0.3, 0.2, 0.1, 0.3]
    head = mc.make_head_from_interfaces(*mesh, sigma, sources_in=sources_in)
    surfaces = mc.as_mne_surfaces(head)
    scalp, brain = surfaces["surfs"]
    assert scalp["id"] == FIFF.FIFFV_BEM_SURF_ID_HEAD
    for surface, radius, part in (scalp, RADII[2], 1), (brain, RADII[0], share):
        volume = np.linalg.det(surface["rr"][surface["tris"]]).sum() / 6
        assert 0.94 < volume / (part * 4 / 3 * np.pi * radius**3) < 1
    assert_allclose(len(grid_in(surfaces)) * 1e-6, volume, rtol=0.12)
    with pytest.raises(mc.HeadModelError, match='no "sigma"'):
        mc.make_head_model(surfaces)  # which would be another head


@pytest.mark.slow
def test_the_manuals_snippets(subjects_dir, evoked):
    names = dict(
        mne=mne,
        subjects_dir=subjects_dir,
        info=INFO,
        trans=TRANS,
        src=discrete_src(DIPOLE.pos),
        evoked=evoked.copy().crop(0, 0),
        cov=mne.make_ad_hoc_cov(INFO),
    )
    for words in "mc.fit_dipole", "remake_forward":
        exec(
            snippet_with("doc/switching.rst", words).replace("ico=4", "ico=None"), names
        )
    assert names["fwd"]["sol"]["data"].shape == (40, 6)
    assert names["grid"][0]["nuse"] > 1000
