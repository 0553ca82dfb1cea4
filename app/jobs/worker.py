"""An RQ worker that watches over the process it forks for each task."""

import gc
import os
import shutil
import signal
import time
from contextlib import suppress
from types import FrameType
from typing import Any

import psutil
import rq
from redis import RedisError
from rq.exceptions import StopRequested
from rq.serializers import JSONSerializer

from app.errors import problem
from app.jobs import roster, steps
from app.jobs.janitor import Janitor
from app.jobs.registry import Jobs, locked
from app.jobs.tasks import Task
from app.logs import log
from app.processes.children import die_with_parent

IDLE_SECONDS = 2  # The longest wait for a task before the next round of housekeeping.


def work(jobs: Jobs) -> None:
    """Until SIGINT or SIGTERM, through any outage of Redis."""
    steps.registry[:] = [jobs]
    gc.freeze()  # Collecting in a forked process would copy every page that holds an object.
    janitor = Janitor(jobs)
    while True:
        worker = None
        try:
            worker = _Worker(jobs, janitor)
            worker.work(logging_level="ERROR")
        except RedisError as error:
            log.warning("worker waits for Redis", extra={"error": str(error)})
        except StopRequested:
            return
        if worker and worker.stopping:
            return
        with suppress(StopRequested):
            time.sleep(1)
            continue
        return


class _Worker(rq.Worker):
    max_connection_wait_time = 1.0

    def __init__(self, jobs: Jobs, janitor: Janitor) -> None:
        self._jobs, self._janitor, self.stopping = jobs, janitor, False
        self._cause: str | None = None
        self._since = self._started = 0.0
        self._pid = os.getpid()
        super().__init__(
            [jobs.tasks.rq],
            connection=jobs.redis,
            serializer=JSONSerializer,
            job_monitoring_interval=1,
            maintenance_interval=60,
            log_job_description=False,
        )

    @property
    def dequeue_timeout(self) -> int:
        return IDLE_SECONDS

    def subscribe(self) -> None:
        """RQ's commands go unused, and their thread would make forking unsafe."""

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        super().heartbeat(timeout, pipeline)
        if pipeline is None and time.monotonic() - self._since > 1:
            self._since = time.monotonic()
            roster.announce(self.connection, self.name)
            with suppress(OSError):  # The store is away; /readyz says so.
                self._janitor.sweep()

    def execute_job(self, job: rq.job.Job, queue: rq.Queue) -> None:
        jobs, task = self._jobs, Task(**job.kwargs)
        self._started, self._cause = time.monotonic(), None
        jobs.tasks.renew(task)
        try:
            super().execute_job(job, queue)
        finally:
            shutil.rmtree(steps.scratch_of(jobs, task), ignore_errors=True)
        if jobs.tasks.current(task):
            steps.retry(jobs, task, None if self.stopping else self._cause or "Its process ended.")
        with suppress(OSError):
            steps.discard_outputs(jobs, task.job)

    def main_work_horse(self, job: rq.job.Job, queue: rq.Queue) -> None:
        die_with_parent(self._pid)
        os.nice(10)  # On a busy machine, the API and Redis answer first.
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: rq.job.Job, execution: Any) -> None:
        jobs, task = self._jobs, Task(**job.kwargs)
        if self.stopping:
            self.kill_horse()
        if excess := self._excess():
            self.kill_horse()
            with suppress(RedisError):
                steps.fail(jobs, task, problem(422, excess))
        with suppress(RedisError):  # The work goes on while Redis is away.
            jobs.tasks.renew(task)
            roster.announce(self.connection, self.name)
            super().maintain_heartbeats(job, execution)
            if not jobs.tasks.current(task):  # Cancelled, or given to another worker.
                with locked(jobs.redis, task.job):  # Never while it is saving the job.
                    self.kill_horse()

    def handle_work_horse_killed(self, job: Any, retpid: Any, ret_val: Any, rusage: Any) -> None:
        if ret_val and os.WIFSIGNALED(ret_val):
            name = signal.Signals(os.WTERMSIG(ret_val)).name
            self._cause = f"Its process was killed by {name}, perhaps for want of memory."

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        """RQ signals the process group, which right after the fork is still our own."""
        if self.horse_pid:
            with suppress(ProcessLookupError):
                os.kill(self.horse_pid, sig)

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Stops at once. The task goes back to the queue, and nothing is held against it."""
        already, self.stopping, self._stop_requested = self.stopping, True, True
        self.kill_horse()
        if self.get_state() != "busy" and not already:
            raise StopRequested

    def teardown(self) -> None:
        with suppress(RedisError):
            roster.withdraw(self.connection, self.name)
            super().teardown()  # type: ignore[no-untyped-call]

    def _excess(self) -> str | None:
        settings = self._jobs.settings
        if time.monotonic() - self._started > settings.job_seconds:
            limit = f"time limit of {settings.job_seconds:g} s"
            return f"The job passed its {limit}. Use fewer cells, stations or realizations."
        with suppress(psutil.Error):
            if psutil.Process(self.horse_pid).memory_info().rss > settings.job_memory_bytes:
                limit = f"memory limit of {settings.job_memory_bytes / 2**20:,.0f} MiB"
                return f"The job passed its {limit}. Use fewer cells, stations or sites."
        return None
