"""What the page answers, in a real browser: towns, assets, notices and versions."""

import io
import re

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.browser import figures, job_shown, seen, shown, visit, watched_page
from tests.service import Running, plain_request
from tests.usgs import fake_usgs, shakemap_files

# A synthetic earthquake on the coast of Hokkaido.
QUAKE = {
    "origin": {"lon": 141.7, "lat": 42.7, "magnitude": 6.5, "description": "Synthetic"},
    "grid": {"bounds": [141, 42.2, 142.4, 43.3], "shape": [45, 45]},
    "thresholds": [0.1],
    "realizations": 8,
}
SEA = np.array([0xC6, 0xE2, 0xF7])


def table(service, job, name):
    return pd.read_csv(io.BytesIO(service.output(job, name)))


def test_towns_are_ranked_named_on_the_map_and_read_by_a_click(page, service):
    job = service.run(QUAKE)
    towns = table(service, job, "towns.csv")
    worst = towns.iloc[0]
    visit(page, service, job)
    tile = page.get_by_role("button", name="Most shaken town")
    expect(tile).to_contain_text(worst["name"])
    median, _, low, high = figures(tile)
    expected = worst[["pga_median", "pga_p05", "pga_p95"]].astype(float)
    assert np.allclose([median, low, high], expected, rtol=0.05)
    expect(page.get_by_role("img", name="Towns in view")).to_have_accessible_name(
        re.compile(f": {worst['name']}, Sapporo")
    )
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("GeoNames")
    # The Pacific lies to the south, and nowhere in the middle of the north.
    colors = seen(page)[0][..., None] >> [16, 8, 0] & 255
    sea = abs(colors - SEA).max(axis=-1) < 25
    assert sea[-120:-40, 300:450].mean() > 0.9 and sea[60:200, 400:500].mean() < 0.1

    page.locator(".towns").get_by_role("button", name="Sapporo").click()
    expect(page.locator(".readout")).to_contain_text("Sapporo")
    [there] = towns.pga_median[towns.name == "Sapporo"]
    assert np.isclose(figures(page.locator(".readout strong"))[0], there, rtol=0.01)


def test_assets_are_drawn_ranked_found_and_counted(page, service):
    places = np.random.default_rng(0).uniform((141.1, 42.75), (142.3, 43.2), (3000, 2))
    assets = pd.DataFrame(places, columns=["lon", "lat"]).assign(name="Depot", value=2.0)
    assets.loc[7] = [141.5, 42.4, "=<b>İskele</b>", 5.0]  # Far from the others.
    job = service.run(QUAKE, sites=assets.rename_axis("id").to_csv().encode())
    summary = table(service, job, "sites_summary.csv")
    visit(page, service, job)
    rows = page.locator(".assets li")
    expect(rows.first).to_contain_text(f"No. 1 · {summary.pga_median.idxmax()} · value 2")
    counts = table(service, job, "sites_exceedance.csv").sites
    assert figures(page.get_by_role("table", name="Assets, of 3,000").locator(".how")) == list(
        np.floor(np.percentile(counts, [50, 5, 95]) + 0.5)
    )

    drawn = seen(page)[0]
    page.get_by_role("checkbox", name="Assets").uncheck()
    assert np.count_nonzero(seen(page)[0] != drawn) > 3000
    page.get_by_role("checkbox", name="Assets").check()

    page.get_by_label("Find an asset").fill("iskele")
    rank = int(summary.pga_median.rank(ascending=False)[7])
    expect(rows).to_have_text([re.compile(f"^=<b>İskele</b> No. {rank:,} ")])
    rows.get_by_role("button").click()
    expect(page.locator(".readout")).to_contain_text("42.4°N, 141.5°E")
    # From nearer it is a square, which a click reads.
    tip = page.locator(".leaflet-popup-tip-container")
    box = tip.bounding_box()
    page.mouse.dblclick(box["x"] + 20, box["y"] + 60)
    page.mouse.dblclick(box["x"] + 20, box["y"] + 60)
    rows.get_by_role("button").click()
    expect(page.locator(".readout")).to_contain_text("İskele")
    page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
    box = tip.bounding_box()
    page.get_by_role("button", name="Close popup").click()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 13)
    expect(page.locator(".readout")).to_contain_text(f"Rank{rank:,}")


