"""What a crash, a power cut or a mistake leaves behind is set right, or refused."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from app.jobs.connection import socket_path
from app.settings import Settings
from tests.service import Running, free_port, gone, plain_request, slow_request, until


def cut_power(service):
    family = psutil.Process(service.process.pid).children(recursive=True)
    service.process.kill()
    assert gone(family)


def listed(service):
    return {job["id"]: job["status"] for job in service.listed()}


def test_a_folder_is_shared_only_by_the_processes_of_one_redis(service, tmp_path):
    with Running(tmp_path, workers=1) as own:
        job_id = own.in_mid_job(slow_request(50_000))
        same, other = (f"unix://{socket_path(Settings(data_dir=s.folder))}" for s in (own, service))
        nowhere = {"usgs_url": f"http://127.0.0.1:{free_port()}", "allowed_hosts": "127.0.0.1"}
        strangers = [
            own.command(command, port=0, redis_url=other, **nowhere)
            for command in ("serve", "worker", "watch")
        ]
        own.command("worker", redis_url=same)
        for process in strangers:
            process.join(60)
            assert process.exitcode == 1
        assert own.log.read_text().count("with another Redis") == 3
        until(lambda: own.metric("workers") == 2)
        assert (own.job(job_id)["status"], own.job(job_id)["retries"]) == ("running", 0)
        assert job_id not in listed(service)


def test_an_append_file_padded_with_zeros_is_set_aside(tmp_path):
    with Running(tmp_path, workers=0) as own:
        job_id = own.post(plain_request(), headers={}).json()["id"]
        cut_power(own)
        (path,) = own.folder.glob("redis/appendonlydir/*.incr.aof")
        path.write_bytes(path.read_bytes() + bytes(4096))
        own.start()
        assert until(lambda: listed(own)) == {job_id: "queued"}
        assert (own.folder / "redis" / "damaged" / path.name).exists()

        path.with_name("appendonly.aof.manifest").write_bytes(bytes(100))
        own.child("redis").kill()  # The server alone, this time.
        until(lambda: len(own.logged("redis data set aside")) == 2)
        own.command("worker")
        assert own.ended(job_id)["status"] == "succeeded"


def test_an_older_redis_brings_back_no_cancelled_or_removed_job(tmp_path):
    with Running(tmp_path, workers=0) as own:
        cancelled, removed, kept = (own.post(plain_request(), {}).json()["id"] for _ in "abc")
        data = own.folder / "redis" / "appendonlydir"
        shutil.copytree(data, tmp_path / "snapshot")
        for job_id in (cancelled, removed, removed):
            own.http.delete(f"/v1/jobs/{job_id}").raise_for_status()
        cut_power(own)
        shutil.rmtree(data)
        shutil.copytree(tmp_path / "snapshot", data)
        own.settings["workers"] = 1
        own.start().ended(kept)
        assert listed(own) == {cancelled: "cancelled", kept: "succeeded"}
        assert [entry["job"] for entry in own.logged("task started")] == [kept]
        assert not (own.folder / "jobs" / removed).exists()


@pytest.mark.parametrize("redis_survives", [True, False])
def test_a_crash_while_accepting_leaves_no_inputs(tmp_path, redis_survives):
    with Running(tmp_path, workers=0) as own, ThreadPoolExecutor(1) as pool:
        jobs, copied = own.folder / "jobs", "0" * 32
        for path in (jobs / "notes" / "mine.txt", jobs / copied / "outputs" / "mean.tif"):
            path.parent.mkdir(parents=True)
            path.write_text("not to be removed")
        own.post(plain_request(), headers={})
        (reader,), known = own.child("api").children()[0].children(), set(jobs.iterdir())

        def caught_in_the_act():
            """Lets the reader go on until a job's inputs are there and its record is not."""
            request = pool.submit(own.post, plain_request(), {})
            while not (request.done() or (new := set(jobs.iterdir()) - known)):
                pass
            reader.suspend()
            until(lambda: reader.status() == psutil.STATUS_STOPPED)
            (folder,) = new = set(jobs.iterdir()) - known
            if not (folder / "job.json").exists():
                return request, folder
            reader.resume()
            known.update(new)
            return request.result() and None

        request, folder = until(caught_in_the_act)
        if redis_survives:
            own.child("api").kill()
            until(lambda: own.redis.delete(*own.redis.keys(f"*:lock:{folder.name}")))  # It lapses.
        else:
            cut_power(own)
            shutil.rmtree(own.folder / "redis")
            own.start()
        assert isinstance(request.exception(), httpx.TransportError)
        until(lambda: not folder.exists() and own.listed())
        assert set(jobs.iterdir()) == known
