"""`make_bem_model` gives MNE's model, or a repaired one; and heads with no MRI."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.utils import object_diff

import mne_calderon as mc
from mne_calderon._commands.demo import make_demo_head

from ..bumps import read_shells, repaired_bump, write_shells
from ..exact import relative_errors
from ..heads import three_shells
from ..meshes import fibonacci_points, sphere
from ..recordings import discrete_src

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("subject", "ico", "conductivity"),
    [
        ("sample", 3, (0.3, 0.01, 0.4)),
        ("sample", None, 0.3),
        ("patient", 2, (0.3, 0.006, 0.3)),
    ],
)
def test_sound_surfaces_come_back_as_from_mne(data, subject, ico, conductivity):
    arguments = subject, ico, conductivity, data
    ours = mc.make_bem_model(*arguments)
    assert object_diff(ours, mne.make_bem_model(*arguments)) == ""


@slow
@pytest.mark.parametrize(
    ("subject", "ico", "layer", "depth"),
    [
        ("sample", 3, 0, 7),
        ("patient", 3, 1, 1),
        ("patient", 4, 0, 5),
    ],
)
def test_seeded_bumps(data, tmp_path, subject, ico, layer, depth):
    meshes = read_shells(data, subject)
    outcome = repaired_bump(meshes, tmp_path, layer, depth / 1e3, depth, ico)
    assert outcome.iterations <= 8
    assert outcome.reach < 0.025
    assert outcome.least_gap > 0.0005


def flipped(rr, tris):
    return rr, tris[:, ::-1]


def renumbered(rr, tris):
    random = np.random.default_rng(0)
    order = random.permutation(len(rr))
    tris = np.argsort(order)[random.permutation(tris)]
    return rr[order], random.permuted(tris, axis=1)


def unwelded(rr, tris):
    return rr[tris.ravel()], np.arange(tris.size).reshape(-1, 3)


def icosahedral_shells():
    ico = mne.surface._get_ico_surface(3)
    rr = ico["rr"] * [0.9, 1.1, 1] * (1 + 0.05 * np.sin(3 * ico["rr"][:, :1] + 1))
    return [(radius * rr, ico["tris"]) for radius in (0.07, 0.08, 0.09)]


def facets(surface):
    """Return the triangles, each from its least corner on, whatever their order."""
    corners = [list(map(tuple, t)) for t in surface["rr"][surface["tris"]].tolist()]
    return {min((a, b, c), (b, c, a), (c, a, b)) for a, b, c in corners}


@pytest.mark.parametrize("ico", [2, 3])
@pytest.mark.parametrize("edit", [flipped, renumbered, unwelded])
def test_a_shell_from_a_mesh_editor(tmp_path, edit, ico):
    inner, middle, outer = icosahedral_shells()
    write_shells(tmp_path, [inner, middle, outer], "sound")
    write_shells(tmp_path, [inner, edit(*middle), outer], "edited")
    ours = mc.make_bem_model("edited", ico, subjects_dir=tmp_path)
    theirs = mne.make_bem_model("sound", ico, subjects_dir=tmp_path)
    assert list(map(facets, ours)) == list(map(facets, theirs))


def test_a_remeshed_shell_cannot_be_decimated(tmp_path):
    inner, middle, _ = icosahedral_shells()
    write_shells(tmp_path, [inner, middle, sphere(0.11, 642)])
    with pytest.raises(mc.HeadModelError, match=r"outer_skin.*no longer.*ico=None"):
        mc.make_bem_model("bumpy", 2, subjects_dir=tmp_path)
    scalp, *_ = mc.make_bem_model("bumpy", 3, subjects_dir=tmp_path)
    np.testing.assert_allclose(np.linalg.norm(scalp["rr"], axis=1), 0.11, rtol=1e-6)


def test_refusals(tmp_path):
    meshes = three_shells()
    write_shells(tmp_path, meshes[::-1])
    with pytest.raises(mc.HeadModelError, match=r"\(inner_skull.surf\) encloses"):
        mc.make_bem_model("bumpy", None, subjects_dir=tmp_path)
    with pytest.raises(RuntimeError, match="Cannot decimate"):
        mc.make_bem_model("bumpy", subjects_dir=tmp_path)
    with pytest.raises(ValueError, match="1 or 3 elements"):
        mc.make_bem_model("bumpy", None, [1, 1], tmp_path)
    with pytest.raises(FileNotFoundError, match=r"inner_skull\.surf"):
        mc.make_bem_model("nobody", subjects_dir=tmp_path)


@pytest.fixture
def fsaverage(tmp_path):
    """Write fsaverage under the names of its download, from what ships inside MNE."""
    folder = tmp_path / "fsaverage"
    for name in "bem", "mri", "surf":
        (folder / name).mkdir(parents=True)
    shipped = Path(mne.__file__).parent / "data/fsaverage"
    for name in "fsaverage-fiducials.fif", "fsaverage-head.fif":
        shutil.copyfile(shipped / name, folder / "bem" / name)
    # All three on the icosahedron of the inner skull, which keeps its folds.
    (inner,) = mne.read_bem_surfaces(shipped / "fsaverage-inner_skull-bem.fif")
    scalp = make_demo_head().surfaces[2]
    center = inner["rr"].mean(axis=0)
    rays = inner["rr"] - center
    meshes = [(center + rays * factor, inner["tris"]) for factor in (1, 1.06, 1.14)]
    write_shells(tmp_path, meshes, "fsaverage")
    model = mne.make_bem_model("fsaverage", 3, subjects_dir=tmp_path)
    mne.write_bem_surfaces(folder / "bem/fsaverage-5120-5120-5120-bem.fif", model)
    src = discrete_src(center + 0.03 * fibonacci_points(12))
    src[0]["subject_his_id"] = "fsaverage"
    mne.write_source_spaces(folder / "bem/fsaverage-ico-5-src.fif", src)
    return scalp


def eeg_error(gain, expected):
    gains = (matrix - matrix.mean(axis=0) for matrix in (gain, expected))
    return relative_errors(*gains).max()


@slow
@pytest.mark.filterwarnings("ignore:.*(Smoothed|electrode.* from the outer surface)")
def test_fsaverages_own_shells_and_a_scale_in_trans(fsaverage, tmp_path):
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4", "O1", "O2", "F7"], 1e3, "eeg")
    info.set_montage("easycap-M1")
    folder = tmp_path / "fsaverage" / "bem"
    src = folder / "fsaverage-ico-5-src.fif"
    shells = folder / "fsaverage-5120-5120-5120-bem.fif"
    ours = mc.make_forward_solution(info, "fsaverage", src, shells)["sol"]["data"]
    model = mne.make_bem_model("fsaverage", 3, subjects_dir=tmp_path)
    bem = mne.make_bem_solution(model)
    theirs = mne.make_forward_solution(info, "fsaverage", src, bem)["sol"]["data"]
    assert eeg_error(ours, theirs) < 0.09  # MNE's error at ico-3

    # A head 0.9 times the size of fsaverage's.
    fiducials, _ = mne.io.read_fiducials(folder / "fsaverage-fiducials.fif")
    lpa, nasion, rpa = (0.9 * point["r"] for point in fiducials)
    upper = 0.9 * fsaverage.vertices[fsaverage.vertices[:, 2] > 0]
    places = dict(zip(info["ch_names"], upper[:: len(upper) // 8], strict=False))
    montage = mne.channels.make_dig_montage(
        places, nasion, lpa, rpa, upper[::5], coord_frame="mri"
    )
    info.set_montage(montage)
    coreg = mne.coreg.Coregistration(info, "fsaverage", tmp_path)
    scale = coreg.set_scale_mode("uniform").fit_fiducials().fit_icp().scale[0]
    mne.scale_mri("fsaverage", "scaled", coreg.scale, subjects_dir=tmp_path)
    scaled = mc.make_forward_solution(
        info,
        coreg.trans,
        tmp_path / "scaled/bem/scaled-ico-5-src.fif",
        mc.make_bem_model("scaled", 3, subjects_dir=tmp_path),
    )
    assert abs(scale - 0.9) < 0.015
    # The same head, from the scale in trans: potentials are then larger by that factor.
    matrix = np.linalg.inv(coreg.trans["trans"]) @ np.diag([scale] * 3 + [1])
    same = mc.make_forward_solution(
        info, mne.Transform("mri", "head", matrix), src, model
    )
    assert eeg_error(scaled["sol"]["data"], same["sol"]["data"] / scale) < 2e-5
