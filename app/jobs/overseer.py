"""Watches a worker's tasks: their leases, their limits, and the processes that run them.

A worker takes one task from the queue at a time. An event does not wait for that one: it starts
beside it, in a process of its own with the greater share of the processor, so no work is lost.
"""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait

from redis import RedisError

from app.errors import Problem, problem, problem_of
from app.jobs import steps
from app.jobs.disk import check_reserve
from app.jobs.locks import locked
from app.jobs.registry import Jobs
from app.jobs.runner import Runner
from app.jobs.tasks import Task

WATCH_SECONDS = 0.25
HEAD_START_SECONDS = 0.5  # Before another event starts beside one, since many end within it.


@dataclass
class _Work:
    task: Task
    runner: Runner
    started: float
    excused: bool = False  # It was stopped for no fault of its own.

    def interrupt(self) -> None:
        self.excused = True
        self.runner.kill()


class Overseer:
    """The supervisor of one worker's tasks. It calls `prepare` before each task starts."""

    def __init__(self, jobs: Jobs, prepare: Callable[[], None]) -> None:
        self._jobs, self._prepare = jobs, prepare
        self._idle = {False: Runner(jobs, urgent=False)}  # The key says whether it is for events.
        self._busy: list[_Work] = []
        self.stopping = False

    def stop(self) -> None:
        """Have the running tasks go back to the queue, with no try counted."""
        self.stopping = True

    def close(self) -> None:
        for runner in self._idle.values():
            runner.kill()

    def run(self, task: Task, announce: Callable[[], None]) -> None:
        """Run the task to its end, and keep calling `announce` to show that the worker lives."""
        self._begin(task)
        try:
            while self._busy:
                wait([work.runner.pipe for work in self._busy], WATCH_SECONDS)
                for work in self._busy.copy():
                    if self._has_ended(work):
                        self._busy.remove(work)
                        self._conclude(work)
                if self._busy and not self.stopping:
                    self._share_memory()
                    with suppress(RedisError):
                        announce()
                        self._take_event()
        finally:  # Nothing may run unwatched. The janitor finds their leases lapsed.
            while self._busy:
                self._busy.pop().runner.kill()

    def _begin(self, task: Task) -> None:
        self._jobs.tasks.renew(task)
        with suppress(ConnectionError):  # The store is away, as the task will find.
            self._prepare()
        runner = self._usable(self._idle.pop(task.urgent, None), task.urgent)
        runner.start(task)
        self._busy.append(_Work(task, runner, time.monotonic()))

    def _take_event(self) -> None:
        starts = [work.started for work in self._busy if work.task.urgent]
        if len(self._busy) > self._jobs.settings.event_slots:
            return
        if any(time.monotonic() - start < HEAD_START_SECONDS for start in starts):
            return
        if task := self._jobs.tasks.take_urgent(parts=not starts):
            self._begin(task)

    def _share_memory(self) -> None:
        """Interrupt the ordinary job if, with the events beside it, it passes the memory limit."""
        if len(self._busy) > 1 and not (first := self._busy[0]).task.urgent:
            used = sum(work.runner.memory_bytes() for work in self._busy)
            if used > self._jobs.settings.job_memory_bytes:
                first.interrupt()

    def _has_ended(self, work: _Work) -> bool:
        """Return whether the runner is idle or dead, after stopping it if it must not go on."""
        jobs, task, runner = self._jobs, work.task, work.runner
        if runner.has_ended(0):
            return True
        with suppress(RedisError):  # The work goes on while Redis is away.
            if self.stopping:
                work.interrupt()
            elif excess := self._excess(work):
                runner.kill()
                shutil.rmtree(steps.scratch_of(jobs, task), ignore_errors=True)
                steps.fail(jobs, task, excess)
            jobs.tasks.renew(task)
            if not jobs.tasks.is_current(task):  # Done, cancelled, or given to another worker.
                with locked(jobs.redis, task.job):  # Never kill it while it saves the job.
                    if not runner.has_ended(WATCH_SECONDS):
                        runner.kill()
                return True
        return False

    def _conclude(self, work: _Work) -> None:
        jobs, task = self._jobs, work.task
        shutil.rmtree(steps.scratch_of(jobs, task), ignore_errors=True)
        with suppress(RedisError, OSError):
            if jobs.tasks.is_current(task):  # Neither done nor failed, so its process has died.
                excused = work.excused or self.stopping
                steps.retry(jobs, task, None if excused else work.runner.cause_of_death())
            steps.discard_outputs(jobs, task.job)
        if task.urgent in self._idle:
            work.runner.kill()
        else:  # Replaced now, so that an idle worker holds little memory.
            self._idle[task.urgent] = self._usable(work.runner, task.urgent)

    def _usable(self, runner: Runner | None, urgent: bool) -> Runner:
        if runner and runner.is_usable:
            return runner
        if runner:
            runner.kill()
        return Runner(self._jobs, urgent)

    def _excess(self, work: _Work) -> Problem | None:
        settings = self._jobs.settings
        if time.monotonic() - work.started > settings.job_seconds:
            limit = f"time limit of {settings.job_seconds:g} s"
            advice = "Use fewer cells, stations or realizations."
            return problem(422, f"The job passed its {limit}. {advice}")
        if work.runner.memory_bytes() > settings.job_memory_bytes:
            limit = f"memory limit of {settings.job_memory_bytes / 2**20:,.0f} MiB"
            return problem(422, f"The job passed its {limit}. Use fewer cells, stations or sites.")
        try:
            check_reserve(settings, urgent=work.task.urgent)
        except OSError as error:
            return problem_of(error)
        return None
