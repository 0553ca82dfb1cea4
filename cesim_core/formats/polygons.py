"""Tables of polygons, such as districts or a mask: their ids, names and valid shapes."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cesim_core.errors import InputError
from cesim_core.formats.table import Query, ReadOptions, Table, opened, read_table
from cesim_core.formats.table.columns import Rings, listed
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.table.shapes import understood
from cesim_core.geometry.crs import WGS84, km_per_unit
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats, Ints

MAX_POLYGONS = 200_000
_KINDS = "zone|district|region|county|municipality|catchment|basin|tract|ward|area"
# Boundary files seldom call their columns `id` and `name`. These serve where they do not.
_CODES = rf"({_KINDS}|nuts)(id|code)|geoid\d*|post(al)?code|zip(code)?|fips|gid\d?|adm\dpcode"
_SERIAL_NUMBERS = ("fid", "objectid")  # A GIS numbers its features anew with each export.
_IDS = re.compile("|".join([_CODES, *_SERIAL_NUMBERS]))
_NAMES = re.compile(rf"\w*name\d*|name\w*|nom|nombre|naam|{_KINDS}")
_POLE = 90.001  # Files of the whole world round a little past it.
_POLYGON = 3  # Shapely's number for that type.


@dataclass(frozen=True)
class PolygonTable:
    """The features of a file, in its order. Each is one or more valid polygons, its parts."""

    field: str
    ids: list[str]
    names: list[str]  # Empty text where the file has none.
    wkb: list[bytes]  # Each part. Across the antimeridian, its longitudes run on past 180.
    owners: Ints  # Each part's feature.
    crs: str | None  # None if the file states none on Earth.
    notices: Notices

    @property
    def parts(self) -> Any:
        return shapely.from_wkb(self.wkb)


def read_polygons(data: bytes, field: str, options: ReadOptions, on_plane: bool) -> PolygonTable:
    """Return a file's polygons. Invalid ones are repaired, or else refused by their id.

    `on_plane` is whether the map is on a local plane, where GeoJSON holds x and y.
    """
    query = Query(field, options, MAX_POLYGONS, _is_label, outlines=True)
    table = read_table(opened(data, query), query)
    if not (len(table) and table.outlines):
        raise InputError(
            f"The {field} file has no polygons. Send GeoJSON, a zipped shapefile, a GeoPackage, "
            "GeoParquet, or a table with a column `wkt`.",
            field,
        )
    ids = [text or str(row) for row, text in enumerate(_labels(table, "id", _IDS))]
    features, crs = table.outlines.polygons, table.outlines.crs
    if crs == WGS84 and on_plane:
        crs = None
    elif crs and crs != WGS84:
        crs = _of_a_map(understood(crs, field)[0], field)

    def refuse(rows: Any, fault: str) -> None:
        if named := [ids[row] for row in rows]:
            raise InputError(f"In the {field} file, {listed(named)} {fault}.", field)

    refuse(
        [row for row, feature in enumerate(features) if not feature],
        "must be a polygon, and is a point, a line or empty. Correct it, or remove it",
    )
    owners: Ints = np.repeat(np.arange(len(features)), list(map(len, features)))
    parts = _built([polygon for feature in features for polygon in feature])
    west, south, east, north = shapely.bounds(parts).T
    if crs and km_per_unit(crs) is None and not fit_degrees(parts):
        if max(np.abs(west).max(), np.abs(east).max()) <= 360:
            beyond = np.unique(owners[(south < -_POLE) | (north > _POLE)])
            refuse(beyond, "has a latitude beyond 90°. Put the longitude first")
        crs = None  # GeoJSON is often written in a projection without saying so.
    if crs and km_per_unit(crs) is None:
        parts[east - west > 180] = [_unwrapped(part) for part in parts[east - west > 180]]

    parts, owners, repaired = _valid(parts, owners)
    refuse(np.setdiff1d(np.arange(len(ids)), owners), "has no area. Correct it, or remove it")
    notices = [*table.notices, *_notices(field, ids, [ids[row] for row in repaired])]
    names = _labels(table, "name", _NAMES)
    wkb = shapely.to_wkb(parts).tolist()
    return PolygonTable(field, ids, names, wkb, owners, crs, tuple(notices))


def fit_degrees(polygons: Any) -> bool:
    """Return whether their coordinates could be longitudes and latitudes."""
    return bool(np.all(np.abs(shapely.total_bounds(polygons)) <= (360, _POLE, 360, _POLE)))


def polygons_in(shapes: Any) -> tuple[Any, Ints]:
    """Return the polygons with an area in any geometries, and the index of each one's geometry."""
    members, outer = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(members, return_index=True)
    kept = (shapely.get_type_id(parts) == _POLYGON) & (shapely.area(parts) > 0)
    return parts[kept], outer[inner][kept]


