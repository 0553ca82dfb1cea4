import json
import threading
import time

import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.events import sources
from app.settings import Settings
from cesim_core import InputError
from tests.fdsn import DEPTH_KM, QUERY, fake_fdsn, station_xml
from tests.service import WAIT, Running, until

QUICK = {"realizations": 0, "grid": {"bounds": [12.7, 42.2, 13.7, 43.2], "shape": [10, 10]}}
OLD = 99 * 86_400  # Too old for any poll, so that no watcher sees it.


@pytest.fixture(scope="module")
def fdsn():
    with fake_fdsn() as fake:
        yield fake


@pytest.fixture(scope="module")
def settings(fdsn, usgs):
    hosts = f"{fdsn.settings['allowed_hosts']},{usgs.settings['allowed_hosts']}"
    return fdsn.settings | usgs.settings | {"allowed_hosts": hosts}


@pytest.fixture(scope="module")
def agency(settings, tmp_path_factory):
    with Running(tmp_path_factory.mktemp("fdsn"), workers=1, lease_seconds=15, **settings) as it:
        yield it


def mapped(agency, name, stations, **summary):
    """The latest job, once it is the newest version's and has these stations and this summary."""

    def job():
        event = agency.event(name)
        latest = event.get("latest")
        if latest and latest == event["versions"][-1] and latest["stations"] == stations:
            return summary.items() <= event.items() and agency.job(latest["job"])
        return None

    return until(job)


def notices(agency, name):
    job = agency.http.get(f"/v1/events/{name}/latest").json()
    return {notice["code"]: notice["text"] for notice in job["notices"]}


def fetch(agency, name, query=""):
    return agency.post(QUICK, WAIT, f"/v1/events/{name}/fetch{query}")


def test_the_route_asks_each_source_in_turn(fdsn, usgs, agency):
    fdsn.publish("own", age=OLD)
    fdsn.stations["quick", "own"] = station_xml(A=3, B=2)
    product = usgs.publish("theirs", age=OLD)
    assert fetch(agency, "own").json()["latest"]["stations"] == 2
    assert usgs.count("own") == 0
    assert agency.post({}, WAIT, "/v1/events/theirs/fetch").json()["latest"]["source"] == product
    assert fetch(agency, "theirs", "?source=fdsn").status_code == 404
    unknown = fetch(agency, "nobodys")
    assert unknown.status_code == 404
    assert "FDSN service" in unknown.text and "USGS" in unknown.text
    assert fetch(agency, "own", "?source=other").status_code == 422


def test_the_route_names_each_trouble(fdsn, agency):
    fdsn.publish("unsized", None, age=OLD)
    fdsn.publish("false", kind="not existing", age=OLD)
    fdsn.faults |= {"eventid=garbled": (200, {}, b"<html>"), "eventid=down": (500, {}, b"")}
    replies = {name: fetch(agency, name) for name in ("unsized", "false", "garbled", "down")}
    assert [reply.status_code for reply in replies.values()] == [422, 409, 502, 502]
    assert "magnitude" in replies["unsized"].text and "malformed" in replies["garbled"].text


def test_a_later_service_replaces_an_earlier_ones_reading(fdsn, agency):
    fdsn.publish("both", age=OLD)
    fdsn.publish("merged", age=OLD)
    fdsn.stations["quick", "both"] = station_xml(A=3, B=9)
    fdsn.stations["reviewed", "both"] = station_xml(B=2, C=4)
    fdsn.stations["quick", "merged"] = station_xml(A=3, B=2, C=4)
    both, merged = (fetch(agency, name).json() for name in ("both", "merged"))
    assert both["latest"]["stations"] == 3
    expected = agency.raster(merged, "pga_median.tif")
    assert agency.raster(both, "pga_median.tif") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("reply", "is_failure"),
    [
        ((204, {}, b""), False),
        ((404, {}, b""), False),
        ((200, {}, station_xml()), False),
        ((500, {}, b""), True),
        ((200, {}, b"<html><body>Sorry</body></html>"), True),
        ((200, {}, b"Error: no such event"), True),
        ((200, {}, station_xml(A=3, B=2)[:-30]), True),
    ],
)
def test_a_service_that_fails_or_forgets_keeps_its_earlier_readings(
    fdsn, agency, reply, is_failure
):
    fdsn.publish("kept", age=OLD)
    fdsn.stations["quick", "kept"] = station_xml(A=3, B=2)
    fdsn.stations.pop(("reviewed", "kept"), None)
    fetch(agency, "kept")
    fdsn.faults["quick/query?eventid=kept"] = reply
    fdsn.stations["reviewed", "kept"] = station_xml(C=4)
    try:
        assert fetch(agency, "kept").json()["latest"]["stations"] == 3
        assert ("station_service_failed" in notices(agency, "kept")) == is_failure
    finally:
        del fdsn.faults["quick/query?eventid=kept"]
        agency.http.delete("/v1/events/kept")


