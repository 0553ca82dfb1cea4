"""What Redis holds of the jobs. All of it can be rebuilt from the store."""

import json
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from redis import Redis, RedisError

from app.errors import RebuildingError
from app.jobs.connection import NAMESPACE, identity
from app.jobs.locks import write_if_still_locked
from app.jobs.metrics import count_job
from app.jobs.record import Idempotency, Job, Record, Status, now
from app.jobs.words import search_words, searchable

INDEX = f"{NAMESPACE}:jobs"  # Every id, in order of age.
OPEN = f"{NAMESPACE}:open"  # Jobs that have not ended, or whose end is not yet in the store.
DUE = f"{NAMESPACE}:deliveries"  # Jobs with a webhook to call, sorted by when it is due.
# Jobs that are being accepted or removed, which a crash may break off.
UNSETTLED = f"{NAMESPACE}:unsettled"
ENDINGS = f"{NAMESPACE}:endings"  # A channel, with the id of each job that closes.
_TRAITS = f"{NAMESPACE}:traits"  # What each job can be found by.
_SIZES = f"{NAMESPACE}:sizes"  # Each job's bytes in the store, and under `all` their sum.
WHOLE = f"{NAMESPACE}:whole"  # For each index, the identity that Redis had when it was rebuilt.
ENDED_SECONDS = 3600  # After this, an ended job is read from the store.
IDEMPOTENCY_SECONDS = 86_400
BATCH = 1000

Kind = Literal["jobs", "events"]

# KEYS: sizes. ARGV: a job, its further bytes, the budget. Gives the bytes that are lacking.
_GROW = """
local over = (redis.call('HGET', KEYS[1], 'all') or 0) + ARGV[2] - ARGV[3]
if over > 0 then return over end
redis.call('HINCRBY', KEYS[1], ARGV[1], ARGV[2])
redis.call('HINCRBY', KEYS[1], 'all', ARGV[2])
return 0
"""
# KEYS: sizes, the index. ARGV: a job, its bytes.
_RESIZE = """
if not redis.call('ZSCORE', KEYS[2], ARGV[1]) then return end
local change = ARGV[2] - (redis.call('HGET', KEYS[1], ARGV[1]) or 0)
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('HINCRBY', KEYS[1], 'all', string.format('%d', change))
"""
# A script that starts by deleting runs even when Redis is out of memory. A transaction does not.
_DROP = """
redis.call('DEL', KEYS[1])
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
redis.call('SREM', KEYS[4], ARGV[1])
redis.call('HDEL', KEYS[5], ARGV[1])
local size = redis.call('HGET', KEYS[6], ARGV[1]) or 0
redis.call('HDEL', KEYS[6], ARGV[1])
redis.call('HINCRBY', KEYS[6], 'all', string.format('%d', 0 - size))
"""


@dataclass(frozen=True)
class Selection:
    """Which jobs to list. By default all of them."""

    statuses: Collection[Status] = ()
    label: str | None = None
    event: str | None = None
    search: str = ""


