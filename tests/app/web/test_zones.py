"""Zones, a transform and the variogram, in a real browser."""

import io
import re

import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import expect

from tests.browser import figures, job_shown, seen, shown, upload, visit
from tests.zones import GRID, geojson, readings

SHAPES = {
    "west": shapely.box(0, 0, 12, 20).difference(shapely.box(4, 8, 8, 12)),
    "<b>east</b>": shapely.box(12, 0, 24, 20),
    "away": shapely.box(50, 0, 60, 10),
}


def test_zones_of_skewed_values_are_coloured_listed_and_searched(page, service):
    x, y, values = readings(60)
    stations = pd.DataFrame({"x_km": x, "y_km": y, "value": np.exp(values / 2 + x / 12)})
    request = pd.Series({"grid": GRID, "thresholds": [30], "realizations": 30}).to_json()
    page.goto(service.url)
    files = {"wells.csv": stations.to_csv(index=False).encode(), "request.json": request.encode()}
    upload(page, files | {"districts.geojson": geojson(SHAPES)})
    page.get_by_text("Model options", exact=True).click()
    page.select_option('[name="transform"]', "log")
    page.select_option('[name="fit.nugget"]', "microscale")
    page.click("#make")
    shown(page, "Mean value")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    job = job_shown(page, service)
    assert job["request"]["transform"] == "log" and job["request"]["covariance"]["nugget"] == 0
    table = pd.read_csv(io.BytesIO(service.output(job, "zones.csv")))
    scale = service.http.get(f"{job['outputs']['mean.tif']}/tilejson.json").json()["scale"]

    def share_in_colour_of(mean):
        assert scale["logarithmic"]
        along = np.log(mean / scale["min"]) / np.log(scale["max"] / scale["min"])
        return np.mean(seen(page)[0] == int(scale["colors"][int(256 * along)][1:], 16))

    assert all(share_in_colour_of(mean) > 0.2 for mean in table["mean"][:2])
    rows = page.locator(".zones li")
    expect(rows).to_contain_text(["Zone <b>east</b> No. 1", "Zone west No. 2", "Off the map"])
    page.get_by_label("Find a zone").fill("wes")
    expect(rows).to_have_count(1)
    rows.get_by_role("button").click()
    popup = page.locator(".readout")
    expect(popup).to_contain_text("Area above 30")
    assert np.isclose(figures(popup.locator("strong"))[0], table["mean"][0], rtol=0.01)

    page.keyboard.press("Escape")
    box = page.locator(".map").bounding_box()
    east = {"x": 0.72 * box["width"], "y": 0.9 * box["height"]}
    page.locator(".map").click(position=east)
    expect(popup).to_contain_text("Zone <b>east</b>")
    page.keyboard.press("Escape")
    page.get_by_label("Zone averages").uncheck()
    assert share_in_colour_of(table["mean"][1]) < 0.05
    page.locator(".map").click(position=east)
    expect(popup).to_contain_text(re.compile("mean.*Median"))

    page.get_by_text("Variogram", exact=True).first.click()
    picture = page.get_by_role("img", name="variogram")
    expect(picture).to_have_js_property("naturalWidth", 900)


def test_a_shaking_map_counts_the_people_of_its_towns_and_of_each_zone(page, service):
    quake = {
        "origin": {"lon": 141.7, "lat": 42.7, "magnitude": 6.5},
        "grid": {"bounds": [141, 42.2, 142.4, 43.3], "shape": [23, 23]},
        "realizations": 8,
    }
    job = service.run(quake, zones=geojson({"north": shapely.box(141.1, 42.8, 142, 43.2)}))
    visit(page, service, job)
    rows = page.get_by_role("table", name="People, by intensity").get_by_role("row")
    strong = [row for row in job["diagnostics"]["people_in_towns"][3:] if row["p95"]]
    expect(rows).to_have_count(len(strong))
    page.locator(".zones").get_by_role("button").click()
    expect(page.locator(".readout")).to_contain_text(re.compile("g average PGA.*People at V"))
