"""Reads an earthquake's origin and fault, from one file or several."""

from xml.etree.ElementTree import Element

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.containers import parse_json, parse_xml, unzipped
from cesim_core.formats.rupture.combining import merge_records
from cesim_core.formats.rupture.fault_text import read_fault_text
from cesim_core.formats.rupture.fsp import is_fsp, read_fsp
from cesim_core.formats.rupture.geojson import read_geojson
from cesim_core.formats.rupture.nrml import read_nrml
from cesim_core.formats.rupture.quakeml import read_quakeml
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    iso_time,
    point_rupture,
)
from cesim_core.formats.text import first_character, searchable
from cesim_core.shaking.rupture import Rupture

__all__ = [
    "Precedence",
    "SourceRecord",
    "iso_time",
    "merge_records",
    "point_rupture",
    "read_record",
    "read_rupture",
]

# Room for a slip model of the most cells, with dozens of time windows.
_MAX_TEXT_BYTES = 2**23


def read_rupture(data: bytes) -> Rupture:
    """Return the rupture of a single file, which must state the origin too."""
    return merge_records({"The rupture file": read_record(data)})[0]


def read_record(data: bytes) -> SourceRecord:
    """Return what the file says, in whichever format its content shows."""
    data = unzipped(data, FIELD)
    match first_character(data):
        case "<":
            return _from_xml(parse_xml(data, FIELD))
        case "{" | "[":
            return read_geojson(parse_json(data, FIELD))
    if len(data) > _MAX_TEXT_BYTES:
        raise TooLargeError(
            f"The rupture file has more than {_MAX_TEXT_BYTES:,} bytes of text. Coarsen it.", FIELD
        )
    text = searchable(data).lstrip("\ufeff").rstrip("\x1a\0")
    return read_fsp(text) if is_fsp(text) else read_fault_text(text)


def _from_xml(root: Element) -> SourceRecord:
    if (earthquake := next(root.iter("earthquake"), None)) is not None:
        return SourceRecord.of(Precedence.EVENT_XML, point_rupture(earthquake.attrib))
    if root.tag == "nrml":
        return read_nrml(root)
    if root.tag in ("quakeml", "eventParameters"):
        return read_quakeml(root)
    raise InputError(
        f"The rupture file is a <{root.tag[:60]}> document with no <earthquake> element. "
        "Send ShakeMap's event.xml, QuakeML or an NRML rupture.",
        FIELD,
    )
