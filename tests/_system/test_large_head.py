"""The default tol of a large head holds on a real one, for each type of sensor."""

import mne
import pytest

import mne_calderon as mc

from ..benchmarks.anatomy import patient_inputs
from ..benchmarks.patient import with_helmet
from ..exact import relative_errors
from ..recordings import rows_by_type
from ..volumes import FIVE_TISSUES

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:.*sources were dropped")
def test_every_cortical_source_is_within_the_default_tol(data):
    """The reference has other close integrals, compression and preconditioner."""
    labels = data / "patient/mri/tissues.mgz"
    head = mc.make_head_from_labels(labels, FIVE_TISSUES, sources_in=4, precision=2e-3)
    electrodes, src = patient_inputs()
    info = with_helmet(electrodes)
    every_third_site = [k for k in range(306) if k // 3 % 3 == 0]
    info = mne.pick_info(info, [*every_third_site, *range(307, 370, 2)])
    default, tight = (mc.make_transfer(info, None, head, tol=t) for t in (None, 1e-3))
    assert default.report.tol == 1e-2
    gain, reference = (t.make_forward(src)["sol"]["data"] for t in (default, tight))
    assert gain.shape[1] > 3 * 8000
    for kind, rows in rows_by_type(info).items():
        errors = relative_errors(gain[rows], reference[rows], kind == "eeg")
        assert errors.max() < 1e-2, kind
