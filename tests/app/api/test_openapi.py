import subprocess
import sys
from pathlib import Path

import schemathesis
from fastapi.openapi.utils import get_openapi

from app.api.server import create_app
from app.service import Service
from app.settings import Settings
from tests.service import Running, local_server, plain_request, sites_file

OPTIONS = (
    "--seed 1 --max-examples 8 --phases examples,fuzzing "
    "--checks not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def test_schemathesis_finds_no_500_and_no_undocumented_reply(tmp_path):
    # The allow-list holds only a USGS of our own, so no generated request goes anywhere else.
    with (
        local_server(lambda *request: (404, {}, b"")) as usgs,
        Running(
            tmp_path,
            workers=1,
            usgs_url=usgs,
            allowed_hosts=usgs.removeprefix("http://"),
            max_cells=300_000,
            max_values=10**7,
        ) as service,
    ):
        job = service.run(plain_request())
        (tmp_path / "schemathesis.toml").write_text(
            f'[[operations]]\ninclude-method = "GET"\n'
            f'parameters = {{ job_id = "{job["id"]}", name = "mean.tif" }}\n'
        )
        program, url = Path(sys.executable).with_name("schemathesis"), f"{service.url}/openapi.json"
        command = [program, "run", url, *OPTIONS.split()]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:]


def test_no_model_of_a_request_hides_one_of_a_reply(tmp_path):
    app = create_app(Service.of(Settings(data_dir=tmp_path)))
    # FastAPI's own document has the replies alone, each under a name of its own.
    replies = get_openapi(title="Replies", version="1", routes=app.routes)["components"]["schemas"]
    served = app.openapi()["components"]["schemas"]
    assert len(replies) > 20
    for name, schema in replies.items():
        assert schema.get("properties", {}).keys() == served[name].get("properties", {}).keys(), (
            name
        )


def test_the_sites_of_a_job_are_as_documented(service):
    job = service.run(plain_request(), sites=sites_file(2))
    schema = schemathesis.openapi.from_dict(service.http.get("/openapi.json").json())
    reply = service.http.get(f"/v1/jobs/{job['id']}/sites").raise_for_status()
    schema["/v1/jobs/{job_id}/sites"]["GET"].validate_response(reply)
    assert len(reply.json()["sites"]) == 2
