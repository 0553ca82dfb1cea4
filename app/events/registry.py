"""Earthquakes whose data arrives over time. Each real change is a version, with a job."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import takewhile

from app.errors import ConflictError, DamagedRecordError, LockLapsedError
from app.events import keeping, shortfall
from app.events.checks import check_request
from app.events.content import digests
from app.events.outbound import check_secret
from app.events.record import (
    Event,
    FromSource,
    Record,
    Refusal,
    StoredVersion,
    Summary,
    Version,
    precedes,
)
from app.events.storage import EventStore
from app.jobs.calibration import with_calibration
from app.jobs.index import INDEX as JOB_INDEX
from app.jobs.inputs import load_submission, saved_inputs
from app.jobs.locks import locked, retried, write_if_still_locked
from app.jobs.record import EventLink, Job, now
from app.jobs.registry import Jobs, despite_full_redis
from app.jobs.rerun import Changes
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.losses.report import Loss
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notice, gravest_first, severe, warning

# A new version cancels the older ones, unless a stream of changes has kept every map from
# finishing for this long. The one that is running may then finish.
PATIENCE_SECONDS = 60
WITHDRAWN = severe(
    "withdrawn", "Its source has deleted this event, or its ShakeMap, since this map was made."
)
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
                submission = self._with_kept(record, submission, standing)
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
        old = self._kept(record, roles=())
        return keeping.kept_request(record, old.request, given, standing=standing) if old else given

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
        """Return the event. Only its latest job is read, and those whose end is not yet noted."""
        record, latest = self.records.read(event_id), None
        versions: list[Version] = []
        outputs: dict[str, str] = {}
        scores = self._jobs.redis.zmscore(JOB_INDEX, [v.job for v in record.versions])
        is_indexed = None not in scores or self._jobs.index.is_whole("jobs")
        for stored, score in zip(record.versions[::-1], scores[::-1], strict=True):
            job, status = None, None if score is None else stored.outcome
            if not (stored.outcome and is_indexed) or (
                stored.outcome == "succeeded" and not latest
            ):
                job = self._job(stored)
                status = job.status if job else None
            version = Version(**stored.model_dump(exclude={"outcome"}), status=status or "removed")
            if job:
                version.loss = _total_loss(job)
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
        for stored in reversed(self.records.read(event_id).versions):
            job = self._job(stored) if stored.outcome in (None, "succeeded") else None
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
        notices = [notice for v in record.versions if v.job == job.id for notice in v.notices]
        notices += job.notices
        if record.summary.withdrawn:
            notices.insert(0, WITHDRAWN)
        if refusal := record.refusal:
            text = f"Newer data was refused, so this map is out of date. {refusal.cause}"
            notices.insert(0, severe("newer_shakemap_refused", text))
        newest = record.versions[-1]
        if job.status == "succeeded" and newest.version > job.event.version:
            later = self._job(newest)
            if later and later.status == "failed":
                text = f"Version {newest.version} failed, so this map is out of date."
                notices.insert(0, severe("newer_version_failed", text))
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

    def _kept(self, record: Record, roles: Collection[str]) -> Submission | None:
        """Return the newest stored inputs, with only those roles, unless they map no shaking."""
        for version in reversed(record.versions):
            if job := self._job(version):
                if "ground_motion" not in job.request:
                    return None
                with suppress(FileNotFoundError, DamagedRecordError):
                    return load_submission(self._jobs.store, f"jobs/{job.id}/inputs", roles)
        return None

    def _with_kept(self, record: Record, new: Submission, standing: bool) -> Submission:
        if not (old := self._kept(record, keeping.kept_roles(record, new))):
            return new
        if new.request.sites:
            old = old.without("sites")
        elif "sites" in new.parts:
            old = replace(old, request=old.request.model_copy(update={"sites": []}))
        request = keeping.kept_request(record, old.request, new.request, standing=standing)
        joined = Submission(request, (*new.files, *old.files))
        return keeping.with_patched_origin(record, joined, self._jobs.settings.limits)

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
        content, *earlier_forms = digests(plan, submission)
        same = record.content in (content, *earlier_forms)
        if source and not same and record.versions and record.versions[-1].source == source:
            # A ShakeMap that was filed without its info.json is still the same ShakeMap.
            same = record.content in digests(plan, submission.without("shakemap_info"))
        newest = self._job(record.versions[-1]) if same else None
        if newest and newest.status not in ("failed", "cancelled"):
            if source:
                notices = self._with_shortfall(notices, newest, record.versions[:-1])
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
        try:
            self.records.save(record)
        except LockLapsedError:
            self._discard_unless_recorded(job, summary.id)
            raise
        for job_id in stale:
            with suppress(NotFoundError, LockLapsedError):  # The change itself has been made.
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
                    version.outcome, version.loss = job.status, _total_loss(job)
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

    def _job(self, version: StoredVersion) -> Job | None:
        try:
            return self._jobs.get(version.job)
        except NotFoundError:
            return None


def _total_loss(job: Job) -> Loss | None:
    return job.summary.losses.total if job.summary and job.summary.losses else None
