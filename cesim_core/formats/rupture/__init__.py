"""Reads an earthquake's origin and fault, from one file or several."""

import re
from collections.abc import Iterable

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.containers import parse_json, parse_xml, scan_xml, unzipped
from cesim_core.formats.rupture.catalogue import ListedEvent, limited, pick_event
from cesim_core.formats.rupture.combining import merge_records, with_depth_of
from cesim_core.formats.rupture.event_geojson import geojson_events
from cesim_core.formats.rupture.fault_text import is_fault_text, read_fault_text
from cesim_core.formats.rupture.fdsn_text import fdsn_events, fdsn_header
from cesim_core.formats.rupture.fsp import is_fsp, read_fsp
from cesim_core.formats.rupture.geojson import event_features, read_geojson
from cesim_core.formats.rupture.nrml import read_nrml
from cesim_core.formats.rupture.openquake_csv import openquake_events, openquake_header
from cesim_core.formats.rupture.quakeml import quakeml_event
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    iso_time,
    point_rupture,
)
from cesim_core.formats.rupture.seiscomp import as_quakeml_events
from cesim_core.formats.text import first_character, searchable, utf8_or_western
from cesim_core.shaking.rupture import Rupture

__all__ = [
    "ListedEvent",
    "Precedence",
    "SourceRecord",
    "is_rupture",
    "iso_time",
    "list_events",
    "merge_records",
    "pick_event",
    "point_rupture",
    "read_events",
    "read_record",
    "read_rupture",
    "with_depth_of",
]

# Room for a slip model of the most cells, with dozens of time windows.
_MAX_TEXT_BYTES = 2**23
_HEAD_BYTES = 2**18
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ELEMENT = re.compile(r"<(?:[\w.-]{1,40}:)?([A-Za-z][\w.-]{0,60})")
_QUAKEML_ROOTS = ("quakeml", "eventParameters")


def is_rupture(head: str) -> bool:
    """Return whether XML or text that starts with `head` holds an origin or a fault."""
    if not head.lstrip().startswith("<"):
        return any(test(head) for test in (is_fsp, fdsn_header, openquake_header, is_fault_text))
    root, child, *_ = elements = [*_elements(head), "", ""]
    if root == "nrml":
        return child.endswith("Rupture")
    # SeisComP keeps its stations and its settings in the same kind of document.
    return root in _QUAKEML_ROOTS or bool({"earthquake", "EventParameters"} & {*elements})


def read_rupture(data: bytes) -> Rupture:
    """Return the rupture of a single file, which must state the origin too."""
    return merge_records({"The rupture file": read_record(data)})[0]


def read_record(data: bytes) -> SourceRecord:
    """Return what a file of one earthquake says."""
    return pick_event(read_events(data))


def read_events(data: bytes) -> list[ListedEvent]:
    """Return the earthquakes of a rupture file. Most formats hold exactly one."""
    found = _read(unzipped(data, FIELD))
    return [ListedEvent("", found)] if isinstance(found, SourceRecord) else limited(found)


def list_events(data: bytes) -> list[ListedEvent]:
    """Return the events of an FDSN service's reply: QuakeML, SeisComP XML, text or GeoJSON."""
    data = unzipped(data, FIELD)
    found = _read(data) if data.strip() else []
    if isinstance(found, SourceRecord):
        raise InputError("The reply is no list of earthquakes.", FIELD)
    return limited(found)


def _read(data: bytes) -> SourceRecord | Iterable[ListedEvent]:
    match first_character(data):
        case "<":
            return _from_xml(data)
        case "{" | "[":
            document = parse_json(data, FIELD)
            features = event_features(document)
            return read_geojson(document) if features is None else geojson_events(features)
    if len(data) > _MAX_TEXT_BYTES:
        raise TooLargeError(
            f"The rupture file has more than {_MAX_TEXT_BYTES:,} bytes of text. Coarsen it.", FIELD
        )
    # A wrong guess at the encoding can garble only the earthquake's description.
    text = utf8_or_western(data, FIELD, None, "")[0].decode().lstrip("\ufeff").rstrip("\x1a\0")
    if header := fdsn_header(text):
        return fdsn_events(text, header)
    if header := openquake_header(text):
        return openquake_events(text, header)
    return read_fsp(text) if is_fsp(text) else read_fault_text(text)


def _elements(head: str) -> list[str]:
    return _ELEMENT.findall(_COMMENT.sub("", head))


def _from_xml(data: bytes) -> SourceRecord | Iterable[ListedEvent]:
    if next(iter(_elements(searchable(data[:_HEAD_BYTES]))), "") in _QUAKEML_ROOTS:
        events = (event for _, event in scan_xml(data, FIELD, "event") if event is not None)
        return map(quakeml_event, events)
    root = parse_xml(data, FIELD)
    if (earthquake := next(root.iter("earthquake"), None)) is not None:
        return SourceRecord.of(Precedence.EVENT_XML, point_rupture(earthquake.attrib))
    if root.tag == "nrml":
        return read_nrml(root)
    if root.tag == "seiscomp":
        return map(quakeml_event, as_quakeml_events(root))
    raise InputError(
        f"The rupture file is a <{root.tag[:60]}> document with no <earthquake> element. "
        "Send ShakeMap's event.xml, QuakeML, SeisComP XML or an NRML rupture.",
        FIELD,
    )
