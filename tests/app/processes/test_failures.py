"""Real processes are killed, and nothing that was accepted is lost."""

import json
import os
import shutil
import signal
import time

import numpy as np
import psutil
import pytest

from tests.service import Running, gone, plain_request, slow_request, until

REQUEST = slow_request()  # Long enough to be still drawing when the signal comes.


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    # A path too long for a socket, as a deep data folder has.
    with Running(
        tmp_path_factory.mktemp("failures") / ("deep" * 20), workers=1, lease_seconds=2
    ) as running:
        yield running


@pytest.fixture(scope="module")
def undisturbed(own):
    return own.raster(own.run(REQUEST), "ensemble_se.tif")


@pytest.mark.parametrize("victim", ["job", "worker", "api", "redis", "everything", "redis's data"])
def test_every_accepted_job_finishes_after_kill_9(own, undisturbed, victim):
    running = own.in_mid_job(REQUEST)
    queued = own.post(plain_request(), headers={}).json()["id"]
    if victim == "job":
        own.child("worker").children()[0].kill()
    elif victim in ("worker", "api", "redis"):
        own.child(victim).kill()
    else:
        family = psutil.Process(own.process.pid).children(recursive=True)
        own.process.kill()
        assert gone(family)
        if victim == "redis's data":
            shutil.rmtree(own.folder / "redis" / "appendonlydir")
        own.start()
    job = own.ended(running)
    assert (job["status"], own.ended(queued)["status"]) == ("succeeded", "succeeded")
    assert np.array_equal(own.raster(job, "ensemble_se.tif"), undisturbed)
    assert job["retries"] == (victim in ("job", "worker", "everything"))
    assert job["restarts"] == (victim not in ("api", "redis"))
    assert own.listed()[-1]["status"] == "succeeded"
    assert until(lambda: not list((own.folder / "scratch").iterdir()))


def test_a_job_that_keeps_killing_its_process_fails_after_three_tries(own):
    job_id = own.post(slow_request(5000), headers={}).json()["id"]
    for count in (1, 2, 3):
        starts = until(lambda k=count: own.logged("task started", job=job_id)[k - 1 :])
        psutil.Process(starts[0]["pid"]).kill()
    job = own.ended(job_id)
    assert job["status"] == "failed" and "3 tries" in job["error"]["detail"]
    assert "SIGKILL" in job["error"]["detail"]


def test_without_redis_the_api_says_503_and_then_recovers(own):
    job = own.run(plain_request())
    record = json.loads((own.folder / "jobs" / job["id"] / "job.json").read_text())
    assert (record["format_version"], record["job"]) == (2, job)
    os.kill(own.process.pid, signal.SIGSTOP)  # So that it cannot restart Redis yet.
    try:
        own.child("redis").kill()
        until(lambda: own.http.get("/readyz").status_code == 503)
        reply = own.post(plain_request())
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "2")
        assert own.http.get("/healthz").status_code == 200
    finally:
        os.kill(own.process.pid, signal.SIGCONT)
    until(lambda: own.http.get("/readyz").status_code == 200)
    assert own.run(plain_request())["cache"]["embedding"] == "hit"


def test_ctrl_c_leaves_no_process_and_loses_no_job(own, undisturbed):
    job_id = own.in_mid_job(REQUEST)
    family = psutil.Process(own.process.pid).children(recursive=True)
    os.kill(own.process.pid, signal.SIGINT)
    own.process.join(60)
    assert own.process.exitcode == 0 and len(family) >= 6 and gone(family)
    job = own.start().ended(job_id)
    assert (job["retries"], job["restarts"]) == (0, 1)
    assert np.array_equal(own.raster(job, "ensemble_se.tif"), undisturbed)


def test_limits_on_time_memory_queue_cache_and_age(tmp_path):
    limits = {"max_queued_jobs": 2, "cache_bytes": 40_000, "retention_days": 3e-5}
    with Running(tmp_path, workers=0, **limits) as service:
        assert "No worker" in service.http.get("/readyz").json()["detail"]
        long, _ = (
            service.post(request, headers={}).json()["id"]
            for request in (slow_request(50_000), plain_request())
        )
        reply = service.post(plain_request())
        assert reply.status_code == 429 and int(reply.headers["Retry-After"]) > 0
        hasty = service.command("worker", job_seconds=0.5)
        assert "time limit of 0.5 s" in service.ended(long)["error"]["detail"]
        hasty.terminate()
        hasty.join()

        service.command("worker")
        for cells in range(20, 26):
            job = service.run(plain_request(cells=cells))
        sizes = [service.redis.strlen(key) for key in service.redis.scan_iter("cesim:cache:v*")]
        assert 2 <= len(sizes) < 12 and sum(sizes) <= 40_000
        assert until(lambda: service.job(job["id"])["status"] == 404)
        assert until(lambda: not (service.folder / "jobs" / job["id"]).exists())


def test_a_job_over_its_memory_limit_fails_with_that_reason(tmp_path):
    with Running(tmp_path, workers=1, job_memory_bytes=2**26) as service:
        assert (
            "memory limit of 64 MiB" in service.post(slow_request(50_000)).json()["error"]["detail"]
        )


def test_an_idle_service_takes_little_processor_time(own):
    supervisor = psutil.Process(own.process.pid)
    family = [supervisor, *supervisor.children(recursive=True)]

    def is_idle():
        before = sum(sum(process.cpu_times()[:2]) for process in family)
        time.sleep(0.5)
        return sum(sum(process.cpu_times()[:2]) for process in family) - before < 0.1

    assert until(is_idle)
