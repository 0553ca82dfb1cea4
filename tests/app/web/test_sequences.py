"""The page over time, in Chromium and Firefox: a second map, an outage, a double click."""

import json
import re

import psutil
import pytest
from playwright.sync_api import expect

from tests import browser as browsers
from tests.browser import follow_link, job_shown, set_options, shown, upload, watched_page
from tests.service import Running, gone, plain_request, slow_request
from tests.shakemaps import zipped
from tests.usgs import shakemap_files

SMALL = {"grid": {"shape": [20, 20]}, "realizations": 2}
STATIONS = b"id,lon,lat,PGA (g),PGV (cm/s)\nA,-117.6,35.6,0.25,20\nB,-117.3,35.7,0.12,9\n"
RUPTURE = shakemap_files()["rupture.json"]
QUAKE = SMALL | {
    "origin": {"lon": 141.7, "lat": 42.7, "magnitude": 6.5},
    "ground_motion": {"imts": ["PGA", "PGV"]},
}


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    with getattr(browsers, request.param)() as running:
        yield running


@pytest.fixture
def page(browser, service):
    with watched_page(browser, [service.url], refusals=[404, 422, "outage"]) as page:
        yield page


def make(page, service, title="Median PGA"):
    page.get_by_role("button", name="Make the map").click()
    shown(page, title)
    return job_shown(page, service)


def copied(page, label):
    page.evaluate("() => { navigator.clipboard.writeText = async (t) => { window.copied = t } }")
    page.get_by_role("button", name=label, exact=True).click()
    return page.evaluate("window.copied")


def test_a_new_map_starts_empty_and_back_returns_to_the_last(page, service):
    page.goto(service.url)
    upload(page, {"assets.csv": b"id,lon,lat\nDepot,141.6,42.8\n"})
    origin = {"origin.magnitude": "5.7", "origin.lat": "42.7", "origin.lon": "141.7"}
    set_options(page, more=json.dumps(SMALL), **origin)
    page.get_by_text("Model options", exact=True).click()
    chips = page.get_by_role("list", name="Options that are set")
    expect(chips).to_contain_text("Magnitude: 5.7")
    expect(page.locator("#outlook")).to_contain_text(re.compile("with no station.*M5.7"))
    make(page, service)
    expect(page.locator(".banners")).to_contain_text("No station was used.")

    page.get_by_role("link", name="New map").click()
    expect(chips).to_be_hidden()
    upload(page, {"s.csv": STATIONS, "r.json": RUPTURE, "q.json": json.dumps(SMALL).encode()})
    second = make(page, service)
    assert second["summary"]["earthquake"]["lon"] == -117.5 and second["sites"] is None

    page.evaluate("history.go(-3)")
    expect(page.locator("#files li")).to_have_text([re.compile("assets.csv")])
    page.get_by_role("button", name="Clear Latitude").click()
    expect(page.locator("#outlook")).to_contain_text("Latitude")
    expect(page.locator("#outlook")).not_to_contain_text(re.compile("origin[.]|Field required"))
    page.reload()
    expect(chips).to_contain_text("Magnitude: 5.7")
    page.get_by_role("link", name="New map").click()
    expect(chips).to_be_hidden()


def test_what_the_form_shows_is_what_is_sent(page, service):
    stated = SMALL | {"ground_motion": {"imts": ["PGA", "PGV"]}}
    stated["thresholds"] = {"PGA": [0.05], "PGV": [1]}
    page.goto(service.url)
    set_options(page, realizations="-1")  # It must not keep the files from being told apart.
    folder = zipped({"r.json": RUPTURE, "q.json": json.dumps(stated).encode()})
    upload(page, {"stations.csv": STATIONS, "quake.zip": folder})
    expect(page.get_by_label("What stations.csv is")).to_have_value("stations")
    expect(page.locator("#outlook")).to_contain_text("Realizations: It should be greater")
    page.fill('[name="realizations"]', "")
    upload(page, {"stations.csv": b"id,lon,lat,PGA (g)\nC,-117.8,35.2,0.04\n"})
    expect(page.locator("#files")).to_contain_text("Both are kept")
    expect(page.locator('[name="thresholds"]')).to_have_attribute("placeholder", "0.05")
    page.fill('[name="thresholds.PGV"]', "1,000.5")
    expect(page.locator("#outlook")).to_contain_text("thousands have no separator")
    page.fill('[name="thresholds.PGV"]', "5 15")
    job = make(page, service)
    assert [layer["thresholds"] for layer in job["layers"]] == [[0.05], [5, 15]]
    assert job["stations"]["used"] == 3


