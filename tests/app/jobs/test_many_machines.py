"""Workers that share only Debian's redis-server and an S3-compatible bucket with the API."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from tests.servers import RedisServer
from tests.service import WAIT, Running, plain_request, slow_request, until

SITES = b"id,lon,lat\nA,-117.5,35.5\nB,-117.2,35.9\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, moto):
    folder, settings = tmp_path_factory.mktemp("cluster"), moto.settings()
    with (
        RedisServer(folder) as redis,
        Running(
            folder, workers=0, redis_url=redis.url, part_values=1_200_000, **settings
        ) as service,
    ):
        for name in "ab":
            service.command("worker", data_dir=folder / name)
        until(lambda: "cesim_workers 2.0" in service.http.get("/metrics").text)
        yield service


def started(service, job_id):
    return service.logged("task started", job=job_id)


@contextmanager
def holding(moto, method, ending):
    """Holds a request to the bucket until the block ends. Yields a function that waits for it."""
    held, released = threading.Event(), threading.Event()

    def hold(request):
        if request["REQUEST_METHOD"] == method and request["PATH_INFO"].endswith(ending):
            held.set()
            released.wait()

    def arrived():
        assert held.wait(60)
        moto.fault = lambda request: None

    moto.fault = hold
    try:
        yield arrived
    finally:
        moto.fault = lambda request: None
        released.set()


def test_one_workers_setup_is_a_hit_for_the_other(cluster):
    jobs = {}  # The first that each worker ran.

    def both_have_run():
        job = cluster.run(plain_request(cells=33))
        jobs.setdefault(started(cluster, job["id"])[0]["worker"], job)
        return len(jobs) == 2

    until(both_have_run)
    assert [set(job["cache"].values()) for job in jobs.values()] == [{"miss"}, {"hit"}]
    assert len({cluster.output(job, "realizations.tif") for job in jobs.values()}) == 1


def test_a_split_job_equals_one_workers_and_redoes_only_a_lost_part(cluster, moto, run):
    request = plain_request(40, 100, realizations=450, thresholds=[0.5], covariance=None)
    with holding(moto, "PUT", "parts/part-1") as arrived:
        job_id = cluster.post(request, headers={}, sites=SITES).json()["id"]
        arrived()
        (victim,) = cluster.logged("task started", job=job_id, task="part-1")
        psutil.Process(victim["pid"]).kill()
    job = cluster.job(job_id, WAIT)
    assert (job["status"], job["retries"]) == ("succeeded", 1)
    tasks = sorted(entry["task"] for entry in started(cluster, job_id))
    assert tasks == ["merge", "part-0", "part-1", "part-1", "part-2", "part-3", "run"]

    alone = run(request, sites=SITES)
    assert sorted(job["outputs"]) == sorted(path.name for path in alone.folder.iterdir())
    for name in ("realizations", "mean", "ensemble_mean", "ensemble_se", "ensemble_exceedance"):
        tolerance = 1 / 449 if "exceedance" in name else 1e-5  # A rounding can tip one draw.
        assert np.abs(cluster.raster(job, f"{name}.tif") - alone[name]).max() < tolerance
    (expected,) = alone.diagnostics["exceedance_area"]["value"]
    assert job["diagnostics"]["exceedance_area"]["value"] == [pytest.approx(expected, rel=1e-4)]
    assert json.loads(cluster.output(job, "contours.geojson"))["features"]
    part = cluster.http.get(job["outputs"]["sites.parquet"], headers={"Range": "bytes=-4"})
    assert part.content == b"PAR1"
    assert not list(cluster.folder.parent.glob("*/jobs"))
    assert cluster.http.delete(f"/v1/jobs/{job_id}").status_code == 204


def test_a_job_outlasts_an_outage_of_the_bucket_and_uses_up_no_try(cluster, moto):
    with holding(moto, "PUT", "split.json") as arrived:
        job_id = cluster.post(slow_request(40), headers={}).json()["id"]
        arrived()
        moto.__exit__()
    until(lambda: cluster.logged("task requeued", job=job_id))
    moto.__enter__()
    job = cluster.job(job_id, WAIT)
    assert (job["status"], job["retries"]) == ("succeeded", 0)


def test_a_buckets_own_message_reaches_the_log(cluster, moto):
    moto.fault = lambda request: (400, "InvalidArgument", "The account is suspended")
    try:
        reply = cluster.post(plain_request())
    finally:
        moto.fault = lambda request: None
    assert reply.status_code == 503 and "InvalidArgument" in reply.json()["detail"]
    assert any("account is suspended" in e["error"] for e in cluster.logged("bucket failed"))


def test_a_split_from_another_release_is_not_merged(cluster, moto, attach):
    service, request = attach(cluster), plain_request(40, 100, realizations=200)
    store = service.jobs.store
    with holding(moto, "GET", "split.json") as arrived:
        job_id = cluster.post(request, headers={}).json()["id"]
        arrived()
        key = f"jobs/{job_id}/parts/split.json"
        store.write(key, json.dumps(json.loads(store.read(key)) | {"release": "0.0.1"}).encode())
    job = cluster.ended(job_id)
    assert (job["status"], job["retries"], job["restarts"]) == ("succeeded", 0, 1)
    assert [entry["task"] for entry in started(cluster, job_id)].count("run") == 2


def test_an_event_lives_in_the_bucket(cluster):
    path, request = "/v1/events/drill", plain_request()
    first = cluster.post(request, WAIT, path, "PUT").json()
    more = {"stations": [{"id": "new", "lon": -117.5, "lat": 35.5, "value": 9}]}
    event = cluster.post(more, WAIT, f"{path}/stations").json()
    assert [version["stations"] for version in event["versions"]] == [12, 13]
    before = cluster.raster(cluster.job(first["latest"]["job"]), "mean.tif")
    assert before.max() < 3 < cluster.raster(event, "mean.tif").max()
    assert cluster.post(more, WAIT, f"{path}/stations").json() == event

    cluster.redis.flushall()
    until(lambda: cluster.listed("events") == [event])
    until(lambda: cluster.metric("store_bytes") > 0)
    assert cluster.http.delete(path).status_code == 204
    assert cluster.job(event["latest"]["job"])["status"] == 404
    assert cluster.http.get(path).status_code == 404


# It comes last, since each process then rests the bucket for a while, and restarts its tasks.
def test_a_bucket_that_hangs_gives_503_before_clients_give_up(cluster, moto):
    def timed(send):
        started = time.monotonic()
        return send().status_code, time.monotonic() - started

    path, released = "/v1/events/hung", threading.Event()
    output = cluster.post(plain_request(), WAIT, path, "PUT").json()["outputs"]["mean.tif"]
    more = {"stations": [{"id": "new", "lon": -117.5, "lat": 35.5, "value": 9}]}
    # More than the readers can take at once, and several that wait for one event's lock.
    requests = 6 * [lambda: cluster.post(plain_request(), {})]
    requests += 4 * [lambda: cluster.post(more, {}, f"{path}/stations")]
    requests += [lambda url=url: cluster.http.get(url) for url in (output, "/readyz", "/v1/events")]
    moto.fault = lambda request: released.wait() and (500, "InternalError", "Released")
    try:
        with ThreadPoolExecutor(len(requests)) as pool:
            statuses, seconds = zip(*pool.map(timed, requests), strict=True)
    finally:
        moto.fault = lambda request: None
        released.set()
    assert set(statuses) == {503} and max(seconds) < 15
    until(lambda: cluster.http.delete(path).status_code == 204)
    assert until(lambda: cluster.post(plain_request()).json()["status"] == "succeeded")
