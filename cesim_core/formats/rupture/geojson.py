"""ShakeMap's `rupture.json`, other polygons with depths, and USGS's slip models."""

from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.rupture.event_geojson import is_event, json_object
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    iso_time,
    point_rupture,
    stated_mechanism,
)
from cesim_core.formats.rupture.rings import (
    depth_scale,
    ordered_ring,
    read_rings,
    ring_error,
    vertices,
)
from cesim_core.formats.rupture.slip import check_cells, mean_rake, trimmed

_ORIGIN_KEYS = {"mag", "lon", "lat"}


def is_rupture_geojson(document: Any) -> bool:
    """Return whether it holds an origin or a fault, whose polygons span depths unlike buildings."""
    try:
        metadata, features = _parts(document)
        if metadata.keys() >= _ORIGIN_KEYS and not features:
            return True
        if len(features) == 1 and (is_event(features[0]) or metadata.keys() >= _ORIGIN_KEYS):
            return True
        rings = [ring for feature in features[:20] for ring in _rings(feature["geometry"])]
        marked = "reference" in metadata or metadata.keys() >= _ORIGIN_KEYS
        if rings and (marked or _is_slip_model(features)):
            return True
        return bool(rings) and all(_spans_depths(vertices(ring, 1)) for ring in rings)
    except (InputError, KeyError, TypeError):
        return False


def event_features(document: Any) -> list[Any] | None:
    """Return the features of a list of earthquakes, or None for any other document."""
    metadata, features = _parts(document)
    if _ORIGIN_KEYS & metadata.keys():
        return None
    is_empty_list = isinstance(document, dict) and document.get("features") == []
    return features if is_empty_list or any(map(is_event, features)) else None


def read_geojson(document: Any) -> SourceRecord:
    metadata, features = _parts(document)
    try:
        if not metadata.keys() >= _ORIGIN_KEYS and _is_slip_model(features):
            return _slip_model(metadata, features)
        listed = [ring for feature in features for ring in _rings(feature["geometry"])]
    except (KeyError, TypeError):
        raise InputError(
            "The rupture's 'features' are not GeoJSON. Give each a 'geometry' with a 'type' "
            "and 'coordinates'.",
            FIELD,
        ) from None
    rings, notices = read_rings(listed)
    if not rings and not _ORIGIN_KEYS & metadata.keys():
        raise InputError(
            "The rupture file has no polygons, and no 'metadata' with mag, lon, lat and depth.",
            FIELD,
        )
    if rings and any(metadata.get(key) is None for key in _ORIGIN_KEYS):
        mechanism, known = stated_mechanism(metadata)
        return SourceRecord(Precedence.GEOJSON, None, rings, mechanism if known else "U", notices)
    return SourceRecord.of(
        Precedence.GEOJSON, point_rupture(metadata), rings=rings, notices=notices
    )


def _parts(document: Any) -> tuple[dict[str, Any], list[Any]]:
    if not isinstance(document, dict):
        return {}, []
    if "action" in document:  # A message from EMSC's websocket.
        document = json_object(document, "data")
    features = document.get("features", [])
    if "geometry" in document or "coordinates" in document:
        features = [document if "geometry" in document else {"geometry": document}]
    listed = features if isinstance(features, list) else [features]
    return json_object(document, "metadata"), listed


def _rings(geometry: Any) -> list[Any]:
    """ShakeMap lists a fault's segments as the rings of one polygon; none of them is a hole."""
    match geometry["type"]:
        case "Point":
            return []
        case "Polygon":
            return list(geometry["coordinates"])
        case "MultiPolygon":
            return [ring for polygon in geometry["coordinates"] for ring in polygon]
        case other:
            raise InputError(
                f"The rupture's geometry is a {str(other)[:60]}. Use a Point, or polygons whose "
                "vertices have depths.",
                FIELD,
            )


def _spans_depths(ring: Any) -> bool:
    """Return whether the ring slopes, and is at least a kilometre across."""
    lon, lat, depth = np.ptp(ring, axis=0)
    return bool(max(lon, lat) > 0.01 and depth > 0)


def _is_slip_model(features: list[Any]) -> bool:
    """Return whether every feature is a cell with four corners and a slip."""
    return len(features) > 1 and all(
        "slip" in json_object(feature, "properties")
        and [len(ring) for ring in _rings(feature["geometry"])] == [5]
        for feature in features
    )


def _slip_model(metadata: dict[str, Any], features: list[Any]) -> SourceRecord:
    check_cells(len(features))
    outlines = np.array([vertices(_rings(f["geometry"])[0], n) for n, f in enumerate(features, 1)])
    outlines[..., 2] *= depth_scale(outlines[..., 2].ravel())[0]
    cells = [ordered_ring(outline, number) for number, outline in enumerate(outlines, 1)]
    for number, cell in enumerate(cells, 1):
        if len(cell) != 4:
            raise ring_error(number, "is no cell with two corners above two others")
    slip, rakes = (np.array([_property(f, key) for f in features]) for key in ("slip", "rake"))
    rings, notice = trimmed(np.array(cells), slip)
    rake = {"rake": mean_rake(rakes, slip) if np.isfinite(rakes).all() else None}
    if not (epicentre := json_object(metadata, "epicenter")):
        return SourceRecord(
            Precedence.SLIP_GEOJSON, None, rings, stated_mechanism(rake)[0], (notice,)
        )
    # Midnight stands for a date with no time.
    time = iso_time(epicentre.get("date")).removesuffix("T00:00:00Z")
    more = {"time": time, "locstring": epicentre.get("location"), "id": metadata.get("eventid")}
    point = point_rupture(epicentre | rake | more | {"magtype": "Mw"})
    return SourceRecord.of(Precedence.SLIP_GEOJSON, point, rings=rings, notices=(notice,))


def _property(feature: Any, key: str) -> float:
    try:
        return float(feature["properties"].get(key))
    except (TypeError, ValueError, OverflowError):
        return np.nan
