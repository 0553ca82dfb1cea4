"""Finds the work that nobody is doing. The API and every idle worker run one."""

import shutil
import time
from collections.abc import Callable

from app.errors import NotFoundError
from app.jobs.record import new_id
from app.jobs.registry import OPEN, Jobs
from app.jobs.steps import retry
from app.jobs.tasks import Task

EPOCH = "cesim:epoch"  # It is new whenever Redis has lost its data.
# Between leaving the queue and getting its lease, a task is briefly in neither place. After Redis
# restarts, its worker needs a moment to renew the lease.
GRACE_SECONDS = 3.0


class Janitor:
    """`restore_more` rebuilds other indexes whenever that of the jobs is rebuilt."""

    def __init__(self, jobs: Jobs, restore_more: Callable[[], None] = lambda: None) -> None:
        self._jobs, self._restore_more, self._epoch = jobs, restore_more, b""
        self._missing: dict[Task, float] = {}

    def sweep(self) -> None:
        jobs = self._jobs
        _, epoch = jobs.redis.pipeline().set(EPOCH, new_id(), nx=True).get(EPOCH).execute()
        if epoch != self._epoch:
            jobs.restore()
            self._restore_more()
            self._epoch = epoch
        queued, moment = set(jobs.tasks.rq.get_job_ids()), time.monotonic()
        waiting = {ticket.partition("-")[0] for ticket in queued if "-run-" in ticket}
        lost = [
            task
            for job_id in {member.decode() for member in jobs.redis.smembers(OPEN)} - waiting
            for task in jobs.tasks.of(job_id) or [Task(job_id, "run", ticket="")]
            if task.ticket not in queued and not jobs.tasks.is_leased(task)
        ]
        self._missing = {task: self._missing.get(task, moment) for task in lost}
        for task, since in sorted(
            self._missing.items(), key=lambda item: item[0].job, reverse=True
        ):
            if moment - since >= GRACE_SECONDS:
                self._revive(task)
        for folder in (jobs.settings.data_dir / "scratch").glob("*-*"):
            if folder.name not in {task.ticket for task in jobs.tasks.of(folder.name[:32])}:
                shutil.rmtree(folder, ignore_errors=True)

    def _revive(self, task: Task) -> None:
        jobs = self._jobs
        if task.ticket:
            return retry(jobs, task, "Its worker vanished." if task.started else None)
        try:
            with jobs.editing(task.job) as job:  # For an ended job, this stores its record.
                if not job.ended and not jobs.tasks.of(job.id):
                    job.status = "queued"
                    jobs.tasks.queue(job.id, "run", urgent=True)
        except NotFoundError:
            jobs.redis.srem(OPEN, task.job)
        return None
