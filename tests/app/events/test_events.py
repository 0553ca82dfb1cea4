import json
from datetime import timedelta

import numpy as np
import pytest
import rasterio

from app.api.examples import EVENTS, MORE_STATIONS
from app.events import history
from app.jobs.index import Selection
from app.jobs.record import now
from app.jobs.tasks import QUEUES
from app.service import Service
from app.settings import Settings
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from tests.rasters import geotiff
from tests.service import WAIT, Running, plain_request, until

EXACT = {"model": "exponential", "range_km": 6.0}


def request(value, **keys):
    """The map's north-west cell lies on a station without error, so it takes that value."""
    stations = [
        {"id": "A", "lon": -118, "lat": 36, "value": value},
        {"id": "B", "lon": -117, "lat": 35, "value": 0.5},
    ]
    return plain_request(cells=8) | {"stations": stations, "covariance": EXACT, "seed": None} | keys


def put(service, name, body, headers=WAIT):
    return service.post(body, headers, f"/v1/events/{name}", "PUT")


def add(service, name, body=None, **files):
    return service.post(body, WAIT, f"/v1/events/{name}/stations", **files)


def statuses(event):
    return [version["status"] for version in event["versions"]]


def latest_mean(service, name):
    reply = service.http.get(f"/v1/events/{name}/latest/outputs/mean.tif").raise_for_status()
    with rasterio.MemoryFile(reply.content) as memory, memory.open() as file:
        return file.read(1)