def test_the_line_under_the_files_is_the_plan_and_a_mended_file_is_taken_again(
    page, service, tmp_path
):
    page.goto(service.url)
    upload(page, {"uncertainty.xml": shakemap_files()["uncertainty.xml"]})
    expect(page.locator("#outlook")).to_contain_text("needs a “ShakeMap grid” file")
    page.get_by_role("link", name="New map").click()
    rows = "".join(f"S{k},{10 + k % 4 / 9},{45 + k / 30},{k % 5},{7 + k / 9}\n" for k in range(12))
    (path := tmp_path / "wells.csv").write_text(f"id,lon,lat,lead,zinc\n{rows}")
    page.set_input_files("#picker", path)
    expect(page.locator("#outlook")).to_contain_text("Column to map")
    page.get_by_role("combobox", name="Column to map").select_option("zinc")
    set_options(page, more=json.dumps(SMALL))
    expect(page.locator("#outlook")).to_contain_text("a map of zinc, from 12 stations")

    path.write_text(f"id,lon,lat,lead,zinc\n{rows}T,10.2,45.2,3,7.5\n")
    page.get_by_role("button", name="Make the map").click()
    expect(page.get_by_role("alert")).to_contain_text("Choose wells.csv again")
    page.set_input_files("#picker", path)
    expect(page.locator("#outlook")).to_contain_text("from 13 stations")
    make(page, service, "Mean zinc")
    expect(page.get_by_role("heading", level=1)).to_have_text("Map of zinc")


def test_a_double_click_on_cancel_keeps_the_job_and_delete_asks_first(page, service):
    path = f"/v1/jobs/{service.in_mid_job(slow_request(50_000))}"
    page.goto(f"{service.url}/#{path.removeprefix('/v1')}")
    expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"0\.\d+"))
    page.get_by_role("button", name="Cancel").dblclick()
    expect(page.get_by_role("alert")).to_have_text("The job was cancelled.")
    page.once("dialog", lambda dialog: dialog.dismiss())
    page.get_by_role("button", name="Delete this job").click()
    assert service.http.get(path).json()["status"] == "cancelled"
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete this job").click()
    expect(page).to_have_url(re.compile("#/recent$"))
    assert service.http.get(path).status_code == 404


def test_an_outage_leaves_one_measure_everywhere_and_a_link_keeps_the_view(page, service):
    job = service.run(QUAKE)
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    shown(page, "Median PGA")
    measure, peak = page.get_by_label("Measure"), page.locator(".peak")
    page.route("**/tiles/**", lambda route: route.abort())
    measure.select_option("PGV")
    expect(page.get_by_role("alert")).to_contain_text("The map of PGV is not shown.")
    expect(measure).to_have_value("PGA")
    expect(peak).to_contain_text("Peak PGA")
    page.unroute("**/tiles/**")
    shown(page, "Median PGV")  # With no further click.
    expect(measure).to_have_value("PGV")
    expect(peak).to_contain_text("Peak PGV")

    page.get_by_role("radiogroup").get_by_text("Standard error").click()
    shown(page, "Standard error of ln PGV")
    page.get_by_role("button", name="Zoom in").click()
    link = copied(page, "Copy link")
    page.get_by_role("link", name="Recent").click()
    follow_link(page, link)
    shown(page, "Standard error of ln PGV")
    sent, opened = (text.partition("at=")[2] for text in (link, copied(page, "Copy link")))
    # Leaflet puts the centre on a whole pixel, which is 0.008° wide at this zoom.
    assert [*map(float, opened.split("_"))] == pytest.approx(
        [*map(float, sent.split("_"))], abs=0.008
    )


def test_views_follow_an_event_through_a_failure_a_restart_and_a_missing_worker(browser, tmp_path):
    def put(request):
        return own.post(request, {}, "/v1/events/quake", "PUT").raise_for_status().json()

    with (
        Running(tmp_path, workers=0) as own,
        watched_page(browser, [own.url], refusals=[404, 503, "outage"]) as page,
    ):
        recent = page.context.new_page()
        recent.goto(f"{own.url}/#/recent")
        events = recent.get_by_role("region", name="Recent events")
        expect(events).to_contain_text("None yet")
        first = put(plain_request())["versions"][0]["job"]
        expect(events).to_contain_text("Queued")
        page.bring_to_front()
        page.goto(f"{own.url}/#/events/quake")
        expect(page.locator("main")).to_contain_text("No worker is running.")
        own.http.post(f"/v1/jobs/{first}/cancel")
        expect(page.get_by_role("alert")).to_have_text("The job was cancelled.")

        worker = own.command("worker")
        absurd = [{"lon": 141.7 + k / 50, "lat": 43, "values": {"PGA": 30.0}} for k in range(4)]
        put(QUAKE | {"stations": absurd, "ground_motion": {"imts": ["PGA"]}})
        shown(page, "Median PGA")
        expect(alarm := page.locator(".banner").first).to_contain_text("This map may be wrong.")
        assert copied(page, "Copy link").partition("?")[0].endswith("/#/events/quake/2")
        assert copied(page, "Copy link to the latest").endswith("/#/events/quake")

        worker.terminate()
        worker.join()
        put(QUAKE)
        expect(page.locator(".banners")).to_contain_text("3 is not made yet. No worker is running.")
        family = psutil.Process(own.process.pid).children(recursive=True)
        own.process.terminate()
        expect(page.locator("#connection")).to_contain_text("may be out of date")
        expect(alarm).to_be_visible()
        assert gone(family)
        own.process.join()
        own.start().command("worker")
        expect(page.get_by_text("Version 3 · latest")).to_be_visible()
        expect(page.locator("#connection")).to_be_empty()
        for version, fate in ((1, "was superseded"), (9, "does not exist")):
            follow_link(page, f"{own.url}/#/events/quake/{version}")
            expect(page.locator(".banners")).to_contain_text(f"version {version}, which {fate}")

        recent.bring_to_front()
        expect(events).to_contain_text("version 3")
        expect(events.locator(".badge")).to_have_count(0)
