"""Each route from a scan uses the subject that there is, with its edits."""

import json
import shutil
from pathlib import Path

import mne
import nibabel
import pytest
from numpy.testing import assert_array_equal

import mne_calderon as mc
from mne_calderon._batch.table import read_table
from mne_calderon._commands import head as head_command
from mne_calderon._commands import main
from mne_calderon._job import subjects
from mne_calderon._segmentation import subject_folder

from ..processes import python
from ..small_subjects import (
    BALLS_ARE_UNUSUAL,
    LABELS,
    edit,
    first_release,
    segment_by_brightness,
    voxels_of,
    write_info,
    write_scan,
)

pytestmark = [BALLS_ARE_UNUSUAL, pytest.mark.filterwarnings("ignore:.*largely a guess")]
OPTIONS = dict(info="a-info.fif", trans="identity", src="12", precision="0.004")
OPTIONS.update(tissues="4", tol="0.01", out="s-fwd.fif")
FORWARD = ["forward", *(w for k, v in OPTIONS.items() for w in (f"--{k}", v))]
HEAD = ["head", "--precision", "0.004", "--tissues", "4", "--out", "s-head.h5"]


@pytest.fixture(autouse=True)
def segmented(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module in subjects, head_command:  # the picture takes seconds
        monkeypatch.setattr(module, "write_tissue_picture", lambda *_: None)
    write_info("a-info.fif")
    write_table("scan.nii.gz")
    return segment_by_brightness(monkeypatch)


def write_table(scan):
    Path("t.csv").write_text(
        f"t1,{','.join(OPTIONS)}\n{scan},{','.join(OPTIONS.values())}"
    )


def batch():
    (result,) = mc.run_batch("t.csv", reports=False, overwrite=True, verbose="error")
    return result.status if result.status != "failed" else result.message


def forward(scan="scan.nii.gz"):
    return main([*FORWARD, "--t1", scan, "--overwrite", "--verbose", "error"])


def has_the_hole(head):
    sides = {(head.names[a], head.names[b]) for a, b in head.mesh.sides if b >= 0}
    return bool(sides & {("csf", "scalp"), ("scalp", "csf")})


def newest_head(folder):
    paths = Path(folder).glob("*-head.h5")
    return mc.read_head_model(max(paths, key=lambda path: path.stat().st_mtime_ns))


@pytest.mark.parametrize(
    "route", ["forward", pytest.param("head", marks=pytest.mark.slow), "batch"]
)
def test_an_edited_subject_of_the_first_release_is_used(route, tmp_path, segmented):
    scan, subject = first_release(tmp_path)
    if route != "batch":
        subject = subject.rename("s")
    edited = edit(subject)
    if route == "batch":
        assert (batch(), batch()) == ("done", "skipped")
        assert "largely a guess" in Path("t-summary.csv").read_text("utf-8")
    elif route == "forward":
        assert forward() == 0
    else:
        named = f"--t1 {scan.name} --subject s --subjects-dir . --overwrite".split()
        assert main([*HEAD, *named]) == 0
    assert_array_equal(voxels_of(subject / LABELS), edited)
    assert has_the_hole(
        newest_head(dict(forward="s/bem", head=".", batch="t-heads")[route])
    )
    assert not segmented


def test_forward_keeps_an_edit_whatever_the_scan(segmented, capsys):
    mc.make_subject("s", write_scan("scan.nii.gz"), ".")
    edited = edit(Path("s"))
    assert forward() == 0
    assert_array_equal(voxels_of(f"s/{LABELS}"), edited)
    assert has_the_hole(newest_head("s/bem"))
    assert forward(write_scan("other.nii", 1)) == 1
    assert "may hold your edits" in capsys.readouterr().err
    assert_array_equal(voxels_of(f"s/{LABELS}"), edited)
    assert len(segmented) == 1


@pytest.mark.slow
def test_forward_replaces_an_unedited_subject_only_if_asked(segmented):
    mc.make_subject("s", write_scan("scan.nii.gz"), ".")
    other = write_scan("other.nii", 1)
    assert main([*FORWARD, "--t1", other]) == 1
    assert forward(other) == 0
    assert_array_equal(voxels_of("s/mri/T1.mgz"), voxels_of(other))


@pytest.mark.slow
def test_a_batch_follows_edits_and_new_weights(segmented, monkeypatch):
    write_scan("scan.nii.gz")
    assert (batch(), batch()) == ("done", "skipped")
    (subject,) = (path for path in Path("t-heads").iterdir() if path.is_dir())
    assert not has_the_hole(newest_head("t-heads"))
    before, edited = Path("s-fwd.fif").read_bytes(), edit(subject)
    assert (batch(), batch()) == ("done", "skipped")
    assert has_the_hole(newest_head("t-heads"))
    assert Path("s-fwd.fif").read_bytes() != before

    monkeypatch.setattr(subject_folder, "SEGMENTER_DIGEST", "new weights")
    nibabel.save(nibabel.load("scan.nii.gz"), "renamed.nii")
    write_table("renamed.nii")
    assert (batch(), batch()) == ("done", "skipped")
    assert_array_equal(voxels_of(subject / LABELS), edited)
    assert has_the_hole(newest_head("t-heads"))
    assert len(segmented) == 1

    write_table(write_scan("other.nii", 1))
    assert batch() == "done"
    Path("s-fwd.fif").unlink()
    assert batch() == "done"  # whose subject is stale, and has no edit to keep it
    assert len(segmented) == 3


@pytest.mark.slow
def test_a_scan_alone_gives_the_head_of_its_subject(tmp_path):
    assert main([*HEAD, "--t1", write_scan("scan.nii.gz")]) == 0
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]
    mc.make_subject("s", "scan.nii.gz", ".")
    head = mc.make_head_from_subject("s", ".", tissues=4, precision=4e-3)
    assert_array_equal(
        mc.read_head_model("s-head.h5").mesh.vertices, head.mesh.vertices
    )


