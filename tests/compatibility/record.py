"""Records what a release stores and offers, for the tests beside this file.

    python -m tests.compatibility.record path/to/its/bin/cesim NAME

It writes releases/NAME/data.tar.xz, which holds a data folder and what the release replied about
it, and releases/NAME/surface.json. All inputs are synthetic.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

from app.jobs.connection import connect
from app.processes.launch import announced_url
from app.settings import Settings
from tests.compatibility.breaks import without_prose
from tests.service import WAIT, plain_request, slow_request, until
from tests.usgs import fake_usgs

HERE = Path(__file__).parent
RELEASES = sorted((HERE / "releases").glob("*/"))

POINT = {"lon": -117.5, "lat": 35.5}
WATCH = ("watch", "--interval", "0.1", "--request", '{"realizations": 0}')
PARTS = 8
PADDING_BYTES = 2**17  # From this size on, the service also stores what it read of a job's files.
GIVEN = plain_request(cells=12, realizations=2 * PARTS, thresholds=[0.5], quantiles=[0.9])
FITTED = plain_request(30, 12, covariance=None, thresholds=[0.0, 1.0], realizations=20)
EVENT = {
    "origin": {"lon": -117.6, "lat": 35.7, "mag": 6.0, "depth": 8.0},
    "grid": {"bounds": [-118, 35, -117, 36], "shape": [12, 12]},
    "stations": [{"id": "A", "lon": -117.7, "lat": 35.6, "values": {"PGA": 0.14}}],
    "realizations": 3,
}
SECOND_STATION = {"id": "B", "lon": -117.3, "lat": 35.9, "values": {"PGA": 0.05}}
REVISED_EVENT = EVENT | {"stations": [*EVENT["stations"], SECOND_STATION]}
SHAKING = {
    "origin": EVENT["origin"],
    "grid": EVENT["grid"],
    "ground_motion": {"imts": ["PGA", "SA(1.0)"]},
    "thresholds": [0.1],
    "realizations": 3,
    "seed": 2,
}
SHAKING_FILES = {
    "request": json.dumps(SHAKING).encode(),
    "stations": b"id,lon,lat,PGA (g),SA(1.0) (g)\nA,-117.7,35.6,0.14,0.08\nB,-117.3,35.9,0.05,\n"
    b"C,-117.2,35.2,0.02,0.01\nunplaced,,,0.1,0.1\n",
    "sites": b"id,lon,lat,vs30\nschool,-117.67,35.62,300\nbridge,-117.4,35.76,450\n"
    b"far,-110,30,400\n",
}


def learning_files():
    """A job of the default model with enough stations to learn from, one of them broken."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform((-118, 35), (-117, 36), (40, 2)).T
    distance_km = 100 * np.hypot(lon + 117.6, lat - 35.7)
    pga = 3 / (distance_km + 10) * rng.lognormal(0, 0.4, 40)
    pga[0] *= 1e-4
    rows = (f"S{k},{lon[k]:.4f},{lat[k]:.4f},{pga[k]:.4g}\n" for k in range(40))
    request = SHAKING | {"ground_motion": {"imts": ["PGA"]}, "realizations": 2 * PARTS}
    return {
        "request": json.dumps(request).encode(),
        "stations": ("id,lon,lat,PGA (g)\n" + "".join(rows)).encode() + b"\n" * PADDING_BYTES,
    }


def main(cesim, name):
    target = HERE / "releases" / name
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        replies, openapi = _fill(cesim, folder)
        (folder / "replies.json").write_text(json.dumps(replies))
        places = cesim.parents[1], HERE.parents[1], sys.prefix
        _pack(folder, target / "data.tar.xz", private=[scratch, *map(str, places)])
        command = [cesim.with_name("python"), "-P", HERE / "names.py"]
        names = json.loads(subprocess.check_output(command, cwd=folder))
    surface = without_prose({"openapi": openapi, "settings": names.pop("settings")}) | names
    (target / "surface.json").write_text(json.dumps(surface, separators=(",", ":")) + "\n")


