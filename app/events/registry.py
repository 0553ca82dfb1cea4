"""Earthquakes whose data arrives over time. Each real change is a version, with a job."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from app.errors import ConflictError, DamagedRecordError, LockLapsedError
from app.events import history, keeping
from app.events.checks import check_request
from app.events.content import compare
from app.events.outbound import check_secret
from app.events.record import (
    Event,
    FromSource,
    Record,
    Refusal,
    StoredVersion,
    Summary,
    precedes,
)
from app.events.shortfall import with_shortfall
from app.events.storage import EventStore
from app.jobs.calibration import with_calibration
from app.jobs.inputs import load_submission, saved_inputs
from app.jobs.locks import locked, retried, write_if_still_locked
from app.jobs.record import EventLink, Job
from app.jobs.registry import Jobs, despite_full_redis
from app.jobs.rerun import Changes
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notice, gravest_first, warning

DAMAGED = warning(
    "event_record_damaged",
    "The record of this job's event cannot be read, so this map may be out of date.",
)


class Events:
    def __init__(self, jobs: Jobs) -> None:
        check_secret(jobs.settings)
        self._jobs, self.records = jobs, EventStore(jobs)

    @retried
    def put(
        self,
        event_id: str,
        submission: Submission,
        source: str | None = None,
        notices: Sequence[Notice] = (),
        *,
        standing: bool = False,
    ) -> bool:
        """Set an event's inputs, and return whether that made a new version.

        A client sets all of them. With a `source`, the event keeps what `keeping` describes.
        """
        with self._editing(event_id, create=True) as record:
            filed = record.versions[-1].source if record.versions else None
            # A stale cache or a slow download must not bring a replaced ShakeMap back.
            if source and filed and precedes(source, filed):
                return False
            if record.refusal and not (source and precedes(source, record.refusal.source)):
                record.refusal = None
            if source:
                given = keeping.given_by_source(record, submission, standing=standing)
                submission = keeping.with_kept(self._jobs, record, submission, standing=standing)
                record.from_source = given
            else:
                record.from_source = FromSource(options=record.from_source.options)
                record.origin_patch = None
            return self._revise(record, submission, source, list(notices))

    def options(self, event_id: str, given: JobRequest, *, standing: bool = False) -> JobRequest:
        """Return the request that the event would have after a source's `put` of this one."""
        try:
            record = self.records.read(event_id)
        except NotFoundError:
            return given
        return keeping.with_kept_options(self._jobs, record, given, standing=standing)

    def submission(self, event_id: str) -> Submission | None:
        """Return the newest version's inputs, if the event and they are there."""
        with suppress(NotFoundError, ConflictError):
            return self._newest_inputs(self.records.read(event_id))
        return None

    @retried
    def add_stations(self, event_id: str, more: Submission) -> bool:
        if set(more.parts) - {"stations"} or more.request.model_fields_set - {"stations"}:
            raise InputError("Only stations can be added. PATCH or PUT the event to change more.")
        if not (more.parts or more.request.stations):
            raise InputError("There are no stations to add.", "stations")
        with self._editing(event_id) as record:
            return self._amend(record, self._newest_inputs(record).with_stations_of(more))

    @retried
    def patch(self, event_id: str, changes: Changes) -> bool:
        """Change keys of the event's request, and return whether that made a new version."""
        if "stations" in changes:
            raise InputError(
                f"PATCH keeps the stations. POST more to /v1/events/{event_id}/stations, or PUT "
                "the event to replace them.",
                "stations",
            )
        with self._editing(event_id) as record:
            old, limits = self._newest_inputs(record), self._jobs.settings.limits
            return self._amend(record, keeping.patched(record, old, changes, limits))

    def find(self, event_id: str) -> str | None:
        """Return the id of the event that has this id or alias, if there is one."""
        return self.records.find(event_id)

    @retried
    def set_aliases(self, event_id: str, ids: Sequence[str]) -> None:
        """Set the event's other ids. An event with one of them is merged in, and its jobs stay."""
        with self._editing(event_id) as record:
            summary = record.summary
            aliases = sorted(set(ids) - {summary.id})
            for alias in aliases:
                if (known := self.find(alias)) != summary.id:
                    self.records.add_alias(summary.id, alias)
                if known == alias:
                    self.records.delete(alias)
                    log.info("events merged", extra={"event": summary.id, "alias": alias})
            if aliases != summary.aliases:
                self.records.drop_aliases(summary, keep=aliases)
                summary.aliases = aliases
                self.records.save(record)

    @retried
    def note_refusal(self, event_id: str, source: str, cause: str) -> None:
        """Note that a source's data cannot be mapped, unless the event has it or later data."""
        with suppress(NotFoundError), self._editing(event_id) as record:
            known = [record.versions[-1].source, record.refusal and record.refusal.source]
            if not any(other and (source == other or precedes(source, other)) for other in known):
                record.refusal = Refusal(source=source, cause=cause[:1000])
                self.records.save(record)

    @retried
    def withdraw(self, event_id: str) -> None:
        """Mark the event as deleted by its source, if its newest version came from one."""
        with suppress(NotFoundError), self._editing(event_id) as record:
            if record.versions[-1].source and not record.summary.withdrawn:
                record.summary.withdrawn = True
                self.records.save(record)
                log.warning("event withdrawn", extra={"event": record.summary.id})

    @retried
    def remove(self, event_id: str) -> None:
        with self._editing(event_id, removing=True) as record:
            # The jobs go first, so that a removal that breaks off can be repeated.
            for version in record.versions:
                with suppress(NotFoundError), despite_full_redis():
                    self._jobs.cancel(version.job, silently=True)
                self._jobs.remove(version.job)
            with despite_full_redis():  # Start again if it may have gained a version meanwhile.
                write_if_still_locked(self._jobs.redis, lambda batch: batch.ping())
            self.records.drop_aliases(record.summary)
            self.records.delete(record.summary.id)

    def get(self, event_id: str) -> Event:
        return history.event_of(self._jobs, self.records.read(event_id))

    def latest(self, event_id: str) -> Job:
        for stored in reversed(self.records.read(event_id).versions):
            if stored.outcome in (None, "succeeded"):
                job = history.job_of(self._jobs, stored)
                if job and job.status == "succeeded":
                    return job
        raise NotFoundError(f"No version of the event {event_id} has succeeded yet.")

    def is_version(self, job: Job) -> bool:
        """Return False for a job whose version went to another job, since its change was not made.

        A quick job may end before its version is in the event's record, so this waits for that.
        """

        def holders(link: EventLink) -> list[str]:
            with suppress(NotFoundError):
                if (record := self.records.read(link.id)).summary.id == link.id:
                    return [v.job for v in record.versions if v.version == link.version]
            return []

        if not job.event or job.id in holders(job.event):
            return True
        with locked(self._jobs.redis, f"event:{job.event.id}"):
            return job.id in (holders(job.event) or [job.id])

    def annotated(self, job: Job) -> Job:
        """Return the job with its event's notices added, such as that its map is out of date."""
        if not job.event:
            return job
        try:
            record = self.records.read(job.event.id)
        except DamagedRecordError:
            return job.model_copy(update={"notices": gravest_first([DAMAGED, *job.notices])})
        except NotFoundError:
            return job
        notices = history.notices_for(self._jobs, record, job) + list(job.notices)
        return job.model_copy(update={"notices": gravest_first(notices)})

    def needs(self, job: Job) -> bool:
        """Return whether the job is its event's latest map, or holds the event's newest inputs."""
        try:
            event = self.get(job.event.id) if job.event else None
        except DamagedRecordError:
            return True
        except NotFoundError:
            return False
        return event is not None and job.id in {
            v.job for v in (event.versions[-1], event.latest) if v
        }

    def _newest_inputs(self, record: Record) -> Submission:
        try:
            return load_submission(self._jobs.store, f"jobs/{record.versions[-1].job}/inputs")
        except FileNotFoundError:
            raise ConflictError(
                "The newest version's job was removed. PUT the event again."
            ) from None

    def _amend(self, record: Record, submission: Submission) -> bool:
        """Revise the event by a client's change, which leaves its source, notices and state."""
        newest = record.versions[-1]
        return self._revise(
            record, submission, newest.source, newest.notices, record.summary.withdrawn
        )

    def _revise(
        self,
        record: Record,
        submission: Submission,
        source: str | None,
        notices: list[Notice],
        withdrawn: bool = False,
    ) -> bool:
        jobs, summary = self._jobs, record.summary
        check_request(submission.request, jobs.settings)
        # One seed for all versions, so that their realizations differ only as their data does.
        seed = int(hashlib.sha256(summary.id.encode()).hexdigest()[:13], 16)
        submission = with_calibration(jobs, submission).seeded(seed)
        inputs = read_inputs(submission, jobs.settings.limits)
        plan = make_plan(inputs, jobs.settings.limits)
        rupture, summary.withdrawn = plan.rupture, withdrawn
        content, same = compare(record, plan, submission, source)
        newest = history.job_of(jobs, record.versions[-1]) if same else None
        if newest and newest.status not in ("failed", "cancelled"):
            if source:
                notices = with_shortfall(jobs, notices, newest, record.versions[:-1])
                record.versions[-1].source, record.versions[-1].notices = source, notices
            self.records.save(record)
            return False
        number = record.versions[-1].version + 1 if record.versions else 1
        link = EventLink(id=summary.id, version=number)
        # After a crash between the job and the record, the same change finds that job again. No
        # client can send this key, since a header holds no line break.
        key = f"event\n{link.id}\n{link.version}\n{submission.digest()}"
        with jobs.once(key, submission) as (earlier, mark):
            kept = saved_inputs(submission, inputs)
            job = earlier or jobs.accept(
                submission, plan.report(), read=kept, event=link, idempotency=mark
            )
        summary.description = rupture.description if rupture else ""
        summary.magnitude = rupture.magnitude if rupture else None
        stale = history.settle(jobs, record.versions)
        record.content = content
        record.versions.append(
            StoredVersion(
                version=link.version,
                job=job.id,
                stations=job.stations.used,
                source=source,
                notices=with_shortfall(jobs, notices, job, record.versions),
            )
        )
        try:
            self.records.save(record)
        except LockLapsedError:
            self._discard_unless_recorded(job, summary.id)
            raise
        for job_id in stale:
            with suppress(NotFoundError, LockLapsedError):  # The change itself has been made.
                jobs.cancel(job_id, silently=True)
        return True

    @contextmanager
    def _editing(
        self, event_id: str, *, create: bool = False, removing: bool = False
    ) -> Iterator[Record]:
        event_id = self.find(event_id) or event_id
        with locked(self._jobs.redis, f"event:{event_id}", removing=removing):
            try:
                record = self.records.read(event_id, salvage=create or removing)
            except NotFoundError:
                if not create:
                    raise
                record = Record(summary=Summary(id=event_id))
            yield record

    def _discard_unless_recorded(self, job: Job, event_id: str) -> None:
        """Remove the job of a change that was not made, unless the same change came twice."""
        with suppress(NotFoundError):
            if any(version.job == job.id for version in self.records.read(event_id).versions):
                return
        self._jobs.remove(job.id)
