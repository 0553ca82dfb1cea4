"""A CSV file whose only coordinates are shapes in WKT, as QGIS, PostGIS and GeoPandas write."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.table.columns import Query, Table
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes, with_places

ADVICE = "Give them in a column `wkt`, or send GeoJSON, a zipped shapefile or a GeoPackage."
_HEADERS = ("wkt", "wktgeom", "geometry", "geom", "thegeom")  # The first that a file has is read.
_SHAPE = re.compile(
    r"(?:SRID=(\d+); ?)?((?:GEOMETRYCOLLECTION|(?:MULTI)?(?:POINT|LINESTRING|POLYGON)).*)", re.I
)
_NOT_WKT = (
    "is no point, line or polygon in WKT. Check that it is whole, since Excel cuts a cell at "
    "32,767 characters. From PostGIS, export ST_AsEWKT(geom)"
)


def is_shapes(header: str) -> bool:
    return name_and_units(header)[0] in _HEADERS


def has_shapes(headers: Iterable[str]) -> bool:
    return any(map(is_shapes, headers))


def with_shapes_wanted(query: Query) -> Query:
    return replace(query, wanted=lambda header: is_shapes(header) or query.wanted(header))


def with_points(table: Table) -> Table:
    """Return the table with x and y for its shapes, or lon and lat if they state their CRS."""
    named = {name_and_units(column.header)[0]: column for column in table.columns}
    column = next(named[name] for name in _HEADERS if name in named)
    shapes, codes = Shapes(table.query), set()
    points: list[Point] = []
    for row, text in enumerate(column.texts()):
        if not text:
            points.append(NOWHERE)
            continue
        if (
            not (found := _SHAPE.fullmatch(" ".join(text.split())))
            or (shape := _parsed(found[2].upper())) is None
        ):
            raise table.error(row, column, _NOT_WKT)
        codes.add(found[1])
        points.append(shapes.point_of(shape, row + 1))
    if len(codes) > 1:
        field = table.query.field
        raise InputError(f"The shapes of the {field} file differ in SRID. Use one.", field)
    code = next(iter(codes), None)
    others = [other for other in table.columns if other is not column]
    return with_places(replace(table, columns=others), points, shapes, code and f"EPSG:{code}")


def _parsed(wkt: str) -> Any:
    """Return Shapely's geometry, or None if the text is none that is read."""
    import shapely

    # GEOS recurses into nested collections without a limit, and Shapely has no curved shapes.
    if wkt.count("COLLECTION") > 1 or any(word in wkt for word in ("CURVE", "CIRCULAR", "SURFACE")):
        return None
    with np.errstate(all="ignore"):
        return shapely.from_wkt(wkt, on_invalid="ignore")
