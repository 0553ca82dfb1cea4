"""The events' records and aliases in the store, and their index in Redis."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from pydantic import ValidationError

from app.errors import DamagedRecordError, LockLapsedError
from app.events.record import Alias, Record, StoredVersion, Summary
from app.jobs.connection import NAMESPACE
from app.jobs.index import Selection
from app.jobs.registry import Jobs, despite_full_redis
from app.jobs.words import search_words, searchable
from app.logs import log
from cesim_core.errors import NotFoundError

INDEX = f"{NAMESPACE}:events"  # Every id, sorted by when the event last changed.
_TEXTS = f"{NAMESPACE}:events:texts"  # What each event can be found by.


class EventStore:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs, self._store, self._redis = jobs, jobs.store, jobs.redis

    def find(self, event_id: str) -> str | None:
        """Return the id of the event that has this id or alias, if there is one."""
        try:
            return self._locate(event_id)[0]
        except NotFoundError:
            return None

    def read(self, event_id: str, *, salvage: bool = False) -> Record:
        """Return the record of the event with this id or alias.

        With `salvage`, one that is damaged is pieced together again from the event's jobs.
        """
        event_id, text = self._locate(event_id)
        try:
            record = Record.model_validate_json(text)
            is_sound = bool(record.versions) and record.summary.id.lower() == event_id.lower()
        except ValidationError:
            is_sound = False
        if not is_sound:
            log.error("record unreadable", extra={"event": event_id})
            if not salvage:
                raise DamagedRecordError(
                    f"The record of the event {event_id} is damaged, or from a newer cesim. "
                    "PUT the event again, or DELETE it."
                )
            record = self._salvaged(event_id)
            with suppress(OSError):  # A full disk must not stop a removal.
                self._store.write(f"events/{event_id}/damaged.json", text)
        record._text = text
        return record

    def save(self, record: Record) -> None:
        """Write the record, or raise LockLapsedError if the stored one has changed meanwhile."""
        text = record.model_dump_json().encode()
        if not self._store.replace(_key(record.summary.id), text, record._text):
            raise LockLapsedError(f"The record of the event {record.summary.id} has changed.")
        record._text = text
        self._index(record.summary, record.versions[-1].created_at.timestamp())

    def delete(self, event_id: str) -> None:
        self._store.delete(_key(event_id))
        self._store.delete(f"events/{event_id}")
        self._unindex(event_id)

    def add_alias(self, event_id: str, alias: str) -> None:
        self._store.write(f"aliases/{alias}.json", Alias(event=event_id).model_dump_json().encode())

    def drop_aliases(self, summary: Summary, keep: Sequence[str] = ()) -> None:
        for alias in set(summary.aliases) - set(keep):
            if self.find(alias) == summary.id:  # Another event may have taken it over.
                self._store.delete(f"aliases/{alias}.json")

    def page(self, limit: int, offset: int, search: str) -> list[str]:
        """Return ids, the most recently changed first."""
        if not (words := search_words(search)):
            return [i.decode() for i in self._redis.zrevrange(INDEX, offset, offset + limit - 1)]
        return list(islice(self._matching(words), offset, offset + limit))

    def restore(self, identity: str) -> None:
        """Bring the index in line with the store, after Redis has restarted or lost its data."""
        known = {event_id.decode() for event_id in self._redis.zrange(INDEX, 0, -1)}
        stored = set(self._store.folders("events"))
        for event_id in stored - known if self._jobs.index.is_whole("events") else stored | known:
            if self.find(event_id) != event_id:
                self._unindex(event_id)
                continue
            try:
                record = self.read(event_id)
                self._index(record.summary, record.versions[-1].created_at.timestamp())
            except NotFoundError:  # It is listed all the same, as damaged.
                self._index(Summary(id=event_id), 0)
        self._jobs.index.mark_whole("events", identity)

    def _locate(self, event_id: str) -> tuple[str, bytes]:
        """Return the event's own id, and its record's bytes."""
        if (text := self._store.read(_key(event_id))) is not None:
            return event_id, text
        if (pointer := self._store.read(f"aliases/{event_id}.json")) is not None:
            try:
                target = Alias.model_validate_json(pointer).event
            except ValidationError:  # The source's next update writes it again.
                log.error("record unreadable", extra={"alias": event_id})
            else:
                if (text := self._store.read(_key(target))) is not None:
                    return target, text
        raise NotFoundError(f"There is no event {event_id}.")

    def _salvaged(self, event_id: str) -> Record:
        self._jobs.index.require_whole("jobs")
        versions = []
        for job_id in self._jobs.index.newest(Selection(event=event_id)):
            with suppress(NotFoundError):
                if (job := self._jobs.get(job_id)).event:
                    version = StoredVersion(
                        version=job.event.version,
                        job=job.id,
                        created_at=job.created_at,
                        stations=job.stations.used,
                    )
                    versions.append(version)
        return Record(summary=Summary(id=event_id), versions=versions[::-1])

    def _matching(self, words: list[str]) -> Iterator[str]:
        texts = self._redis.hgetall(_TEXTS)
        for event_id in self._redis.zrevrange(INDEX, 0, -1):
            text = texts.get(event_id, b"").decode()
            if all(word in text for word in words):
                yield event_id.decode()

    def _index(self, summary: Summary, changed_at: float) -> None:
        text = searchable([summary.id, summary.description, *summary.aliases])
        with self._redis.pipeline() as batch:
            batch.zadd(INDEX, {summary.id: changed_at}, gt=True)
            batch.hset(_TEXTS, summary.id, text).execute()

    def _unindex(self, event_id: str) -> None:
        with despite_full_redis():
            self._redis.zrem(INDEX, event_id)
            self._redis.hdel(_TEXTS, event_id)


def _key(event_id: str) -> str:
    return f"events/{event_id}/event.json"
