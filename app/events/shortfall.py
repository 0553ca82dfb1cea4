"""What a version lacks that the ones before it had."""

from collections.abc import Iterable, Iterator

from app.events.history import job_of
from app.events.record import StoredVersion
from app.jobs.record import Job
from app.jobs.registry import Jobs
from cesim_core.notices import Notice, severe

CODE = "fewer_inputs"
KEPT_STATIONS = 0.8  # A review that discards a few readings makes a map better, not worse.
_PARTS = {
    "shakemap_grid": "the ShakeMap grid",
    "shakemap_uncertainty": "the ShakeMap uncertainty",
    "rupture": "the rupture file",
    "vs30": "the Vs30 file",
    "prior": "the prior raster",
    "covariates": "the covariates",
}


def with_shortfall(
    jobs: Jobs, notices: list[Notice], job: Job, older: list[StoredVersion]
) -> list[Notice]:
    """Return a version's notices, with that of its job's shortfall made anew."""
    own = [notice for notice in notices if notice.code != CODE]
    return _shortfall(job, _replaced(jobs, older)) + own


def _replaced(jobs: Jobs, older: list[StoredVersion]) -> Iterator[Job]:
    """Yield the older jobs, back to the last that succeeded with no inputs lacking."""
    for version in reversed(older):
        if (job := job_of(jobs, version)) and job.status != "failed":
            yield job
            poorer = any(notice.code == CODE for notice in version.notices)
            if job.status == "succeeded" and not (poorer and version.source):
                return


def _shortfall(job: Job, earlier: Iterable[Job]) -> list[Notice]:
    """Return a notice of what the job lacks that the first richer job in `earlier` had."""
    parts = set(job.files)
    if {"shakemap_grid", "shakemap_uncertainty"} <= parts:
        parts |= {"vs30", "prior"}  # An official map has no use for them.
    for other in earlier:
        lost = [words for part, words in _PARTS.items() if part in set(other.files) - parts]
        had, has = other.stations.used, job.stations.used
        if had and has <= KEPT_STATIONS * had:
            lost.append(f"{had - has:,} of {had:,} stations")
        if lost and other.event:
            text = (
                f"This version has fewer inputs than version {other.event.version}: it lacks "
                f"{', '.join(lost)}. That version's map may be the better one: /v1/jobs/{other.id}."
            )
            return [severe(CODE, text)]
    return []
