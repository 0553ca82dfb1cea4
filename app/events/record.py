"""An event as clients see it, and as it is stored."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.jobs.record import Format2, Status, now
from cesim_core.schema import Documented, Noticed

ID_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"


class _Version(Noticed):
    """One version of an event. Its notices say what its source lacked, and what stood in."""

    version: int
    job: str
    created_at: datetime = Field(default_factory=now)
    stations: int
    source: str | None = None
    """The id of the ShakeMap product that it was made from."""


class Version(_Version):
    status: Status | Literal["superseded", "removed"]


class StoredVersion(_Version):
    outcome: Status | None = None  # Noted by a later version, to spare readers this one's job.


class Summary(Documented):
    id: str
    aliases: list[str] = []
    """USGS's other ids for the earthquake. Each works in place of `id`."""
    description: str = ""
    magnitude: float | None = None
    withdrawn: bool = False
    """Whether USGS has deleted the event or its ShakeMap since. The maps are kept."""


class Event(Summary):
    versions: list[Version]
    """All versions, the oldest first."""
    latest: Version | None
    """The newest version that has succeeded."""
    outputs: dict[str, str]
    """Paths that always serve the latest version."""


class Refusal(BaseModel):
    """A ShakeMap that came after the newest version, and could not be mapped."""

    source: str
    cause: str


class Record(BaseModel):
    """The content of `event.json`. Format 1 has `warnings` without `notices`."""

    format_version: Format2 = 2
    summary: Summary
    versions: list[StoredVersion] = []
    content: str = ""  # A digest of what the newest version maps.
    refusal: Refusal | None = None


class Alias(BaseModel):
    """The content of `aliases/{id}.json`."""

    format_version: Literal[1] = 1
    event: str
