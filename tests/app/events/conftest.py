import pytest

from tests.usgs import fake_usgs


@pytest.fixture(scope="module")
def usgs():
    with fake_usgs() as fake:
        yield fake
