"""Follows a source of earthquakes, and files each change as a version of an event.

An earthquake is written into the state before any work on it, and ticked off after. Work that is
repeated after a crash does no harm, since the same inputs make no new version. Polls and visits
run in readers, so no reply or file can crash or swell the watcher.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from typing import Any, NoReturn

from redis import RedisError

from app.errors import (
    ConflictError,
    ProblemError,
    QueueFullError,
    UpstreamError,
    WrongServiceError,
    problem_of,
)
from app.events.registry import Events
from app.events.sources.download import PausedError
from app.events.sources.interface import Entry, Listing, Source, Visit, stamp_of
from app.events.watch_metrics import WatchRecorder
from app.events.watch_state import AT_ONCE, State
from app.jobs import tenancy
from app.jobs.readers import DOWNLOAD_SECONDS, ReaderPool, reader_forks
from app.jobs.registry import Jobs
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.request import JobRequest
from cesim_core.version import __version__

# Visits at a time. Those that no news prompted get fewer, so that they cannot hold up a new map.
VISITS, ROUTINE_VISITS = 6, 3
LONGEST_BACKOFF_SECONDS = 3600
# After so many failed polls in a row, they slow down by up to this factor.
PATIENT_POLLS, SLOWEST_POLLS = 3, 4
SAVE_SECONDS = 60  # Between saves of a state in which only the times of the polls have changed.

# Calls work(jobs, b"") in a reader, and returns its result.
InReader = Callable[[Callable[[Jobs, bytes], Any]], Any]


def watch(jobs: Jobs, source: Source, options: JobRequest) -> NoReturn:
    """Follow the source until this process is ended. Call it before any thread starts."""
    if options.seed is not None:
        advice = "Their draws will correlate. Without a seed, each event has one of its own."
        log.warning("all events share one seed", extra={"advice": advice})
    forks = reader_forks(jobs)
    try:
        with tenancy.joined(jobs):
            readers = ReaderPool(forks, jobs.settings, download_seconds=DOWNLOAD_SECONDS)
            Watcher(jobs, source, options, readers.run).run()
    finally:
        forks.kill()


@dataclass(frozen=True)
class _Outcome:
    """What a reader reports of a visit."""

    visit: Visit
    wait_seconds: float
    pauses: dict[str, float]


class Watcher:
    def __init__(
        self, jobs: Jobs, source: Source, options: JobRequest, in_reader: InReader
    ) -> None:
        self._jobs, self._source, self._options = jobs, source, options
        self._in_reader = in_reader
        self._key = f"watch/{stamp_of(source.terms):016x}.json"
        setup = stamp_of((__version__, options.model_dump_json(), jobs.settings))
        self._state = State.load(jobs, self._key, f"{setup:016x}")
        self._recorder = WatchRecorder(jobs, source.name, time.time())
        self._entries: dict[str, Entry] = {}  # Of the last good poll.
        self._unreadable: dict[str, str] = {}
        self._visits: dict[Future[_Outcome], Visit] = {}
        self._failed_polls, self._saved_at, self._unsaved = 0, -math.inf, False

    def run(self) -> NoReturn:
        facts = {"source": self._source.name, "selection": vars(self._source.selection)}
        log.info("watching", extra=facts | {"state": self._key})
        threads, poll_at = ThreadPoolExecutor(VISITS), 0.0
        while True:
            if (started := time.monotonic()) >= poll_at:
                self._poll()
                slowing = 2 ** min(max(0, self._failed_polls - PATIENT_POLLS), 8)
                poll_at = started + self._source.interval * min(slowing, SLOWEST_POLLS)
            for visit in self._next_visits():
                self._visits[threads.submit(self._visit, visit, dict(self._state.pauses))] = visit
            rest = max(0, min(poll_at - time.monotonic(), self._next_due_at() - time.time()))
            if self._unsaved and not self._visits:
                self._save()
            if not self._visits:
                time.sleep(rest)
            for done in wait(self._visits, rest, FIRST_COMPLETED).done:
                self._finish(self._visits.pop(done), done.result())

    def _poll(self) -> None:
        state, now = self._state, time.time()
        since = state.complete_at = state.complete_at or now
        try:
            work = partial(_poll, self._source, state.pauses, since, now)
            listing, pauses = self._in_reader(work)
            self._pause(pauses)
        except ProblemError as error:
            listing = str(error)
        if isinstance(listing, str):
            log.warning("poll failed", extra={"error": listing})
            self._failed_polls += 1
        else:
            self._note(listing, now)
            self._failed_polls = 0
        has_news = any(followed.due_at == AT_ONCE for followed in state.followed.values())
        if has_news or self._unsaved or now - self._saved_at > SAVE_SECONDS:
            self._save()
        try:
            self._jobs.pairing.check()
            self._recorder.polled(None if self._failed_polls else now)
        except WrongServiceError:
            raise
        except (RedisError, OSError):
            pass  # The service is away for now, which the visits report.

    def _note(self, listing: Listing, now: float) -> None:
        for name, cause in listing.unreadable.items() - self._unreadable.items():
            log.warning("feed entry unreadable", extra={"event": name, "error": cause})
        self._unreadable = listing.unreadable
        self._entries = {entry.id: entry for entry in listing.entries}
        self._state.note(listing, now, self._source.follow_seconds)
        if listing.incomplete:
            log.warning("poll failed", extra={"error": listing.incomplete})
        else:
            self._state.complete_at = now

    def _next_visits(self) -> list[Visit]:
        """Return the visits to start: news first, then those that have failed least."""
        now, followed = time.time(), self._state.followed
        busy = {visit.event_id for visit in self._visits.values()}

        def is_due(name: str) -> bool:
            # After a restart, a listed earthquake has no entry until a poll has worked.
            own = followed[name]
            return own.due_at <= now and (own.updated is None or name in self._entries)

        def order(name: str) -> tuple[bool, int, float]:
            own, entry = followed[name], self._entries.get(name)
            return own.due_at != AT_ONCE, own.progress.tries, -entry.priority if entry else 0

        visits: list[Visit] = []
        for name in sorted(filter(is_due, followed.keys() - busy), key=order):
            own = followed[name]
            if len(busy) + len(visits) >= (VISITS if own.due_at == AT_ONCE else ROUTINE_VISITS):
                break
            entry, progress = self._entries.get(name), own.progress.model_copy()
            visits.append(Visit(name, entry, progress, own.changed_at, now, self._options))
        return visits

    def _next_due_at(self) -> float:
        now = time.time()
        times = (followed.due_at for followed in self._state.followed.values())
        return min((due_at for due_at in times if due_at > now), default=math.inf)

    def _visit(self, visit: Visit, pauses: dict[str, float]) -> _Outcome:
        """Have a reader make the visit. This runs in a thread, and leaves the state alone."""
        try:
            outcome: _Outcome = self._in_reader(partial(_visit, self._source, pauses, visit))
        except ProblemError as error:  # The reader passed a limit, crashed or was killed.
            log.error("event postponed", extra={"event": visit.event_id, "error": str(error)})
            if error.problem.status < HTTPStatus.INTERNAL_SERVER_ERROR:
                visit.progress.product = None
                with suppress(RedisError, OSError):
                    Events(self._jobs).note_refusal(visit.event_id, self._source.name, str(error))
            return _Outcome(visit, _back_off(visit, self._source), {})
        return outcome

    def _finish(self, started: Visit, outcome: _Outcome) -> None:
        visit, self._unsaved = outcome.visit, True
        self._pause(outcome.pauses)
        if visit.filed:
            self._recorder.changed(*visit.filed)
        if followed := self._state.followed.get(visit.event_id):
            followed.progress = visit.progress
            # If it changed or left the listing meanwhile, it stays due.
            was_listed, is_listed = started.entry is not None, visit.event_id in self._entries
            if followed.changed_at == started.changed_at and was_listed == is_listed:
                followed.due_at = time.time() + outcome.wait_seconds

    def _pause(self, pauses: dict[str, float]) -> None:
        for server, until in pauses.items():
            if until > self._state.pauses.get(server, 0):
                self._state.pauses[server], self._unsaved = until, True

    def _save(self) -> None:
        self._saved_at, self._unsaved = time.time(), False
        try:
            self._jobs.store.write(self._key, self._state.model_dump_json().encode())
        except OSError as error:
            log.error("state not stored", extra={"error": repr(error)})


def _poll(
    source: Source, pauses: dict[str, float], since: float, now: float, jobs: Jobs, _: bytes
) -> tuple[Listing | str, dict[str, float]]:
    """Return the listing or the cause of the failure, and the servers' pauses. A reader runs it."""
    source.downloader.pauses.update(pauses)
    try:
        return source.poll(since, now), source.downloader.pauses
    except (UpstreamError, NotFoundError, ConflictError, InputError) as error:
        return str(error), source.downloader.pauses


