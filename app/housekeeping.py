"""The API process's background duties: lost work, waiting requests, webhooks and the like."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial

from redis import RedisError

from app.calibration import renew
from app.errors import WrongServiceError
from app.events import webhooks
from app.jobs.index import INDEX
from app.jobs.janitor import Janitor
from app.jobs.record import first_id_at, now
from app.logs import log
from app.service import Service
from cesim_core.errors import NotFoundError

WEBHOOK_SENDERS = 4  # So that one slow receiver does not hold up the others.


@contextmanager
def housekeeping(service: Service) -> Iterator[None]:
    jobs, stop = service.jobs, threading.Event()

    def send() -> None:
        while due := webhooks.claim_due(jobs):
            webhooks.deliver(jobs, due)

    duties: list[tuple[Callable[[], None], float]] = [
        (Janitor(jobs, service.events.records.restore).sweep, 1.0),
        (partial(_guard_pairing, service), 1.0),
        (service.endings.listen, 0.5),
        *[(send, 0.5)] * WEBHOOK_SENDERS,
    ]
    if days := service.settings.retention_days:
        duties.append((partial(_expire, service, days), min(600.0, days * 86_400 / 2)))
    if hours := service.settings.calibrate_every_hours:
        duties.append((partial(renew, jobs, hours), min(60.0, hours * 3600)))
    for duty, seconds in duties:
        threading.Thread(target=_repeat, args=(duty, seconds, stop), daemon=True).start()
    yield
    stop.set()


def _repeat(duty: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            duty()
        except RedisError:
            pass  # Requests and /readyz report the outage.
        except OSError as error:
            log.error("housekeeping waits for the store", extra={"error": str(error)})
        except Exception:
            log.exception("housekeeping failed")
        time.sleep(seconds)


def _guard_pairing(service: Service) -> None:
    try:
        service.jobs.pairing.check(as_api=True)
    except WrongServiceError as error:
        log.error("wrong store or Redis", extra={"error": str(error)})
        os._exit(os.EX_CONFIG)  # The supervisor then stops the whole service.


def _expire(service: Service, days: float) -> None:
    jobs, cutoff = service.jobs, now() - timedelta(days=days)
    jobs.pairing.check()
    for job_id in jobs.redis.zrangebylex(INDEX, "-", f"({first_id_at(cutoff)}"):
        with suppress(NotFoundError):
            job = jobs.get(job_id.decode())
            if job.ended_at and job.ended_at < cutoff and jobs.is_spare(job):
                jobs.remove(job.id)