def test_real_replies_of_rrsm_and_esm_give_the_map_of_their_files(data, fdsn, agency):
    rrsm, esm = (path.read_bytes() for path in sorted(data.glob("europe/replies/*_dat.xml")))
    fdsn.publish("20210107_0000007", 3.25, lon=25.0685, lat=40.1718, age=OLD)
    fdsn.stations |= {("quick", "20210107_0000007"): rrsm, ("reviewed", "20210107_0000007"): esm}
    options = {"realizations": 0}
    event = agency.post(options, WAIT, "/v1/events/20210107_0000007/fetch").json()
    origin = {"lon": 25.0685, "lat": 40.1718, "magnitude": 3.25, "depth_km": DEPTH_KM}
    request = json.dumps(options | {"origin": origin | {"magnitude_type": "Mw"}})
    parts = [("request", request.encode()), ("stations", rrsm), ("stations", esm)]
    job = agency.http.post("/v1/jobs", files=parts, headers=WAIT).json()
    assert agency.job(event["latest"]["job"])["stations"]["used"] == job["stations"]["used"] > 2
    expected = agency.raster(job, "pga_median.tif")
    assert agency.raster(event, "pga_median.tif") == pytest.approx(expected)


def test_no_redirect_leads_past_the_allow_list(fdsn, agency):
    with fake_fdsn() as barred:
        fdsn.publish("led", age=OLD)
        fdsn.faults["quick/query?eventid=led"] = (302, {"Location": f"{barred.url}/x"}, b"")
        fetch(agency, "led")
        assert "CESIM_ALLOWED_HOSTS" in notices(agency, "led")["station_service_failed"]
        assert not barred.requests


def test_the_command_takes_an_fdsn_id(fdsn, usgs, settings, tmp_path):
    fdsn.publish("local", age=OLD)
    fdsn.stations["reviewed", "local"] = station_xml(A=3, B=2)
    environment = {"CESIM_ALLOWED_HOSTS": settings["allowed_hosts"], "CESIM_USGS_URL": usgs.url}
    flags = "--fdsn", fdsn.url, "--stations-url", fdsn.templates[1], "--no-figure"
    arguments = ["event", "local", *flags, "--out", str(tmp_path), "--request", json.dumps(QUICK)]
    result = CliRunner().invoke(cli, arguments, env=environment)
    assert result.exit_code == 0, result.output
    assert json.loads((tmp_path / "report.json").read_text())["stations"]["used"] == 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "emsc"}, "www.seismicportal.eu.*orfeus-eu.org.*esm-db.eu.*ALLOWED_HOSTS"),
        ({"source": "fdsn"}, "--fdsn"),
        ({"source": "folder"}, "--folder"),
        ({"fdsn_url": "http://127.0.0.1/fdsnws/event/1/query"}, "before /fdsnws"),
        ({"fdsn_url": "http://127.0.0.1", "stations_urls": "http://127.0.0.1/x"}, "needs {id}"),
        ({"stations_urls": "http://127.0.0.1/{id}"}, "go with an FDSN service"),
        ({"fdsn_url": "http://127.0.0.1", "watch_folder": "."}, "--source"),
        ({"watch_folder": "no/such/folder"}, "does not exist"),
    ],
)
def test_a_source_that_cannot_work_is_refused_before_any_call(keys, words):
    with pytest.raises(InputError, match=words):
        sources.watched(Settings(allowed_hosts="127.0.0.1", **keys), sources.Selection())


def watch(agency, **settings):
    filters = "--min-magnitude", "4", "--region", "5,35,20,48"
    pace = "--interval", "0.2", "--request", json.dumps(QUICK)
    return agency.command("watch", *filters, *pace, **settings)


def polls(fdsn, number=3):
    fdsn.await_more("starttime", number)


