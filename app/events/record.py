"""An event as clients see it, and as it is stored."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, PrivateAttr

from app.jobs.record import Format2, Status, now
from cesim_core.mapping.losses.report import Loss
from cesim_core.schema import Documented, Noticed, optional

ID_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"


class _Version(Noticed):
    """One version of an event. Its notices say what its source lacked, and what stood in."""

    version: int
    job: str
    created_at: datetime = Field(default_factory=now)
    stations: int
    source: str | None = None
    """What a source of earthquakes gave for it, such as the id of a ShakeMap product."""
    loss: Loss | None = optional()
    """Its total loss, once a job with vulnerability curves has succeeded."""


class Version(_Version):
    status: Status | Literal["superseded", "removed"]


class StoredVersion(_Version):
    outcome: Status | None = None  # Noted by a later version, to spare readers this one's job.


class Summary(Documented):
    id: str
    aliases: list[str] = []
    """The other ids that its source has for the earthquake. Each works in place of `id`."""
    description: str = ""
    magnitude: float | None = None
    withdrawn: bool = False
    """Whether its source has since deleted the event, or its ShakeMap. The maps are kept."""


class Event(Summary):
    versions: list[Version]
    """All versions, the oldest first."""
    latest: Version | None
    """The newest version that has succeeded."""
    outputs: dict[str, str]
    """Paths that always serve the latest version."""


class Refusal(BaseModel):
    """Data from a source that came after the newest version, and could not be mapped."""

    source: str
    cause: str


class FromSource(BaseModel):
    """What the event's source last gave, to tell that from what a client has set."""

    options: dict[str, Any] = {}  # The watcher's own.
    roles: list[str] = []


class OriginPatch(BaseModel):
    """The keys of the origin that a client has PATCHed, and the origin without them."""

    keys: dict[str, Any] = {}
    unpatched: dict[str, Any]


class Record(BaseModel):
    """The content of `event.json`. Format 1 has `warnings` without `notices`."""

    format_version: Format2 = 2
    summary: Summary
    versions: list[StoredVersion] = []
    content: str = ""  # A digest of what the newest version maps.
    refusal: Refusal | None = None
    from_source: FromSource = FromSource()
    origin_patch: OriginPatch | None = None
    # The file that this was read from. It is saved only over that very file.
    _text: bytes | None = PrivateAttr(None)


class Alias(BaseModel):
    """The content of `aliases/{id}.json`."""

    format_version: Literal[1] = 1
    event: str


def precedes(source: str, other: str) -> bool:
    """Return whether `source` is an earlier version of `other`. An id ends in its time."""
    (product, stamp), (other_product, other_stamp) = (
        name.rpartition(":")[::2] for name in (source, other)
    )
    both_timed = stamp.isdecimal() and other_stamp.isdecimal()
    return product == other_product and both_timed and float(stamp) < float(other_stamp)
