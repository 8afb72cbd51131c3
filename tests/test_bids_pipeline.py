"""MNE-BIDS-Pipeline on a subject that we made, and on one whose surfaces cross."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_calderon as mc

from .bumps import bumped, read_shells, write_shells
from .manual import snippet_with

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore"),  # of many other packages
    pytest.mark.skipif(
        not find_spec("mne_bids_pipeline"), reason="needs the extra 'pipeline'"
    ),
]

CONFIG = """
import mne as _mne

bids_root = {root!r}
subjects_dir = bids_root + "/derivatives/freesurfer/subjects"
task = "tone"
conditions = ["tone"]
ch_types = ["meg", "eeg"]
data_type = "meg"
epochs_tmin = -0.2
epochs_tmax = 0.1
h_freq = None
spacing = "oct5"
inverse_method = "sLORETA"
noise_cov_method = "empirical"
process_empty_room = False

# The report's pictures take minutes, and some need a display.
for _kind in "bem covariance epochs evokeds forward raw stc trans".split():
    setattr(_mne.Report, f"add_{{_kind}}", lambda *args, **keywords: None)
"""
# The test data's fsaverage stands in for the download.
MADE = """
subjects_dir = {!r}
ch_types = ["mag", "eeg"]
_mne.datasets.fetch_fsaverage = lambda *args, **keywords: None
"""
VERTEX = 100  # of those in the left hemisphere's source space


def write_anatomy(data, subjects_dir):
    """Write the patient, with an inner skull that is 3 mm through the outer."""
    subject = subjects_dir / "sub-01"
    meshes = bumped(read_shells(data, "patient"), 0, 0, 0.003, 0.012)
    write_shells(subjects_dir, meshes, "sub-01")
    for folder in "mri", "surf":
        (subject / folder).mkdir()
    shutil.copyfile(data / "patient/mri/aseg.mgz", subject / "mri/T1.mgz")
    for hemi in "lh", "rh":
        for name in "white", "sphere", "sphere.reg":
            source = data / f"patient/surf/{hemi}.{name.removesuffix('.reg')}"
            shutil.copyfile(source, subject / f"surf/{hemi}.{name}")


def write_recording(root, subjects_dir, info, trans, pattern, subject="sub-01"):
    """Write twelve responses of a fixed pattern, with a little noise."""
    from mne_bids import BIDSPath, get_anat_landmarks, write_anat, write_raw_bids

    onsets = 200 * np.arange(1, 13)
    course = np.zeros(2800)
    for onset in onsets:
        course[onset : onset + 50] = 5e-8 * np.hanning(50)
    noise = np.sqrt(mne.make_ad_hoc_cov(info).data)[:, None]
    noise = noise * np.random.default_rng(0).normal(size=(len(noise), len(course)))
    raw = mne.io.RawArray(np.outer(pattern, course) + noise, info)
    raw.set_annotations(mne.Annotations(onsets / info["sfreq"], 0, "tone"))
    path = BIDSPath("01", task="tone", datatype="meg", root=root)
    write_raw_bids(raw, path, allow_preload=True, format="FIF")
    t1 = subjects_dir / subject / "mri/T1.mgz"
    landmarks = get_anat_landmarks(t1, info, trans, subject, subjects_dir)
    write_anat(t1, BIDSPath("01", suffix="T1w", root=root), landmarks=landmarks)


def sample_info(data):
    info = mne.io.read_info(data / "sample/sample-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, eeg=True))
    info = mne.io.RawArray(np.zeros((len(info["chs"]), 1)), info).info
    with info._unlock():
        info["projs"] = []
    return info


def run_in(folder, script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-4000:] + run.stderr[-4000:]


def test_the_source_steps_on_a_made_subject(data, tmp_path):
    """The signal comes from FreeSurfer's cortex and shells, by MNE's solver."""
    info = sample_info(data)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag", eeg=True))
    trans = mne.read_trans(data / "patient/patient-trans.fif")
    src = mne.setup_source_space("patient", "oct5", subjects_dir=data, add_dist=False)
    bem = mne.make_bem_solution(mne.make_bem_model("patient", 3, subjects_dir=data))
    true = mne.make_forward_solution(info, trans, src, bem, mindist=5)
    true = mne.convert_forward_solution(true, force_fixed=True)
    write_recording(
        tmp_path, data, info, trans, true["sol"]["data"][:, VERTEX], "patient"
    )

    subjects_dir = tmp_path / "derivatives/mne_calderon/subjects"
    config = CONFIG.format(root=str(tmp_path)) + MADE.format(str(subjects_dir))
    (tmp_path / "config.py").write_text(config)
    shutil.copytree(
        data / "fsaverage", subjects_dir / "fsaverage", copy_function=shutil.copyfile
    )
    for sphere in subjects_dir.glob("fsaverage/surf/?h.sphere"):
        shutil.copyfile(sphere, f"{sphere}.reg")
    coarse = "--precision 0.003 --no-reports"
    run_in(
        tmp_path,
        f"""
        mne_calderon bids . derivatives/mne_calderon {coarse} --tissues 3
        mne_bids_pipeline config.py --steps=preprocessing,sensor,source
        fwd=derivatives/mne-bids-pipeline/sub-01/meg/sub-01_fwd.fif
        mne_calderon forward --like $fwd --out $fwd --overwrite {coarse} \\
            --subject sub-01 --subjects-dir {subjects_dir}
        mne_bids_pipeline config.py --steps=source/make_inverse,source/group_average
        """,
    )
    results = tmp_path / "derivatives/mne-bids-pipeline"
    fwd = mne.read_forward_solution(results / "sub-01/meg/sub-01_fwd.fif")
    ours = mne.read_trans(next(subjects_dir.parent.glob("sub-01/meg/*_trans.fif")))
    theirs = mne.transforms.invert_transform(fwd["mri_head_t"])
    np.testing.assert_allclose(ours["trans"], theirs["trans"], atol=1e-5)
    stc = mne.read_source_estimate(next(results.glob("sub-01/meg/*sLORETA+hemi*.h5")))
    peak, _ = stc.get_peak(vert_as_index=True)
    # Both source spaces have a point every 10 mm.
    assert np.linalg.norm(fwd["source_rr"][peak] - true["source_rr"][VERTEX]) < 0.01
    group = mne.read_source_estimate(next(results.glob("sub-average/meg/*sLORETA*.h5")))
    assert group.subject == "fsaverage"
    assert group.lh_data.max() > group.rh_data.max()


def test_source_estimate_is_from_our_forward_solution(data, tmp_path):
    subjects_dir = tmp_path / "derivatives/freesurfer/subjects"
    write_anatomy(data, subjects_dir)
    with pytest.raises(RuntimeError, match="not completely inside"):
        mne.make_bem_model("sub-01", 3, subjects_dir=subjects_dir)
    names = dict(mne=mne, mc=mc, subjects_dir=subjects_dir)
    code = snippet_with("doc/switching.rst", "write_bem_solution")
    exec(code.replace("ico=4", "ico=3"), names)  # MNE's solver takes minutes at 4

    info = sample_info(data)
    trans = mne.read_trans(data / "patient/patient-trans.fif")
    src = mne.setup_source_space(
        "sub-01", "oct5", subjects_dir=subjects_dir, add_dist=False
    )
    solution = f"{names['name']}-sol.fif"
    theirs = mne.make_forward_solution(info, trans, src, solution, mindist=5)
    place = theirs["source_rr"][VERTEX]
    normal = theirs["src"][0]["nn"][theirs["src"][0]["vertno"][VERTEX]]
    pattern = theirs["sol"]["data"][:, 3 * VERTEX : 3 * VERTEX + 3] @ normal
    write_recording(tmp_path, subjects_dir, info, trans, pattern)

    (tmp_path / "config.py").write_text(CONFIG.format(root=str(tmp_path)))
    run_in(tmp_path, snippet_with("doc/switching.rst", "config.py", "bash"))

    folder = tmp_path / "derivatives/mne-bids-pipeline/sub-01/meg"
    (stc_file,) = folder.glob("*tone+sLORETA+hemi*.h5")
    stc = mne.read_source_estimate(stc_file)
    (evoked,) = mne.read_evokeds(folder / "sub-01_task-tone_ave.fif")
    evoked.set_eeg_reference(projection=True)
    src = subjects_dir / "sub-01/bem/sub-01-oct5-src.fif"
    coregistration = folder / "sub-01_trans.fif"

    def difference(make, bem):
        fwd = make(evoked.info, coregistration, src, bem, mindist=5)
        cov = mne.read_cov(next(folder.glob("*_cov.fif")))
        rank = json.loads(next(folder.glob("*_rank.json")).read_text())
        inverse = make_inverse_operator(evoked.info, fwd, cov, loose=0.2, rank=rank)
        expected = apply_inverse(evoked, inverse, 1 / 9, "sLORETA").data
        return np.linalg.norm(stc.data - expected) / np.linalg.norm(expected)

    assert difference(mc.make_forward_solution, names["model"]) < 2e-5
    assert difference(mne.make_forward_solution, solution) > 0.05
    fwd = mne.read_forward_solution(folder / "sub-01_fwd.fif")
    assert fwd["info"]["command_line"].startswith("mne_calderon.remake_forward")
    peak, _ = stc.get_peak(vert_as_index=True)
    assert np.linalg.norm(fwd["source_rr"][peak] - place) < 1e-4