def test_versions_are_stepped_through_on_one_scale(page, service):
    for size in (1, 4):
        request = plain_request(realizations=0)
        for station in request["stations"]:
            station["value"] *= size
        event = service.post(request, path="/v1/events/stepped", method="PUT").json()
    first = service.job(event["versions"][0]["job"])
    own = service.http.get(f"{first['outputs']['mean.tif']}/tilejson.json").json()["scale"]
    page.goto(f"{service.url}/#/events/stepped")
    shown(page, "Mean value")
    ticks, later = figures(page.locator(".ramp")), len(np.unique(seen(page)[0]))
    assert max(ticks) > own["max"]

    page.get_by_role("button", name="Previous version").press("Enter")
    expect(page.get_by_text("Version 1 of 2")).to_be_visible()
    expect(page).to_have_url(re.compile("/stepped/1$"))
    expect(page.get_by_role("button", name="Previous version")).to_be_focused()
    assert figures(page.locator(".ramp")) == ticks
    assert len(np.unique(seen(page)[0])) < 0.8 * later  # Its smaller values take fewer colours.
    page.reload()
    page.get_by_role("button", name="Next version").click()
    expect(page.get_by_text("Version 2 · latest")).to_be_visible()
    service.http.delete("/v1/events/stepped")


def test_a_job_with_no_summary_still_shows_and_each_notice_is_as_loud_as_its_level(page, service):
    job = service.run(QUAKE)
    del job["summary"], job["inputs"], job["outputs"]["towns.csv"]
    levels = ("severe", "warning", "info")
    job["notices"] = [{"code": "made_up", "level": k, "text": f"Of level {k}."} for k in levels]
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job))
    visit(page, service, job)
    expect(page.get_by_role("heading", level=1)).to_have_text("M6.5 · Synthetic")
    expect(page.get_by_role("alert")).to_contain_text("Of level severe.")
    expect(page.locator(".warnings li")).to_have_text(["Of level warning."])
    expect(page.get_by_text("Of level info.")).to_be_hidden()
    page.get_by_text("What was assumed").click()
    expect(page.get_by_text("Of level info.")).to_be_visible()


def test_one_click_maps_with_the_felt_reports_of_a_job_that_was_sent_from_elsewhere(page, service):
    rows = [f"F{k},{141.3 + k / 50},42.9,macroseismic,0.1,0.8" for k in range(30)]
    head = "id,lon,lat,station_type,PGA (g),PGA_LN_SIGMA\nS,141.5,43.1,seismic,0.05,0\n"
    job = service.run(QUAKE | {"realizations": 0}, stations=(head + "\n".join(rows)).encode())
    visit(page, service, job)
    expect(page.locator(".heading")).to_contain_text("1 station")
    page.get_by_role("button", name="Map with them").click()
    expect(page.locator(".heading")).to_contain_text("31 stations")
    expect(page.get_by_text("Felt reports were left out")).to_have_count(0)


def test_a_local_plane_has_its_own_units_and_no_place_on_earth(page, service):
    request = {
        "stations": [{"x": 110, "y": 240, "value": 5.0}],
        "sites": [{"id": "Well", "x": 140, "y": 210}],
        "grid": {"crs": "local", "units": "m", "bounds": [100, 200, 150, 250], "spacing": 1},
        "covariance": {"range_km": 0.005},
        "trend": "none",
        "realizations": 0,
    }
    job = service.run(request)
    visit(page, service, job, "Mean value")
    expect(page.get_by_role("img", name="Towns in view")).to_have_count(0)
    expect(page.locator(".leaflet-control-scale")).to_have_text("5 m")
    page.get_by_role("checkbox", name="Stations").uncheck()
    pixels, corner = seen(page)
    scale = service.http.get(f"{job['outputs']['mean.tif']}/tilejson.json").json()["scale"]
    colors = np.array([int(color[1:], 16) for color in scale["colors"]])
    peak = np.argwhere(pixels == colors[np.isin(colors, pixels)][-1]).mean(axis=0)
    page.mouse.click(*(corner + peak[::-1]).tolist())
    expect(page.locator(".readout")).to_contain_text("x 110 m, y 240 m5 mean")
    page.get_by_role("button", name="Well").click()
    expect(page.locator(".readout")).to_contain_text("x 140 m, y 210 m")
    service.http.get(f"/v1/jobs/{job['id']}/map.png").raise_for_status()