def _fill(cesim, folder):
    @contextmanager
    def command(*arguments, **settings):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("CESIM_")}
        # The cache would expire in a week, and so make the tests depend on the date.
        settings |= {"port": 0, "data_dir": "data", "cache_bytes": 0, "lease_seconds": 3}
        environment |= {f"CESIM_{key.upper()}": str(value) for key, value in settings.items()}
        with (
            (folder / "log").open("a") as log,
            subprocess.Popen(
                [cesim, *arguments],
                cwd=folder,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            ) as process,
        ):
            try:
                yield process
            finally:
                process.terminate()

    @contextmanager
    def serving(**settings):
        with command("serve", **settings) as process:
            url = announced_url(process.stdout, folder / "log")
            with httpx.Client(base_url=url, timeout=130, trust_env=False) as http:
                yield http

    def post(status, headers=WAIT, **body):
        job = http.post("/v1/jobs", headers=headers, **body).json()
        assert job["status"] == status, job
        return job["id"]

    def get(path, **query):
        return http.get(path, params=query).raise_for_status().json()

    jobs, data = {}, folder / "data"
    with fake_usgs() as usgs, serving(workers=1, **usgs.settings) as http:
        jobs["given"] = post("succeeded", WAIT | {"Idempotency-Key": "given"}, json=GIVEN)
        jobs["fitted"] = post("succeeded", json=FITTED)
        jobs["shaking"] = post("succeeded", files=SHAKING_FILES)
        jobs["learning"] = post("succeeded", files=learning_files())
        for request in EVENT, REVISED_EVENT:
            http.put("/v1/events/drill", json=request, headers=WAIT).raise_for_status()
        product = usgs.publish("sy1")
        usgs.publish("sy2")
        usgs.faults["detail/sy2"] = (503, {}, b"")  # The watcher is stopped with this one undone.
        with command(*WATCH, **usgs.settings):
            until(lambda: http.get("/v1/events/sy1").json().get("latest"))
            until(lambda: any(product in path.read_text() for path in data.glob("watch/*.json")))
    with serving(workers=1, job_seconds=0.01) as http:
        jobs["failed"] = post("failed", json=slow_request())
    with serving(workers=1, part_values=12 * 12 * 2) as http:
        jobs["split learning"] = post("queued", {}, files=learning_files())
        parts = data / "jobs" / jobs["split learning"] / "parts"
        until((parts / "part-0").exists)
    assert 0 < len(list(parts.glob("part-*"))) < PARTS, "The split job was not caught half way."
    with serving(workers=0) as http:
        jobs["cancelled"] = post("queued", {}, json=GIVEN)
        http.delete(f"/v1/jobs/{jobs['cancelled']}").raise_for_status()
        jobs["queued"] = post("queued", {}, json=GIVEN)
        jobs["queued learning"] = post("queued", {}, files=learning_files())
        ended = [job for job in get("/v1/jobs")["jobs"] if job["ended_at"]]
        paths = [f"/v1/jobs/{job['id']}" for job in ended]
        paths += [f"/v1/events/{name}{end}" for name in ("drill", "sy1") for end in ("", "/latest")]
        points = {
            job["id"]: get(f"/v1/jobs/{job['id']}/point", **POINT)
            for job in ended
            if job["status"] == "succeeded"
        }
        replies = {"jobs": jobs, "served": {path: get(path) for path in paths}, "points": points}
        _forget_workers(connect(Settings(data_dir=data, redis_url=None)))
        return replies, get("/openapi.json")


def _forget_workers(redis):
    """Remove the workers' keys, which name this machine, and rewrite Redis's log as plain text."""
    for key in redis.keys("rq:worker*"):
        redis.delete(key)
    redis.config_set("aof-use-rdb-preamble", "no")
    redis.bgrewriteaof()
    until(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])


def _pack(folder, archive, private):
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder)
            if path.is_file() and path.name != "log" and "scratch" not in name.parts:
                assert not any(text.encode() in path.read_bytes() for text in private), name
                entry = tarfile.TarInfo(str(name))  # With no owner or time.
                entry.size = path.stat().st_size
                with path.open("rb") as file:
                    tar.addfile(entry, file)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2])
