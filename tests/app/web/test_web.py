"""The page, in a real browser."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from PIL import Image
from playwright.sync_api import expect

from tests.browser import (
    job_shown,
    peak_request,
    planned,
    seen,
    set_options,
    shown,
    upload,
    visit,
    watched_page,
)
from tests.service import Running, local_server, plain_request, until
from tests.usgs import fake_usgs, shakemap_files, zipped

MARKUP = "<img src=x onerror=alert(1)>"
STATIONS = f"""id,name,lon,lat,PGA
{MARKUP},<b>Bold</b>,-117.6,35.6,25
B,,-117.3,35.7,12
C,,-117.8,35.2,4
SILENT,,-117.2,35.2,
"""
RUPTURE = shakemap_files()["rupture.json"]
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def colors_of(service, job, name):
    scale = service.http.get(f"{job['outputs'][name]}/tilejson.json").json()["scale"]
    return np.array([int(color[1:], 16) for color in scale["colors"]]), scale


def painted(page, service, job, name):
    """Asserts that much of the map has a layer's colours, and many of them."""
    pixels, colors = seen(page)[0], colors_of(service, job, name)[0]
    assert np.isin(pixels, colors).mean() > 0.25 and np.isin(colors, pixels).sum() > 20
    return pixels


def run_curl(page, folder, wait=120):
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    command = f"export no_proxy=127.0.0.1\n{page.locator('#curl').text_content()}"
    command = command.replace("wait=120", f"wait={wait}")
    reply = subprocess.run(["sh", "-ec", command], cwd=folder, capture_output=True, check=True)
    return json.loads(reply.stdout)


def test_from_files_to_a_map_a_value_and_a_geotiff(page, service, tmp_path):
    files = {"it's; a,b.csv": STATIONS.replace("PGA", "PGA (%g)").encode(), "quake": RUPTURE}
    page.goto(service.url)
    upload(page, files)
    # More digits than a JavaScript number holds.
    options = {"grid.bounds": "-118, 35, -117, 36", "grid.spacing": "0.02", "seed": str(2**62 + 1)}
    set_options(page, realizations="3", **options)
    page.get_by_role("button", name="Make the map").click()
    shown(page, "Median PGA (g)")
    job = job_shown(page, service)
    assert job["request"]["seed"] == 2**62 + 1
    painted(page, service, job, "pga_median.tif")

    for label, title, name in [
        ("Standard error", "Standard error of ln PGA", "pga_se.tif"),
        ("Exceedance", "Probability that PGA exceeds 0.02 g", "pga_exceedance.tif"),
        ("Realizations", "Realization 0", "pga_realizations.tif"),
    ]:
        page.get_by_role("radiogroup").get_by_text(label).click()
        shown(page, title)
        first = painted(page, service, job, name)
    page.get_by_role("button", name="Previous realization").click()
    shown(page, "Realization 2")
    assert np.mean(painted(page, service, job, "pga_realizations.tif") != first) > 0.25

    with page.expect_download() as download:
        page.get_by_role("link", name="Median").click()
    page.locator(".map").click(position={"x": 470, "y": 420})
    text = page.locator(".readout").inner_text()
    lat, west = map(float, re.match(r"(\S+)°N, (\S+)°W\s+\S+ g realization 2", text).groups())
    median = float(re.search(r"Median PGA\s+(\S+) g", text)[1])
    low, high = map(float, re.search(r"90% interval\s+(\S+) to (\S+) g", text).groups())
    with rasterio.open(download.value.path()) as file:
        assert median == pytest.approx(next(file.sample([(-west, lat)]))[0], rel=0.005)
    assert low < median < high
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".readout")).to_contain_text("realization 1")
    page.get_by_role("button", name="Pause").click()

    page.get_by_text("3 used, 1 dropped").click()
    page.get_by_role("button", name="SILENT").click()
    expect(page.locator(".readout")).to_contain_text("Dropped: its file gives no reading")
    page.get_by_role("button", name=MARKUP).click()
    expect(page.locator(".readout")).to_contain_text(f"{MARKUP} <b>Bold</b>PGA0.25 g")
    warnings = [notice for notice in job["notices"] if notice["level"] == "warning"]
    expect(page.locator(".warnings li")).to_have_count(len(warnings))
    links = page.locator(".downloads a").evaluate_all("all => all.map(a => a.pathname)")
    assert sorted(links) == sorted([*job["outputs"].values(), f"/v1/jobs/{job['id']}/map.png"])

    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    again = run_curl(page, tmp_path)
    name = "pga_realizations.tif"
    assert np.array_equal(service.raster(again, name), service.raster(job, name))


