import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real earthquakes and reference results, which is not part of the project."""
    folder = os.environ.get("CESIM_TEST_DATA")
    if not folder:
        pytest.skip("CESIM_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()
