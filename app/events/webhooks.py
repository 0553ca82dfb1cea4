"""Calls at a job's end, signed as Standard Webhooks (standardwebhooks.com) and retried."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
from standardwebhooks import Webhook

from app.events import outbound
from app.events.registry import Events
from app.jobs.index import DUE
from app.jobs.record import Job, now
from app.jobs.registry import Jobs
from app.logs import log
from app.settings import Settings
from cesim_core.errors import NotFoundError

# The wait doubles from the setting up to an hour, so by default the tries span some 22 hours.
MAX_ATTEMPTS = 32
LONGEST_WAIT_SECONDS = 3600
CLAIM_SECONDS = 3 * outbound.TIMEOUT_SECONDS
_SENT = {"id", "status", "event", "summary", "outputs", "error", "notices", "warnings", "ended_at"}
_CLAIM = """
local job = redis.call('ZRANGEBYSCORE', KEYS[1], 0, ARGV[1], 'LIMIT', 0, 1)[1]
if job then redis.call('ZADD', KEYS[1], ARGV[2], job) end
return job
"""


def claim_due(jobs: Jobs) -> str | None:
    """Return the id of a job with a call to make now. If this process dies, it falls due again."""
    job_id = jobs.redis.eval(_CLAIM, 1, DUE, time.time(), time.time() + CLAIM_SECONDS)
    return job_id.decode() if job_id else None


def deliver(jobs: Jobs, job_id: str) -> None:
    try:
        events, ended = Events(jobs), jobs.get(job_id)
        if not events.is_version(ended):
            with jobs.editing(job_id) as job:
                job.webhooks = []
            return
        told = events.annotated(ended)
        due = [
            k
            for k, delivery in enumerate(told.webhooks)
            if delivery.next_attempt_at and delivery.next_attempt_at <= now()
        ]
        # Side by side, since a few receivers that time out in turn would outlast the claim.
        with ThreadPoolExecutor(len(due) or 1) as pool:
            outcomes = list(pool.map(lambda k: _call(told, k, jobs.settings), due))
        with jobs.editing(job_id) as job:
            for k, (error, final) in zip(due, outcomes, strict=True):
                delivery = job.webhooks[k]
                if delivery.status != "pending":  # Another sender has settled it meanwhile.
                    continue
                delivery.attempts += 1
                delivery.last_error, delivery.next_attempt_at = error, None
                if error and not final and delivery.attempts < MAX_ATTEMPTS:
                    wait = jobs.settings.webhook_retry_seconds * 2 ** (delivery.attempts - 1)
                    delivery.next_attempt_at = now() + timedelta(
                        seconds=min(wait, LONGEST_WAIT_SECONDS)
                    )
                else:
                    delivery.status = "failed" if error else "delivered"
                log.info(f"webhook {delivery.status}", extra={"job": job_id, "error": error})
    except NotFoundError:
        jobs.redis.zrem(DUE, job_id)


def _call(job: Job, index: int, settings: Settings) -> tuple[str | None, bool]:
    """Call one webhook. Return what went wrong, if anything, and whether a retry is pointless."""
    if not settings.webhook_secret:
        return "CESIM_WEBHOOK_SECRET is not set.", False
    data = job.model_dump(mode="json", include=_SENT) | {"url": f"/v1/jobs/{job.id}"}
    body = json.dumps({"type": f"job.{job.status}", "timestamp": data["ended_at"], "data": data})
    message, moment = f"msg_{job.id}_{index}", now()
    headers = {
        "content-type": "application/json",
        "webhook-id": message,
        "webhook-timestamp": str(int(moment.timestamp())),
        "webhook-signature": Webhook(settings.webhook_secret).sign(message, moment, body),
    }
    url = job.webhooks[index].url
    try:
        # The standard counts a redirect as a failure. Streaming leaves the reply's body unread.
        with (
            outbound.client(settings) as client,
            client.stream("POST", url, content=body, headers=headers) as reply,
        ):
            error = None if reply.is_success else f"The receiver answered {reply.status_code}."
            return error, reply.status_code == httpx.codes.GONE
    except outbound.HostNotAllowedError as refusal:
        return str(refusal), True
    except httpx.HTTPError as failure:
        return f"{type(failure).__name__}: {failure}", False
