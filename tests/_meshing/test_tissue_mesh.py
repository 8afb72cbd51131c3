"""Meshes of label volumes, against the shapes that were painted and exact solutions."""

import re

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from mne.utils import catch_logging
from scipy import ndimage
from scipy.spatial import KDTree

import mne_calderon as mc
from mne_calderon._fields.source_places import interiors_of
from mne_calderon._geometry.bodies import bodies_of
from mne_calderon._geometry.boundaries import surface_of
from mne_calderon._geometry.head import AIR, boundary_of, locate
from mne_calderon._geometry.queries import project
from mne_calderon._geometry.surface import sides_on_same_edge
from mne_calderon._meshing.contouring import contour
from mne_calderon._meshing.smoothing import smooth
from mne_calderon._repair.interfaces import checked_interfaces
from mne_calderon._viz.measures import _smallest_angle

from ..exact import dipole_potential, relative_errors
from ..meshes import fibonacci_points
from ..recordings import point_info
from ..volumes import (
    FIVE_TISSUES,
    MIRRORED,
    in_shells,
    painted,
    shell_image,
    untidy_image,
)

SHELLS = {1: 0.33, 2: 0.01, 3: 0.43}


def volume_of(head, label):
    k = head.labels.index(label)
    return 1e9 * surface_of(head, k).volume


def shell_errors(head, radii, depths):
    electrodes = 1e-3 * radii[-1] * fibonacci_points(32)
    rr = np.vstack([1e-3 * (radii[0] - d) * fibonacci_points(100, d) for d in depths])
    gain = mc.make_transfer(point_info(eeg=electrodes), None, head).leadfield(rr)
    exact = dipole_potential(1e-3 * np.array(radii), head.conductivity, electrodes, rr)
    return relative_errors(gain, exact, True)


@pytest.mark.parametrize("seed", range(12))
def test_smoothing_leaves_each_voxel_in_its_tissue(seed):
    """Pure noise has every way in which voxels can meet."""
    random = np.random.default_rng(seed)
    n_tissues = seed % 4 + 1
    sigma = np.append(random.permutation([0.43, 0.01, 1.79, 0.33])[:n_tissues], 0)
    tissues = random.integers(n_tissues + 1, size=(8, 8, 8)).astype(np.int8)
    tissues = np.pad(tissues, 2, constant_values=n_tissues)
    mesh = smooth(contour(tissues, sigma), np.diag([1e-3, 1e-3, 1e-3, 1]), 5e-5)
    sides = np.where(mesh.sides == n_tissues, AIR, mesh.sides)
    head = checked_interfaces(*mesh[:2], sides, sigma[:-1], "m", 0)
    found = locate(head, 1e-3 * np.indices(tissues.shape).reshape(3, -1).T)
    assert np.mean(found % (n_tissues + 1) == tissues.ravel()) > 0.999


@pytest.mark.parametrize(
    "sides, axes",
    [((1, 1, 1), None), ((0.8, 1, 1.3), MIRRORED)],
)
def test_small_shells_give_the_series(sides, axes):
    radii = 22, 24, 27, 30
    conductivity = {1: 0.33, 2: 1.79, 3: 0.01, 4: 0.43}
    image = shell_image(radii, sides, axes)
    head = mc.make_head_from_labels(image, conductivity, sources_in=1, precision=1e-3)
    for surface, radius in zip(head.surfaces, radii, strict=True):
        assert 1e3 * np.cbrt(surface.volume * 3 / 4 / np.pi) == pytest.approx(
            radius, abs=0.02
        )
        directions = (
            surface.centroids / np.linalg.norm(surface.centroids, axis=1)[:, None]
        )
        tilts = np.degrees(np.arccos(np.sum(directions * surface.normals, axis=1)))
        assert np.median(tilts) < 1.1  # the voxels' own faces have 55 degrees
        assert tilts.max() < 12
    errors = shell_errors(head, radii, (2, 5, 10))
    assert np.median(errors) < 0.0065
    assert errors.max() < 0.015


@pytest.mark.parametrize("precision, bound", [(1e-3, 0.02), (2.5e-3, 0.03)])
def test_a_skull_of_one_slanted_voxel_stays_tight_and_as_thick(precision, bound):
    radii = 20, 21.05, 25
    image = shell_image(radii)
    brain, scalp = (np.asarray(image.dataobj) == label for label in (1, 3))
    assert not (ndimage.binary_dilation(brain) & scalp).any()
    assert (ndimage.binary_dilation(brain, np.ones((3, 3, 3))) & scalp).any()
    head = mc.make_head_from_labels(image, SHELLS, sources_in=1, precision=precision)
    assert len(head.surfaces) == len(bodies_of(head).volumes) == 3
    n_voxels = np.sum(np.asarray(image.dataobj) == 2)
    assert volume_of(head, 2) == pytest.approx(n_voxels, rel=0.01)
    errors = shell_errors(head, radii, (8,))
    assert errors.max() < bound


