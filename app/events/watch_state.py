"""A watcher's record of the earthquakes that it follows. Times are in epoch seconds."""

from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError

from app.events.sources.download import server_of
from app.events.sources.interface import Listing, Progress
from app.jobs.registry import Jobs
from app.jobs.store import read
from app.logs import log
from cesim_core.errors import InputError

AT_ONCE = 0  # As `due_at`: there is news of the earthquake.


class Followed(BaseModel):
    updated: int | None = None  # The listing's stamp, or None once it has left the listing.
    listed_at: float = 0
    changed_at: float = 0  # When a poll last saw a new stamp.
    due_at: float = AT_ONCE
    progress: Progress = Progress()


class State(BaseModel):
    """`watch/{digest of the source's terms}.json`. Format 1 has `paused_until` for `pauses`."""

    format_version: Literal[1, 2] = 2
    setup: str = ""  # A digest of all that decides whether an earthquake can be mapped.
    complete_at: float | None = None  # Every earthquake listed until then has been noted.
    pauses: dict[str, float] = {}  # By server.
    paused_until: float = Field(0, exclude=True)
    followed: dict[str, Followed] = {}  # By preferred id.

    @classmethod
    def load(cls, jobs: Jobs, key: str, setup: str) -> Self:
        """Return the stored state. What another setup refused is due again."""
        try:
            state = cls.model_validate_json(read(jobs.store, key))
        except FileNotFoundError:
            state = cls()
        except ValidationError:
            raise InputError(
                f"{key} in the store is damaged, or from a newer cesim. Remove it to start again "
                "from the source's listing."
            ) from None
        if state.format_version == 1:
            state.pauses[server_of(jobs.settings.usgs_url)] = state.paused_until
        for followed in state.followed.values():
            if followed.progress.refused and setup != state.setup:
                followed.progress, followed.due_at = Progress(), AT_ONCE
        state.format_version, state.setup = 2, setup
        return state

    def note(self, listing: Listing, now: float, follow_seconds: float) -> None:
        """Make each earthquake due that is new, has changed or has left the listing."""
        followed, listed = self.followed, {entry.id for entry in listing.entries}
        for entry in listing.entries:
            former = [followed.pop(i) for i in entry.other_ids if i in followed and i not in listed]
            # Once followed, it stays so, even if a revision takes it out of the selection.
            if not (entry.wanted or former or entry.id in followed):
                continue
            if entry.id not in followed:
                progress = former[0].progress if len(former) == 1 else Progress()
                followed[entry.id] = Followed(progress=progress)
            own = followed[entry.id]
            if former or own.updated != entry.stamp:
                own.due_at, own.changed_at = AT_ONCE, now
            own.updated, own.listed_at = entry.stamp, now
        for name in followed.keys() - listed:
            own = followed[name]
            if own.updated is not None:  # It has grown old, or been deleted: ask which.
                own.updated, own.due_at, own.listed_at = None, AT_ONCE, now
            elif now - own.listed_at > follow_seconds and own.due_at > now:
                if own.progress.tries:
                    log.error("event given up", extra={"event": name})
                del followed[name]
        for name in listing.missed:
            followed.setdefault(name, Followed(listed_at=now, changed_at=now))
