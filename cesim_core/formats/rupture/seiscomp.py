"""SeisComP's XML, which is rearranged into QuakeML's events.

Its origins and focal mechanisms stand beside the events that refer to them, its magnitudes stand
inside the origins, and its depths are in km.
"""

from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element, SubElement

_ORIGIN_PARTS = ("time", "latitude", "longitude", "depth", "type", "creationInfo")
_REFERENCES = (
    *("preferredOriginID", "originReference", "preferredMagnitudeID"),
    *("preferredFocalMechanismID", "focalMechanismReference"),
)


def as_quakeml_events(root: Element) -> Iterator[Element]:
    parts: dict[str, list[Element]] = {}  # By public id, what a reference to it brings along.
    for origin in root.iterfind(".//EventParameters/origin"):
        magnitudes = [_magnitude(one, origin) for one in origin.findall("magnitude")]
        parts[origin.get("publicID", "")] = [_origin(origin), *magnitudes]
        parts |= {magnitude.get("publicID", ""): [magnitude] for magnitude in magnitudes}
    for mechanism in root.iterfind(".//EventParameters/focalMechanism"):
        parts[mechanism.get("publicID", "")] = [mechanism]
    events = root.findall(".//EventParameters/event")
    if not events and parts:  # An origin that is not yet part of an event.
        events = [Element("event")]
    for event in events:
        names = [(child.text or "").strip() for child in event if child.tag in _REFERENCES]
        if not names and len(events) == 1:
            names = list(parts)
        whole = Element("event", event.attrib)
        whole.extend(event)
        whole.extend(dict.fromkeys(part for name in names for part in parts.get(name, [])))
        yield whole


def _origin(origin: Element) -> Element:
    converted = Element("origin", origin.attrib)
    converted.extend(child for child in origin if child.tag in _ORIGIN_PARTS)
    if (depth := converted.find("depth/value")) is not None:
        with suppress(ValueError):  # QuakeML's reader says what is wrong with it.
            depth.text = repr(round(1000 * float(depth.text or ""), 6))
    return converted


def _magnitude(magnitude: Element, origin: Element) -> Element:
    converted = Element("magnitude", magnitude.attrib)
    SubElement(SubElement(converted, "mag"), "value").text = magnitude.findtext("magnitude/value")
    SubElement(converted, "originID").text = origin.get("publicID")
    converted.extend(child for child in magnitude if child.tag in ("type", "creationInfo"))
    return converted