@pytest.mark.parametrize("kind", ["projected", "antimeridian"])
def test_a_station_is_drawn_on_its_peak_and_in_its_colour(page, service, kind):
    job = service.run(peak_request(kind))
    visit(page, service, job, "Mean value")
    page.locator(".leaflet-names-pane").evaluate("pane => pane.hidden = true")
    marked, corner = seen(page)
    page.get_by_role("checkbox", name="Stations").uncheck()
    bare, (colors, _) = seen(page)[0], colors_of(service, job, "mean.tif")
    marker = np.argwhere(marked != bare).mean(axis=0)
    peak = colors[np.isin(colors, bare)][-1]
    # A cell is 11 pixels wide. Leaflet rounds a marker and a tile to whole pixels.
    assert marker == pytest.approx(np.argwhere(bare == peak).mean(axis=0), abs=2)
    fill = marked[tuple(marker.round().astype(int))]
    assert abs(np.argmax(colors == fill) - np.argmax(colors == peak)) <= 1

    page.mouse.click(*(corner + marker[::-1]).tolist())
    expect(page.locator(".readout strong")).to_have_text("5")
    page.get_by_role("checkbox", name="Stations").check()
    page.mouse.click(*(corner + marker[::-1] + (0, 2)).tolist())
    expect(page.locator(".readout")).to_contain_text("PEAK")


def test_files_are_sorted_and_errors_appear_beside_their_cause(browser, service):
    official = shakemap_files()
    files = {
        "a.csv": STATIONS.encode(),
        "b.csv": b"id,lon,lat\nA,-117.5,35.5\n",
        "c": official["uncertainty.xml"],
        "grid.xml.zip": zipped("grid.xml", official["grid.xml"]),
        "d": official["stationlist.json"],
        "e": b'{"realizations": 2}',
        "f.csv": b"id,lon,lat,vs30\nV,-117.5,35.5,300\n",
    }
    with watched_page(browser, [service.url], refusals=[422]) as page:
        page.goto(service.url)
        upload(page, files)
        parts = page.locator("#files select").evaluate_all("all => all.map(s => s.value)")
        assert parts == [
            *("stations", "sites", "shakemap_uncertainty", "shakemap_grid", "stations", "request"),
            "files",
        ]
        expect(page.locator(".unclear")).to_contain_text("It has places with their Vs30.")
        untouched = page.get_by_label("What b.csv is").element_handle()
        page.get_by_label("What f.csv is").select_option("vs30")
        planned(page)
        assert untouched.evaluate("menu => menu.isConnected")  # So it would stay open.
        for name in ("c", "d"):
            page.get_by_role("button", name=f"Remove {name}", exact=True).click()
            planned(page)
        make = page.get_by_role("button", name="Make the map")
        make.click()
        units = page.get_by_label("Units of acceleration")
        expect(units).to_have_accessible_description(re.compile("a.csv.*Units of acceleration"))
        expect(units).to_be_focused()
        units.select_option("%g")

        page.get_by_label("What b.csv is").select_option("rupture")
        make.click()
        expect(page.locator("#files li", has_text="b.csv").get_by_role("alert")).to_be_visible()
        page.get_by_label("What b.csv is").select_option("sites")
        page.get_by_role("textbox", name="Thresholds (g").fill("0,1")
        make.click()
        expect(page.get_by_role("textbox", name="Thresholds (g")).to_have_accessible_description(
            re.compile("point")
        )
        page.get_by_role("textbox", name="Thresholds (g").fill("0.1,0.25")
        make.click()
        shown(page, "Median PGA")
        job = job_shown(page, service)
    assert job["layers"][0]["thresholds"] == [0.1, 0.25]
    assert (job["request"]["realizations"], job["sites"]["used"]) == (2, 1)
    assert {"name": "f.csv", "role": "vs30"} in job["inputs"]


def test_a_dropped_folder_is_sorted_and_what_is_not_used_is_folded_away(page, service, tmp_path):
    files = shakemap_files() | {"intensity.png": b"\x89PNG", "notes.md": b"Notes"}
    (folder := tmp_path / "quake" / "products").mkdir(parents=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    page.goto(service.url)
    session, dragged = page.context.new_cdp_session(page), [str(folder.parent)]
    data = {"items": [], "files": dragged, "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": step, "x": 300, "y": 300, "data": data})
    expect(page.get_by_label("What quake/products/grid.xml is")).to_have_value("shakemap_grid")
    expect(page.locator("#outlook")).to_contain_text("official ShakeMap")
    page.get_by_role("button", name="2 more files, not used").click()
    expect(page.locator("#files select")).to_have_count(len(files))


def test_the_example_by_keyboard_and_its_curl_command(page, service, tmp_path):
    def smaller(route):  # The demo's test runs the example at its full size.
        request = route.fetch().json() | {"realizations": 2}
        request["grid"]["shape"] = [60, 70]
        route.fulfill(json=request)

    page.route("**/example/synthetic-request.json", smaller)
    page.goto(service.url)
    set_options(page, label="Mine")
    page.get_by_text("Model options", exact=True).press("Enter")
    for _ in range(3):
        page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Try an example")).to_be_focused()
    page.keyboard.press("Enter")
    shown(page, "Median PGA")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Synthetic data")
    for key in ("Tab", "Enter"):  # The skip link.
        page.keyboard.press(key)
    expect(page.get_by_role("radio", name="Median")).to_be_focused()
    page.keyboard.press("ArrowRight")
    shown(page, "Standard error")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".readout")).to_contain_text("90% interval")

    job, again = job_shown(page, service), run_curl(page, tmp_path, wait=0)
    service.http.delete(f"/v1/jobs/{again['id']}")
    assert job["label"] == "Mine"
    assert (again["request"], again["stations"]) == (job["request"], job["stations"])


