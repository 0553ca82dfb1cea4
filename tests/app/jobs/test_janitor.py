"""The janitor in this process, beside a bare Redis, and a worker without one."""

import multiprocessing
from contextlib import contextmanager, suppress
from datetime import datetime

import pytest
from redis import RedisError

from app.jobs import janitor
from app.jobs.connection import EPOCH
from app.jobs.record import new_id
from app.jobs.tasks import JOB_QUEUE
from app.processes import embedded
from app.service import Service
from app.settings import Settings
from cesim_core.mapping.report import Report
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import Submission
from tests.service import Running, until


@pytest.fixture
def jobs(tmp_path):
    return Service.of(Settings(data_dir=tmp_path)).jobs


@contextmanager
def redis_of(jobs):
    def answers():
        with suppress(RedisError):
            return jobs.redis.ping()

    embedded.prepare(jobs.settings)
    fork = multiprocessing.get_context("fork")
    server = fork.Process(target=embedded.become_server, args=[jobs.settings])
    server.start()
    try:
        until(answers)
        yield
    finally:
        server.kill()
        server.join()


def test_a_job_is_queued_again_when_redis_comes_back_with_older_data(jobs, monkeypatch):
    monkeypatch.setattr(janitor, "GRACE_SECONDS", 0)
    sweep = janitor.Janitor(jobs).sweep
    with redis_of(jobs):
        sweep()
        jobs.redis.config_set("appendonly", "no")  # What follows is lost with the server.
        job = jobs.accept(Submission(JobRequest(seed=1)), Report())
    with redis_of(jobs):
        assert jobs.redis.exists(EPOCH) and not jobs.is_open(job.id)
        sweep()
        assert jobs.is_open(job.id) and len(jobs.tasks.waiting(JOB_QUEUE)) == 1


def test_only_the_scratch_folders_of_tasks_are_removed(jobs, tmp_path):
    for name in ("my-thesis", f"{new_id()}-run-0123abcd"):
        (tmp_path / "scratch" / name).mkdir(parents=True)
    with redis_of(jobs):
        janitor.Janitor(jobs).sweep()
    assert [path.name for path in (tmp_path / "scratch").iterdir()] == ["my-thesis"]


def test_a_worker_that_starts_before_redis_pauses_between_tries(tmp_path):
    service = Running(tmp_path)
    worker = service.command("worker")
    try:
        until(lambda: service.log.exists() and len(service.logged("worker waits for Redis")) > 1)
    finally:
        service.__exit__()
    times = [datetime.fromisoformat(e["time"]) for e in service.logged("worker waits for Redis")]
    assert (times[1] - times[0]).total_seconds() > 0.5 and worker.exitcode == 0