def test_two_barriers_that_meet_at_edges_do_not_leak():
    def label_at(points):
        labels = in_shells((12, 13.05, 16), points)
        return np.where(
            (labels == 2) & (np.indices(labels.shape)[0] // 3 % 2 == 0), 4, labels
        )

    conductivity = {**SHELLS, 4: 0.025}
    head = mc.make_head_from_labels(painted(label_at, 16), conductivity, sources_in=1)
    mesh = head.mesh
    at_brain, at_scalp = (mesh.triangles[(mesh.sides == k).any(axis=1)] for k in (0, 2))
    assert not np.isin(at_brain, at_scalp).any()


def test_a_hole_keeps_its_rim():
    def label_at(points):
        labels = in_shells((16, 19, 23), points)
        in_hole = (np.hypot(points[..., 0], points[..., 1]) < 4) & (points[..., 2] > 0)
        return np.where((labels == 2) & in_hole, 3, labels)

    head = mc.make_head_from_labels(painted(label_at, 23), SHELLS, sources_in=1)
    mesh = head.mesh
    rim = (
        1e3
        * mesh.vertices[mesh.edges[mesh.triangle_edges[sides_on_same_edge(mesh) == 3]]]
    )
    assert np.abs(np.hypot(rim[..., 0], rim[..., 1]) - 4).max() < 1
    assert np.abs(np.linalg.norm(rim, axis=-1) - 16).max() < 0.5
    (floor,) = set(boundary_of(head, 0)) & set(boundary_of(head, 2))
    assert 1e6 * head.surfaces[floor].areas.sum() == pytest.approx(16 * np.pi, rel=0.15)


def _folds(points):
    return (
        14 + 3 * np.prod(np.sin(points / 3), axis=-1) - np.linalg.norm(points, axis=-1)
    )


def test_precision_bounds_the_distance_both_ways():
    image = painted(lambda points: _folds(points) > 0, 18, (0.5, 0.5, 0.5))
    # The true surface, by bisection along many rays.
    rays, low, high = fibonacci_points(40_000), np.full(40_000, 10.0), 18.0
    for _ in range(20):
        middle = (low + high) / 2
        inside = _folds(middle[:, None] * rays) > 0
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    truth = 1e-3 * low[:, None] * rays
    counts = []
    for precision in 2e-3, 1e-3, 5e-4:
        head = mc.make_head_from_labels(
            image, {1: 0.3}, sources_in=1, precision=precision
        )
        (surface,) = head.surfaces
        assert project(surface, truth).distance.max() < precision
        points = np.vstack([surface.vertices, surface.centroids])
        assert KDTree(truth).query(points)[0].max() < precision
        assert _smallest_angle(surface) > 10
        counts.append(surface.n_triangles)
    assert 1.5 < counts[1] / counts[0] < 4
    assert 1.5 < counts[2] / counts[1] < 4


def test_triangles_grow_far_from_the_sources_and_the_neck_is_closed():
    def label_at(points):
        neck = (np.hypot(points[..., 0], points[..., 1]) < 14) & (points[..., 2] < 0)
        labels = in_shells((12, 16), points - [0, 0, 24])
        return np.where(
            (labels == 0) & (neck | (np.abs(points).max(-1) < 12)), 2, labels
        )

    image = painted(label_at, 42, (1.5, 1.5, 1.5))
    head = mc.make_head_from_labels(image, {1: 0.3, 2: 0.4}, sources_in=1)
    scalp = head.surfaces[1]
    heights = scalp.centroids[:, 2]
    assert (
        scalp.areas[heights < -0.02].mean() > 2.5 * scalp.areas[heights > 0.02].mean()
    )
    n_voxels = np.sum(np.asarray(image.dataobj) == 2)
    assert volume_of(head, 2) == pytest.approx(1.5**3 * n_voxels, rel=0.003)


def test_specks_and_islands_go_and_cavities_stay():
    labels = np.zeros((30, 24, 24), np.uint8)
    labels[1:23, 1:23, 1:23], labels[4:20, 4:20, 4:20] = 2, 1
    labels[6:11, 6:11, 6:11], labels[13:18, 13:18, 13:18] = 0, 6
    labels[6, 15, 15], labels[15, 6:8, 6:8], labels[2, 10, 10] = 0, 2, 1
    labels[25:, :5, :5] = 2
    image = nibabel.Nifti1Image(labels, np.eye(4))
    with catch_logging() as log:
        head = mc.make_head_from_labels(
            image, {1: 0.3, 2: 0.4, 6: 0}, sources_in=1, verbose=True
        )
    assert re.search("Merged 3 specks .* dropped 1 islands", log.getvalue())
    points = [[8, 8, 8], [15, 15, 15], [27, 2, 2], [6, 15, 15], [15, 6, 6], [2, 10, 10]]
    assert locate(head, 1e-3 * np.array(points)).tolist() == [AIR, AIR, AIR, 0, 0, 1]


def test_the_mesh_does_not_depend_on_the_threads_or_the_memory_order():
    image = shell_image((20, 23, 26), (0.8, 0.8, 0.8))
    other = nibabel.Nifti1Image(np.asfortranarray(image.dataobj, ">f4"), image.affine)
    first = mc.make_head_from_labels(image, SHELLS, sources_in=1, n_jobs=1)
    second = mc.make_head_from_labels(other, SHELLS, sources_in=1, n_jobs=2)
    assert np.array_equal(first.mesh.corners, second.mesh.corners)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    arrays(
        np.uint8,
        array_shapes(min_dims=3, max_dims=3, max_side=4),
        elements=st.integers(0, 5),
    )
)
def test_any_blocks_of_labels_are_where_the_mesh_says(blocks):
    """Blocks of 4 mm touch at faces, edges and corners, and none is a speck."""
    blocks[0, 0, 0] = 4
    labels = np.pad(np.kron(blocks, np.ones((4, 4, 4), np.uint8)), 1)
    head = mc.make_head_from_labels(
        nibabel.Nifti1Image(labels, np.eye(4)),
        FIVE_TISSUES,
        sources_in=np.unique(blocks[blocks > 0]).tolist(),  # so no island is dropped
        precision=4e-4,
    )
    mesh = head.mesh
    checked_interfaces(
        mesh.vertices, mesh.triangles, mesh.sides, head.conductivity, "m", 0
    )
    centres = 1e-3 * (4 * np.argwhere(blocks >= 0) + 2.5)
    found = np.array([*head.labels, 0])[locate(head, centres)]
    assert found.tolist() == blocks.ravel().tolist()


