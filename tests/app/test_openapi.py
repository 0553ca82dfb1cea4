import subprocess
import sys
from pathlib import Path

from tests.service import Running, free_port

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def test_schemathesis_finds_no_500_and_no_undocumented_reply(tmp_path):
    # The allow-list holds one closed port of loopback, so no generated request goes anywhere.
    nowhere = f"127.0.0.1:{free_port()}"
    settings = {"allowed_hosts": nowhere, "usgs_url": f"http://{nowhere}", "max_cells": 300_000}
    with Running(tmp_path, workers=1, max_values=10**7, **settings) as service:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
        ]
        options = [
            "--checks",
            CHECKS,
            "--seed",
            "1",
            "--max-examples",
            "8",
            "--phases",
            "examples,fuzzing",
        ]
        result = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:]
