"""Today's service on a data folder that an earlier release wrote. record.py makes the folder."""

import hashlib
import io
import json
import shutil
import tarfile

import numpy as np
import pytest
from PIL import Image

from app.jobs.connection import NAMESPACE
from tests.compatibility.breaks import value_breaks
from tests.compatibility.record import GIVEN, POINT, RELEASES, REVISED_EVENT, WATCH, learning_files
from tests.service import WAIT, Running, until
from tests.usgs import fake_usgs, shakemap_files

TILE = "8/44/100"  # It overlaps every recorded map.


@pytest.fixture(
    scope="module",
    params=[(release, redis) for release in RELEASES for redis in ("with redis", "store alone")],
    ids=lambda param: f"{param[0].name} {param[1]}",
)
def old(request, tmp_path_factory):
    """The tests that change an event come after those that read it."""
    (release, redis), folder = request.param, tmp_path_factory.mktemp("release")
    with tarfile.open(release / "data.tar.xz") as tar:
        tar.extractall(folder, filter="data")
    if redis == "store alone":
        shutil.rmtree(folder / "data" / "redis")
    outputs = {path: path.read_bytes() for path in folder.glob("data/jobs/*/outputs/*")}
    replies = json.loads((folder / "replies.json").read_text())
    with fake_usgs() as usgs, Running(folder, workers=1, **usgs.settings) as service:
        service.usgs, service.stored_outputs = usgs, outputs
        service.ids, service.served = replies["jobs"], replies["served"]
        service.points = replies["points"]
        count = len(list(folder.glob("data/jobs/*")))
        until(lambda: len(service.listed()) == count)
        yield service


def test_every_output_is_served_byte_for_byte(old):
    assert len(old.stored_outputs) > 50
    for path, content in old.stored_outputs.items():
        assert old.output(old.job(path.parents[1].name), path.name) == content, path


def test_every_key_and_value_of_jobs_and_events_is_still_served(old):
    assert {"succeeded", "failed", "cancelled"} <= {r.get("status") for r in old.served.values()}
    for path, reply in old.served.items():
        assert value_breaks(reply, old.http.get(path).json(), path) == []
    events = until(lambda: old.listed("events"))
    assert {event["id"] for event in events} == {"drill", "sy1"}


def test_points_have_the_same_values(old):
    assert old.points
    for job_id, reply in old.points.items():
        today = old.http.get(f"/v1/jobs/{job_id}/point", params=POINT).json()
        assert value_breaks(reply, today) == []


@pytest.mark.parametrize("kind", ["fitted", "shaking"])
def test_tiles_and_the_figure_are_drawn(old, kind):
    def picture(path):
        content = old.http.get(path).raise_for_status().content
        return np.array(Image.open(io.BytesIO(content)).convert("RGBA"))

    job = old.job(old.ids[kind])
    for path in (path for name, path in job["outputs"].items() if name.endswith(".tif")):
        assert old.http.get(f"{path}/tilejson.json").json()["scale"]["colors"]
        pixels = picture(f"{path}/tiles/{TILE}.png")
        assert set(np.unique(pixels[..., 3])) == {0, 255}, path
        assert not path.endswith("mean.tif") or len(np.unique(pixels[..., 1])) > 5, path
    assert len(np.unique(picture(f"/v1/jobs/{job['id']}/map.png")[..., 1])) > 100


def assert_same_rasters(service, job, twin, but=()):
    assert job["status"] == "succeeded", job["error"]
    assert set(twin["outputs"]) <= set(job["outputs"])
    for name in (name for name in twin["outputs"] if name.endswith(".tif")):
        if name.startswith(but):
            continue
        np.testing.assert_allclose(
            service.raster(job, name), service.raster(twin, name), atol=1e-4, err_msg=name
        )


def test_an_unfinished_plain_job_ends_as_the_release_ended_its_twin(old):
    """A seed fixes the draws within one release only, so all of them must be today's."""
    today = old.run(GIVEN)
    for kind in {"queued", "split"} & old.ids.keys():
        job = old.job(old.ids[kind], WAIT)
        assert_same_rasters(old, job, old.job(old.ids["given"]), but=("realizations", "ensemble"))
        assert_same_rasters(old, job, today)


def test_an_unfinished_shaking_job_is_drawn_from_one_model(old):
    """The default model may improve, but parts from two models must never be merged."""
    if "learning" not in old.ids:
        pytest.skip("This release had no model that learns from the stations.")
    today = old.http.post("/v1/jobs", files=learning_files(), headers=WAIT).json()
    assert "stations_set_aside" in [notice["code"] for notice in today["notices"]]
    for kind in "queued learning", "split learning":
        assert_same_rasters(old, old.job(old.ids[kind], WAIT), today)


def test_a_retry_with_its_idempotency_key_gets_the_same_job(old):
    # A key lasts a day, and the recording is older.
    digest = hashlib.sha256(b"given").hexdigest()
    old.redis.set(f"{NAMESPACE}:idempotency:{digest}", old.ids["given"])
    reply = old.post(GIVEN, {"Idempotency-Key": "given"}).json()
    assert reply.get("id") == old.ids["given"], reply


def test_an_event_ignores_the_same_inputs_and_takes_another_station(old):
    def versions():
        return [(v["stations"], v["status"]) for v in old.http.get(path).json()["versions"]]

    path = "/v1/events/drill"
    assert old.post(REVISED_EVENT, WAIT, path, "PUT").status_code == 200
    assert versions() == [(1, "succeeded"), (2, "succeeded")]
    station = {"id": "C", "lon": -117.2, "lat": 35.2, "values": {"PGA": 0.02}}
    old.post({"stations": [station]}, WAIT, f"{path}/stations").raise_for_status()
    assert versions()[2:] == [(3, "succeeded")]
    seed = old.served[f"{path}/latest"]["request"]["seed"]
    assert old.http.get(f"{path}/latest").json()["request"]["seed"] == seed


def test_the_watcher_goes_on_where_it_stopped(old):
    def event():
        return old.http.get("/v1/events/sy1").json()

    known = old.usgs.publish("sy1")
    old.usgs.touch("sy1")  # So that it is visited, whatever the date.
    old.command(*WATCH)
    until(lambda: old.usgs.count("detail/sy1"))
    old.usgs.await_more("/summary/", 3)
    assert old.usgs.count("/product/") == 0
    revised = old.usgs.publish("sy1", shakemap_files(pga=20))
    until(lambda: event()["latest"]["source"] == revised)
    assert [version["source"] for version in event()["versions"]] == [known, revised]
