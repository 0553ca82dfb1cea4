"""An event's versions beside their jobs: how each has ended, and which map is out of date."""

from itertools import takewhile

from app.events.record import Event, Record, StoredVersion, Version
from app.jobs.index import INDEX as JOB_INDEX
from app.jobs.record import Job, now
from app.jobs.registry import Jobs
from cesim_core.errors import NotFoundError
from cesim_core.mapping.losses.report import Loss
from cesim_core.notices import Notice, severe

# A new version cancels the older ones, unless a stream of changes has kept every map from
# finishing for this long. The one that is running may then finish.
PATIENCE_SECONDS = 60
WITHDRAWN = severe(
    "withdrawn", "Its source has deleted this event, or its ShakeMap, since this map was made."
)


def job_of(jobs: Jobs, version: StoredVersion) -> Job | None:
    """Return the version's job, unless that has been removed."""
    try:
        return jobs.get(version.job)
    except NotFoundError:
        return None


def event_of(jobs: Jobs, record: Record) -> Event:
    """Return the event. Only its latest job is read, and those whose end is not yet noted."""
    latest = None
    versions: list[Version] = []
    outputs: dict[str, str] = {}
    scores = jobs.redis.zmscore(JOB_INDEX, [v.job for v in record.versions])
    is_indexed = None not in scores or jobs.index.is_whole("jobs")
    for stored, score in zip(record.versions[::-1], scores[::-1], strict=True):
        job, status = None, None if score is None else stored.outcome
        if not (stored.outcome and is_indexed) or (stored.outcome == "succeeded" and not latest):
            job = job_of(jobs, stored)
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
    return Event(**dict(record.summary), versions=versions[::-1], latest=latest, outputs=outputs)


def notices_for(jobs: Jobs, record: Record, job: Job) -> list[Notice]:
    """Return what the event has to say of one of its jobs, such as that its map is out of date."""
    notices, newest = [], record.versions[-1]
    if job.event and job.status == "succeeded" and newest.version > job.event.version:
        later = job_of(jobs, newest)
        if later and later.status == "failed":
            text = f"Version {newest.version} failed, so this map is out of date."
            notices.append(severe("newer_version_failed", text))
    if refusal := record.refusal:
        text = f"Newer data was refused, so this map is out of date. {refusal.cause}"
        notices.append(severe("newer_shakemap_refused", text))
    if record.summary.withdrawn:
        notices.append(WITHDRAWN)
    return notices + [notice for v in record.versions if v.job == job.id for notice in v.notices]


def settle(jobs: Jobs, older: list[StoredVersion]) -> list[str]:
    """Note how the versions' jobs have ended, and return the unfinished ones to cancel."""
    unfinished = []
    for version in older:
        if not version.outcome and (job := job_of(jobs, version)):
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


def _total_loss(job: Job) -> Loss | None:
    return job.summary.losses.total if job.summary and job.summary.losses else None
