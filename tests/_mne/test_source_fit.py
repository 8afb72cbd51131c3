"""Sources that do not belong to a head, or to what is left of it."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._commands import main
from mne_calderon._mne.sources import prepare_sources

from ..job_files import FILES, HEADER, INPUTS, small_head, write_subject
from ..meshes import fibonacci_points
from ..recordings import discrete_src
from ..volumes import painted

MM, IDENTITY = 1e-3, mne.Transform("mri", "head")
CONDUCTIVITY = {1: 0.14, 2: 0.33, 3: 1.79, 4: 0.01, 5: 0.43}
WHITE, CAVITY, CENTER = 27, 11, np.array([27.0, 0, 0])  # millimetres


def cortex(left, right):
    """Return a surface source space that uses all of some vertices, in metres."""
    spaces = [discrete_src(points)[0] for points in (left, right)]
    for space, side in zip(spaces, (101, 102), strict=True):
        space.update(type="surf", id=side, nearest=None, patch_inds=None)
    return mne.SourceSpaces(spaces)


def half_balls(shift=0):
    """Return two hemispheres, whose medial walls run through white matter and CSF."""
    dome = WHITE * fibonacci_points(600)
    dome = dome[dome[:, 0] > 3]
    wall = np.mgrid[0.4:1, -16:17:2, 0:7:2].reshape(3, -1).T
    right = np.vstack([dome, wall])
    return cortex(MM * (right * [-1, 1, 1] + shift), MM * (right + shift))


def ball_head(cavity):
    def label_at(points):
        radii = np.linalg.norm(points, axis=-1)
        labels = (np.searchsorted([WHITE, 31, 34, 38, 43], radii) + 1) % 6
        labels[radii < 6] = 3  # a ventricle
        labels[np.linalg.norm(points - [0, 0, 12], axis=-1) < 5] = 2  # a nucleus
        labels[(np.linalg.norm(points - CENTER, axis=-1) < cavity) & (labels < 3)] = 3
        return labels

    image = painted(label_at, 43, (2.0, 2.0, 2.0))
    return mc.make_head_from_labels(image, CONDUCTIVITY, sources_in=2, precision=2e-3)


@pytest.fixture(scope="module")
def sound():
    return ball_head(0)


@pytest.fixture(scope="module")
def resected():
    return ball_head(CAVITY)


def kept(src, head, mindist=0.0):
    chosen = prepare_sources(src, IDENTITY, head, mindist).src
    return np.concatenate([space["inuse"] for space in chosen]).astype(bool)


def test_resected_cortex_is_dropped_and_the_medial_wall_is_kept(sound, resected):
    src = half_balls()
    assert kept(src, sound).all()
    with pytest.warns(RuntimeWarning, match="sources were dropped.*resection"):
        left = kept(src, resected)
    gaps = np.linalg.norm(np.vstack([s["rr"] for s in src]) / MM - CENTER, axis=1)
    assert np.sum(gaps < CAVITY - 4) > 5
    assert not left[gaps < CAVITY - 4].any()
    assert left[gaps > CAVITY - 2].all()


def test_a_subjects_vertex_in_a_cavity_is_dropped_unless_it_has_no_cortex(resected):
    head = resected
    white = MM * np.array([CENTER, [0, 0, 0], [0, WHITE, 0]])
    middle = white + MM * np.array([[1.5, 0, 0], [0, 0, 0], [0, 1.5, 0]])
    anatomy = replace(head.anatomy, white=white, middle=middle, t1="T1.mgz")
    with pytest.warns(RuntimeWarning, match="1 of 3 sources were dropped"):
        left = kept(discrete_src(white), replace(head, anatomy=anatomy))
    assert left.tolist() == [False, True, True]


@pytest.mark.parametrize("shift", [(0, -10, 8), (4, 0, 0)])
def test_sources_in_another_frame_than_labels_with_no_t1(sound, shift):
    with pytest.warns(RuntimeWarning, match="frame of src and trans.*scanner RAS.*t1"):
        kept(half_balls(shift), sound)


def test_a_grid_in_another_frame(sound):
    def grid(*sphere):
        return mne.setup_volume_source_space(pos=3.0, sphere=sphere, mindist=1)

    assert kept(grid(0, 0, 0, 0.034), sound).sum() > 1000
    with pytest.warns(RuntimeWarning, match="frame of src.*in the skull or outside"):
        kept(grid(0, -0.01, 0.008, 0.034), sound)


def test_only_a_grid_that_fills_the_head_may_overshoot_it():
    def grid(*sphere):
        return mne.setup_volume_source_space(pos=7.0, sphere=sphere, mindist=0)

    head = small_head()
    src = grid(0, 0, 0, 0.078)
    assert 0.6 < kept(src, head).sum() / src[0]["nuse"] < 0.8
    with pytest.warns(RuntimeWarning, match="sources were dropped.*of one subject"):
        kept(grid(0, 0, 0.025, 0.07), head)


def test_another_subjects_cortex():
    head, rays = small_head(), fibonacci_points(200)
    assert kept(cortex(*np.split(0.06 * rays, 2)), head).all()
    with pytest.warns(RuntimeWarning, match="sources were dropped.*of one subject"):
        kept(cortex(*np.split(0.06 * rays + [0, 0.012, 0], 2)), head)


def test_lost_sources_reach_the_summary(tmp_path, capsys):
    write_subject(tmp_path)
    points = np.repeat([0.04, 0.075], [7, 3])[:, None] * fibonacci_points(10)
    discrete_src(points).save(tmp_path / FILES["src"], overwrite=True)
    (tmp_path / "t.csv").write_text(f"{HEADER},out\n{INPUTS},1-fwd.fif\n")
    assert main(["batch", str(tmp_path / "t.csv")]) == 0
    assert "1 with warnings" in capsys.readouterr().out
    summary = (tmp_path / "t-summary.csv").read_text("utf-8-sig")
    assert "3 of 10 sources were dropped" in summary


@pytest.mark.slow
def test_the_patient_with_a_resection_and_in_scanner_ras(data):
    src = mne.setup_source_space("patient", "oct6", subjects_dir=data, add_dist=False)
    points = np.vstack([space["rr"] for space in src]) / MM
    used = np.concatenate([space["inuse"] for space in src]).astype(bool)
    center = points[np.linalg.norm(points - [-45, 10, 30], axis=1).argmin()]
    image = nibabel.load(data / "patient/mri/tissues.mgz")
    labels = np.asarray(image.dataobj).copy()
    brain = np.argwhere(labels > 3)
    places = nibabel.affines.apply_affine(image.header.get_vox2ras_tkr(), brain)
    labels[tuple(brain[np.linalg.norm(places - center, axis=1) < 15].T)] = 3
    image = nibabel.Nifti1Image(labels, image.affine).slicer[::2, ::2, ::2]
    values = {1: 0.43, 2: 0.01, 3: 1.79, 4: 0.33, 5: 0.14}
    options = dict(sources_in=4, precision=2e-3)

    head = mc.make_head_from_labels(
        image, values, t1=data / "patient/mri/T1.mgz", **options
    )
    with pytest.warns(RuntimeWarning, match="sources were dropped.*resection"):
        left = kept(src, head)
    gaps = np.linalg.norm(points - center, axis=1)
    assert not left[gaps < 10].any()
    assert left[used & (gaps > 20)].all()

    head = mc.make_head_from_labels(image, values, **options)
    with pytest.warns(RuntimeWarning, match="may not be in the frame of src"):
        kept(src, head)
