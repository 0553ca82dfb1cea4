"""Programs written against an earlier release keep working. record.py makes the snapshots."""

import json

import pytest

from app.api.server import create_app
from app.service import Service
from app.settings import Settings
from tests.compatibility.breaks import surface_breaks, value_breaks
from tests.compatibility.names import names
from tests.compatibility.record import HERE, RELEASES

FIRST = HERE / "releases" / "86f6993"
GONE = object()
SCHEMAS = "openapi|components|schemas"
JOBS = "openapi|paths|/v1/jobs"
REQUEST = f"{SCHEMAS}|JobRequest|properties"
# This release documented the reply of /sites with the schema of a request's site, which the reply
# never followed. The reply itself has lost nothing.
_SITES = "GET /v1/jobs/{}/sites 200 application/json sites[]"
CORRECTED = {
    "afe378b": [
        f"{_SITES} {what}"
        for what in ("id has lost 'integer'", "id has lost 'null'", "vs30 is gone")
    ]
}


def snapshot(release):
    return json.loads((release / "surface.json").read_text())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_nothing_that_a_release_offered_is_removed_or_narrowed(release, tmp_path):
    openapi = create_app(Service.of(Settings(data_dir=tmp_path))).openapi()
    assert surface_breaks(snapshot(release), names() | {"openapi": openapi}) == CORRECTED.get(
        release.name, []
    )


@pytest.mark.parametrize(
    ("place", "value", "undoing_is_harmless"),
    [
        (f"{JOBS}|get", GONE, True),
        (f"{JOBS}|get|parameters", [], True),
        (f"{JOBS}|post|requestBody|content|multipart/form-data|schema|properties|vs30", GONE, True),
        (f"{REQUEST}|refine", GONE, True),
        (f"{REQUEST}|refine|maximum", 8, True),
        (f"{REQUEST}|refine|default", 2, False),
        (f"{REQUEST}|method|enum", ["local"], True),
        (f"{SCHEMAS}|StructureSpec|properties|model|enum", ["exponential", "matern"], True),
        (f"{SCHEMAS}|JobRequest|required", ["seed"], True),
        (f"{SCHEMAS}|Job|properties|warnings", GONE, True),
        (f"{SCHEMAS}|Job|properties|warnings|items|type", "object", False),
        ("commands|cesim watch", GONE, True),
        ("commands|cesim run|properties|-o", GONE, True),
        ("settings|properties|CESIM_WORKERS", GONE, True),
        ("library|Field.realizations", GONE, True),
        ("library|condition|0|0", "renamed", False),
        ("library|condition|0|1", "KEYWORD_ONLY", True),
        ("library|Anisotropy|0|2", None, True),
    ],
)
def test_a_removal_is_a_break_and_an_addition_is_none(place, value, undoing_is_harmless):
    whole, changed = snapshot(FIRST), snapshot(FIRST)
    *steps, last = (int(step) if step.isdigit() else step for step in place.split("|"))
    node = changed
    for step in steps:
        node = node[step]
    if value is GONE:
        del node[last]
    else:
        node[last] = value
    assert surface_breaks(whole, changed)
    assert (surface_breaks(changed, whole) == []) == undoing_is_harmless


def test_a_reply_may_gain_keys_and_nothing_else():
    reply = {"layers": [{"name": "PGA"}]}
    assert not value_breaks(reply, {"layers": [{"name": "PGA", "units": "g"}], "new": 1})
    for changed in {}, {"layers": []}, {"layers": [{}]}, {"layers": [{"name": "PGV"}]}:
        assert value_breaks(reply, changed)


def test_a_number_may_change_by_rounding_alone():
    assert not value_breaks([0.02596791612110013], [0.025967916121100134])
    assert value_breaks([0.025967916121], [0.025967916122])
