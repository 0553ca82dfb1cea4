"""What a source of earthquakes provides, and what the watcher hands it."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from app.events.outbound import check_webhook
from app.events.record import ID_PATTERN
from app.events.registry import Events
from app.events.sources.download import Downloader
from app.events.sources.selection import Selection
from app.jobs.registry import Jobs
from app.logs import log
from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notice, texts

RECHECK_SECONDS = 3600  # Between the visits to an earthquake of which there is no news.


@dataclass(frozen=True)
class Entry:
    """One earthquake in a source's listing."""

    id: str
    stamp: int  # It changes whenever the earthquake does.
    wanted: bool = True  # Whether it is within the selection.
    priority: float = 0  # Among earthquakes that wait, the highest goes first.
    other_ids: tuple[str, ...] = ()
    detail: Any = None  # What the source keeps for its own visit.


@dataclass
class Listing:
    """The result of a poll."""

    entries: list[Entry] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)  # From an id to the cause.
    missed: list[str] = field(default_factory=list)  # Ids that came and went between two polls.
    incomplete: str = ""  # Why `missed` could not be found out, if so.


@dataclass(frozen=True)
class Fetched:
    """One version of an earthquake's files."""

    submission: Submission
    version: str  # The source's name for it, which the event shows as `source`.
    notices: list[Notice] = field(default_factory=list)
    incomplete: bool = False  # Something could not be fetched, and is worth another try soon.


@dataclass(frozen=True)
class Filed:
    """The result of putting fetched files into their event."""

    event_id: str
    changed: bool  # Whether that made a new version.
    fetched: Fetched


class Progress(BaseModel):
    """The watcher's record of its visits to one earthquake."""

    product: str | None = None  # The version that needs no more work.
    refused: bool = False  # Whether that version could not be mapped.
    incomplete: str | None = None  # The last version that listed a file that was not there.
    updated: int = 0  # The stamp of the newest data that was acted on.
    tries: int = 0  # The visits in a row that left work undone.
    not_found: int = 0  # The visits in a row at which the source did not know the earthquake.
    visited_at: float = 0  # The start of the last visit that met no error, in epoch seconds.
    mapped_at: float = 0  # The start of the last visit that made a new version.


@dataclass
class Visit:
    """One look at one earthquake. The source updates `progress` as it goes."""

    event_id: str
    entry: Entry | None  # None if the latest listing does not have it.
    progress: Progress
    changed_at: float  # When a poll last saw a new stamp, in epoch seconds.
    now: float
    options: JobRequest
    filed: tuple[str, int, float] | None = None  # A new version's event, number and time of news.

    def file(self, jobs: Jobs, noun: str, version: str, put: Callable[[], Filed]) -> Filed | None:
        """Return what `put` filed, or None if it was refused. Either is logged and remembered."""
        jobs.check_admission(urgent=True)
        progress, facts = self.progress, {"event": self.event_id, "source": version}
        progress.product, progress.refused = None, False
        try:
            filed = put()
        except InputError as error:
            log.error(f"{noun} refused", extra=facts | {"error": str(error)})
            progress.product, progress.refused = version, True
            return None
        log.info(
            f"{noun} filed" if filed.changed else f"{noun} unchanged",
            extra={**facts, "event": filed.event_id, "warnings": texts(filed.fetched.notices)},
        )
        progress.product = version
        if filed.changed:
            number = len(Events(jobs).get(filed.event_id).versions)
            is_news = self.changed_at > progress.visited_at  # Or else this visit found it itself.
            self.filed = filed.event_id, number, self.changed_at if is_news else self.now
            progress.mapped_at = self.now
        return filed


class Source(ABC):
    """A place where earthquakes appear. It is pickled, since readers do its work."""

    name: str  # For --source, the fetch route and the metrics.
    title: str  # For messages and the page.
    example_id = ""
    interval: float = 60  # The seconds between polls, unless --interval gives others.
    follow_seconds: float  # For which an earthquake is still visited after it leaves the listing.

    def __init__(self, settings: Settings, selection: Selection) -> None:
        self.settings, self.selection = settings, selection
        self.downloader = Downloader(settings)

    @classmethod
    @abstractmethod
    def is_set_up(cls, settings: Settings) -> bool:
        """Return whether the settings ask for this source."""

    @property
    @abstractmethod
    def terms(self) -> tuple[object, ...]:
        """All that decides which earthquakes are listed. Each choice has a state of its own."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError if the settings or the selection do not let it work."""

    @abstractmethod
    def poll(self, since: float, now: float) -> Listing:
        """Return the current earthquakes. The listings were last complete at `since`."""

    @abstractmethod
    def visit(self, jobs: Jobs, visit: Visit) -> float | None:
        """Bring an event up to date. Return the seconds until the next visit, or None to retry."""

    @abstractmethod
    def fetch(self, event_id: str, options: JobRequest) -> Fetched:
        """Return an earthquake's files, for a map with no service."""

    @abstractmethod
    def file(self, events: Events, event_id: str, options: JobRequest) -> Filed:
        """Put an earthquake's files into its event.

        Like `fetch`, it raises NotFoundError for an unknown earthquake, ConflictError for a deleted
        one, InputError for one that cannot be mapped, and UpstreamError for an outage.
        """


def put(events: Events, event_id: str, fetched: Fetched, *, standing: bool) -> Filed:
    """Make the files the event's inputs, or else have the event remember why they were refused."""
    submission, version = fetched.submission, fetched.version
    try:
        changed = events.put(event_id, submission, version, fetched.notices, standing=standing)
    except InputError as error:
        events.note_refusal(event_id, version, str(error))
        raise
    return Filed(event_id, changed, fetched)


def check_options(options: JobRequest, settings: Settings) -> None:
    for key in ("stations", "origin"):
        if getattr(options, key):
            raise InputError(f"The earthquake's source gives the {key}. Leave `{key}` out.", key)
    check_webhook(options.webhook, settings)


def id_fault(event_id: str) -> str:
    """Return why this cannot be an event's id, or "" if it can."""
    if re.fullmatch(ID_PATTERN, event_id):
        return ""
    return (
        f"{event_id[:100]!r} cannot be an event's id, which has 1 to 100 ASCII letters, digits, "
        "_, . and -, and starts with a letter or digit."
    )


def stamp_of(value: object) -> int:
    """Return a 64-bit digest of a value's repr."""
    return int.from_bytes(hashlib.sha256(repr(value).encode(errors="replace")).digest()[:8])
