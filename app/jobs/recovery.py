"""Brings Redis back in line with the store, after either was left behind by a crash."""

import re
from typing import Any

from app.jobs.connection import NAMESPACE
from app.jobs.index import DUE, INDEX, OPEN, UNSETTLED
from app.jobs.locks import is_locked, locked
from app.jobs.record import ID_PATTERN, Record
from app.jobs.registry import Jobs
from app.logs import log

_RECONCILED = f"{NAMESPACE}:reconciled"  # With the identity that Redis had then.


def restore(jobs: Jobs, identity: str) -> None:
    """Index the store's jobs in a Redis that may have lost its newest data, or all of it."""
    redis = jobs.redis
    known = _ids(redis.zrange(INDEX, 0, -1))  # First, since a job is stored before it is indexed.
    stored = {name for name in jobs.store.folders("jobs") if re.fullmatch(ID_PATTERN, name)}
    unknown = stored - known
    # Once, so that a worker which is later started on the wrong store drops nothing.
    if redis.get(_RECONCILED) != identity.encode():
        active = _ids(redis.smembers(OPEN)) | _ids(redis.zrange(DUE, 0, -1))
        for job_id in active | (known - stored):
            _catch_up(jobs, job_id)
        redis.set(_RECONCILED, identity)
    for job_id in sorted(unknown, reverse=True):  # The newest are the ones that somebody awaits.
        if is_locked(redis, job_id) and not _has_outputs(jobs, job_id):
            redis.sadd(UNSETTLED, job_id)  # It may be in the middle of its acceptance.
        else:
            _settle(jobs, job_id, condemned=False)


def settle(jobs: Jobs) -> None:
    """Finish or undo each acceptance or removal that broke off."""
    jobs.drop_removed()
    for job_id in _ids(jobs.redis.smembers(UNSETTLED)):
        if not is_locked(jobs.redis, job_id):
            _settle(jobs, job_id, condemned=True)


def _catch_up(jobs: Jobs, job_id: str) -> None:
    """Tell Redis of the job's end or removal, if it has forgotten that."""
    if _is_behind(jobs, job_id):  # Most are not, and a dead holder's lock would delay them all.
        with locked(jobs.redis, job_id):
            if _is_behind(jobs, job_id):
                record = jobs.stored(job_id)
                if record:
                    jobs.reindex(record)
                else:
                    jobs.unindex(job_id)


def _is_behind(jobs: Jobs, job_id: str) -> bool:
    try:
        record = jobs.stored(job_id)
    except ValueError:
        return False
    return record is None or (record.job.ended and record != jobs.index.record(job_id))


def _settle(jobs: Jobs, job_id: str, *, condemned: bool) -> None:
    """Index the job if it has a record, or else remove its leftovers."""
    with locked(jobs.redis, job_id):
        try:
            record: Record | None = jobs.stored(job_id)
        except ValueError as error:
            log.error("record unreadable", extra={"job": job_id, "error": repr(error)})
        else:
            if record and jobs.redis.zscore(INDEX, job_id) is None:
                jobs.reindex(record)
                jobs.measure(job_id)
            # Outputs without a record may be a copy on its way in.
            elif not record and (condemned or not _has_outputs(jobs, job_id)):
                jobs.unindex(job_id)
                jobs.store.delete(f"jobs/{job_id}")
                log.info("leftovers removed", extra={"job": job_id})
        jobs.redis.srem(UNSETTLED, job_id)


def _has_outputs(jobs: Jobs, job_id: str) -> bool:
    return jobs.store.size(f"jobs/{job_id}/outputs") > 0


def _ids(members: Any) -> set[str]:
    return {member.decode() for member in members}
