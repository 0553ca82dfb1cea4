"""GeoJSON as a table: the geometry gives lon and lat, and the properties the rest."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.json_scanner import VALUE_MARKS, JsonScanner
from cesim_core.formats.table.columns import Query, Table
from cesim_core.formats.table.headers import role
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.table.shapes import NOWHERE, Shapes
from cesim_core.formats.text import utf8_or_western
from cesim_core.geometry.crs import WGS84
from cesim_core.notices import warning

Record = dict[str, Any]

_WGS84 = re.compile(r"CRS:?84|EPSG\W+(?:[\d.]+\W)?(?:4326|4979)\b", re.IGNORECASE)
_CODE = re.compile(r'(EPSG|ESRI)\W+(?:[\d.]*[:/]|properties\W+code\W+)?(\d+)["}]', re.IGNORECASE)
_MEMBERS = ("type", "crs", "id", "geometry", "properties", "coordinates")


def read_features(
    data: bytes, query: Query, adapt: Callable[[Record], Record] | None = None
) -> tuple[Table, list[Record]]:
    """Return the table and, if `adapt` is given, the records that it makes.

    It is called with each feature's properties, which have its `id`, `lon` and `lat` among them.
    """
    text, notices = utf8_or_western(
        data, query.field, query.options.encoding, query.option("encoding")
    )
    if query.top is None:
        most = ceilings.MAX_VALUES_OF_FEATURES.get(query.field, ceilings.MAX_JSON_VALUES)
        query.check_count(text.count(b'"Feature"') or text.count(b'"geometry"'))
        ceilings.check_marks(text, VALUE_MARKS, most, query.field, "JSON values")
    scanner, shapes = JsonScanner(text, query.field), Shapes(query)
    members: Record = {}
    kept: list[Record] = []

    def records() -> Iterator[Record]:
        for number, feature in enumerate(_features(scanner, members, query), 1):
            record = _record(feature, number, shapes, query)
            if adapt:
                try:
                    kept.append(record := adapt(record))
                except InputError as error:
                    raise InputError(f"Feature {number}: {error}", query.field) from None
            yield record

    table = tabulate_records(records(), query, "Feature")
    if scanner.repairs:
        notices.append(
            warning(
                "json_repaired",
                f"The {query.field} file is not valid JSON: {scanner.repairs:,} of its backslashes "
                "start no escape. They were read as plain backslashes.",
            )
        )
    return shapes.place(replace(table, notices=notices), _crs(members.get("crs"), query)), kept


def _features(scanner: JsonScanner, members: Record, query: Query) -> Iterator[Any]:
    """Yield the features, and put the document's other members into `members` on the way."""
    listed = scanner.peek() == "["
    if listed:
        yield from map(_as_feature, scanner.items())
        scanner.end()
    elif scanner.peek() == "{":
        for key in scanner.keys():  # noqa: SIM118  (it is no dict)
            if key == "features" and scanner.peek() == "[":
                if listed:
                    raise scanner.repeated(key)
                listed = True
                yield from scanner.items()
                continue
            value = scanner.value()
            if key in _MEMBERS and members.setdefault(key, value) not in (value,):
                raise scanner.repeated(key)
        scanner.end()
    if not listed and query.outlines and "coordinates" in members:
        yield {"geometry": members}  # A bare polygon, as a mask often is.
    elif not listed:
        if members.get("type") != "Feature":
            raise InputError(
                f"The {query.field} file is JSON without a list of `features`. "
                "Send a GeoJSON FeatureCollection, or a CSV file.",
                query.field,
            )
        yield {"geometry": None, **members}


def _as_feature(item: Any) -> Any:
    """Return an item of a bare list as a feature. It may have `lon` and `lat` among its keys."""
    if not isinstance(item, dict) or "geometry" in item:
        return item
    place = [[value for key, value in item.items() if role(key) == axis] for axis in ("lon", "lat")]
    if list(map(len, place)) != [1, 1]:
        return item
    return {
        "geometry": {"type": "Point", "coordinates": [*place[0], *place[1]]},
        "properties": item,
    }


def _crs(member: Any, query: Query) -> str:
    if not member or _WGS84.search(text := json.dumps(member)[:1000]):
        return WGS84
    if code := _CODE.search(text):
        return f"{code[1].upper()}:{code[2]}"
    raise InputError(
        f"The {query.field} file has the crs {text[:120]}, with no EPSG code. "
        "Export it in WGS84 longitude and latitude (EPSG:4326).",
        query.field,
    )


def _record(feature: Any, number: int, shapes: Shapes, query: Query) -> Record:
    if not isinstance(feature, dict) or "geometry" not in feature:
        raise _without_geometry(number, query)
    record = feature.get("properties") or {}
    if not isinstance(record, dict):
        raise InputError(
            f"The properties of feature {number} in the {query.field} file must be an object.",
            query.field,
        )
    if "id" in feature and not any(key.strip().lower() == "id" for key in record):
        record[query.feature_id] = feature["id"]
    record["lon"], record["lat"] = _point(feature["geometry"], number, shapes, query)
    return record


def _point(geometry: Any, number: int, shapes: Shapes, query: Query) -> tuple[Any, Any]:
    match geometry:
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            return lon, lat
        case {"type": "MultiPoint", "coordinates": [[lon, lat, *_]]}:
            return lon, lat
        case None | {"type": str(), "coordinates": [] | None}:
            return NOWHERE
        case _ if polygons := _polygons(geometry):
            return shapes.polygons(polygons, number)
        case {"type": "LineString", "coordinates": list(line)}:
            return shapes.point("line", [line], number)
        case {"type": "MultiLineString", "coordinates": list(lines)}:
            return shapes.point("line", lines, number)
        case {"type": "MultiPoint", "coordinates": list(points)}:
            return shapes.point("set of points", [points], number)
        case {"type": "GeometryCollection", "geometries": [{"coordinates": _} as only]} if (
            "geometries" not in only
        ):
            return _point(only, number, shapes, query)
    raise _without_geometry(number, query)


def _polygons(geometry: Any, in_collection: bool = False) -> list[list[Any]]:
    """Return each polygon's rings. Clipping in a GIS leaves collections of polygons and lines."""
    match geometry:
        case {"type": "Polygon", "coordinates": list(rings)}:
            return [rings]
        case {"type": "MultiPolygon", "coordinates": list(parts)}:
            return [part if isinstance(part, list) else [part] for part in parts]
        case {"type": "GeometryCollection", "geometries": list(members)} if not in_collection:
            return [rings for member in members for rings in _polygons(member, True)]
    return []


def _without_geometry(number: int, query: Query) -> InputError:
    shape = "a Polygon" if query.outlines else "a Point"
    return InputError(
        f"Feature {number} of the {query.field} file has no geometry that can be read. "
        f"Give it {shape} with [longitude, latitude], in a GeoJSON FeatureCollection.",
        query.field,
    )
