"""A process whose store or Redis is not the service's refuses to run."""

import pytest

from tests.servers import RedisServer
from tests.service import Running, plain_request, until


def exit_code(process):
    process.join(60)
    return process.exitcode


def test_strangers_to_a_bucket_or_its_redis_are_refused(tmp_path, moto, redis):
    with (
        RedisServer(tmp_path / "other") as other,
        Running(tmp_path, workers=1, redis_url=redis.url, **moto.settings()) as service,
    ):
        before = service.run(plain_request())
        # The watcher gets a folder to watch, so that it could call no service if it did start.
        service.settings |= {"source": "folder", "watch_folder": tmp_path / "other"}
        mistakes = {
            "serves another store": [{"store_url": ""}, moto.settings()],
            "with another Redis": [{"redis_url": other.url}],
        }
        for words, cases in mistakes.items():
            for settings in cases:
                for command in ("worker", "serve", "watch"):
                    folder = tmp_path / "elsewhere"
                    stranger = service.command(command, data_dir=folder, port=0, **settings)
                    assert exit_code(stranger) == 1
            assert service.log.read_text().count(words) == 3 * len(cases)
        assert service.metric("workers") == 1 and not other.client.keys("*:jobs")
        assert service.job(before["id"]) == before and service.run(plain_request())


def test_a_worker_that_started_first_on_the_wrong_store_gives_way(tmp_path, moto, redis):
    service = Running(tmp_path, workers=1, redis_url=redis.url, **moto.settings())
    early = service.command("worker", store_url="", data_dir=tmp_path / "elsewhere")
    until(lambda: redis.client.keys("*:workers"))
    with service:
        assert exit_code(early) == 1 and service.run(plain_request())


@pytest.mark.parametrize("command", ["worker", "serve"])
def test_a_stranger_that_starts_while_redis_is_away_stops_once_it_is_back(tmp_path, redis, command):
    with Running(tmp_path, workers=0, redis_url=redis.url) as service:
        job_id = service.post(plain_request(), {}).json()["id"]
        redis.client.save()
        redis.__exit__()
        stranger = service.command(command, data_dir=tmp_path / "elsewhere", port=0, workers=1)
        until(lambda: service.logged("worker waits for Redis"))
        redis.__enter__()
        assert exit_code(stranger) == 1
        assert service.job(job_id)["status"] == "queued" and not service.logged("task started")


def test_a_bucket_passes_to_a_new_redis_and_the_old_service_then_stops(tmp_path, moto, redis):
    store = moto.settings()
    with (
        RedisServer(tmp_path / "other") as other,
        Running(tmp_path / "old", workers=0, redis_url=redis.url, **store) as old,
    ):
        job_id = old.post(plain_request(), {}).json()["id"]
        old.child("api").suspend()
        with Running(tmp_path / "new", workers=1, redis_url=other.url, **store) as new:
            assert new.ended(job_id)["status"] == "succeeded"
            old.child("api").resume()
            assert exit_code(old.process) == 1 and old.logged("wrong store or Redis")
            assert new.run(plain_request())
