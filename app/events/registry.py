"""Earthquakes whose data arrives over time. Each real change is a version, with a job."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile

from app.errors import ConflictError
from app.events import shortfall
from app.events.content import digest
from app.events.outbound import check_secret, check_webhook
from app.events.record import Alias, Event, Record, Refusal, StoredVersion, Summary, Version
from app.events.usgs import precedes
from app.jobs.connection import NAMESPACE
from app.jobs.index import INDEX as JOB_INDEX
from app.jobs.inputs import load_submission, saved_inputs
from app.jobs.locks import locked
from app.jobs.record import EventLink, Job, now
from app.jobs.registry import Jobs, despite_full_redis
from app.jobs.store import read
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notice, gravest_first, severe

INDEX = f"{NAMESPACE}:events"  # Every id, sorted by when the event last changed.
# A new version cancels the older ones, unless a stream of changes has kept every map from
# finishing for this long. The one that is running may then finish.
PATIENCE_SECONDS = 60
WITHDRAWN = severe(
    "withdrawn", "USGS has deleted this event or its ShakeMap since this map was made."
)


class Events:
    def __init__(self, jobs: Jobs) -> None:
        check_secret(jobs.settings)
        self._jobs, self._store = jobs, jobs.store

    def put(
        self,
        event_id: str,
        submission: Submission,
        source: str | None = None,
        notices: Sequence[Notice] = (),
    ) -> bool:
        """Set all of an event's inputs, and return whether that made a new version."""
        with self._editing(event_id, create=True) as record:
            filed = record.versions[-1].source if record.versions else None
            # A stale cache or a slow download must not bring a replaced ShakeMap back.
            if source and filed and precedes(source, filed):
                return False
            if record.refusal and not (source and precedes(source, record.refusal.source)):
                record.refusal = None
            return self._revise(record, submission, source, list(notices))

    def add_stations(self, event_id: str, more: Submission) -> bool:
        if set(more.parts) - {"stations"} or more.request.model_fields_set - {"stations"}:
            raise InputError("Only stations can be added. To change anything else, PUT the event.")
        if not (more.parts or more.request.stations):
            raise InputError("There are no stations to add.", "stations")
        with self._editing(event_id) as record:
            newest = record.versions[-1]
            try:
                old = load_submission(self._store, f"jobs/{newest.job}/inputs")
            except FileNotFoundError:
                raise ConflictError(
                    "The newest version's job was removed. PUT the event again."
                ) from None
            withdrawn = record.summary.withdrawn  # More stations do not bring it back.
            joined = old.with_stations_of(more)
            return self._revise(record, joined, newest.source, newest.notices, withdrawn)

    def find(self, event_id: str) -> str | None:
        """Return the id of the event that has this id or alias, if there is one."""
        try:
            return self._record(event_id).summary.id
        except NotFoundError:
            return None

    def set_aliases(self, event_id: str, ids: Sequence[str]) -> None:
        """Set the event's other ids. An event with one of them is merged in, and its jobs stay."""
        with self._editing(event_id) as record:
            summary = record.summary
            aliases = sorted(set(ids) - {summary.id})
            for alias in aliases:
                if (known := self.find(alias)) != summary.id:
                    pointer = Alias(event=summary.id).model_dump_json().encode()
                    self._store.write(f"aliases/{alias}.json", pointer)
                if known == alias:
                    self._unfile(alias)
                    log.info("events merged", extra={"event": summary.id, "alias": alias})
            if aliases != summary.aliases:
                self._drop_aliases(summary, keep=aliases)
                summary.aliases = aliases
                self._save(record)

    def note_refusal(self, event_id: str, source: str, cause: str) -> None:
        """Note that a source's data cannot be mapped, unless the event has it or later data."""
        with suppress(NotFoundError), self._editing(event_id) as record:
            known = [record.versions[-1].source, record.refusal and record.refusal.source]
            if not any(other and (source == other or precedes(source, other)) for other in known):
                record.refusal = Refusal(source=source, cause=cause[:1000])
                self._save(record)

    def withdraw(self, event_id: str) -> None:
        """Mark the event as deleted by its source, if its newest version came from one."""
        with suppress(NotFoundError), self._editing(event_id) as record:
            if record.versions[-1].source and not record.summary.withdrawn:
                record.summary.withdrawn = True
                self._save(record)
                log.warning("event withdrawn", extra={"event": record.summary.id})

    def remove(self, event_id: str) -> None:
        with self._editing(event_id, removing=True) as record:
            # The jobs go first, so that a removal that breaks off can be repeated.
            for version in record.versions:
                with suppress(NotFoundError):
                    with despite_full_redis():
                        self._jobs.cancel(version.job, silently=True)
                    self._jobs.remove(version.job)
            self._drop_aliases(record.summary)
            self._unfile(record.summary.id)

    def get(self, event_id: str) -> Event:
        """Return the event. Only its latest job is read, and those whose end is not yet noted."""
        record, latest = self._record(event_id), None
        versions: list[Version] = []
        outputs: dict[str, str] = {}
        scores = self._jobs.redis.zmscore(JOB_INDEX, [v.job for v in record.versions])
        for stored, score in zip(record.versions[::-1], scores[::-1], strict=True):
            job, status = None, None if score is None else stored.outcome
            if not stored.outcome or (stored.outcome == "succeeded" and not latest):
                job = self._job(stored)
                status = job.status if job else None
            version = Version(**stored.model_dump(exclude={"outcome"}), status=status or "removed")
            if status == "cancelled" and versions:
                version.status = "superseded"
            if job and status == "succeeded" and not latest:
                folder = f"/v1/events/{record.summary.id}/latest/outputs"
                latest, outputs = version, {name: f"{folder}/{name}" for name in job.outputs}
            versions.append(version)
        return Event(
            **dict(record.summary), versions=versions[::-1], latest=latest, outputs=outputs
        )

    def latest(self, event_id: str) -> Job:
        for stored in reversed(self._record(event_id).versions):
            job = self._job(stored) if stored.outcome in (None, "succeeded") else None
            if job and job.status == "succeeded":
                return job
        raise NotFoundError(f"No version of the event {event_id} has succeeded yet.")

    def await_version(self, job: Job) -> None:
        """Wait until the job's version is in the event's record. A quick job may end sooner."""
        if job.event:
            with suppress(NotFoundError):
                if len(self._record(job.event.id).versions) >= job.event.version:
                    return
            with locked(self._jobs.redis, f"event:{job.event.id}"):
                return

    def annotated(self, job: Job) -> Job:
        """Return the job with its event's notices added, such as that its map is out of date."""
        if not job.event:
            return job
        try:
            record = self._record(job.event.id)
        except NotFoundError:
            return job
        notices = [notice for v in record.versions if v.job == job.id for notice in v.notices]
        notices += job.notices
        if record.summary.withdrawn:
            notices.insert(0, WITHDRAWN)
        if refusal := record.refusal:
            text = f"A newer ShakeMap was refused, so this map is out of date. {refusal.cause}"
            notices.insert(0, severe("newer_shakemap_refused", text))
        newest = record.versions[-1]
        if job.status == "succeeded" and newest.version > job.event.version:
            later = self._job(newest)
            if later and later.status == "failed":
                text = f"Version {newest.version} failed, so this map is out of date."
                notices.insert(0, severe("newer_version_failed", text))
        return job.model_copy(update={"notices": gravest_first(notices)})

    def page(self, limit: int, offset: int) -> list[str]:
        """Return ids, the most recently changed first."""
        return [i.decode() for i in self._jobs.redis.zrevrange(INDEX, offset, offset + limit - 1)]

    def needs(self, job: Job) -> bool:
        """Return whether the job is its event's latest map, or holds the event's newest inputs."""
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
            try:
                self._index(self._record(event_id))
            except NotFoundError:
                continue
            except ValueError as error:
                log.error("record unreadable", extra={"event": event_id, "error": repr(error)})

    def _revise(
        self,
        record: Record,
        submission: Submission,
        source: str | None,
        notices: list[Notice],
        withdrawn: bool = False,
    ) -> bool:
        jobs, summary = self._jobs, record.summary
        check_webhook(submission.request.webhook, jobs.settings)
        # One seed for all versions, so that their realizations differ only as their data does.
        seed = int(hashlib.sha256(summary.id.encode()).hexdigest()[:13], 16)
        submission = submission.seeded(seed)
        inputs = read_inputs(submission, jobs.settings.limits)
        plan = make_plan(inputs, jobs.settings.limits)
        content, summary.withdrawn = digest(plan, submission), withdrawn
        same = content == record.content
        if source and not same and record.versions and record.versions[-1].source == source:
            # A ShakeMap that was filed without its info.json is still the same ShakeMap.
            same = digest(plan, submission.without("shakemap_info")) == record.content
        newest = self._job(record.versions[-1]) if same else None
        if newest and newest.status not in ("failed", "cancelled"):
            if source:
                notices = self._with_shortfall(notices, newest, record.versions[:-1])
                record.versions[-1].source, record.versions[-1].notices = source, notices
            self._save(record)
            return False
        link = EventLink(id=summary.id, version=len(record.versions) + 1)
        # After a crash between the job and the record, the same change finds that job again. No
        # client can send this key, since a header holds no line break.
        key = f"event\n{link.id}\n{link.version}\n{submission.digest()}"
        with jobs.once(key, submission) as (earlier, mark):
            kept = saved_inputs(submission, inputs)
            job = earlier or jobs.accept(
                submission, plan.report(), read=kept, event=link, idempotency=mark
            )
        rupture = plan.rupture
        summary.description = rupture.description if rupture else ""
        summary.magnitude = rupture.magnitude if rupture else None
        stale = self._settle(record.versions)
        record.content = content
        record.versions.append(
            StoredVersion(
                version=link.version,
                job=job.id,
                stations=job.stations.used,
                source=source,
                notices=self._with_shortfall(notices, job, record.versions),
            )
        )
        self._save(record)
        for job_id in stale:
            with suppress(NotFoundError):
                jobs.cancel(job_id, silently=True)
        return True

    def _with_shortfall(
        self, notices: list[Notice], job: Job, older: list[StoredVersion]
    ) -> list[Notice]:
        def replaced() -> Iterator[Job]:
            """Yield the older jobs, back to the last that succeeded with no inputs lacking."""
            for version in reversed(older):
                if (other := self._job(version)) and other.status != "failed":
                    yield other
                    poorer = any(notice.code == shortfall.CODE for notice in version.notices)
                    if other.status == "succeeded" and not (poorer and version.source):
                        return

        own = [notice for notice in notices if notice.code != shortfall.CODE]
        return shortfall.shortfall(job, replaced()) + own

    def _settle(self, older: list[StoredVersion]) -> list[str]:
        """Note how the versions' jobs have ended, and return the unfinished ones to cancel."""
        unfinished = []
        for version in older:
            if not version.outcome and (job := self._job(version)):
                if job.ended:
                    version.outcome = job.status
                else:
                    unfinished.append(job)
        streak = takewhile(lambda v: v.outcome not in ("succeeded", "failed"), reversed(older))
        starved = any(
            v.outcome and (now() - v.created_at).total_seconds() > PATIENCE_SECONDS for v in streak
        )
        spared = [job.id for job in unfinished if starved and job.status == "running"][:1]
        return [job.id for job in unfinished if job.id not in spared]

    @contextmanager
    def _editing(
        self, event_id: str, *, create: bool = False, removing: bool = False
    ) -> Iterator[Record]:
        event_id = self.find(event_id) or event_id
        with locked(self._jobs.redis, f"event:{event_id}", removing=removing):
            try:
                record = self._record(event_id)
            except NotFoundError:
                if not create:
                    raise
                record = Record(summary=Summary(id=event_id))
            yield record

    def _record(self, event_id: str) -> Record:
        store = self._store
        with suppress(FileNotFoundError):
            return Record.model_validate_json(read(store, f"events/{event_id}/event.json"))
        with suppress(FileNotFoundError):
            alias = Alias.model_validate_json(read(store, f"aliases/{event_id}.json"))
            return Record.model_validate_json(read(store, f"events/{alias.event}/event.json"))
        raise NotFoundError(f"There is no event {event_id}.")

    def _drop_aliases(self, summary: Summary, keep: Sequence[str] = ()) -> None:
        for alias in set(summary.aliases) - set(keep):
            if self.find(alias) == summary.id:  # Another event may have taken it over.
                self._store.delete(f"aliases/{alias}.json")

    def _unfile(self, event_id: str) -> None:
        with despite_full_redis():
            self._jobs.redis.zrem(INDEX, event_id)
        self._store.delete(f"events/{event_id}")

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
