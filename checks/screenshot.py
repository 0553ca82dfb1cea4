"""Takes the README's picture of the page: python checks/screenshot.py FOLDER

FOLDER has stations.csv and rupture.json of the Kahramanmaraş earthquake of 2023, from the USGS
ShakeMap us6000jllz. It needs Chromium on PATH.
"""

import argparse
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import httpx
from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import sync_playwright

from app.processes.launch import private_service

REQUEST = {
    "ground_motion": {"imts": ["PGA", "MMI"]},
    "thresholds": {"PGA": [0.1, 0.3], "MMI": [6, 8]},
    "grid": {"bounds": [33.5, 34.6, 41.2, 40.0], "spacing": 0.0125},
    "seed": 1,
}
CREDIT = (
    "Recordings: the contributing seismic networks, compiled by USGS ShakeMap (us6000jllz). "
    "Rupture: USGS."
)
CREDIT_PIXELS = 26
MAX_BYTES = 400_000


def screenshot(data: Path, chromium: str) -> Image.Image:
    files = {
        "request": json.dumps(REQUEST).encode(),
        "stations": (data / "stations.csv").read_bytes(),
        "rupture": (data / "rupture.json").read_bytes(),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        private_service(Path(folder)) as url,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as browser,
    ):
        reply = httpx.post(f"{url}/v1/jobs", files=files, timeout=60, trust_env=False)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(f"{url}/#/jobs/{reply.raise_for_status().json()['id']}")
        page.get_by_text("Most shaken town", exact=True).wait_for(timeout=120_000)
        return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("docs/images/screenshot.png"))
    arguments = parser.parse_args()
    if not (chromium := shutil.which("chromium")):
        sys.exit("chromium is not on PATH.")
    page = screenshot(arguments.data, chromium)
    picture = Image.new("RGB", (page.width, page.height + CREDIT_PIXELS), "#f3f5f7")
    picture.paste(page)
    place, font = (20, page.height + CREDIT_PIXELS / 2), ImageFont.load_default(12)
    ImageDraw.Draw(picture).text(place, CREDIT, "#55636f", font, anchor="lm")
    picture.save(arguments.out, optimize=True)
    if arguments.out.stat().st_size > MAX_BYTES:
        picture.quantize(dither=Image.Dither.NONE).save(arguments.out, optimize=True)
    print(f"{arguments.out}: {arguments.out.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
