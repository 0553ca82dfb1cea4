"""An event does not wait for the jobs that hold the workers."""

import numpy as np
import psutil

from tests.service import WAIT, Running, plain_request, slow_request, until


def put(service, name):
    return service.post(plain_request(), WAIT, f"/v1/events/{name}", "PUT").json()


def held(service, request, **where):
    """A job whose process stands still in mid-job, so that it cannot end before the event does."""
    job_id = service.in_mid_job(request, **where)
    runner = psutil.Process(service.logged("task started", job=job_id)[0]["pid"])
    runner.suspend()
    return job_id, runner


def test_an_event_starts_beside_long_jobs_and_events_which_lose_nothing(service, run):
    request, where = slow_request(), {"path": "/v1/events/long", "method": "PUT"}
    long = [held(service, request), held(service, request), held(service, request, **where)]
    queued = service.post(plain_request(), headers={}).json()["id"]
    try:
        assert put(service, "quick")["latest"]["status"] == "succeeded"
        statuses = [service.job(job_id)["status"] for job_id in (*dict(long), queued)]
        assert statuses == ["running"] * 3 + ["queued"]
        assert long[2][1].nice() < long[0][1].nice()
    finally:
        for _, runner in long:
            runner.resume()
    alone = run(request)["ensemble_se"]
    for job_id, _ in long:
        job = service.ended(job_id)
        assert np.array_equal(service.raster(job, "ensemble_se.tif"), alone)
        assert len(service.logged("task started", job=job_id)) == 1
    for name in ("long", "quick"):
        service.http.delete(f"/v1/events/{name}")


def test_a_job_makes_way_when_there_is_no_memory_for_both(tmp_path):
    with Running(tmp_path, workers=1) as service:
        job_id = service.in_mid_job(slow_request(50_000))
        one = psutil.Process(service.logged("task started", job=job_id)[0]["pid"]).memory_info().rss
    with Running(tmp_path, workers=1, job_memory_bytes=int(1.5 * one)) as service:
        until(lambda: len(service.logged("task started", job=job_id)) == 2)
        event = service.in_mid_job(slow_request(50_000), path="/v1/events/large", method="PUT")
        until(lambda: service.job(job_id)["status"] == "queued")
        assert (service.job(event)["status"], service.job(job_id)["retries"]) == ("running", 0)


def test_events_have_a_queue_and_a_limit_of_their_own(tmp_path):
    with Running(tmp_path, workers=0, max_queued_jobs=1) as service:
        jobs = [service.post(plain_request(), {}).status_code for _ in "ab"]
        events = [
            service.post(plain_request(), {}, f"/v1/events/{k}", "PUT").status_code for k in "ab"
        ]
        assert jobs == events == [202, 429]