def _of_a_map(crs: str | None, field: str) -> str | None:
    """Return the CRS, unless no map can have it, as with angles in grads."""
    try:
        if crs:
            km_per_unit(crs)
    except InputError:
        raise InputError(
            f"The CRS of the {field} file is neither projected nor in degrees. "
            "Export it in WGS84 longitude and latitude (EPSG:4326).",
            field,
        ) from None
    return crs


def _is_label(header: str) -> bool:
    name = name_and_units(header)[0]
    return bool(_IDS.fullmatch(name) or _NAMES.fullmatch(name))


def _labels(table: Table, meaning: str, spare: re.Pattern[str]) -> list[str]:
    """Return the column with this meaning, or else the spare one that tells most rows apart."""
    if table.column(meaning):
        return table.texts(meaning)
    named = {name_and_units(column.header)[0]: column for column in table.columns}
    names = sorted(filter(spare.fullmatch, named), key=lambda name: name in _SERIAL_NUMBERS)
    found = [named[name].texts() for name in names]
    return max(found, key=lambda texts: len(set(texts)), default=[""] * len(table))


def _built(polygons: list[Rings]) -> Any:
    """Return Shapely's polygons. A ring of too few points is padded, and so has no area."""
    rings = [
        ring if len(ring) > 3 else ring[np.arange(4) % len(ring)] for p in polygons for ring in p
    ]
    ring_of_point = np.repeat(np.arange(len(rings)), list(map(len, rings)))
    polygon_of_ring = np.repeat(np.arange(len(polygons)), list(map(len, polygons)))
    closed = shapely.linearrings(np.concatenate(rings), indices=ring_of_point)
    return shapely.polygons(closed, indices=polygon_of_ring)


def _unwrapped(polygon: Any) -> Any:
    """Return a polygon whose edges cross the antimeridian with longitudes that run on past it.

    One that really spans the globe, or goes round a pole, is returned as it is.
    """
    rings: list[Floats] = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        ring[:, 0] -= 360 * np.round((ring[:, 0].mean() - rings[0][:, 0].mean()) / 360)
    shell, *holes = rings
    if abs(shell[0, 0] - shell[-1, 0]) > 180 or np.ptp(shell[:, 0]) == 0:
        return polygon
    return shapely.Polygon(shell, holes)


def _valid(parts: Any, owners: Ints) -> tuple[Any, Ints, Ints]:
    """Return valid parts that do not overlap, their owners, and the owners that were repaired."""
    features = shapely.multipolygons(parts, indices=owners)
    broken = np.flatnonzero(~shapely.is_valid(features))
    if not len(broken):
        return parts, owners, broken
    features[broken] = shapely.make_valid(
        features[broken], method="structure", keep_collapsed=False
    )
    return *polygons_in(features), broken


def _notices(field: str, ids: list[str], repaired: list[str]) -> Notices:
    notices = []
    if repaired:
        text = (
            f"In the {field} file, the rings of {listed(repaired)} cross or overlap. Each was "
            "repaired, and covers all that its outlines enclose but for its holes."
        )
        notices.append(warning("polygons_repaired", text))
    if field == "zones" and (twice := [key for key, n in Counter(ids).items() if n > 1]):
        text = (
            f"Several zones have the id {listed(twice)}, and each has its own row. To have one "
            "answer for them, join them into one MultiPolygon."
        )
        notices.append(warning("zones_repeated_ids", text))
    return tuple(notices)
