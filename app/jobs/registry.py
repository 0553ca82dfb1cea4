"""The jobs' records.

The store has each job's inputs and record, written when it is accepted and when it ends. Redis has
the live state and the indexes, all of which can be rebuilt from the store.
"""

import errno
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from pydantic import ValidationError
from redis import Redis, RedisError

from app.errors import DamagedRecordError, LockLapsedError, Problem, QueueFullError, refuses_writes
from app.jobs.disk import check_reserve
from app.jobs.index import OPEN, UNSETTLED, Index, Selection
from app.jobs.inputs import READ, save_submission
from app.jobs.locks import locked, retried
from app.jobs.pairing import Pairing
from app.jobs.record import Delivery, EventLink, Idempotency, Job, Record, Status, new_id, now
from app.jobs.store import Store
from app.jobs.tasks import EVENT_QUEUE, Tasks
from app.logs import log
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.report import Report
from cesim_core.mapping.submission import Submission


class Jobs:
    """All jobs. One for which `needed` is true is never removed automatically."""

    def __init__(
        self, settings: Settings, redis: Redis, store: Store, needed: Callable[[Job], bool]
    ) -> None:
        self.settings, self.store, self.tasks = settings, store, Tasks(settings, redis)
        self.redis: Any = redis
        self.index, self._needed = Index(redis), needed
        self.pairing = Pairing(settings, redis, store)
        self._removed: set[str] = set()  # Removed from the store while Redis took no writes.

    def check_admission(self, size: int = 0, *, urgent: bool) -> None:
        """Raise unless there is room. Events are counted apart, so jobs cannot shut one out."""
        if not self.settings.store_url:
            check_reserve(self.settings, size, urgent=urgent)
        self.pairing.check()
        waiting = self.redis.llen(EVENT_QUEUE) if urgent else self.redis.scard(OPEN)
        if waiting >= self.settings.max_queued_jobs:
            raise QueueFullError(
                f"{self.settings.max_queued_jobs:,} jobs are waiting already. Try again later."
            )

    def accept(
        self,
        submission: Submission,
        report: Report,
        *,
        read: bytes | None = None,
        event: EventLink | None = None,
        idempotency: Idempotency | None = None,
    ) -> Job:
        """Queue a submission that has its seed and a plan. `read` is from `saved_inputs`."""
        size = sum(len(file.data) for file in submission.files) + len(read or b"")
        self.check_admission(size, urgent=event is not None)
        urls = [submission.request.webhook, *(self.settings.event_webhooks if event else [])]
        job = Job(
            id=new_id(),
            label=submission.request.label,
            **dict(report),
            files=submission.parts,
            event=event,
            webhooks=[Delivery(url=url) for url in dict.fromkeys(urls) if url],
        )
        try:
            with locked(self.redis, job.id):
                self.index.begin(job.id, idempotency)
                self.take_room(job.id, size)
                save_submission(self.store, f"jobs/{job.id}/inputs", submission)
                if read:
                    self.store.write(f"jobs/{job.id}/{READ}", read)
                record = Record(job=job, idempotency=idempotency)
                self.store.write(_key(job.id), record.model_dump_json().encode())
                self.index.put(record)
        except LockLapsedError:
            # A janitor has since either indexed the job, or taken its inputs for leftovers.
            with locked(self.redis, job.id):
                if job.id in self.index:
                    return job
                self.store.delete(f"jobs/{job.id}")
            raise
        except (OSError, RedisError):
            self.store.delete(f"jobs/{job.id}")
            raise
        with suppress(RedisError, OSError):  # It is accepted now, and the janitor will queue it.
            self.tasks.queue(job, "run", first=event is not None)
            self.measure(job.id)
        log.info("job accepted", extra={"job": job.id})
        return job

    @contextmanager
    def once(
        self, key: str, submission: Submission, *, strict: bool = False
    ) -> Iterator[tuple[Job | None, Idempotency]]:
        """Lock an Idempotency-Key, and yield the job that it has already made, if any.

        If `strict`, refuse while the index is being rebuilt and might lack that job.
        """
        mark = Idempotency(
            key=hashlib.sha256(key.encode()).hexdigest(), submission=submission.digest()
        )
        with locked(self.redis, mark.key):
            if strict:
                self.index.require_whole("jobs")
            earlier = None
            if job_id := self.index.job_with_key(mark.key):
                if self.redis.sismember(UNSETTLED, job_id):
                    self.settle(job_id)
                with suppress(NotFoundError):
                    earlier = self._record(job_id) if job_id in self.index else None
            if earlier and earlier.idempotency != mark:
                raise InputError(
                    "This Idempotency-Key came with another request before. Use a new one.",
                    "Idempotency-Key",
                )
            yield (earlier.job if earlier else None), mark

    def settle(self, job_id: str, *, restoring: bool = False) -> None:
        """Index a job that has a record, or else remove what is left of it.

        When `restoring`, outputs without a record are kept: a copy may be on its way in.
        """
        with locked(self.redis, job_id):
            with suppress(DamagedRecordError):
                record = self.stored(job_id)
                if record and job_id not in self.index:
                    if restoring and not record.job.ended:
                        record.job.restarts += 1
                    self.reindex(record)
                    self.measure(job_id)
                elif not record and not (restoring and self.store.size(f"jobs/{job_id}/outputs")):
                    self.unindex(job_id)
                    self.store.delete(f"jobs/{job_id}")
                    log.info("leftovers removed", extra={"job": job_id})
            self.redis.srem(UNSETTLED, job_id)

    def get(self, job_id: str) -> Job:
        job = self._record(job_id).job
        if job.status == "running":
            job.progress = self.tasks.progress(job_id)
        return job

    def is_open(self, job_id: str) -> bool:
        return bool(self.redis.sismember(OPEN, job_id))

    def page(self, limit: int, before: str | None, selection: Selection) -> list[str]:
        """Return ids, the newest first."""
        return list(islice(self.index.newest(selection, before), limit))

    @contextmanager
    def editing(self, job_id: str) -> Iterator[Job]:
        """Lock the job and yield it, then save what the block has changed."""
        with locked(self.redis, job_id):
            record = self._record(job_id)
            had_ended = record.job.ended
            closed = had_ended and not self.is_open(job_id)
            before = record.model_copy(deep=True) if closed else None
            yield record.job
            if record == before:  # Indexing it again would undo a sender's claim on its webhook.
                return
            stored = True
            if record.job.ended:
                try:
                    self._store_ended(record)
                except OSError as error:  # A full disk must not keep a job from ending.
                    log.error("record not stored", extra={"job": job_id, "error": repr(error)})
                    stored = False
            job, ending = record.job, record.job.ended and not had_ended
            self.reindex(record, stored, ending=ending)
        if ending:
            log.info(
                f"job {job.status}", extra={"job": job_id, "error": job.error and job.error.detail}
            )

    def end(self, job: Job, status: Status, error: Problem | None = None) -> None:
        """Mark the job as ended. Call it within `editing`."""
        job.status, job.error, job.ended_at = status, error, now()
        job.progress = 1.0 if status == "succeeded" else self.tasks.progress(job.id)
        for delivery in job.webhooks:
            delivery.next_attempt_at = job.ended_at

    @retried
    def cancel(self, job_id: str, *, silently: bool = False) -> Job:
        """Cancel the job, unless it has ended. Its workers stop when they notice."""
        with self.editing(job_id) as job:
            if not job.ended:
                if silently:
                    job.webhooks = []
                self.end(job, "cancelled")
        return job

    def remove(self, job_id: str) -> None:
        """Remove the job and its files, even if a full disk makes Redis refuse every write."""
        with locked(self.redis, job_id, removing=True):
            with despite_full_redis():
                self.redis.sadd(UNSETTLED, job_id)
            # The record goes first, so that a crash cannot leave a job without its outputs.
            self.store.delete(_key(job_id))
            self._removed.add(job_id)
            self.drop_removed()
            self.store.delete(f"jobs/{job_id}")
            with despite_full_redis():
                self.redis.srem(UNSETTLED, job_id)
        log.info("job removed", extra={"job": job_id})

    def drop_removed(self) -> None:
        with despite_full_redis():
            for job_id in self._removed.copy():
                self.unindex(job_id)
                self._removed.discard(job_id)

    def is_spare(self, job: Job) -> bool:
        """Return whether retention or the store's budget may remove the job."""
        delivering = any(delivery.next_attempt_at for delivery in job.webhooks)
        return job.ended and not (delivering or self._needed(job))

    def take_room(self, job_id: str, size: int) -> None:
        """Count bytes that are about to be stored against the store's budget."""
        budget = self.settings.store_bytes
        while budget and (lacking := self.index.grow(job_id, size, budget)):
            spare = self._oldest_spare(lacking) if self.settings.remove_oldest else []
            if not spare:
                raise OSError(
                    errno.EDQUOT,
                    f"{size:,} more bytes would pass its budget of {budget:,} (CESIM_STORE_BYTES). "
                    "DELETE jobs that are no longer needed",
                )
            for old in spare:
                self.remove(old)

    def measure(self, job_id: str) -> None:
        self.index.resize(job_id, self.store.size(f"jobs/{job_id}"))

    def stored(self, job_id: str) -> Record | None:
        """Return the record that the store has, if any, or raise DamagedRecordError."""
        text = self.store.read(_key(job_id))
        return None if text is None else _parsed(job_id, text)

    def reindex(self, record: Record, stored: bool = True, *, ending: bool = False) -> None:
        self.index.put(record, stored, ending=ending)
        if record.job.ended:
            self.tasks.forget(record.job.id)

    def unindex(self, job_id: str) -> None:
        self.index.drop(job_id)
        self.tasks.forget(job_id)

    def _oldest_spare(self, lacking: int) -> list[str]:
        """Return the oldest jobs whose removal frees so many bytes, or none if all would not."""
        chosen = []
        for job_id, size in self.index.oldest():
            with suppress(NotFoundError):
                if self.is_spare(self.get(job_id)):
                    chosen.append(job_id)
                    if (lacking := lacking - size) <= 0:
                        return chosen
        return []

    def _record(self, job_id: str) -> Record:
        record = self.index.record(job_id) or self.stored(job_id)
        if record is None or job_id in self._removed:
            raise NotFoundError(f"There is no job {job_id}.")
        return record

    def _store_ended(self, record: Record) -> None:
        """Store the record, unless the job was removed or ended otherwise while the lock lapsed."""
        job = record.job
        if (text := self.store.read(_key(job.id))) is None:
            self.unindex(job.id)
            raise NotFoundError(f"There is no job {job.id}.")
        with suppress(DamagedRecordError):
            first = _parsed(job.id, text)
            if first.job.ended and first.job.ended_at != job.ended_at:
                self.reindex(first)
                raise LockLapsedError(f"The job {job.id} had ended already.")
        if not self.store.replace(_key(job.id), record.model_dump_json().encode(), text):
            raise LockLapsedError(f"The record of the job {job.id} has changed.")


def _key(job_id: str) -> str:
    return f"jobs/{job_id}/job.json"


def _parsed(job_id: str, text: bytes) -> Record:
    try:
        return Record.model_validate_json(text)
    except ValidationError as error:
        log.error("record unreadable", extra={"job": job_id, "error": str(error)[:500]})
        raise DamagedRecordError(
            f"The record of the job {job_id} is damaged, or from a newer cesim. "
            "Restore it from a backup, or DELETE the job."
        ) from None


@contextmanager
def despite_full_redis() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        if not refuses_writes(error):
            raise
