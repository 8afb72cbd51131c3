"""The template, its scaled copies, and the word "fsaverage" for a BEM."""

import shutil
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.stats import norm

import mne_calderon as mc
from mne_calderon._api import head_from_surfaces
from mne_calderon._batch.table import read_table
from mne_calderon._commands import main
from mne_calderon._commands.demo import make_demo_head
from mne_calderon._geometry.head import locate
from mne_calderon._images.files import as_mgh, read_labels
from mne_calderon._job import preparation
from mne_calderon._job.record import recipe_of
from mne_calderon._segmentation.freesurfer_files import scale_from_fsaverage
from mne_calderon._segmentation.plausibility import measure
from mne_calderon._segmentation.template import TEMPLATE_FILE, read_template
from mne_calderon._segmentation.tissues import CAVITY, SKULL, Segmentation

from .. import job_files
from ..exact import relative_errors
from ..manual import snippet_with
from ..meshes import fibonacci_points
from ..recordings import discrete_src
from ..scans import moved
from ..training.template import mean_shape

SHIPPED = Path(mne.__file__).parent / "data" / "fsaverage"
CAP = "Fz", "Cz", "Pz", "C3", "C4", "O1", "O2", "F7"


def cap():
    return mne.create_info(list(CAP), 1e3, "eeg").set_montage("easycap-M1")


@pytest.fixture
def subjects_dir(tmp_path):
    """Write what ships inside MNE under the names that fsaverage's download has."""
    for name in "bem", "mri", "surf":
        (tmp_path / "fsaverage" / name).mkdir(parents=True)
    for name in "fsaverage-fiducials.fif", "fsaverage-head.fif":
        shutil.copyfile(SHIPPED / name, tmp_path / "fsaverage/bem" / name)
    return tmp_path


def test_the_template_fills_fsaverages_scalp_and_has_a_closed_vault():
    assert TEMPLATE_FILE.stat().st_size <= 1e6
    head = read_template()
    (skin,) = mne.read_bem_surfaces(SHIPPED / "fsaverage-head.fif")
    upper = skin["rr"][:, 2] > 0
    points, step = skin["rr"][upper], 1.2e-3 * skin["nn"][upper]
    assert (head.at(points - step) == 5).all() and (head.at(points + step) == 0).all()
    lining = ndimage.binary_dilation(head.mask(CAVITY)) & ~head.mask(CAVITY)
    lining[..., :112] = False  # the base has its foramina and fissures
    assert head.mask(SKULL)[lining].all()
    assert all(own.is_usual for own in measure(head))


def test_a_mean_keeps_the_thickness_that_a_vote_loses():
    depth = np.indices((32, 32, 64))[2]
    shifts = norm.ppf(np.arange(0.5, 60) / 60, scale=4)
    share = np.mean([abs(depth - 31.5 - k) < 2 for k in shifts], axis=0, dtype="f4")
    assert not (share > 0.5).any()
    thickness = mean_shape(share, np.ones(share.shape, bool)).sum(axis=2)
    assert thickness.mean() == pytest.approx(4, abs=1)


def test_a_copy_of_a_scaled_copy_gets_the_scaled_template(subjects_dir):
    mne.scale_mri("fsaverage", "first", 0.95, subjects_dir=subjects_dir)
    mne.scale_mri("first", "second", [0.9, 1.0, 0.96], subjects_dir=subjects_dir)
    labels, affine, _ = read_labels(mc.segment_subject("second", subjects_dir))
    # MNE has scaled the scalp by itself.
    (skin,) = mne.read_bem_surfaces(subjects_dir / "second/bem/second-head.fif")
    upper = skin["rr"][:, 2] > 0
    points, step = skin["rr"][upper], 1.2e-3 * skin["nn"][upper]
    head = Segmentation(labels, affine)
    assert (head.at(points - step) == 5).all() and (head.at(points + step) == 0).all()
    assert head.millilitres(SKULL) == pytest.approx(
        0.95**3 * 0.9 * 0.96 * read_template().millilitres(SKULL), rel=1e-4
    )


def test_only_fsaverage_and_its_copies_count_as_such(subjects_dir):
    (subjects_dir / "fsaverage").rename(subjects_dir / "not_fsaverage")
    for path in (subjects_dir / "not_fsaverage/bem").iterdir():
        path.rename(path.with_name(f"not_{path.name}"))
    mne.scale_mri("not_fsaverage", "fsaverage5", 0.9, subjects_dir=subjects_dir)
    assert scale_from_fsaverage(subjects_dir / "fsaverage5") is None
    with pytest.raises(FileNotFoundError, match="cannot be fitted"):
        mc.segment_subject("not_fsaverage", subjects_dir, skull="template")
    (subjects_dir / "fsaverage5/MRI scaling parameters.cfg").write_text("")
    with pytest.raises(ValueError, match=r"parameters\.cfg is damaged"):
        mc.segment_subject("fsaverage5", subjects_dir)


@pytest.mark.slow
def test_the_template_is_fitted_to_another_brain(tmp_path):
    transform = from_matvec(np.diag([0.88, 0.93, 0.9]), [0.004, 0.02, -0.01])
    truth = moved(read_template(), transform)
    aseg = np.int16([0, 2, 3, 0, 0, 0, 0, 0, 0])[truth.labels]
    (tmp_path / "s/mri").mkdir(parents=True)
    nibabel.save(as_mgh(aseg, truth.affine), tmp_path / "s/mri/aseg.mgz")
    found = Segmentation(
        *read_labels(mc.segment_subject("s", tmp_path, skull="template"))[:2]
    )
    bone = apply_affine(truth.affine, np.argwhere(truth.mask(SKULL))[::50])
    assert np.isin(found.at(bone), SKULL).mean() > 0.85


