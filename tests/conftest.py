"""Fixtures for the public data, which tests skip without."""

import os
from pathlib import Path

import mne
import pytest


@pytest.fixture(scope="session", autouse=True)
def _quiet():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture(scope="session")
def data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MNE_CALDERON_DATA", default))
    if not (folder / "sample").is_dir():
        pytest.skip("no public test data: set MNE_CALDERON_DATA to its folder")
    return folder


@pytest.fixture
def blank_reports(monkeypatch):
    """Write empty reports, since real ones take seconds each."""
    monkeypatch.setattr(
        "mne_calderon._job.run.write_report",
        lambda out, *_: Path(f"{out}.html").write_text(""),
    )
