import json
import math
import os
import signal
import threading
import time
from email.utils import formatdate
from itertools import count
from types import SimpleNamespace

import pygmm
import pytest
import rasterio
from standardwebhooks import Webhook
from typer.testing import CliRunner

from app.cli import cli
from app.errors import UpstreamError
from app.events import outbound
from app.events.sources import Selection, download
from app.events.sources.usgs import Usgs
from app.events.sources.usgs.documents import detail
from app.settings import Settings
from cesim_core import InputError
from cesim_core.errors import NotFoundError
from cesim_core.mapping.request import parse_request
from tests.service import SECRET, WAIT, Running, local_server, plain_request, slow_request, until
from tests.shakemaps import INFO
from tests.usgs import FEEDS, SIGMA, VS30, fake_usgs, shakemap_files, zipped

QUICK = {"realizations": 0}
DAY = 86_400
OLD = 99 * DAY  # Too old for any feed, so that no watcher sees it.


@pytest.fixture(scope="module")
def station(usgs, tmp_path_factory):
    """A service that tells `calls` of every event's jobs."""
    calls = []

    def receive(path, headers, body):
        calls.append(Webhook(SECRET).verify(body, headers))
        return 204, {}, b""

    with local_server(receive) as url:
        settings = usgs.settings | {"webhook_secret": SECRET, "event_webhooks": url}
        settings["allowed_hosts"] += f",{url.removeprefix('http://')}"
        settings |= {"max_queued_jobs": 8, "lease_seconds": 15, "threads": 1}
        with Running(tmp_path_factory.mktemp("usgs"), **settings) as running:
            running.calls = calls
            yield running


def ask(station, name, options=QUICK):
    return station.post(options, WAIT, f"/v1/events/{name}/usgs")


def mapped(station, name, source):
    """The event, once its latest map is of this ShakeMap."""
    until(lambda: (station.event(name).get("latest") or {}).get("source") == source)
    return station.event(name)


def calls_for(station, name):
    return [call["data"] for call in station.calls if call["data"]["event"]["id"] == name]


def without(*names, **keys):
    return {name: data for name, data in shakemap_files(**keys).items() if name not in names}


def fetched(usgs, name, options="{}", **settings):
    settings = Settings(**usgs.settings | settings)
    return Usgs(settings, Selection()).fetch(name, parse_request(options))


def test_the_route_maps_the_preferred_shakemap_with_its_own_prior(usgs, station):
    files = {f"{name}.zip": zipped(name, data) for name, data in shakemap_files(20).items()}
    files |= without("grid.xml", "uncertainty.xml", pga=20)
    usgs.publish("sy1", age=OLD)
    source = usgs.publish("sy1", files, age=OLD)
    usgs.publish("sy1", shakemap_files(30), source="other", preferredWeight=1, age=OLD)
    event = ask(station, "sy1", {"realizations": 3}).json()
    assert (event["latest"]["source"], event["latest"]["warnings"]) == (source, [])
    assert station.raster(event, "pga_median.tif") == pytest.approx(0.2, rel=1e-5)
    assert station.raster(event, "pga_se.tif") == pytest.approx(SIGMA, rel=1e-5)
    assert len(station.raster(event, "pga_realizations.tif")) == 3

    same = usgs.publish("sy1", files, age=OLD)
    event = ask(station, "sy1", {"realizations": 3}).json()
    assert [version["source"] for version in event["versions"]] == [same]
    assert station.http.post("/v1/events/sy1/usgs").status_code == 200  # It keeps its options.
    station.http.delete("/v1/events/sy1")


def test_a_stale_detail_does_not_bring_an_older_shakemap_back(usgs, station):
    usgs.publish("stale", age=OLD)
    cached = json.dumps(usgs.details["stale"]).encode()
    newer = usgs.publish("stale", shakemap_files(20), age=OLD)
    other = usgs.publish("stale", shakemap_files(30), source="other", age=OLD)
    assert ask(station, "stale").json()["latest"]["source"] == other
    # With the preferred one deleted, another network's older ShakeMap is the right one.
    usgs.publish("stale", {}, source="other", status="DELETE", age=OLD)
    event = ask(station, "stale").json()
    assert event["latest"]["source"] == newer
    usgs.faults["detail/stale."] = (200, {}, cached)
    assert ask(station, "stale").json() == event


