"""Replays real earthquakes to `cesim watch`, and compares each last map with that of `cesim run`.

    python checks/replay.py FOLDER [--start 2020-10-27] [--days 7] [--seconds 120]

FOLDER has events.csv (event, time, lon, lat, depth_km, magnitude) and readings.csv.gz (event, id,
lon, lat, PGA (g), source). The days pass in --seconds, once through a stand-in on loopback for an
FDSN service with two station services, and once through a folder. The readings are real, but the
order of their arrival and all faults are invented:

- Each origin is revised, and every fifth comes first without a magnitude.
- The automatic readings come in two steps. They include wrong readings of the reviewed stations.
- One false earthquake is deleted again.
- The stand-in answers a tenth of all requests with 500, and a twentieth with 204.
- The folder's files are written in place, in two halves.
- The watcher is killed three times.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx
import numpy as np
import pandas as pd
import rasterio

from app.processes.launch import announced_url
from tests import fdsn
from tests.service import local_server

CESIM = (sys.executable, "-m", "app")
REQUEST = json.dumps({"realizations": 4, "seed": 1})
RASTERS = ("pga_median.tif", "pga_se.tif", "pga_realizations.tif")
ORIGIN, AUTOMATIC, REVIEWED = "event.xml", "A_RRSM_dat.xml", "B_ESM_dat.xml"
FALSE_EVENT = "false_alarm"
KILLS = 3
SETTLE_SECONDS = 300  # After the last change, for the last maps.
TOLERANCE = 1e-5  # Relative. The service's workers and the command may use other threads.


@dataclass(frozen=True)
class Change:
    """A file of an earthquake gets new content, or the earthquake is deleted if that is None."""

    at: float  # Seconds after the replay's start.
    event: str
    file: str
    content: str | None


def event_xml(row):
    magnitude = "" if np.isnan(row.magnitude) else f'mag="{row.magnitude}"'
    return (
        f'<earthquake id="{row.event}" lon="{row.lon}" lat="{row.lat}" depth="{row.depth_km}" '
        f'{magnitude} time="{row.time}" locstring=""/>'
    )


def quakeml_event(row):
    magnitude = None if np.isnan(row.magnitude) else row.magnitude
    when = pd.Timestamp(row.time).timestamp()
    return fdsn.quakeml_event(row.event, magnitude, row.lon, row.lat, when, row.depth_km)


def station_xml(readings):
    stations = (
        f'<station netid="{name.partition(".")[0]}" code="{name.partition(".")[2]}" lon="{lon}" '
        f'lat="{lat}"><comp name="HNE"><acc value="{100 * pga:.6g}" flag="0"/></comp></station>\n'
        for name, lon, lat, pga in readings[["id", "lon", "lat", "PGA (g)"]].to_numpy()
    )
    return f"<stationlist>\n{''.join(stations)}</stationlist>\n"


def script(events, readings, seconds, write_origin):
    """Return every change, in order. An earthquake's changes take a fifth of the replay."""
    times = pd.to_datetime(events.time)
    starts = (
        0.8 * seconds * (times - times.min()) / (times.max() - times.min() + pd.Timedelta("1s"))
    )
    changes = []
    for number, (start, (_, row)) in enumerate(zip(starts, events.iterrows(), strict=True)):
        own = readings[readings.event == row.event]
        reviewed = own[own.source == "ESM"]
        wrong = reviewed[::2].assign(**{"PGA (g)": 2 * reviewed[::2]["PGA (g)"]})
        automatic = pd.concat([own[own.source != "ESM"], wrong])
        first, unsized = row.copy(), row.copy()
        first.magnitude, first.lon, unsized.magnitude = row.magnitude + 0.25, row.lon + 0.05, np.nan
        steps = [
            (0.0, ORIGIN, write_origin(unsized if number % 5 == 0 else first)),
            (0.2, AUTOMATIC, station_xml(automatic[::2])),
            (0.4, ORIGIN, write_origin(row)),
            (0.6, AUTOMATIC, station_xml(automatic)),
        ]
        if len(reviewed):
            steps.append((1.0, REVIEWED, station_xml(reviewed)))
        changes += [Change(start + 0.2 * seconds * share, row.event, *it) for share, *it in steps]
    return sorted(changes, key=lambda change: change.at)


def files_of(changes):
    """Return each earthquake's files after these changes."""
    files = {}
    for change in changes:
        files.setdefault(change.event, {})[change.file] = change.content
    return files


