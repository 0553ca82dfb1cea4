"""The process in which a worker's tasks run, so that one can be watched, killed or crash alone.

It serves one task after another. A fork for each would cost a tiny job more than its own work, in
copying the pages that it touches.
"""

import multiprocessing
import signal
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from app.children import Child, keep_freed_memory, lower_priority, memory_bytes, return_freed_memory
from app.jobs.registry import Jobs
from app.jobs.steps import perform
from app.jobs.tasks import Task

# An idle process keeps up to so much memory beyond its worker's, since fresh pages would slow the
# next task by a tenth. It counts towards that task's limit, and so is at most a share of that.
MAX_KEPT_BYTES, MAX_KEPT_SHARE = 2**29, 1 / 16


class Runner(Child):
    def __init__(self, jobs: Jobs, urgent: bool) -> None:
        self.pipe, theirs = multiprocessing.Pipe()  # It is readable once a task has ended.
        kept = min(MAX_KEPT_BYTES, int(MAX_KEPT_SHARE * jobs.settings.job_memory_bytes))
        self._most_bytes = memory_bytes() + MAX_KEPT_BYTES
        with theirs:
            super().__init__(partial(_serve, jobs, urgent, memory_bytes() + kept, theirs))

    @property
    def is_usable(self) -> bool:
        """Whether it lives, and has shrunk back after its last task."""
        return self.is_alive and self.memory_bytes() <= self._most_bytes

    def start(self, task: Task) -> None:
        with suppress(ConnectionError):  # It has just died, which `has_ended` will show.
            self.pipe.send(task)

    def has_ended(self, seconds: float) -> bool:
        """Return whether the task ends, or the process dies, within so many seconds."""
        if not self.pipe.poll(seconds):
            return False
        try:
            self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
        return True

    def cause_of_death(self) -> str:
        if (code := self.process.exitcode or 0) >= 0:
            return "Its process ended."
        name = signal.Signals(-code).name
        return f"Its process was killed by {name}, perhaps for want of memory."


def _serve(jobs: Jobs, urgent: bool, idle_bytes: int, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker decides what Ctrl-C means.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    lower_priority(0 if urgent else 5)  # An event gets three times the processor of another job.
    keep_freed_memory()
    while True:
        task = pipe.recv()
        with suppress(OSError):  # On Linux, this makes the peak memory the task's own.
            Path("/proc/self/clear_refs").write_text("5")
        perform(jobs, task)
        if memory_bytes() > idle_bytes:
            return_freed_memory()
        pipe.send(None)