def near(value):
    return pytest.approx(value, abs=1e-3)


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A service without workers, whose jobs stay as they are."""
    with Running(tmp_path_factory.mktemp("idle"), workers=0) as running:
        yield running


def attached(running):
    return Service.of(Settings(data_dir=running.folder))


def submission(value):
    return Submission(parse_request(json.dumps(request(value))))


def test_only_a_real_change_makes_a_version(service):
    first = put(service, "versions", request(1))
    assert (first.status_code, first.headers["location"]) == (200, "/v1/events/versions")
    reordered = request(1, stations=request(1)["stations"][::-1], method="local")
    for same in (request(1), reordered):
        again = put(service, "versions", same, headers={})
        assert (again.status_code, again.json()) == (200, first.json())
    assert put(service, "versions", request(1, trend="cubic")).status_code == 422
    assert put(service, "versions", request(2), headers={}).status_code == 202
    event = service.http.get("/v1/events/versions", headers=WAIT).json()
    assert statuses(event) == ["succeeded"] * 2 and event["latest"]["version"] == 2
    assert latest_mean(service, "versions")[0, 0] == near(2)
    old, new = (service.job(version["job"]) for version in event["versions"])
    assert old["request"]["seed"] == new["request"]["seed"]
    served = service.http.head(event["outputs"]["mean.tif"])
    assert served.headers["content-location"] == new["outputs"]["mean.tif"]

    service.http.delete(f"/v1/jobs/{new['id']}")
    assert latest_mean(service, "versions")[0, 0] == near(1)
    assert add(service, "versions", {"stations": request(3)["stations"]}).status_code == 409
    event = put(service, "versions", request(2)).json()
    assert statuses(event) == ["succeeded", "removed", "succeeded"]
    service.http.delete(f"/v1/jobs/{old['id']}")
    assert statuses(service.http.get("/v1/events/versions").json())[0] == "removed"

    assert service.http.delete("/v1/events/versions").status_code == 204
    for path in ("/v1/events/versions", f"/v1/jobs/{event['latest']['job']}"):
        assert service.http.get(path).status_code == 404


def test_stations_are_added_and_later_readings_replace_earlier_ones(service):
    put(service, "growing", request(1))
    file = b"id,lon,lat,value\nA,-118,36,3\nC,-117,36,-2\n"
    for _ in range(2):
        event = add(service, "growing", stations=file).json()
        assert [version["stations"] for version in event["versions"]] == [2, 3]
    assert latest_mean(service, "growing")[[0, 0, -1], [0, -1, -1]] == near([3, -2, 0.5])
    listed = {"stations": [{"id": "C", "lon": -117, "lat": 36, "value": 4}]}
    for _ in range(2):
        event = add(service, "growing", listed).json()
        assert [version["stations"] for version in event["versions"]] == [2, 3, 3]
    assert latest_mean(service, "growing")[0, [0, -1]] == near([3, 4])
    for refused in ({}, listed | {"realizations": 1}):
        assert add(service, "growing", refused).status_code == 422
    assert add(service, "unknown", listed).status_code == 404


def test_a_corrected_id_is_a_change_so_that_later_readings_find_it(service):
    corrected = request(1)
    corrected["stations"][0]["id"] = "Z"
    for body in (request(1), corrected):
        put(service, "renamed", body)
    event = add(service, "renamed", {"stations": [corrected["stations"][0] | {"value": 3}]}).json()
    assert [version["stations"] for version in event["versions"]] == [2, 2, 2]
    assert latest_mean(service, "renamed")[0, 0] == near(3)


def test_stations_without_ids_in_another_order_are_no_change(service):
    body = request(1)
    for station in body["stations"]:
        del station["id"]
    for stations in (body["stations"], body["stations"][::-1]):
        put(service, "reordered", body | {"stations": stations})
    assert len(service.http.get("/v1/events/reordered").json()["versions"]) == 1


def test_the_latest_map_warns_when_a_newer_version_has_failed(service):
    put(service, "stale", request(1))
    assert not service.http.get("/v1/events/stale/latest").json()["warnings"]
    # Only the worker finds that the covariate has no data on most of the map.
    body = request(2) | {"covariates": ["height"], "trend": "none"}
    for station in body["stations"]:
        station["covariates"] = {"height": 1}
    patch = geotiff(np.ones((2, 2)), (10, 10, 11, 11))
    event = service.post(body, path="/v1/events/stale", method="PUT", covariates=patch).json()
    assert statuses(event) == ["succeeded", "failed"]
    assert service.http.get("/v1/events/stale/latest").json()["warnings"] == [
        "Version 2 failed, so this map is out of date."
    ]


def test_the_examples_run_and_a_useless_station_is_reported(service):
    put(service, "drill", EVENTS["shaking"]["value"])
    event = add(service, "drill", MORE_STATIONS["station"]["value"]).json()
    assert (event["magnitude"], event["latest"]["stations"]) == (5.8, 5)
    useless = {"stations": [{"id": "V", "lon": -117.5, "lat": 36, "values": {"PGV": 3}}]}
    for _ in range(2):
        assert add(service, "drill", useless).json()["latest"]["version"] == 3
    job = service.http.get("/v1/events/drill/latest").json()
    assert [row["id"] for row in job["stations"]["dropped"]] == ["V"]


def test_latest_stays_on_the_last_success(service):
    put(service, "steady", request(1))
    slow = request(2, realizations=20_000, keep_realizations=False)
    slow["grid"]["shape"] = [300, 300]
    job = put(service, "steady", slow, headers={}).json()["versions"][-1]["job"]
    until(lambda: service.job(job)["status"] == "running")
    assert latest_mean(service, "steady")[0, 0] == near(1)
    event = put(service, "steady", request(3)).json()
    assert statuses(event) == ["succeeded", "superseded", "succeeded"]
    assert latest_mean(service, "steady")[0, 0] == near(3)


def test_a_burst_leaves_one_job_at_the_head_of_the_queue(idle, monkeypatch):
    idle.post(plain_request(), headers={})
    for value in range(20):
        event = put(idle, "burst", request(value), headers={}).json()
    assert statuses(event) == ["superseded"] * 19 + ["queued"]
    assert idle.http.get("/v1/events/burst/latest/outputs/mean.tif").status_code == 404
    service, reads = attached(idle), []
    queue = service.jobs.tasks.waiting(*QUEUES)
    assert len(queue) == 2 and queue[0].job == event["versions"][-1]["job"]
    get = service.jobs.get
    monkeypatch.setattr(service.jobs, "get", lambda job: reads.append(job) or get(job))
    assert len(service.events.get("burst").versions) == 20 and len(reads) <= 2


def test_an_endless_stream_lets_one_running_map_finish(idle, monkeypatch):
    service = attached(idle)
    monkeypatch.setattr(history, "now", lambda: now() + timedelta(minutes=2))
    for value in range(5):
        service.events.put("stream", submission(value))
        with service.jobs.editing(service.events.get("stream").versions[-1].job) as job:
            job.status = "running"
    found = [version.status for version in service.events.get("stream").versions]
    assert found == ["superseded", "running", "superseded", "superseded", "running"]
    service.events.remove("stream")


def test_a_change_that_breaks_off_after_its_job_makes_no_second_job(idle):
    service, blocker = attached(idle), idle.folder / "events/torn"
    before = len(service.jobs.page(1000, None, Selection()))
    blocker.parent.mkdir(exist_ok=True)
    blocker.symlink_to("nowhere")
    with pytest.raises(OSError):
        service.events.put("torn", submission(1))
    assert len(service.jobs.page(1000, None, Selection())) == before + 1
    blocker.unlink()
    assert service.events.put("torn", submission(1))
    assert len(service.jobs.page(1000, None, Selection())) == before + 1


def test_events_outlive_the_loss_of_redis(idle):
    for name in ("older", "newer"):
        for value in range(3):
            put(idle, name, request(value), headers={})
    before = idle.listed("events", 2)
    assert [event["id"] for event in before] == ["newer", "older"]
    (idle.folder / "events/damaged").mkdir()
    (idle.folder / "events/damaged/event.json").write_text("{")
    idle.redis.flushall()
    until(lambda: idle.listed("events", 2) == before)
    assert put(idle, "newer", request(2), headers={}).status_code == 200