@pytest.mark.filterwarnings(  # all true of these volumes
    "ignore:(Insulators cut|Source tissue|The skull has|.*electrode.s. land on)"
)
@pytest.mark.parametrize(
    "seed",
    # In 32-bit arithmetic, rounding takes weak sources of 12 and 30 over tol.
    [*range(4), 30, *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 24))],
)
def test_untidy_volumes_pass_the_checks_and_solve(seed):
    head = mc.make_head_from_labels(untidy_image(seed), FIVE_TISSUES, sources_in=4)
    mesh = head.mesh
    mc.make_head_from_interfaces(
        mesh.vertices, mesh.triangles, mesh.sides, head.conductivity
    )
    assert _smallest_angle(mesh) > 10

    # Sensors and sources on the piece with most grey matter; air may cut others off.
    bodies, (grey,) = bodies_of(head), head.sources_in
    steps = 6e-4 * mesh.normals
    rr = np.vstack([mesh.centroids - steps, mesh.centroids + steps])
    rr = rr[interiors_of(head)[grey].depths(rr, 1e-3) > 5e-4]  # where tol holds
    pieces = bodies.conductor_at(rr)
    piece = np.bincount(pieces).argmax()
    rr, hull = rr[pieces == piece], bodies.hull(piece)
    electrodes = hull.centroids[:: hull.n_triangles // 8 + 1]
    center = mesh.vertices.mean(axis=0)
    info = point_info(mag=center + 0.04 * fibonacci_points(4), eeg=electrodes)
    transfer = mc.make_transfer(info, None, head)
    exact = mc.make_transfer(info, None, head, method="direct").leadfield(rr)
    gain = transfer.leadfield(rr)
    assert transfer.report.iterations <= 12
    assert relative_errors(gain[:4], exact[:4]).max() < 5e-4
    # Behind a pinhole the EEG is nearly silent, and is judged on the usual scale.
    sizes = np.linalg.norm(
        (exact[4:] - exact[4:].mean(0)).reshape(-1, len(rr), 3), axis=(0, 2)
    )
    errors = relative_errors(gain[4:], exact[4:], True)
    assert np.max(errors * np.minimum(10 * sizes / np.median(sizes), 1)) < 5e-4
