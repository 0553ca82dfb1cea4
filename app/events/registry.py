"""Earthquakes whose data arrives over time. Each real change is a version, with a job."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from app.errors import ConflictError, NotFoundError
from app.events.outbound import check_webhook
from app.events.record import Event, Record, StoredVersion, Summary, Version
from app.jobs.inputs import load_submission
from app.jobs.record import EventLink, Job, now
from app.jobs.registry import Jobs, locked
from app.jobs.store import read
from app.mapping.plan import Plan, make_plan
from app.mapping.submission import Submission
from cesim_core.errors import InputError

INDEX = "cesim:events"  # By when each last changed.
# A new version cancels the older ones, unless a stream of changes has kept every map from
# finishing for this long. The one that is running may then finish.
PATIENCE_SECONDS = 60
LOCK_SECONDS = 60


class Events:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs, self._store = jobs, jobs.store

    def put(self, event_id: str, submission: Submission, source: str | None = None) -> bool:
        """Sets all of an event's inputs. True if that made a new version."""
        with self._editing(event_id, create=True) as record:
            return self._revise(record, submission, source)

    def add_stations(self, event_id: str, more: Submission) -> bool:
        if more.files or more.request.model_fields_set - {"stations"}:
            raise InputError("Only stations can be added. To change anything else, PUT the event.")
        if not (more.station_files or more.request.stations):
            raise InputError("There are no stations to add.", "stations")
        with self._editing(event_id) as record:
            try:
                old = load_submission(self._store, f"jobs/{record.versions[-1].job}/inputs")
            except FileNotFoundError:
                raise ConflictError(
                    "The newest version's job was removed. PUT the event again."
                ) from None
            return self._revise(record, old.with_stations_of(more), None)

    def withdraw(self, event_id: str) -> None:
        with self._editing(event_id) as record:
            record.summary.withdrawn = True
            self._save(record)

    def remove(self, event_id: str) -> None:
        with self._editing(event_id) as record:
            self._store.delete(f"events/{event_id}")
            self._jobs.redis.zrem(INDEX, event_id)
            for version in record.versions:
                with suppress(NotFoundError):
                    self._jobs.cancel(version.job, silently=True)
                    self._jobs.remove(version.job)

    def get(self, event_id: str) -> Event:
        record, versions, latest = self._record(event_id), [], None
        for stored in record.versions:
            job = self._job(stored)
            version = Version(**dict(stored), status=job.status if job else "removed")
            if version.status == "cancelled" and stored is not record.versions[-1]:
                version.status = "superseded"
            latest = (version, job.outputs) if job and job.status == "succeeded" else latest
            versions.append(version)
        names = latest[1] if latest else {}
        outputs = {name: f"/v1/events/{event_id}/latest/outputs/{name}" for name in names}
        return Event(
            **dict(record.summary), versions=versions, latest=latest and latest[0], outputs=outputs
        )

    def latest(self, event_id: str) -> Job:
        for stored in reversed(self._record(event_id).versions):
            if (job := self._job(stored)) and job.status == "succeeded":
                return job
        raise NotFoundError(f"No version of the event {event_id} has finished yet.")

    def page(self, limit: int, offset: int) -> list[str]:
        """Ids, the most recently changed first."""
        return [i.decode() for i in self._jobs.redis.zrevrange(INDEX, offset, offset + limit - 1)]

    def needs(self, job: Job) -> bool:
        """Whether an event serves this job as its latest, or would add stations to its inputs."""
        try:
            event = self.get(job.event.id) if job.event else None
        except NotFoundError:
            return False
        return event is not None and job.id in {
            v.job for v in (event.versions[-1], event.latest) if v
        }

    def restore(self) -> None:
        known = {event_id.decode() for event_id in self._jobs.redis.zrange(INDEX, 0, -1)}
        for event_id in set(self._store.folders("events")) - known:
            with suppress(NotFoundError):
                self._index(self._record(event_id))

    def _revise(self, record: Record, submission: Submission, source: str | None) -> bool:
        jobs, summary = self._jobs, record.summary
        check_webhook(submission.request.webhook, jobs.settings)
        # One seed for all versions, so that their realizations differ only as their data does.
        submission = submission.seeded(
            int(hashlib.sha256(summary.id.encode()).hexdigest()[:13], 16)
        )
        plan = make_plan(submission, jobs.settings)
        content, newest = (
            _content(plan, submission),
            record.versions and self._job(record.versions[-1]),
        )
        if content == record.content and newest and newest.status not in ("failed", "cancelled"):
            if summary.withdrawn or source not in (None, record.versions[-1].source):
                summary.withdrawn, record.versions[-1].source = False, source
                self._save(record)
            return False
        link = EventLink(id=summary.id, version=len(record.versions) + 1)
        job = jobs.accept(submission, plan.report(), event=link)
        if rupture := plan.subject.rupture:
            summary.description, summary.magnitude = rupture.description, rupture.magnitude
        version = StoredVersion(
            version=link.version, job=job.id, stations=job.stations.used, source=source
        )
        record.versions.append(version)
        record.content, summary.withdrawn = content, False
        self._save(record)
        self._supersede(record.versions[:-1])
        return True

    def _supersede(self, older: list[StoredVersion]) -> None:
        unfinished = []
        for version in reversed(older):
            if job := self._job(version):
                if job.status in ("succeeded", "failed"):
                    break
                unfinished.append(job)
        waited = max(((now() - job.created_at).total_seconds() for job in unfinished), default=0)
        for job in unfinished:
            if job.status == "queued" or (job.status == "running" and waited < PATIENCE_SECONDS):
                self._jobs.cancel(job.id, silently=True)

    @contextmanager
    def _editing(self, event_id: str, create: bool = False) -> Iterator[Record]:
        with locked(self._jobs.redis, f"event:{event_id}", LOCK_SECONDS):
            try:
                record = self._record(event_id)
            except NotFoundError:
                if not create:
                    raise
                record = Record(summary=Summary(id=event_id))
            yield record

    def _record(self, event_id: str) -> Record:
        try:
            return Record.model_validate_json(read(self._store, f"events/{event_id}/event.json"))
        except FileNotFoundError:
            raise NotFoundError(f"There is no event {event_id}.") from None

    def _job(self, version: StoredVersion) -> Job | None:
        try:
            return self._jobs.get(version.job)
        except NotFoundError:
            return None

    def _save(self, record: Record) -> None:
        self._store.write(
            f"events/{record.summary.id}/event.json", record.model_dump_json().encode()
        )
        self._index(record)

    def _index(self, record: Record) -> None:
        self._jobs.redis.zadd(
            INDEX, {record.summary.id: record.versions[-1].created_at.timestamp()}
        )


def _content(plan: Plan, submission: Submission) -> str:
    """The same for the same stations, in whatever order and files they came."""
    table = plan.subject.stations
    columns = [table.x, table.y, table.vs30, *table.values.values(), *table.sigmas.values()]
    columns += [*table.covariates.values(), *(p.ln_median for p in table.predictions.values())]
    rows = sorted(map(repr, np.column_stack(columns).tolist()))
    rest = replace(
        submission, request=submission.request.model_copy(update={"stations": []}), station_files=[]
    )
    return hashlib.sha256(repr((rows, rest.digest())).encode()).hexdigest()
