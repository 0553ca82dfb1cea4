"""Holds app/api/catalogue to the files that jobs write, and to the notices in the source."""

import ast
import io
import json
import re
import zipfile
from pathlib import Path
from typing import get_args

import h5py
import pyarrow.parquet
import pytest
import shapely

from app.api.catalogue.notices import NOTICES
from app.api.catalogue.outputs import OUTPUTS
from cesim_core.formats.recognising import Role
from tests import curves
from tests.service import plain_request
from tests.site_jobs import EXPORTS, MOTION, REQUEST, assets
from tests.zones import geojson

ROOT = Path(__file__).parents[3]
PLACEHOLDERS = {
    "prefix": "(pga_|psa1p0_|mmi_|)",
    "folder": "(pga|psa1p0|mmi)",
    "measure": r"(PGA|SA\(1\.0\)|MMI|value)",
    "threshold": r"[\d.]+",
    "period": r"1\.0",
    "loss_type": "structural",
    "calculation": "(structural_damage_|)",
    "tenths": "10",
    "number": r"\d+",
}


@pytest.fixture(scope="module")
def document(service):
    return service.http.get("/openapi.json").json()


def entry_for(name, patterns):
    def fits(pattern):
        parts = re.split(r"\{(\w+)\}", pattern)
        pieces = [PLACEHOLDERS[part] if k % 2 else re.escape(part) for k, part in enumerate(parts)]
        return re.fullmatch("".join(pieces), name)

    found = [pattern for pattern in patterns if fits(pattern)]
    assert len(found) == 1, f"app/api/catalogue/outputs.py needs one entry for {name}: {found}"
    return found[0]


def columns_of(name, data):
    """Of a file, and of each file in it."""
    match name.rpartition(".")[2]:
        case "csv":
            yield name, data.decode().partition("\n")[0].strip().split(",")
        case "geojson":
            yield name, {key for row in json.loads(data)["features"] for key in row["properties"]}
        case "parquet":
            yield name, pyarrow.parquet.read_schema(io.BytesIO(data)).names
        case "xml":
            yield name, re.findall(r'<grid_field [^>]*name="(\w+)"', data.decode())
        case "nc":
            yield name, list(h5py.File(io.BytesIO(data)))
        case "zip":
            yield name, []
            archive = zipfile.ZipFile(io.BytesIO(data))
            for member in archive.namelist():
                yield from columns_of(f"{name}/{member}", archive.read(member))
        case _:
            yield name, []


def test_the_outputs_and_columns_are_just_those_that_jobs_write(service, document):
    described = document["paths"]["/v1/jobs/{job_id}/outputs/{name}"]["get"]["x-outputs"]
    shaking = REQUEST | {
        "ground_motion": MOTION | {"imts": ["PGA", "SA(1.0)", "MMI"]},
        "stations": [*REQUEST["stations"], {"lon": -117, "lat": 35, "values": {"PGA": 0}}],
        "exports": EXPORTS,
        "quantiles": [0.5],
        "thresholds": REQUEST["thresholds"] | {"MMI": [5]},
    }
    utm = {"crs": "EPSG:32611", "bounds": [410e3, 3910e3, 480e3, 4000e3], "shape": [10, 8]}
    plain = plain_request(grid=utm, thresholds=[0.5], exports=["netcdf"])
    header, *rows = assets(5).split(b"\n")
    header += b",PortNumber,AccNumber,taxonomy"
    sites = b"\n".join([header, *(row + b",P,A,mixed" for row in rows)])
    zones = geojson({"all": shapely.box(-118, 35.3, -117.2, 36.2)})
    insured = curves.files(sites=sites, fragility=curves.FRAGILITY, zones=zones)
    written = {}
    for request, files in ((shaking, insured), (plain, {"sites": sites})):
        job = service.run(request, **files)
        for output, path in job["outputs"].items():
            reply = service.http.get(path)
            assert (
                reply.headers["content-type"]
                == described[entry_for(output, described)]["media_type"]
            )
            for name, columns in columns_of(output, reply.content):
                entry = entry_for(name, described)
                own = {entry_for(column, described[entry]["columns"]) for column in columns}
                written[entry] = written.get(entry, set()) | own
    assert written == {name: set(entry["columns"]) for name, entry in described.items()}


def test_the_pages_on_outputs_name_every_file():
    page = "".join((ROOT / f"docs/{n}.md").read_text() for n in ("outputs", "losses", "exports"))
    names = {re.sub(r".*/|{prefix}|{calculation}", "", name) for name in OUTPUTS}
    assert [name for name in names if f"`{name}`" not in page] == ["site_{number}.csv"]


def test_the_codes_are_just_those_in_the_source():
    sources = [path for package in ("app", "cesim_core") for path in (ROOT / package).rglob("*.py")]
    given, mentioned = set(), set()
    for path in (path for path in sources if "catalogue" not in path.parts):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        mentioned |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        constants = {
            ast.unparse(node.targets[0]): node.value
            for node in nodes
            if isinstance(node, ast.Assign)
        }
        for call in (node for node in nodes if isinstance(node, ast.Call) and len(node.args) == 2):
            # Such as `warning(...)`, `(info if small else severe)(...)` or a variable that is one.
            maker = ast.unparse(constants.get(ast.unparse(call.func), call.func))
            code = constants.get(ast.unparse(call.args[0]), call.args[0])
            if re.match(
                r"(info|warning|severe|notice|\w+\.warn|\w+\.note)( if|$)", maker
            ) and isinstance(code, ast.Constant):
                given.add(code.value)
    assert given - NOTICES.keys() == set(), "Describe these in app/api/catalogue/notices.py."
    assert NOTICES.keys() - mentioned == set(), "No notice has these codes."
    assert len(given) > len(NOTICES) - 10


def test_every_part_key_and_code_is_described(document):
    schemas = document["components"]["schemas"]
    body = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]
    parts = body["multipart/form-data"]["schema"]["properties"]
    assert set(parts) == {*get_args(Role), "files"}
    objects, waiting = {"parts": parts}, ["JobRequest"]
    while waiting:
        name = waiting.pop()
        objects[name] = schemas[name].get("properties", {})
        waiting += set(re.findall(r'schemas/([^"]+)', json.dumps(schemas[name]))) - objects.keys()
    bare = [
        f"{name}.{key}"
        for name, properties in objects.items()
        for key, about in properties.items()
        if not about.get("description")
    ]
    assert "Station" in objects and bare == [], "Give each a docstring."
    assert all(
        f"`{code}`" in schemas["Notice"]["properties"]["code"]["description"] for code in NOTICES
    )