def test_a_fallback_says_so_in_the_event_and_its_webhook(usgs, station):
    usgs.publish("sy2", without("uncertainty.xml", "rupture.json", "stationlist.json"), age=OLD)
    published = {"prior": {"region": "global"}, "correlation": "loth-baker-2013"}
    event = ask(station, "sy2", {"ground_motion": published}).json()
    expected = pygmm.BooreStewartSeyhanAtkinson2014(
        pygmm.Scenario(mag=6, dist_jb=0, v_s30=VS30, mechanism="U")
    )
    assert station.raster(event, "pga_median.tif")[0, 2, 2] == pytest.approx(expected.pga, rel=2e-3)
    (call,) = until(lambda: calls_for(station, "sy2"))
    for told in (event["latest"], call, station.http.get("/v1/events/sy2/latest").json()):
        for words in ("not the official map", "taken as a point", "station list is missing"):
            assert words in " ".join(told["warnings"])
    official = {"ground_motion": {"prior": {"model": "shakemap"}}}
    assert ask(station, "sy2", official).status_code == 422


def severe(told):
    return {n["code"]: n["text"] for n in told["notices"] if n["level"] == "severe"}


def latest(station, name):
    return station.http.get(f"/v1/events/{name}/latest").json()


def test_a_poorer_shakemap_is_severe_until_a_whole_one_comes(usgs, station):
    usgs.publish("poorer", age=OLD)
    whole = ask(station, "poorer").json()["latest"]
    for version, pga in enumerate((20, 30), 2):
        usgs.publish(
            "poorer", without("grid.xml", "stationlist.json", pga=pga, lat=35 + pga / 50), age=OLD
        )
        event = ask(station, "poorer").json()
        (call,) = until(
            lambda k=version: [
                c for c in calls_for(station, "poorer") if c["event"]["version"] == k
            ]
        )
        for told in (event["latest"], call, latest(station, "poorer")):
            text = severe(told)["fewer_inputs"]
            assert all(
                words in text for words in ("ShakeMap grid", "2 of 2 stations", whole["job"])
            )
    usgs.publish("poorer", shakemap_files(40), age=OLD)
    assert "fewer_inputs" not in severe(ask(station, "poorer").json()["latest"])


def test_a_put_with_far_fewer_stations_is_severe(station):
    def put(stations):
        event = station.post(plain_request(stations), WAIT, "/v1/events/thinned", "PUT").json()
        return "fewer_inputs" in severe(event["latest"])

    assert [put(count) for count in (20, 19, 10, 11)] == [False, False, True, False]


def test_the_route_names_each_trouble(usgs, station):
    for name in ("sy3", "sy4", "sy5", "sy6"):
        usgs.publish(name, age=OLD)
    usgs.publish("sy4", {}, status="DELETE", age=OLD)
    usgs.delete("sy3")
    usgs.faults |= {"detail/sy5.": (200, {}, b"<html>"), "/product/sy6/": (503, {}, b"")}
    for name, status in {"sy0": 404, "sy3": 409, "sy4": 404, "sy5": 502, "sy6": 502}.items():
        reply = ask(station, name)
        assert (reply.status_code, reply.json()["status"]) == (status, status)
        assert reply.headers["content-type"] == "application/problem+json"
        assert station.event(name)["status"] == 404
    for options in ({"realisations": 1}, {"stations": plain_request()["stations"]}):
        assert ask(station, "sy6", options).status_code == 422
    assert station.http.post("/v1/events/sy6/usgs", content="{}").status_code == 415
    assert ask(station, "sy6", {"webhook": "x" * 10**5}).status_code == 413


def test_no_url_leads_past_the_allow_list(usgs, station):
    with fake_usgs() as barred:
        elsewhere = {"download/grid.xml": {"url": f"{barred.url}/grid.xml"}}
        usgs.publish("sy7", contents=elsewhere, age=OLD)
        usgs.faults["detail/sy8."] = (302, {"Location": f"{barred.url}/detail"}, b"")
        replies = [ask(station, "sy7"), ask(station, "sy8")]
        replies.append(station.post(plain_request(webhook=barred.url)))
        assert [reply.status_code for reply in replies] == [502, 502, 422]
        assert all("CESIM_ALLOWED_HOSTS" in reply.text for reply in replies)
        assert not barred.requests


