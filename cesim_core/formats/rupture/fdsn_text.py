"""The `format=text` of an FDSN event service: a row for each event, with `|` between cells."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from cesim_core.errors import InputError
from cesim_core.formats.rupture.catalogue import ListedEvent, short_id
from cesim_core.formats.rupture.record import FIELD, Precedence, SourceRecord, point_rupture

# A spreadsheet saves the same columns with another separator.
_HEADER = re.compile(
    r'^[ \t"#]*EventID[ "]*([|,;\t])[ "]*Time[ "]*\1[ "]*Latitude\b.*Magnitude.*',
    re.IGNORECASE | re.MULTILINE,
)
_KEYS = {
    "time": "time",
    "lat": "latitude",
    "lon": "longitude",
    "depth": "depth/km",
    "mag": "magnitude",
    "magtype": "magtype",
    "locstring": "eventlocationname",
}
_ALIASES = {"depth": "depth/km", "depth(km)": "depth/km", "magnitudetype": "magtype"}
# EMSC writes ISC's codes, in which the first letter says whether the type is known or suspected.
EVENT_TYPES = {"ke": "earthquake", "se": "earthquake", "fe": "earthquake", "de": "earthquake"}


def is_fdsn_text(text: str) -> bool:
    return bool(_HEADER.search(text[:4096]))


def fdsn_events(text: str) -> Iterator[ListedEvent]:
    text = "\n".join(text.splitlines())
    found = _HEADER.search(text)
    assert found
    header, separator = found[0], found[1]
    names = [re.sub(r"[#\s]", "", name).lower() for name in _cells(header, separator)]
    names = [_ALIASES.get(name, name) for name in names]
    for line in text[found.end() :].split("\n"):
        cells = _cells(line, separator)
        if any(cells) and not cells[0].startswith("#"):
            row = dict(zip(names, cells, strict=False))
            kind = row.get("eventtype", "")
            read = partial(_record, row, len(cells) - len(names))
            document = f"{header}\n{line}\n".encode()
            yield ListedEvent.read(cells[0], read, document, EVENT_TYPES.get(kind, kind))


def _cells(line: str, separator: str) -> list[str]:
    if separator == "|" and not line.startswith('"'):  # The services quote nothing.
        return [cell.strip() for cell in line.split("|")]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error as error:
        raise InputError(f"The list of events cannot be read: {error}.", FIELD) from None


def _record(row: dict[str, str], surplus: int) -> SourceRecord:
    # A row that ends at its magnitude may have been cut off within it.
    if surplus < 0 and list(row)[-1] == "magnitude":
        raise InputError("The event's row is cut short. Fetch it again.", FIELD)
    origin = {key: row.get(name) or None for key, name in _KEYS.items()}
    point = point_rupture(origin | {"id": short_id(row["eventid"])})
    return SourceRecord.of(Precedence.CATALOGUE, point)
