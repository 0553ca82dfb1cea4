import pytest

from app.service import Service
from app.settings import Settings
from tests.servers import Moto, RedisServer, seaweed


@pytest.fixture(scope="session")
def moto():
    with Moto() as server:
        yield server


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    with seaweed(tmp_path_factory.mktemp("seaweedfs")) as server:
        yield server


@pytest.fixture(scope="module", params=["folder", "moto", "seaweedfs"])
def new_store(request):
    """A function that gives the settings of an empty store of each kind."""
    return dict if request.param == "folder" else request.getfixturevalue(request.param).settings


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def attach(monkeypatch):
    """A function that gives a running service's parts in this process, as a second API has them."""

    def attach(running):
        for name in filter(str.isupper, running.settings):
            monkeypatch.setenv(name, running.settings[name])
        return Service.of(Settings(**{k: v for k, v in running.settings.items() if k.islower()}))

    return attach
