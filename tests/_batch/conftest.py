"""Reports take seconds each, so only the tests of reports draw them."""

import pytest

from mne_calderon._batch import execution
from mne_calderon._job.record import report_path


@pytest.fixture(autouse=True)
def _blank_reports(monkeypatch):
    monkeypatch.setattr(
        execution, "write_report", lambda out, *_: report_path(out).write_text("")
    )
