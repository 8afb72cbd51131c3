"""Grids in a head from an MRI: no holes, grey matter's gain, and a true volume."""

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine

import mne_calderon as mc
from mne_calderon._fields.medial_wall import GRID
from mne_calderon._mne.grids import is_grid

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points
from ..recordings import discrete_src, place_sources, point_info
from ..volumes import HEMISPHERES, PIAL, in_shells, painted, write_subject

MM = 1e-3
# A ventricle, white matter, cortex, CSF, skull and scalp.
RADII = 4.5, 12, 15, 17, 20, 23
SIGMA = {1: 0.14, 2: 0.33, 3: 1.79, 4: 0.01, 5: 0.43}
ELECTRODES = MM * RADII[-1] * fibonacci_points(24)
INFO = point_info(eeg=ELECTRODES)


def layers(points):
    return np.array([0, 3, 1, 2, 3, 4, 5])[in_shells(RADII, points)]


def head_of(label_at, sources_in=(1, 2)):
    return mc.make_head_from_labels(
        painted(label_at, RADII[-1]),
        SIGMA | {6: 0.7},
        sources_in=sources_in,
        precision=1.5e-3,
    )


@pytest.fixture(scope="module")
def transfer():
    return mc.make_transfer(INFO, None, head_of(layers))


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    folder = write_subject(tmp_path_factory.mktemp("subjects"))
    head = mc.make_head_from_subject("ball", folder.parent, skull="bem", precision=2e-3)
    return folder, head


def positions(src):
    return np.vstack([space["rr"][space["vertno"]] for space in src])


def estimate(src, values=1.0):
    data = np.broadcast_to(values, len(positions(src)))[:, None].astype(float)
    return mne.VolSourceEstimate(data, [space["vertno"] for space in src], 0, 1)


def voxels_of(image):
    """Return the values of a volume, and their positions in millimetres."""
    points = apply_affine(image.affine, np.indices(image.shape[:3]).reshape(3, -1).T)
    return image.get_fdata().ravel(), points


def assert_is_greys(fwd):
    """Compare the points under the cortex with the exact gain of the grey over them."""
    points = fwd["source_rr"]
    radii = np.linalg.norm(points, axis=1)
    white = (radii > 5.5 * MM) & (radii < 11 * MM)
    over = points[white] * 12.8 * MM / radii[white, None]
    sigma = [SIGMA[k] for k in (3, 1, 2, 3, 4, 5)]
    exact = dipole_potential(MM * np.array(RADII), sigma, ELECTRODES, over)
    gain = fwd["sol"]["data"][:, np.repeat(white, 3)]
    assert white.sum() > 50
    assert np.median(relative_errors(gain, exact, True)) < 0.1


def test_the_grid_has_no_hole_and_reaches_the_top_of_the_cortex(transfer):
    src = mc.setup_volume_source_space(pos=2.0, bem=transfer.head)
    radii, used = np.linalg.norm(src[0]["rr"], axis=1) / MM, src[0]["inuse"] > 0
    assert used[radii < 14.5].all() and not used[radii > 16].any()
    fwd = transfer.make_forward(src)
    assert fwd["nsource"] == used.sum()
    assert_is_greys(fwd)


@pytest.mark.parametrize("mindist", [0, 5])
def test_the_image_keeps_a_constant_and_a_slope(transfer, mindist):
    src = mc.setup_volume_source_space(pos=3.0, bem=transfer.head, mindist=mindist)
    assert np.linalg.norm(positions(src), axis=1).max() < (17.5 - mindist) * MM
    values, points = voxels_of(estimate(src).as_volume(src, mri_resolution=True))
    radii = np.linalg.norm(points, axis=1)
    np.testing.assert_allclose(values[radii < 14.5], 1, atol=1e-6)
    assert not values[radii > 18].any()
    slope = estimate(src, positions(src) @ [1e3, 2e3, -3e3])
    values, _ = voxels_of(slope.as_volume(src, mri_resolution=True))
    np.testing.assert_allclose(
        values[radii < 6], points[radii < 6] @ [1, 2, -3], atol=2e-3
    )