def test_a_wrong_input_is_found_before_the_segmentation(segmented):
    assert main([*FORWARD, "--t1", write_scan("scan.nii.gz"), "--trans", "no.fif"]) == 1
    assert not segmented


def test_every_route_tells_how_to_convert_dicom(capsys):
    Path("series").mkdir()
    Path("series/IM0001").write_bytes(bytes(128) + b"DICM" + bytes(200))
    for scan in "series", "series/IM0001":
        with pytest.raises((OSError, ValueError), match=r'dcm2niix .* "series"'):
            mc.segment_mri(scan)
        write_table(scan)
        assert "dcm2niix" in batch()
        assert forward(scan) == main([*HEAD, "--t1", scan]) == 1
        assert capsys.readouterr().err.count("with dcm2niix") == 2


# Prints what decides whether a row is computed again, and its scan segmented.
RECIPE = """
import json, pathlib
from mne_calderon._batch.table import read_table
from mne_calderon._job.record import recipe_of
from mne_calderon._segmentation.subject_folder import SEGMENTER_DIGEST
(row,) = read_table(pathlib.Path("t.csv"))
print(json.dumps([recipe_of(row.job), SEGMENTER_DIGEST]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern, computes, segments",
    [
        ("_segmentation/data/*.onnx", True, True),
        ("_segmentation/data/template.mgz", True, False),
        ("_segmentation/rules.py", True, True),
        ("_system/system.py", True, False),
        ("_viz/slices.py", False, False),
    ],
)
def test_what_a_change_of_the_package_repeats(pattern, computes, segments, tmp_path):
    write_scan("scan.nii.gz")
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(mc.__file__).parent, "mne_calderon", ignore=ignore)
    before = json.loads(python(RECIPE, cwd=tmp_path))
    with next(Path(package).glob(pattern)).open("ab") as file:
        file.write(b"\n")
    after = json.loads(python(RECIPE, cwd=tmp_path))
    assert (before[0] != after[0], before[1] != after[1]) == (computes, segments)


def test_a_batchs_subject_has_the_users_name(segmented):
    write_scan("scan.nii.gz")
    cells = ",".join(list(OPTIONS.values())[:-1])
    rows = (f"01,scan.nii.gz,{cells},{k}-fwd.fif" for k in (1, 2))
    Path("t.csv").write_text("\n".join([f"subject,t1,{','.join(OPTIONS)}", *rows]))
    results = mc.run_batch("t.csv", reports=False, verbose="error")
    assert [result.status for result in results] == ["done", "done"]
    assert Path("t-heads/01/bem/01-head.fif").is_file()
    for result in results:
        assert mne.read_forward_solution(result.out)["src"][0]["subject_his_id"] == "01"
    assert len(segmented) == len(list(Path("t-heads").glob("*-solve.txt"))) == 1


def test_a_name_that_cannot_be_a_subjects_is_not_used():
    rows = [
        ("01", "a.nii", "1", "01"),
        ("", "a.nii", "2", "01"),
        ("", "b.nii", "ada", "ada"),
        ("pre", "c.nii", "3", ""),
        ("PRE", "d.nii", "4", ""),
        ("../up", "e.nii", "5", ""),
        ("fsaverage", "f.nii", "6", ""),
    ]
    lines = (f"{label},{t1},a.fif,{out}-fwd.fif" for label, t1, out, _ in rows)
    Path("t.csv").write_text("\n".join(["subject,t1,info,out", *lines]))
    found = [row.job.subject for row in read_table(Path("t.csv"))]
    assert found == [name for *_, name in rows]
