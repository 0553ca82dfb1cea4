"""The compose file against the real settings and commands. No Docker engine is involved."""

import re
from pathlib import Path

import pytest
import typer.main
import yaml

from app.api.access import check_exposure
from app.cli import cli
from app.settings import Settings
from cesim_core import InputError

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.parametrize("name", ["api", "worker"])
def test_each_service_has_real_settings_and_flags(name, monkeypatch):
    for key, value in SERVICES[name]["environment"].items():
        assert key.removeprefix("CESIM_").lower() in Settings.model_fields
        monkeypatch.setenv(key, re.sub(r"\$\{\w+:-(.*)\}", r"\1", value))
    _, command, *arguments = SERVICES[name]["command"]
    flags = typer.main.get_command(cli).commands[command].make_context(command, arguments).params
    settings = Settings(**{key: value for key, value in flags.items() if value is not None})
    assert settings.redis_url.startswith("redis://redis:")
    check_exposure(settings)


def test_it_is_safe_as_shipped():
    assert ":?" in SERVICES["api"]["environment"]["CESIM_API_KEYS"]
    with pytest.raises(InputError):
        check_exposure(Settings(host=SERVICES["api"]["command"][3]))
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published == [f"127.0.0.1:{Settings().port}:{Settings().port}"]
    assert all("healthcheck" in service and service["volumes"] for service in SERVICES.values())
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.M) == ["cesim"]
