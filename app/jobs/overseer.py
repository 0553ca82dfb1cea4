"""Sees each of a worker's tasks through: its lease, its limits, and the process that runs it."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress

from redis import RedisError

from app.errors import problem
from app.jobs import steps
from app.jobs.registry import Jobs, locked
from app.jobs.runner import Runner
from app.jobs.tasks import Task

WATCH_SECONDS = 0.25


class Overseer:
    """Setting `stopping` sends the task back to the queue, with nothing held against it."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs, self._runner = jobs, Runner(jobs)
        self.stopping = False

    def see_through(self, task: Task, announce: Callable[[], None]) -> None:
        """`announce` is called over and over meanwhile, to show that the worker lives."""
        jobs = self._jobs
        jobs.tasks.renew(task)
        self._replace_spent_runner()
        self._runner.start(task)
        self._watch(task, announce)
        shutil.rmtree(steps.scratch_of(jobs, task), ignore_errors=True)
        if jobs.tasks.current(task):  # Neither done nor failed, so its process has died.
            steps.retry(jobs, task, None if self.stopping else self._runner.cause_of_death())
        with suppress(OSError):
            steps.discard_outputs(jobs, task.job)
        self._replace_spent_runner()  # Now, so that an idle worker holds little memory.

    def _watch(self, task: Task, announce: Callable[[], None]) -> None:
        """Returns once the runner is idle or dead."""
        jobs, runner, started = self._jobs, self._runner, time.monotonic()
        ended = False
        while not (ended or runner.has_ended(WATCH_SECONDS)):
            if excess := self._excess(time.monotonic() - started):
                runner.kill()
                steps.fail(jobs, task, problem(422, excess))
            elif self.stopping:
                runner.kill()
            with suppress(RedisError):  # The work goes on while Redis is away.
                jobs.tasks.renew(task)
                announce()
                if not jobs.tasks.current(task):  # Done, cancelled, or given to another worker.
                    with locked(jobs.redis, task.job):  # Never kill it while it saves the job.
                        if not runner.has_ended(WATCH_SECONDS):
                            runner.kill()
                        ended = True

    def _replace_spent_runner(self) -> None:
        if not self._runner.is_usable:
            self._runner.kill()
            self._runner = Runner(self._jobs)

    def _excess(self, seconds: float) -> str | None:
        settings = self._jobs.settings
        if seconds > settings.job_seconds:
            limit = f"time limit of {settings.job_seconds:g} s"
            return f"The job passed its {limit}. Use fewer cells, stations or realizations."
        if self._runner.memory_bytes() > settings.job_memory_bytes:
            limit = f"memory limit of {settings.job_memory_bytes / 2**20:,.0f} MiB"
            return f"The job passed its {limit}. Use fewer cells, stations or sites."
        return None
