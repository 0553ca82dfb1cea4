"""Ordinary earthquakes from an FDSN service to their maps: one alone, and 50 that come at once."""

import time
from datetime import datetime

import numpy as np

from benchmarks.cases import median, table
from tests.fdsn import fake_fdsn
from tests.service import until

SWARM = 50


def earthquake(number):
    """A synthetic one like Europe's ordinary ones: M 3.8 to 5.2, with 2 to 40 stations."""
    rng = np.random.default_rng(number)
    lon, lat, magnitude = rng.uniform((10, 36, 3.8), (30, 46, 5.2))
    offsets = rng.normal(0, 0.5, (round(np.exp(rng.uniform(np.log(2), np.log(40)))), 2))
    distance_km = np.hypot(100 * np.hypot(*offsets.T), 10)
    percent_g = 10 ** (0.7 * (magnitude - 4)) * 60 / distance_km**1.6
    percent_g *= rng.lognormal(0, 0.6, len(offsets))
    stations = "".join(
        f'<station code="S{k}" netid="SY" lon="{lon + east:.4f}" lat="{lat + north:.4f}">'
        f'<comp name="HNE"><acc value="{pga:.4g}" flag="0"/></comp></station>'
        for k, ((east, north), pga) in enumerate(zip(offsets, percent_g, strict=True))
    )
    origin = {"mag": round(magnitude, 1), "lon": round(lon, 3), "lat": round(lat, 3)}
    return origin, f"<stationlist>{stations}</stationlist>".encode(), len(offsets)


def main(service, options):
    with fake_fdsn() as fdsn:
        watcher = service.command(
            "watch", "--min-magnitude", "3", "--interval", "1", **fdsn.settings
        )
        until(lambda: fdsn.count("starttime"))

        def seconds_to_map(numbers):
            """From the poll that finds them until the last has a map with its stations."""
            counts, polls = {}, fdsn.count("starttime")
            until(lambda: fdsn.count("starttime") > polls)
            time.sleep(0.2)  # Between two polls, so that the next finds them all.
            for number in numbers:
                name = f"sy{number}"
                origin, fdsn.stations["quick", name], counts[name] = earthquake(number)
                fdsn.publish(name, **origin)
            published = time.monotonic()
            ended = max(ended_at(name, count) for name, count in counts.items())
            found = next(at for at, path in fdsn.requests if at > published and "starttime" in path)
            return ended - (found + time.time() - time.monotonic())

        def ended_at(name, stations):
            while True:
                job = service.http.get(f"/v1/events/{name}/latest").json()
                if job.get("ended_at") and job["stations"]["read"] == stations:
                    return datetime.fromisoformat(job["ended_at"]).timestamp()
                assert watcher.is_alive() and time.monotonic() < deadline, name
                time.sleep(0.25)

        deadline = time.monotonic() + 900
        first = seconds_to_map([SWARM])
        alone = median([seconds_to_map([SWARM + 1 + k]) for k in range(options.repeats)])
        rows = [
            ["One, the first after the start", first],
            ["One alone", alone],
            [f"{SWARM} at once", seconds_to_map(range(SWARM))],
        ]
        watcher.kill()
    table(["Earthquakes", "Seconds from the poll to the last map"], rows)