class StandIn:
    """An FDSN event service that lists all of its earthquakes, and two station services."""

    write_origin = staticmethod(quakeml_event)

    def __init__(self, stack, folder):
        self.files, self.chance = {}, random.Random(0)
        self.host = urlsplit(stack.enter_context(local_server(self.answer))).netloc
        self.flags = ["--fdsn", f"http://{self.host}", "--min-magnitude", "0"]
        for name in AUTOMATIC, REVIEWED:
            self.flags += ["--stations-url", f"http://{self.host}/{name}?eventid={{id}}"]

    def apply(self, change):
        self.files[change.event, change.file] = change.content

    def answer(self, path, headers, body):
        content = self.content(path).encode()
        (status,) = self.chance.choices([500, 204, 200 if content else 204], [10, 5, 85])
        return status, {}, content if status == 200 else b""

    def content(self, path):
        url = urlsplit(path)
        asked = dict(parse_qsl(url.query)).get("eventid")
        if url.path != fdsn.QUERY:
            return self.files.get((asked, url.path.strip("/")), "")
        origins = [
            content
            for (event, file), content in self.files.copy().items()
            if file == ORIGIN and content and asked in (None, event)
        ]
        return fdsn.quakeml(origins) if origins else ""

    @staticmethod
    def as_file(name, content):
        return fdsn.quakeml([content]) if name == ORIGIN else content


class SlowFolder:
    """A folder in scwfparam's layout, whose writer pauses in the middle of each file."""

    write_origin = staticmethod(event_xml)
    host = "127.0.0.1:1"  # Nothing is to be called.

    def __init__(self, stack, folder):
        self.root, self.chance = folder / "watched", random.Random(0)
        self.root.mkdir()
        self.flags = ["--folder", str(self.root)]
        self.writers, self.stack = {}, stack

    def apply(self, change):
        if change.event not in self.writers:  # One thread each keeps its changes in order.
            self.writers[change.event] = self.stack.enter_context(ThreadPoolExecutor(1))
        self.writers[change.event].submit(self.write, change, self.chance.uniform(0, 1.5))

    def write(self, change, pause):
        path, half = self.root / change.event / "input" / change.file, len(change.content) // 2
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(change.content[:half])
        time.sleep(pause)
        with path.open("a") as file:
            file.write(change.content[half:])

    @staticmethod
    def as_file(name, content):
        return content


@contextmanager
def cesim(folder, host, *arguments):
    """Yield a running command that may call `host` alone."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("CESIM_")}
    environment |= {"CESIM_DATA_DIR": str(folder / "data"), "CESIM_ALLOWED_HOSTS": host}
    with (folder / "log").open("a") as log:
        streams = {"stdout": subprocess.PIPE, "stderr": log, "text": True}
        with subprocess.Popen([*CESIM, *arguments], env=environment, **streams) as process:
            try:
                yield process
            finally:
                process.terminate()


def expected_rasters(folder, source, event, files):
    """Return the rasters that `cesim run` makes of the final files."""
    inputs, out = folder / "final" / event, folder / "expected" / event
    inputs.mkdir(parents=True)
    for name, content in files.items():
        (inputs / name).write_text(source.as_file(name, content))
    flags = "--out", str(out), "--request", REQUEST, "--no-figure"
    with cesim(folder, source.host, "run", str(inputs), *flags) as process:
        process.communicate()
    if process.returncode:
        sys.exit(f"cesim run failed on {event}:\n{(folder / 'log').read_text()[-1000:]}")
    return {name: raster((out / name).read_bytes()) for name in RASTERS}


def raster(content):
    with rasterio.MemoryFile(content) as memory, memory.open() as file:
        return file.read(), file.transform


def fault_of(http, event, expected):
    """Return how the event's latest map differs from the expected one, or "" if it does not."""
    found = http.get(f"/v1/events/{event}").json()
    if not found.get("latest") or found["latest"] != found["versions"][-1] or found["withdrawn"]:
        return "its newest version is not mapped, or it is withdrawn"
    for name, (values, transform) in expected.items():
        own, own_transform = raster(http.get(found["outputs"][name]).content)
        if own.shape != values.shape or not own_transform.almost_equals(transform):
            return f"{name} has another grid"
        if not np.allclose(own, values, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True):
            return f"{name} differs by up to {np.nanmax(np.abs(own - values)):.2g}"
    return ""


