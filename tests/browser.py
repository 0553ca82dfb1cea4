"""Real browsers on the page, and synthetic maps whose one peak shows whether things line up."""

import io
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import Error, expect, sync_playwright
from rasterio.warp import transform

from tests.service import local_server

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000
DESKTOP = {"viewport": {"width": 1200, "height": 800}, "reduced_motion": "reduce"}
# The CRS, the bounds, and the centre of a cell well off the middle. Cells are about 2 km wide.
GRIDS = {
    "lon/lat": ("EPSG:4326", [-118, 35, -117, 36], (-117.22, 35.76)),
    "projected": ("EPSG:32611", [100e3, 5000e3, 200e3, 5100e3], (124e3, 5072e3)),
    "antimeridian": ("EPSG:4326", [179.3, -18, -179.7, -17], (-179.86, -17.3)),
    "projected antimeridian": ("EPSG:32760", [750e3, 8000e3, 850e3, 8100e3], (836e3, 8070e3)),
}


def peak_request(kind):
    crs, bounds, (x, y) = GRIDS[kind]
    (lon,), (lat,) = transform(crs, "EPSG:4326", [x], [y])
    return {
        "stations": [{"id": "PEAK", "lon": lon, "lat": lat, "value": 5.0}],
        "grid": {"bounds": bounds, "shape": [51, 51], "crs": crs},
        "covariance": {"range_km": 4.0},
        "trend": "none",
        "realizations": 0,
    }


@contextmanager
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


@contextmanager
def firefox():
    """An ordinary Firefox, driven by WebDriver BiDi. Its calls to Mozilla end on loopback."""
    if not (path := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("firefox is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with local_server(lambda *_: (403, {}, b"")) as sink, sync_playwright() as playwright:
        preferences = {"ui.prefersReducedMotion": 1}
        preferences |= {"network.proxy.type": 1, "network.proxy.failover_direct": False}
        preferences |= {"network.proxy.allow_bypass": False, "network.trr.mode": 5}
        for scheme in ("http", "ssl"):
            preferences[f"network.proxy.{scheme}"] = "127.0.0.1"
            preferences[f"network.proxy.{scheme}_port"] = int(sink.rpartition(":")[2])
        with playwright.firefox.launch(
            channel="moz-firefox", executable_path=path, firefox_user_prefs=preferences
        ) as browser:
            try:
                browser.new_context().close()
            except Error as error:  # Playwright 1.66 needs commands that Firefox 153 lacks.
                if "unknown command" not in error.message:
                    raise
                pytest.skip(f"This Playwright cannot drive this Firefox: {error.message}")
            yield browser


@contextmanager
def watched_page(browser, origins, *, refusals=(), **device):
    """Fails on a request to another host, or on a console error that `refusals` does not allow.

    Those are HTTP statuses, and "outage" for requests that get no reply.
    """
    errors, foreign = [], []
    allowed = ("data:", "blob:", *(f"{origin}/" for origin in origins))
    with browser.new_context(**DESKTOP | device) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", lambda r: r.url.startswith(allowed) or foreign.append(r.url))
        context.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        context.on("weberror", lambda error: errors.append(error.error.stack))
        yield context.new_page()
    expected = ["net::ERR_" if s == "outage" else f"status of {s} " for s in refusals]
    assert [error for error in errors if not any(words in error for words in expected)] == []
    assert foreign == []


def follow_link(page, url):
    """Opens another address of the page that is open, which differs only after the #.

    `goto` can hang on that in Firefox. Firefox takes any `history.replaceState` of the page for the
    end of the navigation, and Playwright then waits for a new document that never comes.
    """
    page.evaluate("url => { location.href = url }", url)


def shown(page, title):
    """Waits for the legend, which changes only once the tiles have."""
    expect(page.locator("#layer-title")).to_contain_text(title)


def visit(page, service, job, title="Median PGA"):
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    shown(page, title)
    expect(page.locator("[aria-busy]")).to_have_count(0)


def figures(locator):
    return [float(word.replace(",", "")) for word in re.findall(r"\d[\d,.]*", locator.inner_text())]


def upload(page, files):
    """Chooses files, given as bytes by name, and waits for the service's word on them."""
    count = page.locator("#files li").count() + len(files)
    chosen = [{"name": name, "mimeType": "", "buffer": data} for name, data in files.items()]
    page.set_input_files("#picker", chosen)
    expect(page.locator("#files li")).to_have_count(count)
    planned(page)


def planned(page):
    """Waits for the service's plan of the form, which may redraw the files' rows."""
    expect(page.locator("#outlook[aria-busy]")).to_have_count(0)


def set_options(page, **options):
    page.get_by_text("Model options", exact=True).click()
    for name, value in options.items():
        page.fill(f'[name="{name}"]', value)


def job_shown(page, service):
    return service.job(re.search("#/jobs/([0-9a-f]+)", page.url)[1])


def seen(page):
    """The map's pixels as numbers 0xRRGGBB, and the page coordinates of the first."""
    box = page.locator(".map").bounding_box()
    box = {key: round(value) for key, value in box.items()}
    image = Image.open(io.BytesIO(page.screenshot(clip=box, scale="css")))
    return np.array(image)[..., :3] @ [65536, 256, 1], np.array([box["x"], box["y"]])
