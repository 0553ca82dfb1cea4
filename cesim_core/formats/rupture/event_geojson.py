"""Earthquakes as GeoJSON points, from the feeds and event services of USGS, EMSC and others."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.rupture.catalogue import ListedEvent, short_id
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    checked_number,
    iso_time,
    point_rupture,
)

# A feature's properties repeat its coordinates to within their rounding.
_SAME_DEGREES, _SAME_KM = 0.02, 1.0
# No earthquake has been located higher above the sea than this.
_HIGHEST_KM = 5


def is_event(feature: Any) -> bool:
    """Return whether the feature is a point with a magnitude."""
    keys, geometry = _properties(feature).keys(), json_object(feature, "geometry")
    has_magnitude = "mag" in keys or keys >= {"magnitude", "depth", "time"}
    return has_magnitude and bool(geometry) and geometry.get("type", "Point") == "Point"


def geojson_events(features: list[Any]) -> Iterator[ListedEvent]:
    for feature in features:
        stated = _properties(feature)
        ids = (
            feature.get("id") if stated else "",
            *map(stated.get, ("unid", "eventid", "publicid")),
        )
        public_id = str(next(filter(None, ids), ""))
        kind = str(stated.get("type") or stated.get("evtype") or "")
        read, document = partial(_record, feature, public_id), json.dumps(feature).encode()
        yield ListedEvent.read(public_id, read, document, kind)


def json_object(parent: Any, key: str) -> dict[str, Any]:
    """Return the member `key` if both it and `parent` are objects, or else an empty one."""
    found = parent.get(key) if isinstance(parent, dict) else None
    return found if isinstance(found, dict) else {}


def _properties(feature: Any) -> dict[str, Any]:
    """Return the properties by their names in lower case, since agencies differ in case."""
    return {key.lower(): value for key, value in json_object(feature, "properties").items()}


def _record(feature: Any, public_id: str) -> SourceRecord:
    stated, place = _properties(feature), json_object(feature, "geometry").get("coordinates")
    if not isinstance(place, list) or len(place) < 2:
        raise InputError("The earthquake is no GeoJSON point with 'coordinates'.", FIELD)
    names = map(stated.get, ("place", "flynn_region", "locality"))
    point = point_rupture(
        {
            "lon": place[0],
            "lat": place[1],
            "depth": _depth_km(stated, place[2] if len(place) > 2 else None),
            "mag": stated.get("mag", stated.get("magnitude")),
            "magtype": stated.get("magtype"),
            "time": _time(stated.get("time")),
            "id": short_id(public_id),
            "locstring": next(filter(None, names), ""),
        }
    )
    for key, degrees in (("lon", point.lon), ("lat", point.lat)):
        if stated.get(key) is not None:
            gap = checked_number(stated[key], key, -360, 360) - degrees
            if abs((gap + 180) % 360 - 180) > _SAME_DEGREES:
                raise _contradiction(f"{key!r} is {stated[key]}, and its coordinate {degrees:g}")
    return SourceRecord.of(Precedence.CATALOGUE, point)


def _depth_km(stated: dict[str, Any], third: Any) -> Any:
    """Return the depth. USGS gives it as the third coordinate, where EMSC gives the height."""
    if third is None:
        return stated.get("depth")
    third = checked_number(third, "third coordinate", -1e6, 1e6)
    if stated.get("depth") is not None:
        depth = checked_number(stated["depth"], "depth", -10, 800)
        # A GIS program writes 0 for a point that has no height, and else metres.
        if third and all(abs(abs(third) / unit - abs(depth)) > _SAME_KM for unit in (1, 1000)):
            raise _contradiction(f"'depth' is {depth:g} km, and its third coordinate {third:g}")
        return depth
    if "flynn_region" in stated:
        return abs(third)
    if third < -_HIGHEST_KM:
        raise _contradiction(f"third coordinate is {third:g}, which looks like a height")
    return third


def _contradiction(cause: str) -> InputError:
    return InputError(f"The earthquake's {cause}. Correct the file, or give `origin`.", FIELD)


def _time(value: Any) -> str:
    """Return ISO 8601 from either that or USGS's milliseconds since 1970."""
    if isinstance(value, int | float) and abs(value) < 5e13:
        value = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=value)
    return iso_time(value)