def _visit(
    source: Source, pauses: dict[str, float], visit: Visit, jobs: Jobs, _: bytes
) -> _Outcome:
    """Make one visit, and decide when the next is due. A reader runs it."""
    source.downloader.pauses.update(pauses)
    facts = {"event": visit.event_id}
    try:
        jobs.redis.ping()  # First, so that the source is spared if Redis is away.
        seconds = source.visit(jobs, visit)
        visit.progress.visited_at = visit.now
        if seconds is None:
            seconds = _back_off(visit, source)
        else:
            visit.progress.tries = 0
    except PausedError as error:
        seconds = error.pause_seconds
    except (RedisError, QueueFullError, OSError) as error:  # Ours, so it does not back off.
        log.warning("event postponed", extra=facts | {"error": problem_of(error).detail})
        seconds = source.interval / 2
    except (UpstreamError, NotFoundError, ConflictError, InputError) as error:
        log.warning("event postponed", extra=facts | {"error": str(error)})
        # It waits beyond a pause that it caused, so that the others get their turn first.
        seconds = _back_off(visit, source) + getattr(error, "pause_seconds", 0)
    except Exception:
        log.exception("event failed", extra=facts)
        seconds = _back_off(visit, source)
    return _Outcome(visit, seconds, source.downloader.pauses)


def _back_off(visit: Visit, source: Source) -> float:
    """Count a visit that left work undone, and return the seconds until the next."""
    visit.progress.tries += 1
    return min(source.interval / 4 * 2.0 ** min(visit.progress.tries, 20), LONGEST_BACKOFF_SECONDS)