def test_ids_merge_and_split_as_usgs_says(station, usgs):
    usgs.publish("ma", shakemap_files(11), age=OLD)
    usgs.publish("mb", shakemap_files(12), age=OLD)
    assert [ask(station, name).json()["id"] for name in ("ma", "mb")] == ["ma", "mb"]
    usgs.rename("ma", "ma", "mb")
    usgs.listed.remove("ma")
    event = ask(station, "mb").json()
    assert (event["id"], event["aliases"]) == ("ma", ["mb"]) and station.event("mb") == event
    assert "mb" not in [e["id"] for e in station.http.get("/v1/events").json()["events"]]

    usgs.details["ma"]["properties"]["ids"] = ",ma,"
    del usgs.details["mb"]
    usgs.publish("mb", shakemap_files(13), age=OLD)
    assert station.raster(ask(station, "mb").json(), "pga_median.tif") == pytest.approx(0.13)
    assert station.raster(station.event("ma"), "pga_median.tif") == pytest.approx(0.11)
    assert station.event("ma")["aliases"] == []


def test_only_an_absent_file_is_a_reason_to_fall_back(monkeypatch):
    with fake_usgs() as usgs:
        usgs.publish("sy")
        usgs.faults["detail/old."] = (301, {"Location": f"{FEEDS}/detail/sy.geojson"}, b"")
        assert not fetched(usgs, "old").notices
        bssa14 = '{"ground_motion": {"prior": {"model": "BSSA14"}}}'
        assert set(fetched(usgs, "sy", bssa14).submission.parts) - {"stations"} == {
            "rupture",
            "shakemap_grid",
        }
        with pytest.raises(InputError, match="CESIM_MAX_UPLOAD_BYTES"):
            fetched(usgs, "sy", max_upload_bytes=900)
        usgs.faults["grid.xml"] = (404, {}, b"")
        assert "grid.xml is missing" in fetched(usgs, "sy").notices[0].text

        for fault, words in [
            ((500, {}, b""), "500"),
            ((200, {}, b"<html>"), "6 bytes"),
            ((200, {"Content-Length": 99}, b"cut"), "broke off"),
            ((302, {"Location": "grid.xml"}, b""), "redirects"),
            ((429, {"Retry-After": formatdate(time.time() + 1095, usegmt=True)}, b""), "in 10.. s"),
        ]:
            usgs.faults["grid.xml"] = fault
            with pytest.raises(UpstreamError, match=words):
                fetched(usgs, "sy")
        release = threading.Event()
        usgs.faults["grid.xml"] = lambda: release.wait(60) and (500, {}, b"")
        with monkeypatch.context() as patch:
            patch.setattr(outbound, "TIMEOUT_SECONDS", 0.5)
            with pytest.raises(UpstreamError, match=r"did not answer within 0\.5 s"):
                fetched(usgs, "sy")
        release.set()
        monkeypatch.setattr(
            download, "time", SimpleNamespace(monotonic=count(0, 400).__next__, time=time.time)
        )
        with pytest.raises(UpstreamError, match="took more than 300 s"):
            fetched(usgs, "sy")


def test_the_command_maps_into_a_folder(usgs, tmp_path):
    def event(name, out):
        environment = {f"CESIM_{key.upper()}": value for key, value in usgs.settings.items()}
        arguments = ["event", name, "--out", str(out), "--request", json.dumps(QUICK)]
        return CliRunner().invoke(cli, arguments, env=environment)

    usgs.publish("sy9", shakemap_files(40), age=OLD)
    good, bad = event("sy9", tmp_path), event("sy0", tmp_path / "none")
    assert (good.exit_code, bad.exit_code) == (0, 1)
    assert "Error: USGS has no event sy0." in bad.output
    with rasterio.open(tmp_path / "pga_mean.tif") as file:
        assert file.read() == pytest.approx(math.log(0.4))


def test_filters():
    with fake_usgs() as usgs:
        places = {"w": (179, -17), "e": (-179, -17), "far": (0, -17), "north": (179, 17)}
        for name, (lon, lat) in places.items():
            usgs.publish(name, lon=lon, lat=lat)
        usgs.publish("small", mag=3.9, lon=179, lat=-17)
        usgs.publish("unsized", mag=None, lon=179, lat=-17)

        def source(feed, least, region=None):
            return Usgs(Settings(**usgs.settings), Selection.of(least, region, feed))

        def wanted(*terms):
            return {entry.id for entry in source(*terms).poll(0, 0).entries if entry.wanted}

        assert wanted(None, 4, "170,-30,-170,0") == {"w", "e"}
        assert usgs.count("/2.5_week.geojson") == 1
        levels = [source(None, least).terms[0] for least in (4.45, 4.44, 0.95)]
        assert levels == [source("4.5_day", 4.45).terms[0], "2.5", "1.0"]
        source(None, None).poll(0, DAY)
        assert usgs.count("minmagnitude=4.45") == 1
        assert wanted(None, 4, "-170,-30,170,0") == {"far"}
        assert wanted("all_day", None, "-180,-30,180,0") == {"w", "e", "far", "small", "unsized"}
    for terms in [("4.5_year", None, None), ("4.5_day", 3, None), (None, 5, "32,-125,42,-114")]:
        with pytest.raises(InputError):
            source(*terms).check()