class TestWatching:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def watchers(agency, fdsn):
        """The last is the one that runs."""
        processes = [watch(agency)]
        polls(fdsn, 2)  # The first has ended, so the metrics have this source.
        yield processes
        assert processes[-1].is_alive()
        processes[-1].kill()
        assert not agency.logged("event failed")

    @pytest.fixture(autouse=True)
    def no_leftovers(self, fdsn):
        yield
        fdsn.faults.clear()

    def test_the_origin_is_mapped_at_once_and_each_real_change_again(self, fdsn, agency):
        fdsn.publish("small", 3.9)
        fdsn.publish("far", lon=40)
        fdsn.publish("new")
        mapped(agency, "new", 0)
        assert "station_list_missing" in notices(agency, "new")
        fdsn.stations["quick", "new"] = station_xml(A=3, B=2)
        mapped(agency, "new", 2)
        assert not {"station_list_missing", "station_service_failed"} & {*notices(agency, "new")}
        fdsn.stations["quick", "new"] = station_xml(B=2, A=3)
        until(lambda: agency.logged("event unchanged", event="new"))
        fdsn.publish("new", 3.8)  # The poll no longer lists it.
        mapped(agency, "new", 2, magnitude=3.8)
        assert len(agency.event("new")["versions"]) == 3
        assert fdsn.count("small") == fdsn.count("far") == 0

    def test_the_metrics_have_the_polls_age_and_the_delay_of_maps(self, fdsn, agency):
        def metric(name):
            return agency.metric(f'source_{name}{{source="fdsn"}}')

        count, started = metric("map_delay_seconds_count"), time.time()
        fdsn.publish("timed")
        mapped(agency, "timed", 0)
        until(lambda: metric("map_delay_seconds_count") > count)
        assert metric("map_delay_seconds_sum") > 0
        until(lambda: metric("poll_age_seconds") < time.time() - started)
        fdsn.faults["starttime"] = (500, {}, b"")
        until(lambda: metric("poll_age_seconds") > 1.5)
        assert not agency.event("timed")["withdrawn"]

    def test_deleted_events_are_withdrawn_and_may_come_back(self, fdsn, agency):
        for name in ("gone", "marked"):
            fdsn.publish(name)
            mapped(agency, name, 0)
        gone = fdsn.events.pop("gone")
        fdsn.publish("marked", kind="not existing")
        until(lambda: all(agency.event(name)["withdrawn"] for name in ("gone", "marked")))
        assert "withdrawn" in notices(agency, "gone")
        fdsn.events["gone"] = gone
        mapped(agency, "gone", 0, withdrawn=False)

    def test_an_empty_listing_withdraws_nothing(self, fdsn, agency):
        fdsn.publish("steady")
        mapped(agency, "steady", 0)
        fdsn.faults["starttime"] = (204, {}, b"")
        until(lambda: fdsn.count(f"{QUERY}?eventid=steady") >= 2)
        assert not agency.logged("event withdrawn", event="steady")

    def test_a_missing_magnitude_holds_up_that_event_alone(self, fdsn, agency):
        fdsn.publish("early", None)
        fdsn.publish("other")
        mapped(agency, "other", 0)
        assert "magnitude" in agency.logged("feed entry unreadable", event="early")[0]["error"]
        fdsn.publish("early", 4.4)
        mapped(agency, "early", 0, magnitude=4.4)
        fdsn.publish("early", None)
        assert "magnitude" in until(lambda: notices(agency, "early").get("newer_shakemap_refused"))
        fdsn.publish("early", 4.4)
        until(lambda: "newer_shakemap_refused" not in notices(agency, "early"))

    def test_a_hung_station_service_holds_up_no_origin(self, fdsn, agency):
        release = threading.Event()
        fdsn.faults["/reviewed/"] = lambda: release.wait() and (500, {}, b"")
        fdsn.stations["quick", "urgent"] = station_xml(A=3)
        polls(fdsn)
        fdsn.publish("urgent")
        try:
            mapped(agency, "urgent", 1)
            assert not [e for e in agency.logged("stations not read") if "20 s" in e["error"]]
        finally:
            release.set()

    def test_retry_after_is_kept(self, fdsn, agency):
        limited = fdsn.ask_for_pause("starttime", 2)
        until(lambda: limited)
        polls(fdsn, 1)
        # A visit that had begun may still ask, once. No poll and no further visit may.
        paths = [path for at, path in fdsn.requests if 0 < at - limited[0] < 2]
        assert len(set(paths)) == len(paths) and not any("starttime" in path for path in paths)

    def test_a_patch_outlives_later_stations_but_not_a_revision_of_its_key(self, fdsn, agency):
        fdsn.publish("patched")
        mapped(agency, "patched", 0)
        change = {"ground_motion": {"imts": ["PGA", "PGV"]}, "origin": {"magnitude": 5.4}}
        agency.post(change, WAIT, "/v1/events/patched", "PATCH").raise_for_status()
        fdsn.stations["quick", "patched"] = station_xml(A=3, B=2)
        mapped(agency, "patched", 2, magnitude=5.4)
        fdsn.publish("patched", 5.2)
        assert "pgv_median.tif" in mapped(agency, "patched", 2, magnitude=5.2)["outputs"]

    def test_a_killed_watcher_neither_repeats_nor_misses_work(self, fdsn, agency, watchers):
        fdsn.stations["quick", "done"] = station_xml(A=3)
        fdsn.publish("done")
        mapped(agency, "done", 1)
        versions = agency.event("done")["versions"]
        watchers[-1].kill()
        watchers[-1].join()
        path = agency.watch_state
        state = json.loads(path.read_text())
        path.write_text(json.dumps(state | {"complete_at": state["complete_at"] - 3 * 86_400}))
        fdsn.publish("missed", age=9 * 86_400)  # It came and went while the watcher was away.
        fdsn.publish("ancient", age=11 * 86_400)
        watchers.append(watch(agency))
        mapped(agency, "missed", 0)
        polls(fdsn)
        assert agency.event("done")["versions"] == versions
        assert fdsn.count("ancient") == 0
