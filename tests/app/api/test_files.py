import json

from tests.ruptures import EVENT_XML, GEOMETRY
from tests.service import WAIT
from tests.shakemaps import zipped

PEAKS = b"id,lon,lat,PGA (g)\nA,20.1,40.1,0.2\n"
WORTHS = b"id,lon,lat,value\n1,20.05,40.05,250000\n"
REQUEST = json.dumps({"grid": {"shape": [8, 8]}, "realizations": 0}).encode()


def send(service, *parts, path="/v1/jobs", method="POST"):
    files = [(part, (name, data)) for part, name, data in parts]
    return service.http.request(method, path, files=files, headers=WAIT)


def test_a_job_says_what_it_took_each_file_for(service):
    folder = zipped({"event.xml": EVENT_XML, "job.json": REQUEST, "map.png": b"\x89PNG"})
    parts = [("files", "a.zip", folder), ("files", "é.csv", PEAKS), ("sites", "list.csv", WORTHS)]
    job = send(service, *parts, ("rupture", "fault.json", GEOMETRY)).json()
    assert (job["status"], job["request"]["grid"]["shape"]) == ("succeeded", [8, 8])
    assert [(file["name"], file["role"]) for file in job["inputs"]] == [
        ("a.zip/event.xml", "rupture"),
        ("a.zip/job.json", "request"),
        ("a.zip/map.png", None),
        ("é.csv", "stations"),
        ("list.csv", "sites"),
        ("fault.json", "rupture"),
    ]
    assert job["files"] == ["stations", "rupture", "sites", "rupture"]


def test_roles_can_be_asked_for_before_a_job_is_refused(service):
    parts = [("files", "a", PEAKS), ("files", "b", EVENT_XML), ("files", "c", WORTHS)]
    files = send(service, *parts, path="/v1/files/roles").json()["files"]
    assert [(file["role"], file["choices"]) for file in files] == [
        ("stations", []),
        ("rupture", []),
        (None, ["sites", "stations"]),
    ]
    refusal = send(service, *parts)
    assert (refusal.status_code, refusal.json()["detail"][:15]) == (422, "c has a `value`")


def test_an_error_names_the_file_of_a_named_part(service):
    parts = [("rupture", "event.xml", EVENT_XML), ("vs30", "soil.grd", b"CDF\x01\0")]
    assert send(service, *parts).json()["detail"].startswith("soil.grd: The vs30 raster is damaged")


def test_an_event_takes_files_and_keeps_their_names(service):
    def put(*parts):
        return send(service, *parts, path="/v1/events/by-files", method="PUT").json()

    put(("files", "a.csv", PEAKS), ("files", "b.xml", EVENT_XML), ("files", "c.json", REQUEST))
    named = [("stations", "x", PEAKS), ("rupture", "y", EVENT_XML), ("request", "z", REQUEST)]
    assert len(put(*named)["versions"]) == 1
    more = ("files", "later.csv", PEAKS.replace(b"A,20.1", b"B,20.2"))
    event = send(service, more, path="/v1/events/by-files/stations").json()
    job = service.http.get(f"/v1/jobs/{event['latest']['job']}").json()
    assert [file["name"] for file in job["inputs"]] == ["a.csv", "b.xml", "c.json", "later.csv"]
    assert job["stations"]["used"] == 2
    service.http.delete("/v1/events/by-files")


def test_a_plan_says_what_a_job_would_map_or_why_it_would_be_refused(service):
    parts = [("files", "a", PEAKS), ("files", "job.json", REQUEST), ("files", "b", EVENT_XML)]
    refused = send(service, *parts[:2], path="/v1/files/plan").json()
    assert refused["plan"] is None and refused["request_file"] == json.loads(REQUEST)
    assert refused["problem"] == send(service, *parts[:2]).json()
    planned, job = send(service, *parts, path="/v1/files/plan").json(), send(service, *parts).json()
    assert planned["problem"] is None and planned["earthquake"] == job["summary"]["earthquake"]
    assert [planned["plan"][key] for key in ("layers", "stations")] == [
        job["layers"],
        job["stations"],
    ]
