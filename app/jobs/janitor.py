"""Finds the work that nobody is doing. The API and every idle worker run one."""

import re
import shutil
import time
from collections.abc import Callable

from app.jobs import recovery, tenancy
from app.jobs.connection import identity
from app.jobs.index import OPEN
from app.jobs.record import ID_PATTERN
from app.jobs.registry import Jobs
from app.jobs.steps import retry
from app.jobs.tasks import QUEUES, Task
from cesim_core.errors import NotFoundError

# Between leaving the queue and getting its lease, a task is briefly in neither place. After Redis
# restarts, its worker needs a moment to renew the lease.
GRACE_SECONDS = 3.0


class Janitor:
    """A sweeper that clears scratch files, rebuilds indexes and requeues lost tasks.

    It calls `restore_more` whenever it rebuilds the jobs' index, to rebuild other indexes.
    """

    def __init__(self, jobs: Jobs, restore_more: Callable[[str], None] = lambda _: None) -> None:
        self._jobs, self._restore_more = jobs, restore_more
        self._restored = ""  # The identity that Redis had at the last rebuild.
        self._missing: dict[Task, float] = {}  # When each was first found missing.

    def sweep(self) -> None:
        self._clear_scratch()  # First, since Redis may need the room.
        self.restore_indexes()
        recovery.settle(self._jobs)
        self._revive_lost_tasks()

    def restore_indexes(self) -> None:
        """Rebuild the indexes from the store, if Redis has restarted or lost its data."""
        current = identity(self._jobs.redis)
        self._jobs.pairing.check()
        if current != self._restored:
            tenancy.note_identity(self._jobs.settings, current)
            recovery.restore(self._jobs, current)
            self._restore_more(current)
            self._restored = current

    def _revive_lost_tasks(self) -> None:
        jobs = self._jobs
        queued, moment = set(jobs.tasks.waiting(*QUEUES)), time.monotonic()
        # Passed over, so that a long queue does not cost a look-up for each job in it.
        waiting = {task.job for task in queued if task.name == "run"}
        lost = [
            task
            for job_id in {member.decode() for member in jobs.redis.smembers(OPEN)} - waiting
            for task in jobs.tasks.of(job_id) or [Task(job_id, "run", ticket="")]
            if task not in queued and not jobs.tasks.is_leased(task)
        ]
        self._missing = {task: self._missing.get(task, moment) for task in lost}
        # Each goes to the head of the queue, so the oldest job goes last.
        for task in sorted(lost, key=lambda task: task.job, reverse=True):
            if moment - self._missing[task] >= GRACE_SECONDS:
                self._revive(task)

    def _clear_scratch(self) -> None:
        """Remove the folders of dead tasks, and no others: the user may have files there too."""
        jobs = self._jobs
        for folder in (jobs.settings.data_dir / "scratch").glob("*-*"):
            job_id = folder.name.partition("-")[0]
            if re.match(ID_PATTERN, job_id) and all(
                task.ticket != folder.name for task in jobs.tasks.of(job_id)
            ):
                shutil.rmtree(folder, ignore_errors=True)

    def _revive(self, task: Task) -> None:
        """Queue a lost task again. One without a ticket stands for an open job with no task."""
        jobs = self._jobs
        if task.ticket:
            return retry(jobs, task, "Its worker vanished." if task.started else None)
        try:
            with jobs.editing(task.job) as job:  # For an ended job, this stores its record.
                if not job.ended and not jobs.tasks.of(job.id):
                    if job.status == "running":
                        job.restarts += 1
                    job.status = "queued"
                    jobs.tasks.queue(job, "run", first=True)
        except NotFoundError:
            jobs.redis.srem(OPEN, task.job)
        return None
