"""OpenMEEG's own heads with junctions, separate bodies and an insulator."""

import shutil

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._geometry.head import locate
from mne_calderon._geometry.queries import project
from mne_calderon._mesh_formats.geom import read_cond
from mne_calderon._mesh_formats.plain_text import read_tri

from ..exact import dipole_potential, relative_errors, sarvas_field
from ..geom_files import write_cond, write_tri
from ..meshes import fibonacci_points
from ..peers import OpenMEEG
from ..recordings import point_info, tilted_normals

pytest.importorskip("openmeeg")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*points (are nearer|lie within)"),
]

COILS = 1.2 * fibonacci_points(30)
UNEQUAL = dict(SOUTH=0.2, SPHERENORTH=3.0, SPHERESOUTH=0.2)


def sources_of(head, clearance=0.02):
    points = np.random.default_rng(0).uniform(-0.85, 0.85, (300, 3))
    clear = project(head.mesh, points).distance > clearance
    return points[clear & np.isin(locate(head, points), head.sources_in)]


def electrodes_of(head):
    scalp = head.surfaces[-1]
    return project(scalp, fibonacci_points(40)).points_on(scalp)


def our_gains(head, sources):
    info = point_info(mag=COILS, eeg=electrodes_of(head))
    gain = mc.make_transfer(info, None, head).leadfield(sources)
    return gain[len(COILS) :], gain[: len(COILS)]


def its_gains(peer, head, sources):
    peer.set_sources(sources)
    return peer.eeg(electrodes_of(head)), peer.meg(COILS, tilted_normals(COILS))


def worst_errors(gains, references):
    """Return those of EEG and MEG."""
    eeg = relative_errors(gains[0], references[0], True)
    return np.array([eeg.max(), relative_errors(gains[1], references[1]).max()])


@pytest.mark.parametrize("changes", [{}, UNEQUAL], ids=["equal", "unequal"])
@pytest.mark.parametrize("name", ["NNa1", "NNa2", "NNb2", "NNc1", "NNc2"])
def test_split_spheres_and_separate_bodies(data, tmp_path, name, changes):
    folder = shutil.copytree(
        data / "junctions" / f"Head{name}",
        tmp_path / name,
        copy_function=shutil.copyfile,
    )
    folder.chmod(0o700)
    geom = folder / f"Head{name}.geom"
    cond = geom.with_suffix(".cond")
    write_cond(cond, {k: changes.get(k, v) for k, v in read_cond(cond).items()})
    if name == "NNa1":  # its brain sticks out of its skull
        skull = read_tri(folder / "skull.tri")
        write_tri(folder / "skull.tri", 1.02 * skull.vertices, skull.triangles)
    head = mc.read_head_model(geom)
    head = mc.make_head_model(head, sources_in=range(len(head.conductivity) - 2))
    sources = sources_of(head)
    # OpenMEEG's wheels cannot read a MeshFile.
    peer = OpenMEEG(head if "MeshFile" in geom.read_text() else (geom, cond), tmp_path)
    errors = worst_errors(our_gains(head, sources), its_gains(peer, head, sources))
    coarse_scalp = head.surfaces[-1].n_triangles == 80
    assert errors.max() < (4e-3 if coarse_scalp else 1.5e-3)


def test_insulating_core(data, tmp_path):
    """OpenMEEG is wrong for sources beside an insulator, but not a near-insulator."""
    geom = data / "junctions" / "HeadMN1" / "HeadMN1.geom"
    head = mc.read_head_model(geom)
    sources = sources_of(head)
    nearly = mc.make_head_model(head, (1e-6, 0.2, 1))
    theirs = its_gains(OpenMEEG(nearly, tmp_path), head, sources)
    assert worst_errors(our_gains(head, sources), theirs).max() < 5e-4

    sources = sources_of(head, clearance=0.1)
    exact = (
        dipole_potential(
            (0.4, 0.92, 1), (1e-12, 0.2, 1), fibonacci_points(40), sources
        ),
        sarvas_field(COILS, tilted_normals(COILS), sources),
    )
    coarse, fine = (
        worst_errors(our_gains(head.refine(n), sources), exact) for n in (0, 1)
    )
    assert np.all(fine < coarse / 3)
    assert fine.max() < 0.09
