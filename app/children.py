"""Child processes that cannot outlive their parent, and their use of memory."""

import ctypes
import multiprocessing
import os
import platform
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
LARGEST_KEPT_BYTES = 60 * 2**20  # The gaps between larger arrays would add to the peak.
_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


class Child:
    """A forked process that runs `main`. The supervisor, workers and fork server all use it."""

    def __init__(self, main: Callable[[], object]) -> None:
        def run(parent: int) -> None:
            die_with_parent(parent)
            main()

        self.process = multiprocessing.get_context("fork").Process(target=run, args=[os.getpid()])
        self.process.start()

    @property
    def is_alive(self) -> bool:
        return self.process.is_alive()

    def memory_bytes(self) -> int:
        return memory_bytes(self.process.pid)

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


def memory_bytes(pid: int | None = None) -> int:
    """Return the resident memory of a process, by default this one, or 0 if it has gone."""
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0


def lower_priority(niceness: int) -> None:
    """Put this process behind the API and Redis, for the processor and when memory runs out."""
    os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000" if niceness else "500")


def share_one_heap() -> None:
    """Keep glibc from giving each thread a heap of 64 MiB of its own."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, 1)


def keep_freed_memory() -> None:
    """Reuse freed memory, since fresh pages for every array take a tenth of a job's time."""
    share_one_heap()
    if _glibc:
        if not _glibc.mallopt(_M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES):
            _glibc.mallopt(_M_MMAP_THRESHOLD, 2**25)  # The most that an older glibc takes.
        _glibc.mallopt(_M_TRIM_THRESHOLD, -1)


def return_freed_memory() -> None:
    if _glibc:
        _glibc.malloc_trim(0)


def die_with_parent(parent: int) -> None:
    """Have Linux kill the calling process when its parent ends, in whatever way."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
