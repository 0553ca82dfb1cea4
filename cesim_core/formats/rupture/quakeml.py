"""QuakeML: one event, which may have several origins, magnitudes and mechanisms."""

import math
from xml.etree.ElementTree import Element

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    checked_number,
    point_rupture,
)
from cesim_core.notices import Notice, info, warning
from cesim_core.shaking.rupture import Mechanism

# With neither the pressure axis nor the tension axis steeper than this, slip is along strike.
_STEEP_DEGREES = 40


def read_quakeml(root: Element) -> SourceRecord:
    events = list(root.iter("event"))
    if len(events) != 1:
        raise InputError(f"The QuakeML file holds {len(events):,} events. Send one alone.", FIELD)
    event, notices = events[0], list[Notice]()
    magnitudes, origins = event.findall("magnitude"), event.findall("origin")
    if not (magnitudes and origins):
        if (mechanism := _mechanism(event)) != "U":  # As ShakeMap's moment.xml may be.
            return SourceRecord(Precedence.CATALOGUE, mechanism=mechanism)
        raise InputError("The QuakeML event needs an <origin> and a <magnitude>.", FIELD)

    stated = _named(magnitudes, event.findtext("preferredMagnitudeID"))
    magnitude = max(stated or magnitudes, key=lambda m: (_is_moment(m), _created(m)))
    preferred = _named(origins, event.findtext("preferredOriginID"))
    hypocentres = [o for o in origins if _text(o, "type") != "centroid"] or origins
    origin = max(
        preferred or _named(hypocentres, magnitude.findtext("originID")) or hypocentres,
        key=_created,
    )
    metres = checked_number(origin.findtext("depth/value"), "depth in metres", -10_000, 800_000)
    point = point_rupture(
        {
            "mag": magnitude.findtext("mag/value"),
            "lon": origin.findtext("longitude/value"),
            "lat": origin.findtext("latitude/value"),
            "depth": metres / 1000,
            "time": origin.findtext("time/value"),
            "mech": _mechanism(event),
            "id": event.get("eventsource", "") + event.get("eventid", ""),
            "locstring": _text(event, "description/text"),
        }
    )
    if (len(magnitudes) > 1 and not stated) or (len(origins) > 1 and not preferred):
        text = (
            f"Of the QuakeML's {len(origins)} origins and {len(magnitudes)} magnitudes, M"
            f"{point.magnitude:g} at {point.lon:g}, {point.lat:g} and {point.depth_km:g} km is "
            "taken, since it does not name both as preferred. Give `origin` to choose another."
        )
        notices.append(warning("origin_chosen", text))
    if (scale := _text(magnitude, "type")) and not _is_moment(magnitude):
        text = f"The {scale[:20]} of {point.magnitude:g} is taken as the moment magnitude."
        notices.append(info("magnitude_scale", text))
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
