"""Brings Redis back in line with the store, after either was left behind by a crash."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from app.errors import DamagedRecordError
from app.jobs.index import DUE, INDEX, OPEN, UNSETTLED
from app.jobs.locks import is_locked, locked
from app.jobs.record import ID_PATTERN
from app.jobs.registry import Jobs

BUCKET_READERS = 8  # Each mostly waits for the network.


def restore(jobs: Jobs, identity: str) -> None:
    """Index the store's jobs in a Redis that may have lost its newest data, or all of it."""
    redis = jobs.redis
    known = _ids(redis.zrange(INDEX, 0, -1))  # First, since a job is stored before it is indexed.
    if known and not jobs.index.is_whole("jobs"):
        removed = known - set(jobs.store.folders("jobs", holding="job.json"))
        active = _ids(redis.smembers(OPEN)) | _ids(redis.zrange(DUE, 0, -1))
        for job_id in removed | active:
            catch_up(jobs, job_id)
    stored = {name for name in jobs.store.folders("jobs") if re.fullmatch(ID_PATTERN, name)}
    with ThreadPoolExecutor(BUCKET_READERS if jobs.settings.store_url else 1) as pool:
        # The newest are the ones that somebody awaits.
        list(pool.map(partial(_index, jobs), sorted(stored - known, reverse=True)))
    settle(jobs)
    jobs.index.mark_whole("jobs", identity)


def settle(jobs: Jobs) -> None:
    """Finish or undo each acceptance or removal that broke off."""
    jobs.drop_removed()
    for job_id in _ids(jobs.redis.smembers(UNSETTLED)):
        if not is_locked(jobs.redis, job_id):
            jobs.settle(job_id)


def catch_up(jobs: Jobs, job_id: str) -> None:
    """Tell Redis of the job's end or removal, if it has forgotten that."""
    if _is_behind(jobs, job_id):  # Most are not, and a dead holder's lock would delay them all.
        with locked(jobs.redis, job_id):
            if _is_behind(jobs, job_id):
                if record := jobs.stored(job_id):
                    jobs.reindex(record)
                else:
                    jobs.unindex(job_id)


def _index(jobs: Jobs, job_id: str) -> None:
    # A job that is being accepted or removed is left to `settle`.
    if job_id not in jobs.index and not jobs.redis.sismember(UNSETTLED, job_id):
        jobs.settle(job_id, restoring=True)


def _is_behind(jobs: Jobs, job_id: str) -> bool:
    if job_id not in jobs.index:
        return False
    try:
        record = jobs.stored(job_id)
    except DamagedRecordError:
        return False
    return record is None or (record.job.ended and record != jobs.index.record(job_id))


def _ids(members: Any) -> set[str]:
    return {member.decode() for member in members}
