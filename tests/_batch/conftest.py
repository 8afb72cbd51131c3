"""Reports take seconds each, so only the tests of reports draw them."""

import pytest

from mne_calderon._job import run
from mne_calderon._job.report import report_path


@pytest.fixture(autouse=True)
def _blank_reports(monkeypatch):
    monkeypatch.setattr(
        run, "write_report", lambda out, *_: report_path(out).write_text("")
    )
