import logging
import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def own_log_handlers(monkeypatch):
    """A command that runs in this process leaves one on a stream that is then closed."""
    monkeypatch.setattr(logging.root, "handlers", [])


@pytest.fixture(scope="session")
def data():
    """The folder of real earthquakes and reference results, which is not part of the project."""
    folder = os.environ.get("CESIM_TEST_DATA")
    if not folder:
        pytest.skip("CESIM_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()