def test_mnes_grid_stands_for_grey_matter_even_from_its_file(transfer, tmp_path):
    src = mne.setup_volume_source_space(pos=2.5, sphere=(0, 0, 0, 0.0145), mindist=0)
    fwd = transfer.make_forward(src)
    assert (src.kind, fwd["nsource"]) == ("discrete", src[0]["nuse"])
    assert_is_greys(fwd)
    mc.write_forward_solution(tmp_path / "a-fwd.fif", fwd)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert_is_greys(transfer.make_forward(read["src"]))


def test_a_grid_stands_for_grey_matter_though_the_csf_may_hold_sources():
    head = head_of(layers, sources_in=(1, 2, 3))
    places = place_sources(head, head, MM * np.outer([2, 6, 16], [0.6, 0, 0.8]), GRID)
    assert (abs(np.linalg.norm(places.points, axis=1) / MM - 13.5) < 1.5).all()


def test_listed_points_stay_exact_even_on_a_lattice(transfer):
    lattice = 2 * MM * np.indices((3, 3, 3)).reshape(3, -1).T[:, ::-1] + 3 * MM
    listed = dict(rr=lattice, nn=np.tile([0, 0, 1], (27, 1)))
    src = mc.setup_volume_source_space(pos=listed, bem=transfer.head)
    gain = transfer.make_forward(src)["sol"]["data"]
    assert relative_errors(gain, transfer.leadfield(lattice)).max() < 1e-6
    for points in fibonacci_points(27), np.outer(range(27), [1, 0, 0]), 0 * lattice:
        (space,) = discrete_src(points)
        space["inuse"][0] = 0
        assert not is_grid(space)


@pytest.mark.parametrize("sources_in", [(1, 2), 2])
def test_a_lesion_and_a_wide_cavity_stay_empty(sources_in):
    lesion, cavity = np.array([[-8, 0, 0], [12, 0, 0]])

    def operated(points):
        labels = layers(points)
        brain = np.isin(labels, (1, 2))
        labels[brain & (np.linalg.norm(points - lesion, axis=-1) < 3.5)] = 6
        labels[brain & (np.linalg.norm(points - cavity, axis=-1) < 6)] = 3
        return labels

    head = head_of(operated, sources_in)
    points = positions(mc.setup_volume_source_space(pos=1.0, bem=head)) / MM
    assert np.linalg.norm(points - lesion, axis=1).min() > 2.5
    assert np.linalg.norm(points - cavity, axis=1).min() > 4


