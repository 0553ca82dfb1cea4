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

from app.children import Child, keep_freed_memory, lower_priority, return_freed_memory
from app.jobs.registry import Jobs
from app.jobs.steps import perform
from app.jobs.tasks import Task

MAX_IDLE_BYTES = 2**29  # A process that holds on to more after a task is replaced.


class Runner(Child):
    def __init__(self, jobs: Jobs, urgent: bool) -> None:
        self.pipe, theirs = multiprocessing.Pipe()  # It is readable once a task has ended.
        with theirs:
            super().__init__(partial(_serve, jobs, urgent, theirs))

    @property
    def is_usable(self) -> bool:
        return self.is_alive and self.memory_bytes() <= MAX_IDLE_BYTES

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


def _serve(jobs: Jobs, urgent: bool, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker decides what Ctrl-C means.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    lower_priority(0 if urgent else 5)  # An event gets three times the processor of another job.
    keep_freed_memory()
    while True:
        task = pipe.recv()
        with suppress(OSError):  # On Linux, this makes the peak memory the task's own.
            Path("/proc/self/clear_refs").write_text("5")
        perform(jobs, task)
        return_freed_memory()
        pipe.send(None)
