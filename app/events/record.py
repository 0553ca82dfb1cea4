"""An event as clients see it, and as it is stored."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.jobs.record import Status, now
from app.mapping.report import Documented

ID_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"


class StoredVersion(Documented):
    version: int
    job: str
    created_at: datetime = Field(default_factory=now)
    stations: int
    source: str | None = None
    """The id of the ShakeMap product that it was made from."""


class Version(StoredVersion):
    status: Status | Literal["superseded", "removed"]


class Summary(Documented):
    id: str
    description: str = ""
    magnitude: float | None = None
    withdrawn: bool = False
    """Whether USGS has deleted the event or its ShakeMap since. The maps are kept."""


class Event(Summary):
    versions: list[Version]
    """The oldest first."""
    latest: Version | None
    """The newest that has succeeded."""
    outputs: dict[str, str]
    """Paths that always serve the latest version."""


class Record(BaseModel):
    """`event.json`."""

    format_version: Literal[1] = 1
    summary: Summary
    versions: list[StoredVersion] = []
    content: str = ""  # A digest of what the newest version maps.
