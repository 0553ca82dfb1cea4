"""An RQ worker that watches over the process that runs its tasks."""

import gc
import shutil
import time
from contextlib import suppress
from types import FrameType
from typing import Any

import rq
from redis import RedisError
from rq.exceptions import StopRequested
from rq.serializers import JSONSerializer

from app.errors import problem
from app.jobs import roster, steps
from app.jobs.janitor import Janitor
from app.jobs.registry import Jobs, locked
from app.jobs.runner import Runner
from app.jobs.tasks import Task
from app.logs import log

IDLE_SECONDS = 2  # The longest wait for a task before the next round of housekeeping.
WATCH_SECONDS = 0.25

_current: list["_Worker"] = []  # RQ calls `watch` by name, with nothing but the task.


def work(jobs: Jobs) -> None:
    """Until SIGINT or SIGTERM, through any outage of Redis."""
    gc.freeze()  # Collecting in a forked process would copy every page that holds an object.
    janitor, runner = Janitor(jobs), Runner(jobs)
    with suppress(StopRequested):
        while not (_current and _current[0].stopping):
            time.sleep(1 if _current else 0)
            try:
                _current[:] = [_Worker(jobs, janitor, _current[0].runner if _current else runner)]
                _current[0].work(logging_level="ERROR")
            except RedisError as error:
                log.warning("worker waits for Redis", extra={"error": str(error)})


def watch(**keys: Any) -> None:
    _current[0].watch(Task(**keys))


class _Worker(rq.SimpleWorker):
    max_connection_wait_time = 1.0

    def __init__(self, jobs: Jobs, janitor: Janitor, runner: Runner) -> None:
        self._jobs, self._janitor, self.runner = jobs, janitor, runner
        self.stopping, self._watching, self._swept = False, False, 0.0
        super().__init__(
            [jobs.tasks.rq],
            connection=jobs.redis,
            serializer=JSONSerializer,
            maintenance_interval=60,
            log_job_description=False,
        )

    @property
    def dequeue_timeout(self) -> int:
        return IDLE_SECONDS

    def get_heartbeat_ttl(self, job: rq.job.Job, working_time: float = 0.0) -> int:
        """Or RQ would log a long task as abandoned. The lease is what shows that."""
        return int(self._jobs.settings.job_seconds) + 60

    def subscribe(self) -> None:
        """RQ's commands go unused, and their thread would make forking unsafe."""

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        super().heartbeat(timeout, pipeline)
        if pipeline is None and time.monotonic() - self._swept > 1:
            self._swept = time.monotonic()
            roster.announce(self.connection, self.name)
            with suppress(OSError):  # The store is away; /readyz says so.
                self._janitor.sweep()

    def execute_job(self, job: rq.job.Job, queue: rq.Queue) -> None:
        self._watching = True
        try:
            super().execute_job(job, queue)
        finally:
            self._watching = False

    def watch(self, task: Task) -> None:
        jobs, started = self._jobs, time.monotonic()
        jobs.tasks.renew(task)
        self._replace_runner()
        self.runner.start(task)
        while not self.runner.has_ended(WATCH_SECONDS):
            if excess := self._excess(time.monotonic() - started):
                self.runner.kill()
                steps.fail(jobs, task, problem(422, excess))
            elif self.stopping:
                self.runner.kill()
            with suppress(RedisError):  # The work goes on while Redis is away.
                jobs.tasks.renew(task)
                roster.announce(self.connection, self.name)
                if not jobs.tasks.current(task):  # Cancelled, or given to another worker.
                    with locked(jobs.redis, task.job):  # Never while it is saving the job.
                        if not self.runner.has_ended(WATCH_SECONDS):
                            self.runner.kill()
                    break
        shutil.rmtree(steps.scratch_of(jobs, task), ignore_errors=True)
        if jobs.tasks.current(task):
            steps.retry(jobs, task, None if self.stopping else self.runner.cause_of_death())
        with suppress(OSError):
            steps.discard_outputs(jobs, task.job)
        self._replace_runner()

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Stops at once. The task goes back to the queue, and nothing is held against it."""
        already, self.stopping, self._stop_requested = self.stopping, True, True
        if not (already or self._watching):
            raise StopRequested

    def teardown(self) -> None:
        with suppress(RedisError):
            roster.withdraw(self.connection, self.name)
            super().teardown()  # type: ignore[no-untyped-call]

    def _replace_runner(self) -> None:
        if not self.runner.is_usable:
            self.runner.kill()
            self.runner = Runner(self._jobs)

    def _excess(self, seconds: float) -> str | None:
        settings = self._jobs.settings
        if seconds > settings.job_seconds:
            limit = f"time limit of {settings.job_seconds:g} s"
            return f"The job passed its {limit}. Use fewer cells, stations or realizations."
        if self.runner.memory_bytes() > settings.job_memory_bytes:
            limit = f"memory limit of {settings.job_memory_bytes / 2**20:,.0f} MiB"
            return f"The job passed its {limit}. Use fewer cells, stations or sites."
        return None