def replay(kind, events, readings, seconds):
    """Return the faults, after printing what happened."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        folder = Path(scratch)
        source = kind(stack, folder)
        changes = script(events, readings, seconds, source.write_origin)
        expected = {
            event: expected_rasters(folder, source, event, files)
            for event, files in files_of(changes).items()
        }
        server = stack.enter_context(cesim(folder, source.host, "serve", "--port", "0"))
        url = announced_url(server.stdout, folder / "log")
        http = stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))

        def watch():
            flags = *source.flags, "--interval", "0.5", "--request", REQUEST
            return stack.enter_context(cesim(folder, source.host, "watch", *flags))

        def wait_for(faults):
            deadline = time.monotonic() + SETTLE_SECONDS
            while (found := faults()) and time.monotonic() < deadline:
                time.sleep(1)
            return found

        def false_event():
            return http.get(f"/v1/events/{FALSE_EVENT}").json()

        watcher, false = watch(), events.iloc[0].copy()
        false.event = FALSE_EVENT
        source.apply(Change(0, FALSE_EVENT, ORIGIN, source.write_origin(false)))
        faults = wait_for(lambda: [] if false_event().get("latest") else ["Nothing is mapped."])
        if kind is StandIn:
            source.apply(Change(0, FALSE_EVENT, ORIGIN, None))
        started, kills = time.monotonic(), list(np.linspace(0, seconds, KILLS + 2)[1:-1])
        for change in changes:
            time.sleep(max(0, started + change.at - time.monotonic()))
            source.apply(change)
            if kills and change.at >= kills[0]:
                watcher.kill()
                watcher, kills = watch(), kills[1:]

        def unsettled():
            found = [f"{e}: {fault}" for e in expected if (fault := fault_of(http, e, expected[e]))]
            if kind is StandIn and not false_event().get("withdrawn"):
                found.append("The false earthquake is not withdrawn.")
            return found

        faults += wait_for(unsettled)
        versions = [
            v for e in expected for v in http.get(f"/v1/events/{e}").json().get("versions", [])
        ]
        faults += [f"The job {v['job']} failed." for v in versions if v["status"] == "failed"]
        faults += half_read(http, changes, expected)
        if '"event failed"' in (folder / "log").read_text():
            faults.append("The watcher logged an internal error.")
        print(
            f"{kind.__name__}: {len(expected)} earthquakes, {len(changes)} changes, "
            f"{len(versions)} versions and {KILLS - len(kills)} kills in "
            f"{time.monotonic() - started:.0f} s, with {len(faults)} faults.",
            flush=True,
        )
        return faults


def half_read(http, changes, events):
    """Return a fault for each version whose count of readings is not that of some whole files."""
    faults = []
    for event in events:
        counts = {AUTOMATIC: {0}, REVIEWED: {0}}
        for change in changes:
            if change.event == event and change.file != ORIGIN:
                counts[change.file].add(change.content.count("<station "))
        whole = {first + second for first in counts[AUTOMATIC] for second in counts[REVIEWED]}
        for version in http.get(f"/v1/events/{event}").json().get("versions", []):
            job = http.get(f"/v1/jobs/{version['job']}").json()
            passed_over = "file_not_used" in [notice["code"] for notice in job["notices"]]
            if passed_over or job["stations"]["read"] not in whole:
                faults.append(f"{event}: version {version['version']} is of half a file.")
    return faults


def main():
    kinds = {"fdsn": StandIn, "folder": SlowFolder}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--start", default="2020-10-27", help="the first day; Samos's week")
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--seconds", type=float, default=120, help="that the days are to take")
    parser.add_argument("--through", choices=kinds, nargs="+", default=list(kinds))
    options = parser.parse_args()
    events = pd.read_csv(options.folder / "events.csv", dtype={"event": str})
    readings = pd.read_csv(options.folder / "readings.csv.gz", dtype={"event": str})
    days = (pd.to_datetime(events.time) - pd.Timestamp(options.start, tz="UTC")) / pd.Timedelta(
        "1D"
    )
    events = events[(days >= 0) & (days < options.days)]
    if events.empty:
        parser.error("There is no earthquake in those days.")
    faults = [
        f"{name}: {fault}"
        for name in options.through
        for fault in replay(kinds[name], events, readings, options.seconds)
    ]
    if faults:
        sys.exit("\n".join(faults))
    print("Every earthquake ends with the map that `cesim run` makes of its final files.")


if __name__ == "__main__":
    main()
