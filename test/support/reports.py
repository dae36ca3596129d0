"""A fixture for tests that read only a replay's `poses.csv`."""

import pytest

from pbvs_ros.recording.reports.replay_report import ReplayReport


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report would take most of a short replay's time."""
    monkeypatch.setattr(ReplayReport, "write", lambda *_: None)
