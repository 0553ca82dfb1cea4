"""A job as clients see it, and as it is stored beside its outputs."""

import secrets
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from app.errors import Problem
from cesim_core.mapping.report import Report
from cesim_core.schema import Documented

ID_PATTERN = "^[0-9a-f]{32}$"

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
# A record of either format is in the second once it is read.
Format2 = Annotated[Literal[1, 2], AfterValidator(lambda _: 2)]


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    """Return a random id that starts with the time in microseconds, so that ids sort by age."""
    return first_id_at(now())[:14] + secrets.token_hex(9)


def first_id_at(moment: datetime) -> str:
    return f"{max(0, int(moment.timestamp() * 1e6)):014x}".ljust(32, "0")


class Delivery(Documented):
    """One webhook call."""

    url: str
    status: Literal["pending", "delivered", "failed"] = "pending"
    attempts: int = 0
    next_attempt_at: datetime | None = None
    last_error: str | None = None


class EventLink(Documented):
    id: str
    version: int


class _Head(Documented):
    id: str
    label: str | None = None
    """The request's own name for it."""
    status: Status = "queued"
    """A job has ended once it is neither `queued` nor `running`."""
    progress: float = 0.0
    """The share of the work that is done, from 0 to 1."""


class Job(Report, _Head):
    outputs: dict[str, str] = {}
    """The path of each file, by its name."""
    error: Problem | None = None
    """Why it failed."""
    files: list[str] = []
    """The parts that were sent."""
    event: EventLink | None = None
    """The event that it is a version of."""
    webhooks: list[Delivery] = []
    """The state of each call."""
    retries: int = 0
    """How often a piece of it was started again, after its worker died."""
    restarts: int = 0
    """How often it, or a piece of it, was queued again for any reason, such as a restart of the
    service or of Redis."""
    created_at: datetime = Field(default_factory=now)
    started_at: datetime | None = None
    ended_at: datetime | None = None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class Idempotency(BaseModel):
    key: str  # Both are SHA-256 digests.
    submission: str


class Record(BaseModel):
    """The content of `job.json`. Format 1 has `warnings` without `notices`."""

    format_version: Format2 = 2
    job: Job
    idempotency: Idempotency | None = None