def test_real_feeds_and_the_northridge_list(data, usgs, station):
    def serve(path, name):
        text = (data / "usgs_feeds" / name).read_text()
        usgs.files[path] = text.replace("https://earthquake.usgs.gov", usgs.url).encode()

    serve(f"{FEEDS}/summary/significant_month.geojson", "significant_month.geojson")
    serve(f"{FEEDS}/detail/us10007uph.geojson", "detail_us10007uph_all_versions.geojson")
    serve(f"{FEEDS}/detail/usp00066k9.geojson", "detail_ci3144585.geojson")
    folder = "/product/shakemap/ci3144585/atlas/1594159786829/download"
    usgs.files[f"{folder}/stationlist.json"] = (data / "northridge/stationlist.json").read_bytes()
    settings = Settings(**usgs.settings)

    california = Usgs(settings, Selection.of(5.5, "-125,32,-114,37", "significant_month"))
    listing = california.poll(0, 0)
    assert (len(listing.entries), listing.unreadable) == (6, {})
    assert [entry.id for entry in listing.entries if entry.wanted] == ["ci39462536"]
    assert detail("us10007uph", california.downloader).shakemap.id.endswith(":1594394562046")
    with pytest.raises(UpstreamError, match="files that are not there"):
        fetched(usgs, "us10007uph")
    with pytest.raises(NotFoundError):
        fetched(usgs, "ci39462536")

    grid = {"bounds": [-119, 33.8, -118, 34.6], "spacing": 0.02}
    event = ask(station, "usp00066k9", QUICK | {"grid": grid}).json()
    assert (event["id"], event["magnitude"]) == ("ci3144585", 6.7)
    assert event["latest"]["stations"] == 185
    assert "not the official map" in event["latest"]["warnings"][0]
    assert station.event("usp00066k9") == event


def watch(station, **settings):
    filters = "--feed", "4.5_day", "--min-magnitude", "5", "--region=-125,32,-114,42"
    pace = "--interval", "0.15", "--request", json.dumps(QUICK)
    return station.command("watch", *filters, *pace, **settings)


def polls(usgs, number=3):
    usgs.await_more("4.5_day", number)


def noted(station, text):
    """Waits for the watcher's state to have the text. A map may be ready before its visit ends."""
    until(lambda: text in station.watch_state.read_text())


