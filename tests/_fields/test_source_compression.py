"""A large job's sources see distant triangles in compressed form; tol still holds."""

import numpy as np
import pytest

import mne_calderon as mc
from mne_calderon._geometry.queries import project
from mne_calderon._linalg.nested_basis import NestedBasis

from ..exact import relative_errors
from ..meshes import fibonacci_points, sphere
from ..recordings import point_info

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*points (are nearer a surface|lie within)"
)

STRETCH = np.array([0.85, 1.1, 0.95])  # a sphere would have too many symmetries
N_EACH = 32
N_SOURCES = 2400
# Each surface's radius and vertices, the conductivities, the sources' compartment, and
# their least radius. They come to within a millimetre of a surface.
HEADS = {
    "inside": (((0.08, 1100), (0.087, 200), (0.095, 200)), (0.3, 0.006, 0.3), 0, 0.0),
    "between": (((0.05, 400), (0.08, 700), (0.095, 200)), (0.14, 0.3, 0.05), 1, 0.051),
}


@pytest.fixture(scope="module", params=HEADS)
def job(request):
    """Return an info, a head, sources, and their gain by the direct method."""
    surfaces, sigma, compartment, lowest = HEADS[request.param]
    meshes = [sphere(radius, n, seed) for seed, (radius, n) in enumerate(surfaces)]
    meshes = [(STRETCH * vertices, triangles) for vertices, triangles in meshes]
    head = mc.make_head_model(meshes, sigma, sources_in=compartment)
    directions = STRETCH * fibonacci_points(N_EACH)
    info = point_info(
        mag=0.12 * directions, eeg=0.095 * directions, seeg=0.065 * directions
    )
    radii = np.random.default_rng(0).uniform(lowest, 0.079, (N_SOURCES, 1))
    sources = radii * STRETCH * fibonacci_points(N_SOURCES, 1)
    direct = mc.make_transfer(info, None, head, ieeg=True, method="direct")
    return info, head, sources, direct.leadfield(sources)


@pytest.fixture
def shares_seen(monkeypatch):
    """Record what share of a surface's functions each group of sources multiplies."""
    shares = []
    slots_seen_from = NestedBasis.slots_seen_from

    def record(basis, points):
        slots = slots_seen_from(basis, points)
        shares.append(len(slots) / basis.n_items)
        return slots

    monkeypatch.setattr(NestedBasis, "slots_seen_from", record)
    return shares


def source_errors(gain, reference):
    """Return each source's error, for the channel type where it is largest."""
    pairs = zip(np.split(gain, 3), np.split(reference, 3), strict=True)
    return np.max([relative_errors(*pair) for pair in pairs], axis=0)


@pytest.mark.parametrize("tol", [1e-2, 5e-4, 1e-5])
def test_compressed_sources_meet_tol(job, shares_seen, tol):
    info, head, sources, direct = job
    transfer = mc.make_transfer(info, None, head, ieeg=True, tol=tol)
    halves = np.hstack([transfer.leadfield(half) for half in np.split(sources, 2)])
    assert not shares_seen  # half as many are too few to compress

    gain = transfer.leadfield(sources)
    assert 0 < min(shares_seen, default=0) < 0.9
    assert source_errors(gain, halves).max() < tol / 10

    # The rest of the error is the solver's, which meets tol only away from a surface.
    errors = source_errors(gain, direct)
    depths = np.min([project(s, sources).distance for s in head.surfaces], axis=0)
    assert errors[depths > 0.003].max() < tol
    assert errors.max() < 2 * tol
