"""A CSV file whose only coordinates are shapes in WKT, as QGIS, PostGIS and GeoPandas write."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.table.columns import Query, Table
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes, with_places

ADVICE = "Give them in a column `wkt`, or send GeoJSON, a zipped shapefile or a GeoPackage."
# No collections: GEOS recurses into them without a limit.
_SHAPE = re.compile(r"(?:SRID=(\d+);)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)\b.*)", re.I | re.S)


def is_shapes(header: str) -> bool:
    return name_and_units(header)[0] in ("wkt", "geometry", "geom", "thegeom", "wktgeom")


def has_shapes(headers: Iterable[str]) -> bool:
    return any(map(is_shapes, headers))


def with_shapes_wanted(query: Query) -> Query:
    return replace(query, wanted=lambda header: is_shapes(header) or query.wanted(header))


def with_points(table: Table) -> Table:
    """Return the table with x and y for its shapes, or lon and lat if they state their CRS."""
    import shapely

    column = next(column for column in table.columns if is_shapes(column.header))
    shapes, codes = Shapes(table.query), set()
    points: list[Point] = []
    for row, text in enumerate(column.texts()):
        if not text:
            points.append(NOWHERE)
            continue
        found = _SHAPE.fullmatch(text)
        with np.errstate(all="ignore"):
            shape = shapely.from_wkt(found[2], on_invalid="ignore") if found else None
        if not found or shape is None:
            raise table.error(row, column, "is no point, line or polygon in WKT. Correct it")
        codes.add(found[1])
        points.append(shapes.point_of(shape, row + 1))
    if len(codes) > 1:
        field = table.query.field
        raise InputError(f"The shapes of the {field} file differ in SRID. Use one.", field)
    code = next(iter(codes), None)
    others = [other for other in table.columns if other is not column]
    return with_places(replace(table, columns=others), points, shapes, code and f"EPSG:{code}")