def test_a_search_finds_the_exact_name_first_pages_on_and_knows_assets_off_the_map(page, service):
    places = np.random.default_rng(0).uniform((141.1, 42.3), (142.3, 43.2), (900, 2))
    assets = pd.DataFrame(places, columns=["lon", "lat"])
    assets["name"] = [f"Bridge {k}" for k in range(900)]
    assets.loc[8, ["lon", "lat"]] = 135, 35
    job = service.run(QUAKE, sites=assets.to_csv(index=False).encode())
    visit(page, service, job)
    rows, search = page.locator(".assets li"), page.get_by_label("Find an asset")
    search.fill("bridge 8")
    expect(rows.first).to_have_text(re.compile("^Bridge 8 .*Not mapped: outside the map"))
    search.fill("bridge 7")
    expect(rows.first).to_have_text(re.compile("^Bridge 7 No"))
    for count in (55, 105):
        page.locator('[data-section="Assets"]').get_by_role("button", name="Show more").click()
        expect(rows).to_have_count(count)
    assert len(set(rows.all_inner_texts())) == 105

    rows.first.get_by_role("button").click()
    expect(page.locator(".readout")).to_contain_text("median PGA")
    page.get_by_role("radiogroup").get_by_text("Realizations").click()
    page.get_by_role("button", name="Next realization").click()
    expect(page.locator(".readout")).to_contain_text("realization 1")
    draws = pd.read_parquet(io.BytesIO(service.output(job, "sites.parquet")))
    [drawn] = draws.PGA[(draws.realization == 1) & (draws.site == 7)]
    assert np.isclose(figures(page.locator(".readout strong"))[0], drawn, rtol=0.005)
    page.keyboard.press("Escape")
    expect(page.locator(".readout")).to_have_count(0)

    page.get_by_label("Find a town").fill("OTARU hokkaido")
    expect(page.locator(".towns li").first).to_contain_text("Otaru")


def test_a_dropped_station_shows_its_reading_and_comes_back_alone(page, service):
    rows = [f"S{k},Good,{141.3 + k / 20},43,{0.08 + k / 200}" for k in range(12)]
    rows += ["X,Harbour,141.5,42.9,30", "Y,Quarry,141.9,42.9,40"]
    stations = "id,name,lon,lat,PGA (g)\n" + "\n".join(rows)
    visit(page, service, service.run(QUAKE | {"realizations": 0}, stations=stations.encode()))
    page.get_by_text("12 used, 2 dropped").click()
    page.get_by_label("Find a station").fill("dropped")
    listed = page.locator(".stations li")
    expect(listed).to_have_text([re.compile("^X Harbour PGA 30 g Dropped: "), re.compile("^Y ")])
    page.get_by_role("radiogroup").get_by_text("Standard error").click()
    shown(page, "Standard error")
    listed.first.get_by_role("button", name="Map with this station").click()
    expect(page.get_by_text("13 used, 1 dropped")).to_be_visible()
    expect(page.locator(".heading")).to_contain_text("Trusted on request: X")
    shown(page, "Standard error")


def test_an_open_event_gains_the_banner_of_a_refused_shakemap(browser, tmp_path):
    with (
        fake_usgs() as usgs,
        Running(tmp_path, workers=1, **usgs.settings) as own,
        watched_page(browser, [own.url], refusals=[503]) as page,
    ):
        usgs.publish("sy1")
        own.post({"realizations": 0}, path="/v1/events/sy1/usgs").raise_for_status()
        page.goto(f"{own.url}/#/events/sy1")
        shown(page, "Median PGA")
        usgs.publish("sy1", shakemap_files() | {"grid.xml": b"<nonsense/>"})
        own.post({"realizations": 0}, path="/v1/events/sy1/usgs")
        expect(page.get_by_role("alert")).to_contain_text("was refused, so this map is out of date")


def test_coarse_cells_are_said_and_a_job_is_mapped_again_with_other_options(page, service):
    visit(page, service, service.run(QUAKE | {"grid": QUAKE["grid"] | {"shape": [3, 3]}}))
    expect(page.locator(".banners")).to_contain_text("Cells are 61 km wide.")
    page.get_by_text("Map again with other options").click()
    page.get_by_role("checkbox", name="PGA").check()
    page.get_by_role("checkbox", name="PGV").check()
    page.get_by_label("Magnitude", exact=True).fill("6.1")
    page.get_by_label("Cell size").fill("0.04")
    page.get_by_role("button", name="Make the new map").click()
    expect(page.get_by_label("Measure", exact=True)).to_be_visible()
    expect(page.locator(".banners")).not_to_contain_text("Cells are")
    expect(page.get_by_role("heading", level=1)).to_have_text("M6.1 · Synthetic")
    layers = job_shown(page, service)["layers"]
    assert [layer["thresholds"] for layer in layers] == [[0.1], [2, 10, 30]]