def test_a_subjects_grid_needs_no_name_and_survives_each_format(ball, tmp_path):
    folder, head = ball
    src = mc.setup_volume_source_space(pos=4.0, bem=head)
    fwd = mc.make_forward_solution(
        point_info(eeg=0.038 * fibonacci_points(4)), None, src, head
    )
    aseg, sizes = folder / "mri/aseg.mgz", {}
    for ending in "fif", "fif.gz", "h5":
        mc.write_forward_solution(path := tmp_path / f"a-fwd.{ending}", fwd)
        sizes[ending] = path.stat().st_size
        read = mne.read_forward_solution(path)["src"]
        sides = estimate(read, np.sign(positions(src)[:, 0]))
        means = sides.extract_label_time_course((aseg, dict(lh=2, rh=41)), read)
        np.testing.assert_allclose(means[:, 0], [-1, 1], atol=1e-3)
    assert sizes["fif.gz"] < sizes["h5"] < sizes["fif"]

    image = estimate(src).as_volume(src, mri_resolution=True)
    np.testing.assert_allclose(image.affine, nibabel.load(aseg).affine, atol=1e-4)
    to_mri = nibabel.load(aseg).header.get_vox2ras_tkr()
    values, points = voxels_of(nibabel.Nifti1Image(image.get_fdata(), to_mri))
    for centre in HEMISPHERES.values():
        brain = np.linalg.norm(points - centre, axis=1) < PIAL - 0.5
        np.testing.assert_allclose(values[brain], 1, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This head is unlike real ones")
def test_a_closed_resection_is_not_taken_for_a_ventricle(ball):
    folder, _ = ball
    centre, ventricle = MM * (HEMISPHERES["rh"] + [0, 6, 0]), MM * HEMISPHERES["lh"]
    labels = mc.segment_subject("ball", folder.parent, skull="bem")
    labels = mc.paint_labels(labels, (centre, 5 * MM), "csf")
    head = mc.make_head_from_subject(
        "ball", folder.parent, labels=labels, precision=2e-3
    )
    points = positions(mc.setup_volume_source_space(pos=1.0, bem=head))
    assert np.linalg.norm(points - ventricle, axis=1).min() < MM
    assert np.linalg.norm(points - centre, axis=1).min() > 2 * MM


def test_only_the_brain_stem_of_a_mixed_space_stays_in_white_matter(ball):
    folder, head = ball
    transfer = mc.make_transfer(point_info(eeg=0.038 * fibonacci_points(8)), None, head)
    options = dict(subject="ball", subjects_dir=folder.parent)
    labels = ["Brain-Stem", "Right-Cerebral-White-Matter"]
    src = mne.setup_source_space(spacing="oct2", add_dist=False, **options)
    src += mc.setup_volume_source_space(
        pos=4.0, bem=head, volume_label=labels, **options
    )
    gain = transfer.make_forward(src)["sol"]["data"]
    stem, white = positions(src[2:3]), positions(src[3:])
    exact = transfer.leadfield(np.vstack([stem, white]))
    errors = relative_errors(gain[:, -exact.shape[1] :], exact)
    assert np.median(errors[: len(stem)]) < 1e-5 < 0.1 < np.median(errors[len(stem) :])


def test_the_atlas_names_fsaverages_cortex():
    atlas = nibabel.load(mc.template_atlas())
    numbers, labels = mne.read_freesurfer_lut()[0], np.asarray(atlas.dataobj)
    assert not np.isin(labels, (3, 42)).any()
    # The middles of three regions, as any atlas in MNI coordinates has them.
    places = dict(
        precuneus=[9, -57, 39], insula=[37, 0, -2], lateraloccipital=[31, -88, 1]
    )
    for name, place in places.items():
        for side, sign in ("lh", -1), ("rh", 1):
            voxels = np.argwhere(labels == numbers[f"ctx-{side}-{name}"])
            middle = apply_affine(atlas.affine, voxels.mean(axis=0))
            assert np.linalg.norm(middle * [sign, 1, 1] - place) < 8


@pytest.mark.slow
def test_the_templates_grid_is_fsaverages_with_no_download(tmp_path):
    mc.write_head_model(path := tmp_path / "a-head.h5", mc.make_template_head())
    assert mc.read_head_model(path).names == ("brain", "csf", "skull", "scalp")
    atlas = mc.template_atlas()
    names = [n for n in mne.get_volume_labels_from_aseg(atlas) if n.startswith("ctx")]
    for options in dict(bem=path), dict(subject="fsaverage", bem="fsaverage"):
        src = mc.setup_volume_source_space(pos=7.0, subjects_dir=tmp_path, **options)
        assert (src.kind, src[0]["subject_his_id"]) == ("volume", "fsaverage")
    assert estimate(src).extract_label_time_course((atlas, names), src).min() > 0.99
    (space,) = mc.setup_volume_source_space(
        bem="fsaverage", volume_label="Left-Hippocampus", add_interpolator=False
    )
    middle = space["rr"][space["vertno"]].mean(axis=0) / MM
    assert np.linalg.norm(middle - [-25, -22, -14]) < 5
