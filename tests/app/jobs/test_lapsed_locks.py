"""A process stands still until its locks lapse, and another changes the same thing meanwhile."""

import copy
import itertools
import json
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from app.errors import LockLapsedError
from app.jobs.bucket import Bucket
from app.jobs.connection import NAMESPACE
from app.jobs.index import Selection
from app.jobs.record import Delivery, EventLink
from cesim_core.errors import NotFoundError
from cesim_core.mapping.report import Report
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from tests.servers import RedisServer
from tests.service import Running, plain_request, sites_file, until

STORE_CALLS = ("read", "write", "replace")


@pytest.fixture(scope="module")
def api(tmp_path_factory, new_store):
    folder = tmp_path_factory.mktemp("locks")
    with (
        RedisServer(folder) as redis,
        Running(folder, workers=0, redis_url=redis.url, **new_store()) as running,
    ):
        yield running


def station(name):
    return {"stations": [{"id": name, "lon": -117.5, "lat": 35.5 + len(name) / 100, "value": 1}]}


def submission(request):
    return Submission(parse_request(json.dumps(request)))


def lapse_all_locks(redis):
    for key in redis.scan_iter(f"{NAMESPACE}:lock:*"):
        redis.delete(key)


def pauses(service):
    """Yield a list for each moment at which a change can stand still: before or after a store call.

    A rival that is put in the list acts at that moment, and is taken out. The last stays in.
    """
    store = service.jobs.store
    for moment in itertools.count(1):
        passed, waiting = itertools.count(1), []

        def step(moment=moment, passed=passed, waiting=waiting):
            if waiting and next(passed) == moment:
                lapse_all_locks(service.jobs.redis)
                waiting.pop()()

        def pausing(call, step=step):
            def paused(*arguments):
                step()
                result = call(*arguments)
                step()
                return result

            return paused

        # The store's own calls to itself are left alone: the folder's are made under its own lock.
        inner = copy.copy(store)
        with pytest.MonkeyPatch.context() as patch:
            for name in STORE_CALLS:
                patch.setitem(vars(store), name, pausing(getattr(inner, name)))
            yield waiting
        if waiting:
            assert moment > 4
            return


def test_each_store_lets_only_one_of_two_writers_replace_a_file(api, attach):
    store, key = attach(api).jobs.store, "counter/value"

    def add(number):  # Each write differs, as no two records are alike.
        while True:
            old = store.read(key)
            if store.replace(key, (old or b"") + b"%d " % number, old):
                return

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(24)))
    last = store.read(key)
    assert sorted(map(int, last.split())) == list(range(24))
    store.delete(key)
    assert not store.replace(key, b"back", last) and store.read(key) is None


def test_two_apis_keep_both_stations_when_one_is_stopped(api):
    def stopped_in_mid_change():
        path = f"/v1/events/{secrets.token_hex(4)}"
        api.post(plain_request(), {}, path, "PUT", sites=sites_file(20_000)).raise_for_status()
        first = pool.submit(other.post, station("a"), {}, f"{path}/stations")
        until(lambda: first.done() or api.redis.keys("*:lock:event:*"))
        readers = other.child("api").children(recursive=True)
        for reader in readers:
            reader.suspend()
        lapse_all_locks(api.redis)
        second = pool.submit(api.post, station("bb"), {}, f"{path}/stations")
        until(second.done)
        for reader in readers:
            reader.resume()
        assert (first.result().status_code, second.result().status_code) == (202, 202)
        assert [v["stations"] for v in api.http.get(path).json()["versions"]] == [12, 13, 14]
        return other.logged("change started again")

    other = Running(api.folder.parent / "other", **api.settings | {"port": 0})
    with other, ThreadPoolExecutor(2) as pool:
        until(stopped_in_mid_change)


def test_no_station_is_lost_wherever_a_change_stands_still(api, attach):
    service = attach(api)
    for waiting in pauses(service):
        name = secrets.token_hex(4)
        path = f"/v1/events/{name}"
        api.post(plain_request(), {}, path, "PUT").raise_for_status()
        waiting.append(
            lambda path=path: api.post(station("bb"), {}, f"{path}/stations").raise_for_status()
        )
        assert service.events.add_stations(name, submission(station("a")))
        versions = api.http.get(path).json()["versions"]
        assert [v["stations"] for v in versions] == ([12, 13] if waiting else [12, 13, 14])
        jobs = service.jobs.page(10, None, Selection(event=name))
        assert sorted(jobs) == sorted(v["job"] for v in versions)


def test_a_key_makes_one_job_wherever_its_request_stands_still(api, attach):
    service = attach(api)
    for waiting in pauses(service):
        key, replies = secrets.token_hex(4), []
        request = plain_request(label=key)
        waiting.append(
            lambda r=request, k=key, to=replies: to.append(api.post(r, {"Idempotency-Key": k}))
        )
        job = service.submit(submission(request), key)
        assert {reply.json()["id"] for reply in replies} <= {job.id}
        assert service.jobs.page(10, None, Selection(label=key)) == [job.id]
        assert service.jobs.store.size(f"jobs/{job.id}/inputs") and api.job(job.id)["id"]


@pytest.mark.parametrize("deletions", [1, 2], ids=["cancelled", "removed"])
def test_a_late_worker_does_not_undo_a_delete(api, attach, deletions):
    service = attach(api)
    jobs = service.jobs
    for waiting in pauses(service):
        job_id, replies = api.post(plain_request(), {}).json()["id"], []

        def delete(job_id=job_id, replies=replies):
            for _ in range(deletions):
                replies.append(api.http.delete(f"/v1/jobs/{job_id}"))

        waiting.append(delete)
        with suppress(NotFoundError, LockLapsedError), jobs.editing(job_id) as job:
            jobs.end(job, "succeeded")
        if waiting:
            continue
        stored, served = jobs.stored(job_id), api.job(job_id)["status"]
        if replies[-1].status_code == 204:
            assert (stored, served) == (None, 404) and job_id not in jobs.index
        else:
            assert stored.job.status == served == replies[-1].json()["status"]


@pytest.mark.parametrize("status", [501, 412])
def test_a_bucket_that_refuses_conditions_still_works(moto, monkeypatch, status):
    def refuse(request):
        if "HTTP_IF_MATCH" in request or "HTTP_IF_NONE_MATCH" in request:
            return status, "NotImplemented", "No conditions"
        return None

    for name, value in moto.variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(moto, "fault", refuse)
    store = Bucket(moto.settings()["store_url"])
    assert store.replace("file", b"1", None) and store.replace("file", b"2", b"1")
    assert not store.replace("file", b"3", b"1") and store.read("file") == b"2"


def test_a_job_that_lost_its_version_to_another_calls_no_webhook(api, attach):
    service, name = attach(api), secrets.token_hex(4)
    first = api.post(plain_request(), {}, f"/v1/events/{name}", "PUT").json()["versions"][0]["job"]
    link = EventLink(id=name, version=1)
    loser = service.jobs.accept(submission(plain_request()), Report(), event=link)
    with service.jobs.editing(loser.id) as job:
        job.webhooks = [Delivery(url=api.url)]
        service.jobs.end(job, "succeeded")
    until(lambda: api.job(loser.id)["webhooks"] == [])
    assert service.events.is_version(service.jobs.get(first))
