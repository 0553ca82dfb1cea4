"""Redis comes back empty or older, or a record is damaged."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service import WAIT, Running, plain_request, until


def put(service, name, headers=WAIT, **keys):
    return service.post(plain_request(**keys), headers, f"/v1/events/{name}", "PUT")


def test_a_retry_right_after_redis_comes_back_empty_gets_the_same_job(tmp_path, new_store, redis):
    def retry():
        return service.post(plain_request(), {"Idempotency-Key": "once"})

    with Running(tmp_path, workers=0, redis_url=redis.url, **new_store()) as service:
        jobs = [retry().json()["id"]]
        jobs += [put(service, f"e{k}", {}).json()["versions"][0]["job"] for k in range(8)]
        for _ in range(2):
            redis.restart()
            with ThreadPoolExecutor() as pool:
                lists = pool.map(service.http.get, ["/v1/jobs", "/v1/events"])
                again, (of_jobs, of_events) = retry(), lists
            assert again.status_code == 503 or again.json()["id"] == jobs[0]
            assert of_jobs.status_code == 503 or len(of_jobs.json()["jobs"]) == 9
            assert of_events.status_code == 503 or len(of_events.json()["events"]) == 8
        assert until(lambda: retry().json().get("id")) == jobs[0]
        assert service.ids() == jobs[::-1]


def test_what_was_deleted_stays_so_when_redis_comes_back_older(tmp_path, new_store, redis):
    with Running(tmp_path, workers=1, redis_url=redis.url, **new_store()) as service:
        deleted, kept = (service.run(plain_request())["id"] for _ in "ab")
        put(service, "deleted")
        until(lambda: not redis.client.keys("*:lock:*"))
        redis.client.save()
        for path in (f"/v1/jobs/{deleted}", "/v1/events/deleted"):
            assert service.http.delete(path).status_code == 204
        redis.restart()
        assert service.job(deleted)["status"] == 404
        until(lambda: service.http.get("/readyz").status_code == 200)
        assert service.ids() == [kept] and service.listed("events") == []
        assert service.http.get("/v1/events?limit=1").json() == {
            "events": [],
            "next": None,
            "damaged": [],
        }


@pytest.mark.parametrize("damage", [b"", b'{"summary": {"id": "a"}}'], ids=["empty", "partial"])
def test_a_damaged_event_hurts_no_other_and_can_be_replaced_or_deleted(service, damage):
    events = {name: put(service, name).json() for name in ("a", "b", "sound")}
    jobs = {name: event["latest"]["job"] for name, event in events.items()}
    for name in "ab":
        (service.folder / "events" / name / "event.json").write_bytes(damage)
    assert set(jobs.values()) <= set(service.ids())
    assert "event_record_damaged" in [n["code"] for n in service.job(jobs["a"])["notices"]]
    page = service.http.get("/v1/events?limit=3").json()
    assert (page["events"], page["damaged"]) == ([events["sound"]], ["b", "a"])
    reply = service.http.get("/v1/events/a")
    assert reply.status_code == 409 and "PUT the event again" in reply.json()["detail"]

    replaced = put(service, "a", realizations=5).json()
    assert [(v["version"], v["status"]) for v in replaced["versions"]] == [
        (1, "succeeded"),
        (2, "succeeded"),
    ]
    assert (service.folder / "events/a/damaged.json").read_bytes() == damage
    for name, job_id in jobs.items():
        assert service.http.delete(f"/v1/events/{name}").status_code == 204
        assert service.http.get(f"/v1/events/{name}").status_code == 404
        assert service.job(job_id)["status"] == 404


def test_retention_passes_by_damaged_records(tmp_path):
    with Running(tmp_path, workers=1) as service:
        of_event = put(service, "a").json()["latest"]["job"]
        damaged, without_inputs, old = (service.run(plain_request())["id"] for _ in "abc")
        for name in (
            "events/a/event.json",
            f"jobs/{damaged}/job.json",
            f"jobs/{without_inputs}/inputs/submission.json",
        ):
            (service.folder / name).write_bytes(b"")
        service.redis.delete(*service.redis.keys(f"*:job:{damaged}"))  # As after an hour.
        assert service.http.get("/v1/jobs").json()["damaged"] == [damaged]
        assert service.http.post(f"/v1/jobs/{without_inputs}/rerun").status_code == 409
    with Running(tmp_path, workers=0, retention_days=1e-5) as service:
        until(lambda: service.job(old)["status"] == 404)
        assert service.ids() == [of_event] and service.job(damaged)["status"] == 409
        assert service.http.delete(f"/v1/jobs/{damaged}").status_code == 204
        assert not (service.folder / "jobs" / damaged).exists()
