"""The processes that parse what users send, so that no file can crash, swell or slow the caller.

A reader serves one request after another, and is replaced once its memory has grown.
"""

import gc
import os
import signal
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import IO, Any, TypeVar

import psutil

from app.children import lower_priority
from app.errors import Problem, ProblemError, problem, problem_of
from app.jobs.fork_server import ForkServer
from app.logs import described, log
from app.settings import Settings

WATCH_SECONDS = 0.05
# A reader also waits, for locks, the store and its turn at the processor. By the clock it may take
# twice its limit of processor time, and this much more.
SPARE_SECONDS = 5
DOWNLOAD_SECONDS = 3600  # Beyond the longest that a ShakeMap's downloads may take.
MAX_GROWTH_BYTES = 2**27
_ADVICE = "Send smaller files, or plainer ones, such as CSV."

T = TypeVar("T")
Work = Callable[[Any, bytes], T]


def reader_forks(context: object, unwanted: Sequence[socket.socket] = ()) -> ForkServer:
    """Return a fork server of readers, each of which inherits `context`."""
    gc.freeze()  # Collecting in a forked process would copy every page that holds an object.
    return ForkServer(partial(_serve, context), unwanted)


class ReaderPool:
    """Readers that start on demand, one for each thread that is calling `run`."""

    def __init__(
        self, forks: ForkServer, settings: Settings, niceness: int = 0, download_seconds: float = 0
    ) -> None:
        self._wall_seconds = 2 * settings.reader_seconds + SPARE_SECONDS + download_seconds
        self._forks, self._settings, self._niceness = forks, settings, niceness
        self._idle: list[_Reader] = []

    def run(self, work: Work[T], body: bytes = b"", file: IO[bytes] | None = None) -> T:
        """Return `work(context, body)` from a reader, or raise its failure as a ProblemError.

        `work` and its result must pickle. A `file` stands in for a long `body`.
        """
        reader = self._take()
        try:
            result: T | Problem = reader.ask(work, body, file, self._settings, self._wall_seconds)
        except BaseException:
            reader.end()
            raise
        if reader.is_usable and not (isinstance(result, Problem) and result.status in (413, 500)):
            self._idle.append(reader)
        else:  # It may have run out of memory, which can leave a library in any state.
            reader.end()
        if isinstance(result, Problem):
            raise ProblemError(result)
        return result

    def _take(self) -> "_Reader":
        with suppress(IndexError):
            while not (reader := self._idle.pop()).is_usable:
                reader.end()
            return reader
        return _Reader(self._forks.fork(), self._niceness)


class _Reader:
    def __init__(self, pipe: Connection, niceness: int) -> None:
        self._pipe = pipe
        try:
            pipe.send(niceness)
            self._process = psutil.Process(self._answer())
            self._first_bytes = self._process.memory_info().rss
        except (ConnectionError, psutil.Error):
            raise _death(-signal.SIGKILL) from None

    @property
    def is_usable(self) -> bool:
        with suppress(psutil.Error):
            grown: int = self._process.memory_info().rss - self._first_bytes
            return grown < MAX_GROWTH_BYTES and not self._pipe.poll()
        return False

    def ask(
        self,
        work: object,
        body: bytes,
        file: IO[bytes] | None,
        settings: Settings,
        wall_seconds: float,
    ) -> Any:
        with suppress(ConnectionError, psutil.Error):  # It has died, as its answer will show.
            used, started = self._processor_seconds(), time.monotonic()
            _send(self._pipe, file)
            self._pipe.send((work, body))
            while not self._pipe.poll(WATCH_SECONDS):
                if self._process.memory_info().rss > settings.reader_memory_bytes:
                    raise _excess(f"{settings.reader_memory_bytes / 2**20:,.0f} MiB of memory")
                if self._processor_seconds() - used > settings.reader_seconds:
                    raise _excess(f"{settings.reader_seconds:g} s")
                if time.monotonic() - started > wall_seconds:
                    raise _stall(wall_seconds)
        return self._answer()

    def end(self) -> None:
        with suppress(psutil.Error):
            self._process.kill()
        self._pipe.close()

    def _answer(self) -> Any:
        try:
            message = self._pipe.recv()
        except (EOFError, OSError):
            message = -signal.SIGKILL
        if isinstance(message, int):  # An exit code. A reader's own messages are tuples.
            raise _death(message)
        return message[0]

    def _processor_seconds(self) -> float:
        return float(sum(self._process.cpu_times()[:2]))


def _excess(limit: str) -> ProblemError:
    log.warning("reader stopped", extra={"limit": limit})
    return ProblemError(problem(413, f"Reading the request takes more than {limit}. {_ADVICE}"))


def _stall(seconds: float) -> ProblemError:
    log.error("reader stalled", extra={"seconds": seconds})
    return ProblemError(
        problem(503, f"Reading the request stalled for {seconds:.0f} s. Try again.")
    )


def _death(exit_code: int) -> ProblemError:
    log.error("reader died", extra={"exit": exit_code})
    if exit_code in (-signal.SIGKILL, -signal.SIGTERM):
        cause = "was killed, perhaps for want of memory. Try again, or send smaller files."
        return ProblemError(problem(503, f"The process that read the request {cause}"))
    cause = "a file is damaged, or needs more memory than there is"
    return ProblemError(problem(422, f"Reading the request crashed: {cause}. {_ADVICE}"))


def _send(pipe: Connection, file: IO[bytes] | None) -> None:
    with socket.socket(fileno=os.dup(pipe.fileno())) as channel:
        socket.send_fds(channel, [b"."], [file.fileno()] if file else [])


def _serve(context: object, pipe: Connection) -> None:
    channel = socket.socket(fileno=os.dup(pipe.fileno()))
    with suppress(EOFError, ConnectionError):
        lower_priority(pipe.recv())
        pipe.send((os.getpid(),))
        while True:
            _, files, _, _ = socket.recv_fds(channel, 1, 1)
            pipe.send((_outcome(context, files, *pipe.recv()),))


def _outcome(context: object, files: list[int], work: Work[object], data: bytes) -> object:
    try:
        for descriptor in files:
            with os.fdopen(descriptor, "rb") as file:
                file.seek(0)
                data = file.read()
        return work(context, data)
    except MemoryError:
        return problem(413, f"Reading the request takes more memory than there is. {_ADVICE}")
    except Exception as error:
        if (found := problem_of(error)).status >= 500:
            log.error(
                "reading failed", extra={"error": described(error)}, exc_info=found.status == 500
            )
        return found
