"""PATCH, and what an event keeps when its source revises it."""

import json
import secrets

import pytest

from tests.service import WAIT, Running, sites_file, until
from tests.usgs import shakemap_files

ORIGIN = {"lon": -117.5, "lat": 35.5, "magnitude": 6, "depth_km": 8}
STATION = {"id": "A", "lon": -117.4, "lat": 35.5, "values": {"PGA": 0.1, "PGV": 8}}
OPTIONS = {"grid": {"bounds": [-118, 35, -117, 36], "shape": [12, 12]}, "realizations": 0}


@pytest.fixture(scope="module")
def own(usgs, tmp_path_factory):
    with Running(tmp_path_factory.mktemp("keeping"), workers=1, **usgs.settings) as running:
        yield running


class Event:
    def __init__(self, service, usgs):
        self.service, self.usgs, self.name = service, usgs, f"e{secrets.token_hex(4)}"
        self.path = f"/v1/events/{self.name}"

    def send(self, method, body, suffix="", **files):
        return self.service.post(body, WAIT, self.path + suffix, method, **files)

    def job(self, method, body, suffix="", **files):
        event = self.send(method, body, suffix, **files).json()
        assert event["versions"][-1] == event["latest"], event
        return self.service.job(event["latest"]["job"])

    def publish(self, pga=10, age=10**7, **origin):
        """Give USGS stations and an origin for it, and no official map."""
        files = shakemap_files(pga)
        rupture = json.loads(files["rupture.json"])
        rupture["metadata"] |= origin
        files = {
            "stationlist.json": files["stationlist.json"],
            "rupture.json": json.dumps(rupture).encode(),
        }
        return self.usgs.publish(self.name, files, age=age)

    def revised(self, options=None, **keys):
        self.publish(**keys)
        return self.job("POST", options, "/usgs")

    def watched(self, source):
        until(lambda: self.service.http.get(self.path).json()["latest"]["source"] == source)
        return self.service.http.get(f"{self.path}/latest").json()


@pytest.fixture
def event(own, usgs):
    return Event(own, usgs)


def earthquake(job):
    return tuple(job["summary"]["earthquake"][key] for key in ("lon", "magnitude", "depth_km"))


def test_patch_gives_the_map_of_a_put_with_the_same_changes(event):
    request = OPTIONS | {"origin": ORIGIN, "stations": [STATION], "label": "first"}
    first = event.job("PUT", request, sites=sites_file(3))
    changes = {"origin": {"mag": 6.4}, "ground_motion": {"imts": ["PGV"]}, "label": None}
    job = event.job("PATCH", changes)
    assert (job["event"]["version"], earthquake(job)) == (2, (-117.5, 6.4, 8))
    assert (job["stations"]["used"], job["sites"]["used"], job["label"]) == (1, 3, None)
    assert job["request"]["seed"] == first["request"]["seed"]
    whole = request | changes | {"origin": ORIGIN | {"magnitude": 6.4}}
    assert event.job("PUT", whole, sites=sites_file(3))["id"] == job["id"]
    assert event.job("PATCH", changes)["id"] == event.job("PATCH", {})["id"] == job["id"]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"stations": [STATION]}, "stations"),
        ({"origin": {"magnitude": 60}}, "origin.magnitude"),
        ({"origin": {"magnitud": None}}, "origin.magnitud"),
        ({"origin": 6}, "origin"),
        ({"grid": {"crs": "+proj=utm +zone=11 +nadgrids=/none"}}, "grid.crs"),
        ([], ""),
    ],
)
def test_a_bad_patch_names_its_key_and_changes_nothing(event, changes, field):
    assert event.send("PATCH", {}).status_code == 404
    before = event.send("PUT", OPTIONS | {"origin": ORIGIN}).json()
    reply = event.send("PATCH", changes)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
    assert event.service.http.get(event.path).json() == before


def test_a_patched_origin_stays_until_the_source_revises_that_key(event):
    assert earthquake(event.revised(OPTIONS)) == (-117.5, 6, 8)
    job = event.job("PATCH", {"origin": {"setting": "stable"}})
    assert "origins_differ" not in [notice["code"] for notice in job["notices"]]
    assert earthquake(event.job("PATCH", {"origin": {"magnitude": 6.2}})) == (-117.5, 6.2, 8)
    assert earthquake(event.revised(pga=20)) == (-117.5, 6.2, 8)
    assert earthquake(event.revised(lon=-117.6, depth=5)) == (-117.6, 6.2, 5)
    job = event.revised(lon=-117.6, mag=6.5)
    assert (earthquake(job), job["request"]["origin"]["setting"]) == ((-117.6, 6.5, 8), "stable")
    event.job("PATCH", {"origin": {"depth": 12}})
    assert earthquake(event.job("PATCH", {"origin": None})) == (-117.6, 6.5, 8)


def test_an_event_keeps_its_options_and_sites_when_it_is_fetched_or_watched(event):
    def kept(job):
        request = job["request"]
        return request["ground_motion"]["imts"], request["realizations"], job["sites"]["used"]

    imts = ["PGV", "MMI"]
    request = OPTIONS | {"origin": ORIGIN, "stations": [STATION], "ground_motion": {"imts": imts}}
    event.job("PUT", request, sites=sites_file(3))
    assert kept(event.revised()) == (imts, 0, 3)
    assert kept(event.revised({"realizations": 2})) == (imts, 2, 3)

    source = event.publish(pga=20, age=0)
    watcher = event.service.command(
        "watch", "--interval", "0.1", "--request", '{"realizations": 3}'
    )
    assert kept(event.watched(source)) == (imts, 3, 3)
    event.job("PATCH", {"realizations": 4})
    assert kept(event.watched(event.publish(pga=30, age=0))) == (imts, 4, 3)
    watcher.terminate()
    watcher.join()
    assert event.service.http.get(f"{event.path}/latest/outputs/pgv_median.tif").is_success
    assert "pga_median.tif" in event.job("PUT", OPTIONS | {"origin": ORIGIN})["outputs"]


def test_a_rupture_file_that_is_only_written_anew_is_no_change(event):
    def put(mag, created):
        xml = f'<earthquake lat="35.5" lon="-117.5" depth="5" mag="{mag}" created="{created}"/>'
        return event.job("PUT", OPTIONS, rupture=xml.encode())["event"]["version"]

    assert [put(6, 1), put(6, 2), put(6.1, 2)] == [1, 1, 2]
