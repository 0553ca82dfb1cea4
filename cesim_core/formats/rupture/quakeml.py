"""An event of QuakeML, which may have several origins, magnitudes and mechanisms."""

import math
from functools import partial
from xml.etree.ElementTree import Element, tostring

from cesim_core.errors import InputError
from cesim_core.formats.rupture.catalogue import ListedEvent, short_id
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    checked_number,
    point_rupture,
)
from cesim_core.notices import Notice, warning
from cesim_core.shaking.rupture import Mechanism

# With neither the pressure axis nor the tension axis steeper than this, slip is along strike.
_STEEP_DEGREES = 40
# A depth of so few metres was more likely meant in km.
_DOUBTFUL_METRES = (1, 100)


def quakeml_event(event: Element) -> ListedEvent:
    document = b"<quakeml><eventParameters>%s</eventParameters></quakeml>" % tostring(event)
    public_id, kind = event.get("publicID", ""), _text(event, "type")
    return ListedEvent.read(public_id, partial(_record, event), document, kind)


def _record(event: Element) -> SourceRecord:
    notices = list[Notice]()
    magnitudes, origins = event.findall("magnitude"), event.findall("origin")
    if not (magnitudes and origins):
        if (mechanism := _mechanism(event)) != "U":  # As ShakeMap's moment.xml may be.
            return SourceRecord(Precedence.CATALOGUE, mechanism=mechanism)
        raise InputError(f"The event has no <{'magnitude' if origins else 'origin'}>.", FIELD)

    stated = _named(magnitudes, event.findtext("preferredMagnitudeID"))
    magnitude = max(stated or magnitudes, key=lambda m: (_is_moment(m), _created(m)))
    preferred = _named(origins, event.findtext("preferredOriginID"))
    hypocentres = [o for o in origins if _text(o, "type") != "centroid"] or origins
    origin = max(
        preferred or _named(hypocentres, magnitude.findtext("originID")) or hypocentres,
        key=_created,
    )
    if not (depth := _text(origin, "depth/value")):
        raise InputError("The event's origin has no <depth>. Give `origin` instead.", FIELD)
    metres = checked_number(depth, "depth in metres", -10_000, 800_000)
    catalogue_id = event.get("eventsource", "") + event.get("eventid", "")
    point = point_rupture(
        {
            "mag": magnitude.findtext("mag/value"),
            "lon": origin.findtext("longitude/value"),
            "lat": origin.findtext("latitude/value"),
            "depth": metres / 1000,
            "time": origin.findtext("time/value"),
            "mech": _mechanism(event),
            "magtype": _text(magnitude, "type"),
            "id": catalogue_id or short_id(event.get("publicID", "")),
            "locstring": _text(event, "description/text"),
        }
    )
    if (len(magnitudes) > 1 and not stated) or (len(origins) > 1 and not preferred):
        text = (
            f"Of the event's {len(origins)} origins and {len(magnitudes)} magnitudes, M"
            f"{point.magnitude:g} at {point.lon:g}, {point.lat:g} and {point.depth_km:g} km is "
            "taken, since it does not name both as preferred. Give `origin` to choose another."
        )
        notices.append(warning("origin_chosen", text))
    if _DOUBTFUL_METRES[0] <= metres <= _DOUBTFUL_METRES[1]:
        text = (
            f"The hypocentre is only {metres:g} m deep. If that is wrong, give `origin`: depths "
            "are in metres in QuakeML, and in km in SeisComP XML."
        )
        notices.append(warning("depth_doubtful", text))
    return SourceRecord.of(Precedence.CATALOGUE, point, notices=tuple(notices))


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


def _named(elements: list[Element], name: str | None) -> list[Element]:
    return [e for e in elements if name and e.get("publicID", "").strip() == name.strip()]


def _is_moment(magnitude: Element) -> bool:
    return _text(magnitude, "type").lower().startswith("mw")


def _created(element: Element) -> str:
    return _text(element, "creationInfo/creationTime")


def _mechanism(event: Element) -> Mechanism:
    """Return the mechanism from the plunges of the P and T axes, which both nodal planes share."""
    listed = event.findall("focalMechanism")
    for focal in _named(listed, event.findtext("preferredFocalMechanismID")) + listed:
        plane = [_text(focal, f"nodalPlanes/*/{key}/value") for key in ("dip", "rake")]
        axes = [_text(focal, f"principalAxes/{key}Axis/plunge/value") for key in "tp"]
        if all(plane):
            dip, rake = (math.radians(checked_number(v, "nodalPlanes", -360, 360)) for v in plane)
            rising = math.sin(rake) * math.sin(dip)
            tension, pressure = (abs(math.cos(dip) + s * rising) / math.sqrt(2) for s in (1, -1))
        elif all(axes):
            plunges = (math.radians(checked_number(v, "plunge", -90, 90)) for v in axes)
            tension, pressure = (abs(math.sin(plunge)) for plunge in plunges)
        else:
            continue
        if max(tension, pressure) <= math.sin(math.radians(_STEEP_DEGREES)):
            return "SS"
        return "RS" if tension > pressure else "NS"
    return "U"
