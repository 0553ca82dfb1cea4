"""`cesim calibrate` on synthetic archives of two sizes, and a job with and without the result."""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks import earthquakes
from benchmarks.cases import CESIM, environment, median, post, table

STATIONS, REGION = 2600, ((5, 35), (40, 47))
# Each measure's column, and its size beside PGA.
COLUMNS = {
    "PGA (g)": 1,
    "PGV (cm/s)": 40,
    "SA(0.3) (g)": 1.5,
    "SA(1.0) (g)": 0.3,
    "SA(3.0) (g)": 0.04,
}


def write_archive(folder, count):
    """Write earthquakes like Europe's ordinary ones, with about 14 stations. Count the rows."""
    random = np.random.default_rng(0)
    places, terms = random.uniform(*REGION, (STATIONS, 2)), random.normal(0, 0.6, STATIONS)
    rows = 0
    for number in range(count):
        (lon, lat), magnitude = random.uniform(*REGION), random.uniform(3.8, 5.7)
        km = np.hypot(83 * (places[:, 0] - lon), 111 * (places[:, 1] - lat))
        near = np.argsort(km)[: round(np.exp(random.uniform(np.log(2), np.log(45))))]
        ln_pga = 1.6 * (magnitude - 4) - 1 - 1.6 * np.log(np.hypot(km[near], 10)) + terms[near]
        ln_pga += random.normal(0, 0.4) + random.normal(0, 0.5, len(near))
        stations = pd.DataFrame(places[near], columns=["lon", "lat"]).assign(
            id=[f"SY.{k}" for k in near]
        )
        for column, size in COLUMNS.items():
            stations[column] = size * np.exp(ln_pga + random.normal(0, 0.3, len(near)))
        time_of = f"{np.datetime64('2020-01-01T01:02:03') + np.timedelta64(number, 'D')}Z"
        origin = {"lon": lon, "lat": lat, "magnitude": magnitude, "time": time_of}
        (own := folder / str(number)).mkdir(parents=True)
        (own / "request.json").write_text(json.dumps({"origin": origin}))
        stations.to_csv(own / "stations.csv", index=False)
        rows += len(near)
    return rows


def calibrate(archive, out):
    """Return the seconds that the command takes, and the most GB that its processes hold."""
    started, peak = time.monotonic(), 0
    command = [CESIM, "calibrate", archive, "--out", out]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, env=environment(), **quiet) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            time.sleep(0.2)
    assert process.returncode == 0
    return time.monotonic() - started, peak / 1e9


def main(service, options):
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "calibration")

        def row(count):
            records = write_archive(folder := Path(scratch, str(count)), count)
            return count, records, *calibrate(folder, out), out.stat().st_size / 1e6

        table(
            ["Earthquakes", "Records", "Seconds", "Memory, GB", "File, MB"], map(row, (200, 2000))
        )
        request, files = earthquakes.ordinary()
        calibrated = files | {"calibration": out.read_bytes()}
    job = post(service, request, calibrated)[1]
    assert min(job["diagnostics"]["models"]["calibration"]["weight"].values()) == 1
    pairs = [
        [post(service, request, own)[0] for own in (files, calibrated)]
        for _ in range(3 * options.repeats)
    ]
    without, with_it = map(median, zip(*pairs, strict=True))
    header = ["Job", "Without a calibration, s", "With it, s", "Ratio"]
    table(
        header,
        [("An ordinary earthquake, five measures and MMI", without, with_it, with_it / without)],
    )
