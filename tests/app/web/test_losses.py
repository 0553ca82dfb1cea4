"""Losses and damage in a real browser, in an event's versions, and in its webhook."""

import json

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from tests.app.events.test_webhooks import delivery, receiver
from tests.app.web.test_answer import table
from tests.browser import figures, shown, visit
from tests.curves import FRAGILITY, JOB, exposure, files
from tests.zones import geojson


def test_the_page_gives_the_loss_its_curve_and_what_loses_most(page, service):
    # The losses are some hundreds, which the page writes out in full.
    rows = ["<b>big</b>,-117.6,35.75,brick,1,900,0", "small,-117.3,36.1,frame,4,500,0"]
    sites = exposure(0, *rows, "hut,-117.5,35.7,adobe,1,70,0")
    zones = geojson({"west": shapely.box(-118, 35.3, -117.45, 36.2)})
    job = service.run(JOB, **files(sites=sites, fragility=FRAGILITY, zones=zones))
    totals = table(service, job, "losses.csv").loss
    visit(page, service, job)
    headline = page.get_by_role("group", name="Mean loss")
    mean, _, low, high = figures(headline.locator("p").first)
    assert [mean, low, high] == pytest.approx(
        [totals.mean(), *totals.quantile([0.05, 0.95])], 0.006
    )
    expect(headline).to_contain_text("Not counted: 1 asset with no curve, worth 70.")

    line = page.get_by_role("img", name="The chance of a greater loss").locator("polyline")
    x, y = np.array([point.split(",") for point in line.get_attribute("points").split()], float).T
    assert np.corrcoef(x, totals.quantile(np.arange(1, 20) / 20))[0, 1] == pytest.approx(1)
    assert (np.diff(y) > 0).all()
    expect(page.get_by_role("list", name="Zones that lose most")).to_contain_text("Zone west")
    states = page.get_by_role("list", name="Buildings by structural damage, of 5")
    means = [figures(one)[0] for one in states.locator(".how b").all()]
    assert means == pytest.approx(list(table(service, job, "damage.csv")["mean"]), abs=0.051)
    expect(page.get_by_role("link", name="Loss by asset")).to_be_visible()
    page.get_by_role("list", name="Assets that lose most").get_by_role("button").first.click()
    expect(page.locator(".leaflet-popup")).to_contain_text("<b>big</b>")


def test_an_events_versions_and_webhook_show_the_range_narrow(page, service):
    path, sites = "/v1/events/narrowing", exposure(0, "a,-117.5,35.9,brick,1,900,0")
    request = JOB | {"losses": {"scatter": False}, "realizations": 200}
    # A strong reading would raise the loss, and so could widen its range.
    beside = {"lon": -117.501, "lat": 35.9, "values": {"PGA": 0.08}}
    service.post(request, path=path, method="PUT", **files(sites=sites)).raise_for_status()
    with receiver(204) as (url, calls):
        later = request | {"stations": [*JOB["stations"], beside], "webhook": url}
        service.post(later, path=path, method="PUT", **files(sites=sites)).raise_for_status()
        versions = service.http.get(path).json()["versions"]
        jobs = [service.job(version["job"]) for version in versions]
        delivery(service, jobs[1])
    assert json.loads(calls[0][2])["data"]["summary"]["losses"] == jobs[1]["summary"]["losses"]
    totals = [job["summary"]["losses"]["total"] for job in jobs]
    assert [version["loss"] for version in versions] == totals

    page.goto(f"{service.url}/#/events/narrowing")
    shown(page, "Median PGA")
    bars = page.locator("[data-section=Versions] .range i")
    expect(bars).to_have_count(2)
    after, before = (bar.bounding_box()["width"] for bar in bars.all())
    first, second = (total["p95"] - total["p05"] for total in totals)
    assert second < first and after / before == pytest.approx(second / first, abs=0.02)
    service.http.delete(path)
