"""These tests draw no reports, unless they run outside a test's own fixtures."""

import pytest


@pytest.fixture(autouse=True)
def _blank_reports(blank_reports):
    pass