class TestWatching:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def watchers(station, usgs):
        """The last is the one that runs."""
        processes = [watch(station, max_upload_bytes=50_000)]
        polls(usgs, 1)
        yield processes
        assert processes[-1].is_alive()
        processes[-1].kill()
        assert not station.logged("event failed")

    def test_a_new_event_leads_to_rasters_and_a_webhook_and_a_second_version_replaces_it(
        self, usgs, station
    ):
        usgs.publish("small", mag=4.9)
        usgs.publish("far", lon=15)
        for version, pga in enumerate((10, 25), 1):
            usgs.publish("new", shakemap_files(pga))
            (call,) = until(lambda k=version: calls_for(station, "new")[k - 1 :])
            assert (call["status"], call["event"]["version"]) == ("succeeded", version)
            for source in (call, station.event("new")):
                assert station.raster(source, "pga_median.tif") == pytest.approx(pga / 100)
        same = usgs.publish("new", shakemap_files(25))
        assert len(mapped(station, "new", same)["versions"]) == 2
        usgs.touch("new")
        polls(usgs)
        assert [usgs.count(piece) for piece in ("/product/new/", "small", "far")] == [3 * 4, 0, 0]
        assert len(station.logged("feed entry unreadable", event="unreadable")) == 1

    def test_a_renamed_event_stays_one_event(self, usgs, station):
        mapped(station, "first", source := usgs.publish("first"))
        noted(station, source)
        usgs.rename("first", "second")
        until(lambda: station.event("second").get("id") == "first")
        assert usgs.count("/product/second/") + usgs.count("/product/first/") == 4
        event = mapped(station, "second", usgs.publish("second", shakemap_files(15), mag=4.6))
        assert (event["aliases"], len(event["versions"])) == (["second"], 2)
        assert station.event("first") == event

    def test_deletions_withdraw_an_event_and_keep_its_maps(self, usgs, station):
        sources = {name: usgs.publish(name) for name in ("gone", "bare")}
        for name, source in sources.items():
            mapped(station, name, source)
        usgs.delete("gone")
        usgs.publish("bare", {}, status="DELETE")
        until(lambda: all(station.event(name)["withdrawn"] for name in sources))
        assert "deleted" in station.http.get("/v1/events/gone/latest").json()["warnings"][0]
        assert not mapped(station, "bare", usgs.publish("bare"))["withdrawn"]

    def test_bad_events_block_no_other_and_recover(self, usgs, station):
        release = threading.Event()
        faults = {
            "/product/down/": (503, {}, b""),
            "detail/garbled.": (200, {}, b'{"id": "../x"}'),
            "/product/hung/": lambda: release.wait() and (500, {}, b""),
            "uncertainty.xml": (404, {}, b""),
        }
        usgs.faults |= faults
        sources = {name: usgs.publish(name) for name in ("down", "garbled", "hung", "late")}
        assert mapped(station, "late", sources["late"])["latest"]["warnings"]
        until(lambda: all(station.logged("event postponed", event=n) for n in ("down", "garbled")))
        usgs.listed.remove("down")
        polls(usgs, 2)
        assert station.event("down")["status"] == 404
        del usgs.faults["uncertainty.xml"]
        usgs.publish("absurd", shakemap_files() | {"grid.xml": b"<nonsense/>"})
        for piece in faults:
            usgs.faults.pop(piece, None)
        release.set()
        usgs.touch("garbled")  # News of an event ends its backoff.
        for name in ("down", "garbled", "hung"):
            assert len(mapped(station, name, sources[name])["versions"]) == 1
        until(lambda: not station.event("late")["latest"]["warnings"])
        until(lambda: station.logged("shakemap refused", event="absurd"))
        usgs.touch("absurd")
        polls(usgs)
        assert len(station.logged("shakemap refused", event="absurd")) == 1
        assert usgs.count("/product/absurd/") == 4
        mapped(station, "absurd", usgs.publish("absurd"))

    @pytest.mark.parametrize("name", ["absent", "null", "empty"])
    def test_a_product_without_contents_is_an_outage(self, usgs, station, name):
        before = mapped(station, name, usgs.publish(name, shakemap_files(60)))
        with usgs.lock:
            source = usgs.publish(name, shakemap_files(70))
            product = usgs.details[name]["properties"]["products"]["shakemap"][-1]
            contents = product.pop("contents")
            product |= {"absent": {}, "null": {"contents": None}, "empty": {"contents": []}}[name]
        until(lambda: station.logged("event postponed", event=name))
        assert ask(station, name).status_code == 502 and station.event(name) == before
        product["contents"] = contents  # With no news in the feed.
        event = mapped(station, name, source)
        assert station.raster(event, "pga_median.tif") == pytest.approx(0.7)
        assert len(event["versions"]) == 2

    def test_latest_warns_while_a_newer_shakemap_is_refused(self, usgs, station):
        mapped(station, "spoilt", usgs.publish("spoilt"))
        assert ask(station, "spoilt", {"trend": "linear"}).status_code == 422
        assert "newer_shakemap_refused" not in severe(latest(station, "spoilt"))
        usgs.publish("spoilt", shakemap_files() | {"grid.xml": b"<nonsense/>"})
        text = until(lambda: severe(latest(station, "spoilt")).get("newer_shakemap_refused"))
        assert until(lambda: station.logged("shakemap refused", event="spoilt"))[0]["error"] in text
        mapped(station, "spoilt", usgs.publish("spoilt"))
        assert "newer_shakemap_refused" not in severe(latest(station, "spoilt"))

    def test_a_detail_that_lags_the_feed_is_read_again(self, usgs, station):
        mapped(station, "lagging", usgs.publish("lagging"))
        usgs.faults["detail/lagging."] = (200, {}, json.dumps(usgs.details["lagging"]).encode())
        source = usgs.publish("lagging", shakemap_files(15))
        until(lambda: usgs.count("detail/lagging.") >= 3)
        del usgs.faults["detail/lagging."]
        mapped(station, "lagging", source)

    def test_a_failing_feed_is_outlasted_and_retry_after_is_kept(self, usgs, station):
        for fault in [(502, {}, b""), (200, {}, b"[1"), (404, {}, b"")]:
            usgs.faults["/summary/"] = fault
            polls(usgs, 2)
        del usgs.faults["/summary/"]
        limited = usgs.ask_for_pause("detail/limited.", 2)
        source = usgs.publish("limited")
        noted(station, usgs.settings["allowed_hosts"])  # The server that is paused.
        known_at = time.monotonic()
        mapped(station, "limited", source)
        # Until the watcher has heard of it from the visit, only its polls may go on.
        paused = [(at, path) for at, path in usgs.requests if 0 < at - limited[0] < 2]
        assert not [path for at, path in paused if at > known_at or "limited" in path]

    def test_a_queue_full_of_other_jobs_is_passed_and_a_lost_redis_only_delays_it(
        self, usgs, station
    ):
        fillers = []
        while (reply := station.post(slow_request(50_000), headers={})).status_code == 202:
            fillers.append(reply.headers["location"])
        job = mapped(station, "patient", usgs.publish("patient"))["latest"]["job"]
        for path in reversed(fillers):
            assert station.http.delete(path).json()["status"] == "cancelled"
        until(lambda: station.job(job)["webhooks"][0]["status"] == "delivered")

        os.kill(station.process.pid, signal.SIGSTOP)  # Or it would start Redis again at once.
        try:
            station.child("redis").kill()
            source = usgs.publish("patient", shakemap_files(15))
            postponed = until(lambda: station.logged("event postponed", event="patient"))
            assert "Redis" in postponed[0]["error"]
        finally:
            os.kill(station.process.pid, signal.SIGCONT)
        assert len(mapped(station, "patient", source)["versions"]) == 2
        assert usgs.count("/product/patient/") == 2 * 4

    def test_a_killed_watcher_neither_repeats_nor_misses_work(self, usgs, station, watchers):
        padded = {name: data + b" " * 50_000 for name, data in shakemap_files().items()}
        sources = {"large": usgs.publish("large", padded)}
        mapped(station, "done", done := usgs.publish("done"))
        until(lambda: station.logged("shakemap refused", event="large"))
        noted(station, done)
        noted(station, sources["large"])
        release = threading.Event()
        usgs.faults["/product/midway/"] = lambda: release.wait() and (500, {}, b"")
        sources["midway"] = usgs.publish("midway")
        until(lambda: usgs.count("/product/midway/"))
        watchers[-1].kill()
        watchers[-1].join()
        del usgs.faults["/product/midway/"]
        release.set()

        # Three days pass, in which one earthquake comes and goes, and another leaves the feed.
        # The restart also lifts the limit that kept the large one out.
        path = station.watch_state
        state = json.loads(path.read_text())
        path.write_text(json.dumps(state | {"complete_at": state["complete_at"] - 3 * DAY}))
        usgs.listed.remove("midway")
        sources["missed"] = usgs.publish("missed", age=2 * DAY)
        usgs.publish("ancient", age=5 * DAY)
        usgs.faults["/fdsnws/"] = (503, {}, b"")
        watchers.append(watch(station))
        mapped(station, "midway", sources["midway"])
        del usgs.faults["/fdsnws/"]
        mapped(station, "missed", sources["missed"])
        until(lambda: all(calls_for(station, name) for name in ("done", *sources)))
        assert [len(calls_for(station, name)) for name in ("done", *sources)] == [1] * 4
        assert (usgs.count("/product/done/"), usgs.count("ancient")) == (4, 0)


def test_info_json_is_fetched_for_a_model_and_makes_no_version_of_its_own(usgs, station):
    files = shakemap_files() | {"info.json": INFO}
    usgs.publish("with-info", files, age=OLD)
    assert "shakemap_info" not in fetched(usgs, "with-info").submission.parts

    del files["uncertainty.xml"]
    usgs.publish("with-info", files, age=OLD)
    contents = usgs.details["with-info"]["properties"]["products"]["shakemap"][-1]["contents"]
    listed = contents.pop("download/info.json")
    ask(station, "with-info")
    contents["download/info.json"] = listed
    assert "shakemap_info" in fetched(usgs, "with-info").submission.parts
    assert len(ask(station, "with-info").json()["versions"]) == 1
