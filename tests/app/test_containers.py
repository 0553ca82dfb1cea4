"""The compose file against the real settings and commands. No Docker engine is involved."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import typer.main
import yaml

from app.api.access import check_exposure
from app.cli import cli
from app.settings import Settings
from cesim_core import InputError
from tests.servers import program

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
VARIABLES = {f"CESIM_{name.upper()}" for name in Settings.model_fields}
# These shape the containers, or are fixed inside them.
OF_THE_LAYOUT = {"CESIM_HOST", "CESIM_PORT", "CESIM_WORKERS", "CESIM_DATA_DIR"}
KEYS = {"CESIM_API_KEYS", "CESIM_READ_ONLY_API_KEYS"}
PASSED_ON = {
    "api": VARIABLES - OF_THE_LAYOUT,
    "worker": VARIABLES - OF_THE_LAYOUT - KEYS,
    "watcher": VARIABLES - OF_THE_LAYOUT - KEYS,
}


def composed(**variables):
    """Return the services as Docker Compose itself makes them from these variables."""
    command = [program("docker-compose"), "--profile", "watch", "--env-file", "/dev/null"]
    command += ["config", "--format", "json"]
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["services"]


@pytest.mark.parametrize("name", PASSED_ON)
def test_each_service_lists_every_setting_and_has_real_flags(name):
    listed = {key for key in SERVICES[name]["environment"] if not key.startswith("AWS_")}
    assert listed == PASSED_ON[name]
    _, command, *arguments = SERVICES[name]["command"]
    typer.main.get_command(cli).commands[command].make_context(command, arguments)


def test_compose_passes_on_every_setting_that_is_set_and_no_other():
    given = {key: f"value of {key}" for key in (*PASSED_ON["api"], "AWS_ENDPOINT_URL")}
    layout = {"CESIM_HOST": "127.0.0.2", "CESIM_PORT": "9000", "CESIM_WORKERS": "5"}
    services = composed(**given, **layout, CESIM_FILES="/maps")
    for name, keys in PASSED_ON.items():
        found = {key: value for key, value in services[name]["environment"].items() if value}
        assert found == {key: given[key] for key in (*keys, "AWS_ENDPOINT_URL")}
        assert ("/maps", "/files") in [
            (v["source"], v["target"]) for v in services[name]["volumes"]
        ]
    (port,) = services["api"]["ports"]
    assert (port["host_ip"], port["published"], port["target"]) == ("127.0.0.2", "9000", 8000)
    assert services["worker"]["deploy"]["replicas"] == 5

    plain = composed(CESIM_API_KEYS="key")["worker"]["environment"]
    assert {key for key, value in plain.items() if value is not None} == {"CESIM_REDIS_URL"}


def test_it_is_safe_as_shipped():
    assert ":?" in SERVICES["api"]["environment"]["CESIM_API_KEYS"]
    with pytest.raises(InputError):
        check_exposure(Settings(host=SERVICES["api"]["command"][3]))
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    defaults = [re.sub(r"\$\{\w+:-(.*?)\}", r"\1", port) for port in published]
    assert defaults == [f"127.0.0.1:{Settings().port}:{Settings().port}"]
    assert all("healthcheck" in SERVICES[name] for name in ("api", "worker", "redis"))
    assert all(service["volumes"] for service in SERVICES.values())
    assert re.findall(r"^USER (\w+)", (ROOT / "Dockerfile").read_text(), re.M) == ["cesim"]
