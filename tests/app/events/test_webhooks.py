import itertools
import json
import threading
import time
from contextlib import contextmanager

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from app.events.outbound import check_url, check_webhook
from app.jobs.record import Delivery, now
from app.service import Service
from app.settings import Settings
from cesim_core import InputError
from tests.forked import forked
from tests.service import SECRET, free_port, local_server, plain_request, slow_request, until


@contextmanager
def receiver(*statuses, headers=None, gate=None):
    """Answers with each status in turn, and then with the last. A retry waits for the `gate`."""
    calls = []

    def answer(path, sent, body):
        calls.append((time.monotonic(), sent, body))
        if gate and len(calls) > 1:
            gate.wait(60)
        return statuses[min(len(calls), len(statuses)) - 1], headers or {}, b""

    with local_server(answer) as url:
        yield url, calls


def delivery(service, job, condition=lambda state: state["status"] != "pending"):
    return until(lambda: next(filter(condition, service.job(job["id"])["webhooks"]), None))


def test_a_webhook_is_signed_and_retried_with_backoff(service):
    gate = threading.Event()
    with receiver(500, 503, 429, 400, 204, gate=gate) as (url, calls):
        job = service.run(plain_request(webhook=url))
        waiting = delivery(service, job, lambda state: state["attempts"])
        gate.set()
        assert waiting["status"] == "pending" and waiting["next_attempt_at"]
        assert "The receiver answered" in waiting["last_error"]
        done = delivery(service, job)
    assert (done["status"], done["attempts"], done["last_error"]) == ("delivered", 5, None)
    gaps = [later[0] - earlier[0] for earlier, later in itertools.pairwise(calls)]
    assert all(gap >= least for gap, least in zip(gaps, (0.1, 0.2, 0.4, 0.8), strict=True))
    assert len({headers["webhook-id"] for _, headers, _ in calls}) == 1
    for _, headers, body in calls:
        message = Webhook(SECRET).verify(body, headers)
        assert (message["type"], message["data"]["outputs"]) == ("job.succeeded", job["outputs"])
    with pytest.raises(WebhookVerificationError):
        Webhook(b"another key").verify(body, headers)


def test_the_wait_stops_growing_at_an_hour_and_the_32nd_try_is_the_last(service):
    jobs, job = Service.of(Settings(data_dir=service.folder)).jobs, service.run(plain_request())
    with receiver(500) as (url, calls):
        with jobs.editing(job["id"]) as record:
            record.webhooks = [Delivery(url=url, attempts=30, next_attempt_at=now())]
        delivery(service, job, lambda state: state["attempts"] == 31)
        with jobs.editing(job["id"]) as record:
            wait = record.webhooks[0].next_attempt_at - now()
            record.webhooks[0].next_attempt_at = now()
        state = delivery(service, job)
    assert wait.total_seconds() == pytest.approx(3600, abs=60)
    assert (state["status"], state["attempts"], state["next_attempt_at"]) == ("failed", 32, None)
    assert len(calls) == 2 and "500" in state["last_error"]


def test_a_cancelled_job_calls_too_and_410_ends_the_tries(service):
    with receiver(410) as (url, calls):
        job = service.post(slow_request(20_000, webhook=url), headers={}).json()
        service.http.delete(f"/v1/jobs/{job['id']}")
        state = delivery(service, job)
    ((_, headers, body),) = calls
    assert (state["status"], state["attempts"]) == ("failed", 1)
    assert Webhook(SECRET).verify(body, headers)["type"] == "job.cancelled"


def test_a_call_under_way_is_not_repeated_when_a_late_worker_looks_at_its_job(service):
    jobs, calls = Service.of(Settings(data_dir=service.folder)).jobs, []

    def answer(path, headers, body):
        calls.append(body)
        with jobs.editing(json.loads(body)["data"]["id"]):
            pass
        time.sleep(0.8)  # Longer than the senders' pause.
        return 204, {}, b""

    with local_server(answer) as url:
        delivery(service, service.run(plain_request(webhook=url)))
    assert len(calls) == 1


def test_a_redirect_or_a_dead_receiver_is_a_failed_try(service):
    with (
        receiver(200) as (other, followed),
        receiver(307, headers={"Location": other}) as (url, _),
    ):
        for target, cause in [(url, "307"), (f"http://127.0.0.1:{free_port()}", "ConnectError")]:
            job = service.run(plain_request(webhook=target))
            assert cause in delivery(service, job, lambda state: state["attempts"])["last_error"]
            service.http.delete(f"/v1/jobs/{job['id']}")
    assert not followed


@pytest.mark.parametrize(
    "url",
    [
        "http://127.0.0.1:81/",
        "http://127.0.0.1:0/",
        "http://127.0.0.1:65616/",
        "https://127.0.0.1/",
        "http://user@127.0.0.1/",
        "ftp://127.0.0.1:80/",
        "127.0.0.1:80",
        "http://[",
    ],
)
def test_the_allow_list_takes_only_what_it_names(url):
    """Nothing is called here."""
    settings = Settings(allowed_hosts=["127.0.0.1:80"])
    check_url("http://127.0.0.1/hook", settings)
    with pytest.raises(InputError):
        check_url(url, settings)


def test_webhooks_need_a_sound_secret(tmp_path):
    with pytest.raises(InputError, match="CESIM_WEBHOOK_SECRET"):
        check_webhook("http://127.0.0.1/", Settings(allowed_hosts=["127.0.0.1"]))
    for secret in ("whsec_", "whsec_c2hvcnQ=", "a pass phrase that is long, but not base64!", "é"):
        with pytest.raises(InputError, match="CESIM_WEBHOOK_SECRET"):
            Service.of(Settings(data_dir=tmp_path, webhook_secret=secret))
    settings = {"CESIM_WEBHOOK_SECRET": "hunter2", "CESIM_DATA_DIR": str(tmp_path)}
    with forked("serve", "--port", "0", log=tmp_path / "log", settings=settings) as (process, _):
        process.join(60)
        assert process.exitcode == 1
    log = (tmp_path / "log").read_text()
    assert "CESIM_WEBHOOK_SECRET must be" in log and "hunter2" not in log