class Index:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis

    def is_whole(self, kind: Kind) -> bool:
        """Return whether the index has been rebuilt since Redis last started or lost its data."""
        return bool(self._redis.hget(WHOLE, kind) == identity(self._redis).encode())

    def mark_whole(self, kind: Kind, identity_at_start: str) -> None:
        self._redis.hset(WHOLE, kind, identity_at_start)

    def require_whole(self, kind: Kind, seconds: float = 0) -> None:
        """Wait up to so many seconds for the index to be whole, or raise RebuildingError."""
        deadline = time.monotonic() + seconds
        while not self.is_whole(kind):
            if time.monotonic() >= deadline:
                raise RebuildingError(
                    f"The index of the {kind} is being rebuilt from the store. Try again shortly."
                )
            time.sleep(0.05)

    def __contains__(self, job_id: str) -> bool:
        return self._redis.zscore(INDEX, job_id) is not None

    def record(self, job_id: str) -> Record | None:
        text = self._redis.get(f"{NAMESPACE}:job:{job_id}")
        return Record.model_validate_json(text) if text else None

    def job_with_key(self, digest: str) -> str | None:
        job_id = self._redis.get(f"{NAMESPACE}:idempotency:{digest}")
        return job_id.decode() if job_id else None

    def begin(self, job_id: str, idempotency: Idempotency | None) -> None:
        """Note that a job is being accepted, for a janitor or a retry to find after a crash."""

        def write(batch: Any) -> None:
            batch.sadd(UNSETTLED, job_id)
            if idempotency:
                key = f"{NAMESPACE}:idempotency:{idempotency.key}"
                batch.set(key, job_id, ex=IDEMPOTENCY_SECONDS)

        write_if_still_locked(self._redis, write)

    def put(self, record: Record, stored: bool = True, *, ending: bool = False) -> None:
        """Index the job. If its end is not `stored`, it stays open for the janitor to store.

        A job that is `ending` now enters the metrics too, so whoever sees its end sees it counted.
        """
        job = record.job
        closed = job.ended and stored
        due = [d.next_attempt_at.timestamp() for d in job.webhooks if d.next_attempt_at]
        age = int((now() - job.created_at).total_seconds())

        def write(batch: Any) -> None:
            batch.set(
                f"{NAMESPACE}:job:{job.id}",
                record.model_dump_json(),
                ex=ENDED_SECONDS if closed else None,
            )
            batch.zadd(INDEX, {job.id: 0}).srem(UNSETTLED, job.id)
            batch.hset(_TRAITS, job.id, _traits(job))
            if closed:
                batch.srem(OPEN, job.id)
            else:
                batch.sadd(OPEN, job.id)
            if due:
                batch.zadd(DUE, {job.id: min(due)})
            else:
                batch.zrem(DUE, job.id)
            if record.idempotency and age < IDEMPOTENCY_SECONDS:
                key = f"{NAMESPACE}:idempotency:{record.idempotency.key}"
                batch.set(key, job.id, ex=IDEMPOTENCY_SECONDS - age)
            if ending:
                count_job(batch, job)

        write_if_still_locked(self._redis, write)
        if closed:
            with suppress(RedisError):  # An account may have no right to channels.
                self._redis.publish(ENDINGS, job.id)

    def drop(self, job_id: str) -> None:
        keys = f"{NAMESPACE}:job:{job_id}", INDEX, DUE, OPEN, _TRAITS, _SIZES
        self._redis.eval(_DROP, len(keys), *keys, job_id)

    def newest(self, selection: Selection, before: str | None = None) -> Iterator[str]:
        """Yield the ids of the selected jobs, the newest first."""
        words = search_words(selection.search)
        while ids := self._redis.zrevrangebylex(
            INDEX, f"({before}" if before else "+", "-", 0, BATCH
        ):
            for job_id, traits in zip(ids, self._redis.hmget(_TRAITS, ids), strict=True):
                if traits is None:  # It has just been removed.
                    continue
                status, label, event, text = json.loads(traits)
                if (
                    (not selection.statuses or status in selection.statuses)
                    and selection.label in (None, label)
                    and selection.event in (None, event)
                    and all(word in text for word in words)
                ):
                    yield job_id.decode()
            before = ids[-1].decode()

    def oldest(self) -> Iterator[tuple[str, int]]:
        """Yield each job's id and its bytes in the store, the oldest first."""
        start = "-"
        while ids := self._redis.zrangebylex(INDEX, start, "+", 0, BATCH):
            for job_id, size in zip(ids, self._redis.hmget(_SIZES, ids), strict=True):
                yield job_id.decode(), int(size or 0)
            start = f"({ids[-1].decode()}"

    def stored_bytes(self) -> int:
        return int(self._redis.hget(_SIZES, "all") or 0)

    def grow(self, job_id: str, size: int, budget: int) -> int:
        """Count more bytes for the job if they fit the budget, and return how many are lacking."""
        return int(self._redis.eval(_GROW, 1, _SIZES, job_id, size, budget))

    def resize(self, job_id: str, size: int) -> None:
        self._redis.eval(_RESIZE, 2, _SIZES, INDEX, job_id, size)


def _traits(job: Job) -> str:
    event = job.event.id if job.event else None
    texts = [job.id, job.label, event, job.request.get("origin", {}).get("description")]
    if job.summary and (earthquake := job.summary.earthquake):
        texts += [earthquake.id, earthquake.description]
    text = searchable([*texts, *(file.name for file in job.inputs)])
    return json.dumps([job.status, job.label, event, text])
