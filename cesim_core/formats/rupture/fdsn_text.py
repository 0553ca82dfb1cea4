"""The `format=text` of an FDSN event service: a row for each event, with `|` between cells."""

from collections.abc import Iterator
from functools import partial

from cesim_core.errors import InputError
from cesim_core.formats.rupture.catalogue import ListedEvent, short_id
from cesim_core.formats.rupture.record import FIELD, Precedence, SourceRecord, point_rupture
from cesim_core.formats.rupture.rows import Header

_REQUIRED = {"eventid", "time", "latitude", "depth/km", "magnitude"}
_STANDARD_COLUMNS = 14
_KEYS = {
    "lat": "latitude",
    "lon": "longitude",
    "depth": "depth/km",
    "mag": "magnitude",
    "magtype": "magtype",
    "locstring": "eventlocationname",
}


def fdsn_header(text: str) -> Header | None:
    header = Header.find(text, _REQUIRED)
    # A table of readings may have the events' columns beside its own.
    if header and header.separator != "|" and len(header.names) > _STANDARD_COLUMNS:
        return None
    return header


def fdsn_events(text: str, header: Header) -> Iterator[ListedEvent]:
    for line in header.lines_below(text):
        row = header.row(line)
        read, kind = partial(_record, row, header), row.get("eventtype", "")
        yield ListedEvent.read(row.get("eventid", ""), read, header.document(line), kind)


def _record(row: dict[str, str], header: Header) -> SourceRecord:
    # A row that ends at its magnitude may have been cut off within it.
    if len(row) < len(header.names) and list(row)[-1] == "magnitude":
        raise InputError("The event's row is cut short. Fetch it again.", FIELD)
    origin = {key: row.get(name) or None for key, name in _KEYS.items()}
    origin["lon"] = origin["lon"] or row.get("longtitude")  # As SCEDC spells it.
    time = row.get("time", "")
    more = {"id": short_id(row.get("eventid", "")), "time": time.replace("/", "-")}
    point = point_rupture(origin | more)
    if time and not point.time:
        raise InputError(f"The event's time is {time[:60]!r}. Give it in ISO 8601.", FIELD)
    return SourceRecord.of(Precedence.CATALOGUE, point)
