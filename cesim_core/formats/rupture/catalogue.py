"""Files that list earthquakes, and the choice of one of them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from cesim_core.errors import InputError
from cesim_core.formats.ceilings import exceeded
from cesim_core.formats.rupture.record import FIELD, SourceRecord, are_simultaneous
from cesim_core.notices import info, severe, warning
from cesim_core.shaking.rupture import Rupture

# The most that USGS's and EMSC's event services give in one reply.
MAX_EVENTS = 20_000
WITHDRAWN = "not existing"  # QuakeML's type for an event that its agency has deleted.
# EMSC gives the type as one of ISC's codes: a known, suspected, felt or damaging earthquake.
_EARTHQUAKE_CODES = ("ke", "se", "fe", "de")
# Words in QuakeML's types of events that are no slip on a fault.
_OTHER_SOURCES = re.compile("blast|explosion|quarry|collapse|slide|avalanche|sonic|meteor|crash")
_SHOWN = 5
# Two agencies' epicentres of one earthquake are nearer to each other than this.
_SAME_EVENT_KM = 200


@dataclass(frozen=True)
class ListedEvent:
    """One earthquake of a file. If it cannot be read, it has no `record`, and `error` says why."""

    id: str
    record: SourceRecord | None
    error: str = ""
    kind: str = ""  # Its type in lower case, such as "earthquake", where the file states one.
    document: bytes = b""  # A rupture file that holds this event alone.

    @classmethod
    def read(
        cls, public_id: str, read: Callable[[], SourceRecord], document: bytes, kind: str = ""
    ) -> "ListedEvent":
        """Return the event that `read` gives. An InputError spoils this event and no other."""
        kind = kind.strip().lower()
        kind = "earthquake" if kind in _EARTHQUAKE_CODES else kind
        event = cls(short_id(public_id), None, "", kind, document)
        try:
            return replace(event, record=read())
        except InputError as error:
            return replace(event, error=str(error))

    @property
    def origin(self) -> Rupture | None:
        return self.record.origin if self.record else None

    def is_named(self, name: str) -> bool:
        """Return whether `name` is its id, its public id or its description, in any case."""
        known = [self.id, *([self.origin.id, self.origin.description] if self.origin else [])]
        wanted = {name.strip().casefold(), short_id(name).casefold()}
        return any(own and own.casefold() in wanted for own in known)

    def checked_record(self) -> SourceRecord:
        if not self.record:
            raise InputError(self.error, FIELD)
        text = f"The file marks the event {self.id} as {self.kind[:60]!r}"
        if self.kind == WITHDRAWN:
            notice = severe("origin_withdrawn", f"{text}: its agency has withdrawn it.")
        elif _OTHER_SOURCES.search(self.kind):
            notice = warning("not_an_earthquake", f"{text}, but the models are of earthquakes.")
        else:
            return self.record
        return replace(self.record, event_notices=(notice,))


def short_id(public_id: str) -> str:
    """Return the last part of a public id, or the value of its parameter `eventid`."""
    if parameter := re.search(r"[?&]eventid=([^&]+)", public_id, re.IGNORECASE):
        return parameter[1]
    return re.split("[/=]", public_id.strip().rstrip("/"))[-1]


def limited(events: Iterable[ListedEvent]) -> list[ListedEvent]:
    if len(listed := list(islice(events, MAX_EVENTS + 1))) > MAX_EVENTS:
        raise exceeded(FIELD, MAX_EVENTS, "earthquakes")
    return listed


def pick_event(
    events: Sequence[ListedEvent], name: str | None = None, others: Sequence[Rupture] = ()
) -> SourceRecord:
    """Return the only event, or else the one called `name`, or else the one that `others` are.

    `others` are the origins that the request and the job's other files state.
    """
    if len(events) == 1:
        return events[0].checked_record()
    if not events:
        raise InputError("The file lists no earthquake.", FIELD)
    named = [event for event in events if name and event.is_named(name)]
    matching = [event for event in named or events if any(_is_same(event, o) for o in others)]
    fitting = named if len(named) == 1 else matching
    if len(fitting) != 1:
        raise InputError(_no_choice(events, name, fitting or named), FIELD)
    record = fitting[0].checked_record()
    text = f"Of the {len(events):,} earthquakes that are listed, {_shown(fitting[0])} is taken."
    return replace(record, event_notices=(*record.event_notices, info("event_picked", text)))


def _is_same(event: ListedEvent, other: Rupture) -> bool:
    if other.id and event.id == other.id:
        return True
    if not (origin := event.origin) or not are_simultaneous(origin.time, other.time):
        return False
    return bool(origin.epicentral_km(other.lon, other.lat) < _SAME_EVENT_KM)


def _no_choice(
    events: Sequence[ListedEvent], name: str | None, fitting: Sequence[ListedEvent]
) -> str:
    cause = f"The file holds {len(events):,} events"
    if fitting:
        cause += f", of which {len(fitting):,} fit"
    elif name:
        cause += f", and none is {name!r}"
    largest = sorted(fitting or events, key=lambda e: -e.origin.magnitude if e.origin else 0)
    shown = ", ".join(map(_shown, largest[:_SHOWN]))
    if len(largest) > _SHOWN:
        shown += " and smaller ones"
    return f"{cause}: {shown}. Set station_file.event to the id of one, or send one alone."


def _shown(event: ListedEvent) -> str:
    name = event.id[:60] or "one with no id"
    if not (origin := event.origin):
        return name
    return f"{name} ({f'M{origin.magnitude:.3g} {origin.time}'.strip()})"
