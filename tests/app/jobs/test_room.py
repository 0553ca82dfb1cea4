"""A full disk, a full Redis and the store's budget."""

import shutil
import subprocess
from contextlib import suppress

import pytest
from redis import RedisError

from tests.servers import RedisServer
from tests.service import WAIT, Running, plain_request, slow_request, until

MIB = 2**20


@pytest.fixture
def disk(tmp_path):
    disk = tmp_path / "data"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=100m", "tmpfs", disk]).returncode:
        pytest.skip("mounting a small disk takes root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk, leaving=0):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        file.write(bytes(max(0, shutil.disk_usage(disk).free - leaving)))
        while not leaving:
            file.write(bytes(4096))


def put(service, name, request=None):
    return service.post(request or plain_request(), WAIT, f"/v1/events/{name}", "PUT")


def test_jobs_stop_at_the_reserve_and_an_event_may_use_it(disk):
    with Running(disk.parent, workers=1, reserve_bytes=40 * MIB) as service:
        job = service.post(plain_request(cells=300, realizations=1000)).json()
        assert job["status"] == "failed" and "disk is full" in job["error"]["detail"]

        running = service.in_mid_job(slow_request(50_000))
        fill(disk, leaving=30 * MIB)
        error = service.ended(running)["error"]
        assert error["status"] == 507 and "stay in reserve" in error["detail"]
        for files in ({}, {"sites": bytes(MIB)}):
            reply = service.post(plain_request(), **files)
            assert reply.status_code == 507 and "disk is full" in reply.json()["detail"]
        free = shutil.disk_usage(disk).free  # The failed job has given its own files back.
        assert service.metric("disk_free_bytes") == pytest.approx(free, abs=2 * MIB)
        assert put(service, "drill").json()["latest"]["status"] == "succeeded"
        assert len(service.ids()) == 3


def test_on_a_disk_with_no_byte_left_it_starts_and_deletes(disk):
    with Running(disk.parent, workers=1) as service:
        first, second = (service.run(plain_request())["id"] for _ in "ab")
        put(service, "drill")
        running = service.in_mid_job(slow_request(50_000))
        service.child("worker").suspend()  # Or it would fail that job first.
        fill(disk)
        until(lambda: service.logged("disk full: redis keeps to memory"))
        assert service.http.delete(f"/v1/jobs/{running}").json()["status"] == "cancelled"
        service.child("worker").resume()
        assert service.http.delete(f"/v1/jobs/{first}").status_code == 204
    fill(disk)
    with Running(disk.parent, workers=1) as service:
        until(lambda: second in service.ids())
        for reply in (service.http.get("/readyz"), service.post(plain_request())):
            assert reply.status_code == 507 and "disk is full" in reply.json()["detail"]
        for path in (f"/v1/jobs/{second}", "/v1/events/drill"):
            fill(disk)
            assert service.http.delete(path).status_code == 204
        (disk / "filler").unlink()
        until(lambda: service.logged("redis writes to disk again"))
        service.http.delete(f"/v1/jobs/{running}")
        assert service.run(plain_request())["outputs"] and first not in service.ids()


@pytest.mark.parametrize("lack", ["disk", "memory"])
def test_delete_works_when_the_operators_redis_takes_no_writes(request, tmp_path, lack):
    redis_disk = request.getfixturevalue("disk") if lack == "disk" else tmp_path
    with (
        RedisServer(redis_disk, "--appendonly", "yes") as redis,
        Running(tmp_path / "own", redis_url=redis.url) as service,
    ):
        until(lambda: service.http.get("/readyz").status_code == 200)
        ended = service.run(plain_request())["id"]
        put(service, "drill")
        running = service.in_mid_job(slow_request(50_000))
        fill(redis_disk) if lack == "disk" else service.redis.config_set("maxmemory", 1)

        def refuses():
            try:
                service.redis.set("filler", bytes(8192))
            except RedisError:
                return True

        until(refuses)
        reply = service.post(plain_request())
        assert reply.status_code == 507 and lack in reply.json()["detail"]
        for path in (f"/v1/jobs/{ended}", f"/v1/jobs/{running}", "/v1/events/drill"):
            assert service.http.delete(path).status_code == 204
            assert service.http.get(path).status_code == 404
        assert not list((service.folder / "jobs").iterdir()) and service.metric("disk_free_bytes")

        (redis_disk / "filler").unlink(missing_ok=True)
        service.redis.config_set("maxmemory", 0)
        until(lambda: service.metric("open_jobs") == service.metric("store_bytes") == 0)
        assert until(lambda: service.post(plain_request()).json()["status"] == "succeeded")


def test_a_budget_refuses_and_removes_nothing_unless_asked(tmp_path):
    def on_disk():
        return sum(
            path.stat().st_size for path in tmp_path.glob("data/jobs/**/*") if path.is_file()
        )

    request, budget = plain_request(cells=100, realizations=100), 10**7  # Some 4.2 MB each.
    with Running(tmp_path, workers=1, store_bytes=budget) as service:
        event = put(service, "drill", request).json()["latest"]["job"]
        oldest = service.run(request)["id"]
        error = service.post(request).json()["error"]
        assert error["status"] == 507 and "CESIM_STORE_BYTES" in error["detail"]
        assert (
            service.post(request, sites=b"lon,lat\n" + b"-117.5,35.5\n" * 200_000).status_code
            == 507
        )
        assert service.ids()[1:] == [oldest, event]
        assert until(lambda: service.metric("store_bytes") == on_disk() <= budget)
    shutil.rmtree(tmp_path / "data" / "redis")
    with Running(tmp_path, workers=1, store_bytes=budget, remove_oldest=True) as service:
        until(lambda: service.metric("store_bytes") == on_disk())
        too_large = service.post(request | {"realizations": 200}).json()
        assert too_large["error"]["status"] == 507 and oldest in service.ids()
        service.run(request)
        assert oldest not in service.ids() and event in service.ids() and on_disk() <= budget
