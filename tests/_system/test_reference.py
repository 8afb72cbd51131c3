"""The sample head: against OpenMEEG's leadfield, and against the direct method."""

import mne
import numpy as np
import pytest

import mne_calderon as mc

from ..exact import relative_errors
from ..recordings import rows_by_type, sample_model, sample_sensors, sample_src

SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def src(data):
    return sample_src(data)


def errors_by_type(info, gain, reference):
    return [
        relative_errors(gain[rows], reference[rows], kind == "eeg")
        for kind, rows in rows_by_type(info).items()
    ]


@pytest.mark.parametrize("ico", [3, pytest.param(4, marks=SLOW)])
def test_against_openmeeg(data, src, ico):
    info, trans = sample_sensors(data)
    fwd = mc.make_forward_solution(info, trans, src, sample_model(data, ico))
    reference = np.load(data / "reference" / f"openmeeg_sample_ico{ico}.npz")
    np.testing.assert_allclose(fwd["source_rr"][::30], reference["rr"], atol=1e-9)
    gain = fwd["sol"]["data"].reshape(366, -1, 3)[:, ::30]
    for errors in errors_by_type(info, gain, reference["G"]):
        assert np.median(errors) < 1.5e-4
        assert errors.max() < 4e-4


@pytest.mark.parametrize("ico, most", [(2, 8), (3, 6), pytest.param(4, 6, marks=SLOW)])
def test_iterations_at_any_contrast(data, ico, most):
    info, trans = sample_sensors(data)
    info = mne.pick_info(info, mne.pick_types(info, meg=True, eeg=True)[::6])
    bem = mc.make_bem_solution(sample_model(data, ico))
    for ratio in (1e-1, 1e-2, 1e-3, 1e-4):
        other = bem.with_conductivity([0.3, 0.3 * ratio, 0.3])
        assert 1 < mc.make_transfer(info, trans, other).report.iterations <= most


@pytest.mark.parametrize("ratio", [0.02, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_tol_is_met_by_every_source(data, src, ratio):
    """The benchmark ``tolerance`` holds the same at ico-4."""
    info, trans = sample_sensors(data)
    info = mne.pick_info(
        info, mne.pick_types(info, meg=True, eeg=True, exclude=())[::4]
    )
    model = sample_model(data, 3, (0.3, 0.3 * ratio, 0.3))

    def gain(**options):
        return mc.make_forward_solution(info, trans, src, model, **options)["sol"][
            "data"
        ]

    direct = gain(method="direct")
    for tol in (5e-4, 1e-4, 1e-5, 1e-7):
        for errors in errors_by_type(info, gain(tol=tol), direct):
            assert errors.max() < tol