def test_on_a_phone_with_keys_a_base_map_and_a_usgs_event_that_is_revised(browser, tmp_path):
    blank, asked, key = io.BytesIO(), [], "s3cret;%=key"
    Image.new("RGB", (256, 256), "white").save(blank, "png")

    def base_map(path, headers, body):
        asked.append(path)
        return 200, {"Content-Type": "image/png"}, blank.getvalue()

    with (
        fake_usgs() as usgs,
        local_server(base_map) as tiles,
        Running(
            tmp_path,
            workers=1,
            api_keys=key,
            basemap_url=f"{tiles}/{{z}}/{{x}}/{{y}}.png",
            basemap_attribution="Synthetic base map",
            **usgs.settings,
        ) as service,
        watched_page(browser, [service.url, tiles], refusals=[401, 404], **PHONE) as page,
    ):
        files = shakemap_files(pga=10)
        del files["uncertainty.xml"]
        usgs.publish("sy1", files)
        page.goto(service.url)
        for typed in ("wrong", key):
            page.get_by_label("API key", exact=True).fill(typed)
            page.get_by_role("button", name="Use this key").tap()
            if typed != key:
                expect(page.get_by_role("dialog")).to_contain_text("does not know that key")
        assert [cookie["sameSite"] for cookie in page.context.cookies()] == ["Strict"]
        set_options(page, realizations="2")
        page.get_by_label("fetch an event from").fill("sy404")
        page.get_by_role("button", name="Fetch and map").tap()
        expect(page.locator("#fetch-form .error")).to_contain_text("no event sy404")
        page.get_by_label("fetch an event from").fill("sy1")
        page.get_by_role("button", name="Fetch and map").tap()
        shown(page, "Median PGA")
        expect(page.locator(".banners")).to_contain_text("this is not the official map")
        expect(page.get_by_text("Synthetic base map")).to_be_visible()
        assert until(lambda: asked) and page.evaluate("document.documentElement.scrollWidth") == 360
        with page.expect_download() as download:
            page.get_by_role("link", name="Rupture").tap()
        assert json.loads(download.value.path().read_bytes())["type"] == "FeatureCollection"

        usgs.publish("sy1", shakemap_files(pga=30))
        service.http.post(
            "/v1/events/sy1/usgs", json={"realizations": 2}, headers={"X-API-Key": key}
        )
        expect(page.get_by_text("Version 2 · latest")).to_be_visible()
        shown(page, "Median PGA")
        page.locator(".map").tap(position={"x": 120, "y": 120})
        expect(page.locator(".readout strong")).to_have_text("0.3 g")
        page.get_by_role("link", name="Recent").tap()
        events = page.get_by_role("region", name="Recent events")
        expect(events.get_by_role("link")).to_have_attribute("href", "#/events/sy1")
        expect(page.get_by_role("region", name="Recent jobs").get_by_role("link")).to_have_count(2)


def test_a_job_is_found_in_the_list_and_back_keeps_the_place(page, service):
    for k in range(22):
        service.run(plain_request(stations=13, cells=8, realizations=0, label=f"Survey {k}"))
    page.goto(f"{service.url}/#/recent")
    jobs = page.get_by_role("region", name="Recent jobs")
    page.get_by_label("Find an event or a job").fill("survey")
    jobs.get_by_role("button", name="Show older").click()
    expect(jobs.get_by_role("link")).to_have_count(22)
    jobs.get_by_role("link", name="Survey 0").click()
    shown(page, "Mean value")
    for absent in ("Exceedance", "Realizations"):
        expect(page.get_by_role("radio", name=absent)).to_be_disabled()
    coverage = job_shown(page, service)["diagnostics"]["cross_validation"]["value"]["coverage_90"]
    expect(page.locator(".figures")).to_contain_text(f"{coverage:.0%}")
    page.go_back()
    expect(jobs.get_by_role("link", name="Survey 0")).to_be_in_viewport()


def test_the_api_docs_need_no_internet(page, service):
    page.goto(f"{service.url}/docs")
    expect(page.locator('[data-path="/v1/jobs/{job_id}/map.png"]')).to_be_visible()


def test_the_page_may_load_nothing_from_elsewhere(service):
    policy = service.http.get("/").headers["content-security-policy"]
    sources = {word for directive in policy.split(";") for word in directive.split()[1:]}
    assert "default-src 'none'" in policy and sources == {"'none'", "'self'", "data:"}
