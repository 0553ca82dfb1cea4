"""Real cesim processes on loopback, and ways to talk to them."""

import json
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import psutil
import rasterio

from app.jobs.connection import connect
from app.processes.launch import announced_url
from app.settings import Settings
from tests.forked import forked

WAIT = {"Prefer": "wait=120"}
SECRET = "whsec_c3ludGhldGljIHNlY3JldCBmb3IgdGVzdHM="


class Running:
    """`cesim serve`. Keywords are settings, such as workers=1."""

    def __init__(self, folder, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.log, self._stack = folder / "data", folder / "log", ExitStack()
        self.settings = {"data_dir": self.folder, "port": 0, "lease_seconds": 3} | settings

    def command(self, *arguments, **settings):
        """Starts another cesim command with the same settings, and gives its process."""
        return self._fork(*arguments, **settings)[0]

    def _fork(self, *arguments, **settings):
        environment = {
            name if name.isupper() else f"CESIM_{name.upper()}": str(value)
            for name, value in (self.settings | settings).items()
        }
        return self._stack.enter_context(forked(*arguments, log=self.log, settings=environment))

    def start(self):
        self.process, output = self._fork("serve")
        self.url = announced_url(output, self.log)
        self.settings["port"] = httpx.URL(self.url).port
        client = httpx.Client(base_url=self.url, timeout=610, trust_env=False)
        self.http = self._stack.enter_context(client)
        self.http.get("/healthz").raise_for_status()
        return self

    __enter__ = start

    def __exit__(self, *error):
        self._stack.close()

    @property
    def redis(self):
        return connect(Settings(data_dir=self.folder, redis_url=self.settings.get("redis_url")))

    def logged(self, message, **facts):
        """The log's entries with this message, and with facts such as job=job_id."""
        lines = [line for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]
        wanted = (facts | {"message": message}).items()
        return [entry for entry in map(json.loads, lines) if wanted <= entry.items()]

    def child(self, role):
        """The newest process of a role: redis, api or worker."""
        return psutil.Process(self.logged("process started", role=role)[-1]["child"])

    @property
    def watch_state(self):
        """The file in which the newest watcher keeps its state."""
        return self.folder / self.logged("watching")[-1]["state"]

    def post(self, request=None, headers=WAIT, path="/v1/jobs", method="POST", **files):
        if not files:
            return self.http.request(method, path, json=request, headers=headers)
        files["request"] = json.dumps(request or {}).encode()
        return self.http.request(method, path, files=files, headers=headers)

    def run(self, request=None, **files):
        """A job that has succeeded."""
        job = self.post(request, **files).json()
        assert job["status"] == "succeeded", job.get("error") or job
        return job

    def job(self, job_id, headers=None):
        return self.http.get(f"/v1/jobs/{job_id}", headers=headers).json()

    def event(self, name):
        return self.http.get(f"/v1/events/{name}").json()

    def listed(self, kind="jobs", limit=200):
        """The first page of jobs or events, once the index is not being rebuilt."""
        path = f"/v1/{kind}?limit={limit}"
        reply = until(lambda: (found := self.http.get(path)).status_code != 503 and found)
        return reply.raise_for_status().json()[kind]

    def ids(self):
        """The ids of the listed jobs, the newest first."""
        return [job["id"] for job in self.listed()]

    def ended(self, job_id):
        """The job, once it has ended, whatever restarts meanwhile."""
        return until(lambda: (job := self.job(job_id, WAIT)).get("ended_at") and job, 120)

    def in_mid_job(self, request, **where):
        """The id of a new job or event's job, once it has drawn some of its realizations."""
        reply = self.post(request, headers={}, **where).raise_for_status().json()
        job_id = reply["versions"][-1]["job"] if "versions" in reply else reply["id"]
        until(lambda: 0 < self.job(job_id)["progress"] < 0.9)
        return job_id

    def metric(self, name):
        lines = self.http.get("/metrics").raise_for_status().text.splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"cesim_{name} "))

    def output(self, job, name):
        return self.http.get(job["outputs"][name]).raise_for_status().content

    def raster(self, job, name):
        with rasterio.MemoryFile(self.output(job, name)) as memory, memory.open() as file:
            return file.read()


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return until(lambda: not any(map(alive, processes)))


def until(condition, seconds=60):
    """The first truthy result. A service that is restarting counts as not yet."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := condition():
                return result
        except httpx.TransportError:
            pass
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.03)


def plain_request(stations=12, cells=24, seed=0, **keys):
    """Synthetic stations on a small map."""
    rng = np.random.default_rng(seed)
    rows = np.column_stack(
        [rng.uniform((-118, 35), (-117, 36), (stations, 2)), rng.normal(size=stations)]
    )
    return {
        "stations": [
            {"id": f"S{k}", "lon": lon, "lat": lat, "value": value}
            for k, (lon, lat, value) in enumerate(rows.tolist())
        ],
        "grid": {"bounds": [-118, 35, -117, 36], "shape": [cells, cells]},
        "covariance": {"model": "exponential", "range_km": 6.0, "nugget": 0.1},
        "realizations": 4,
        "seed": 1,
    } | keys


def slow_request(realizations=600, **keys):
    """About a second of work for each 300 realizations, with little to store."""
    return plain_request(cells=300, realizations=realizations, keep_realizations=False, **keys)


def sites_file(count):
    """Synthetic sites on the map of `plain_request`."""
    places = np.random.default_rng(0).uniform((-118, 35), (-117, 36), (count, 2))
    rows = (f"A{k},{lon:.6f},{lat:.6f}\n" for k, (lon, lat) in enumerate(places.tolist()))
    return ("id,lon,lat\n" + "".join(rows)).encode()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def local_server(answer):
    """`answer(path, headers, body)` gives (status, headers, body). Yields the server's URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            status, headers, reply = answer(self.path, dict(self.headers), body)
            self.send_response(status)
            for name, value in ({"Content-Length": len(reply)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(reply)

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