@pytest.mark.parametrize("make", [mc.make_head_from_subject, mc.make_bem_model])
def test_a_missing_fsaverage_is_not_sent_to_recon_all(make, tmp_path):
    with pytest.raises(
        FileNotFoundError, match=r'fetch_fsaverage.*bem="fsaverage"'
    ) as e:
        make("fsaverage", subjects_dir=tmp_path)
    assert "recon-all" not in str(e.value)


def test_the_word_stands_for_the_template_in_calls_and_tables(monkeypatch, tmp_path):
    job_files.write_subject(tmp_path)
    small = mc.read_head_model(tmp_path / "a-bem.fif")
    for module in head_from_surfaces, preparation:
        monkeypatch.setattr(module, "make_template_head", lambda: small)
    assert mc.make_head_model("fsaverage") is small
    assert mc.make_head_model(Path("fsaverage"), {1: 0.02}).conductivity[1] == 0.02
    assert main(["check", "fsaverage"]) == 0

    (tmp_path / "fsaverage").mkdir()  # a subject beside the table
    (table := tmp_path / "t.csv").write_text(
        f"{job_files.HEADER},out\n{job_files.INPUTS},a-fwd.fif\n"
        f"{job_files.INPUTS.replace('a-bem.fif', 'FSaverage')},b-fwd.fif\n"
    )
    assert [own.status for own in mc.run_batch(table, reports=False)] == 2 * ["done"]
    assert [own.status for own in mc.run_batch(table, reports=False)] == 2 * ["skipped"]
    job_files.assert_same_gain(
        *(job_files.gain_in(tmp_path / f"{name}-fwd.fif") for name in "ab")
    )
    table.write_text(
        "info,trans,src,bem,out,tissues\na-info.fif,fsaverage,7,fsaverage,a-fwd.fif,4\n"
    )
    assert recipe_of(read_table(table)[0].job)["tissues"] == 4


@pytest.mark.slow
def test_three_tissues_from_the_command_line_agree_with_mne(tmp_path):
    mne.io.write_info(tmp_path / "a-info.fif", cap())
    command = (
        "forward --trans fsaverage --src 25 --mindist 15 --bem fsaverage --tissues 3"
    )
    files = "--info", tmp_path / "a-info.fif", "--out", tmp_path / "a-fwd.fif"
    assert main([*command.split(), "--precision", "0.002", *map(str, files)]) == 0
    ours = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    mc.write_head_model(tmp_path / "a-bem.fif", make_demo_head())
    bem = mne.make_bem_solution(mne.read_bem_surfaces(tmp_path / "a-bem.fif"))
    to_mri = np.linalg.inv(ours["mri_head_t"]["trans"])
    src = discrete_src(apply_affine(to_mri, ours["source_rr"]))
    theirs = mne.make_forward_solution(*mc.place_cap(cap(), "fsaverage"), src, bem)
    gains = (f["sol"]["data"] - f["sol"]["data"].mean(axis=0) for f in (ours, theirs))
    assert np.median(relative_errors(*gains)) < 0.09  # MNE's own error at ico-3


@pytest.mark.slow
def test_fsaverage5_keeps_all_its_sources(data):
    src = mne.setup_source_space("fsaverage", "all", subjects_dir=data, add_dist=False)
    head = mc.make_template_head(tissues=5, precision=2e-3)
    fwd = mc.make_forward_solution(cap(), "fsaverage", src, head)
    assert fwd["nsource"] == 20484


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(unlike real|opening|hole)")
def test_the_manuals_scaled_copy_and_its_child(subjects_dir):
    src = discrete_src(0.03 * fibonacci_points(12))
    src[0]["subject_his_id"] = "fsaverage"
    mne.write_source_spaces(subjects_dir / "fsaverage/bem/fsaverage-ico-5-src.fif", src)
    (skin,) = mne.read_bem_surfaces(SHIPPED / "fsaverage-head.fif")
    fiducials, _ = mne.io.read_fiducials(SHIPPED / "fsaverage-fiducials.fif")
    lpa, nasion, rpa = (0.9 * point["r"] for point in fiducials)
    upper = 0.9 * skin["rr"][skin["rr"][:, 2] > 0].astype(float)
    places = dict(zip(CAP, upper[:: len(upper) // 8], strict=False))
    info = cap().set_montage(
        mne.channels.make_dig_montage(
            places, nasion, lpa, rpa, upper[::5], coord_frame="mri"
        )
    )
    names = dict(mne=mne, mc=mc, subjects_dir=subjects_dir, info=info)
    code = snippet_with("doc/no_mri.rst", "mne.scale_mri")
    exec(code.replace("tissues=4", "tissues=4, precision=3e-3"), names)
    assert names["coreg"].scale == pytest.approx(0.9, abs=0.015)
    assert names["fwd"]["nsource"] == 12

    code = snippet_with("doc/no_mri.rst", "fontanelle")
    exec(code.replace("labels=labels", "labels=labels, precision=2e-3"), names)
    child = Segmentation(*read_labels(names["labels"])[:2])
    assert measure(child)[-2].value == pytest.approx(3, abs=0.6)
    ray = np.outer(np.arange(0.6, 1.2, 0.01), names["fontanelle"][0])
    assert np.isin(child.at(ray), CAVITY).any()
    assert 3 not in locate(names["head"], ray)  # the skull
