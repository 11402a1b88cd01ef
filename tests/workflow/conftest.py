from pathlib import Path

import pytest

from cglsim.cli import main


@pytest.fixture
def folder(tmp_path):
    main(["init", str(tmp_path)])
    return tmp_path


@pytest.fixture(autouse=True)
def _jobs_cannot_fork(monkeypatch):
    """As on macOS. The studies in tests/commands run with forks."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("no_fork")), prepend=":")
