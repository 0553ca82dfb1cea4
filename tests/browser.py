"""Chromium on the page, and synthetic maps whose one peak shows whether things line up."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from rasterio.warp import transform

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
def watched_page(browser, origins, *, refusals=(), **device):
    """Fails on a request to another host, or a console error that is not of these statuses."""
    errors, foreign = [], []
    allowed = ("data:", "blob:", *(f"{origin}/" for origin in origins))
    with browser.new_context(**DESKTOP | device) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", lambda r: r.url.startswith(allowed) or foreign.append(r.url))
        context.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        context.on("weberror", lambda error: errors.append(error.error.stack))
        yield context.new_page()
    assert [e for e in errors if not any(f"status of {s} " in e for s in refusals)] == []
    assert foreign == []


def shown(page, title):
    """Waits for the legend, which changes only once the tiles have."""
    expect(page.locator("#layer-title")).to_contain_text(title)


def seen(page):
    """The map's pixels as numbers 0xRRGGBB, and the page coordinates of the first."""
    box = page.locator(".map").bounding_box()
    box = {key: round(value) for key, value in box.items()}
    image = Image.open(io.BytesIO(page.screenshot(clip=box, scale="css")))
    return np.array(image)[..., :3] @ [65536, 256, 1], np.array([box["x"], box["y"]])
