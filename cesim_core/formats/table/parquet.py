"""Parquet and GeoParquet. The size is checked before reading, and only needed columns are read."""

import json
import math
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.table.columns import Column, Query, Table
from cesim_core.formats.table.headers import has_coordinates, has_key
from cesim_core.formats.table.numerals import Cell
from cesim_core.formats.table.records import as_cell
from cesim_core.formats.table.rows import COORDINATE_ADVICE
from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes, with_places
from cesim_core.formats.table.wkb import point_of_wkb
from cesim_core.formats.table.wkt import is_shapes, with_points
from cesim_core.geometry.crs import WGS84

_BATCH_ROWS = 2**14


def read_parquet(data: bytes, query: Query) -> Table:
    try:
        return _table(data, query)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(
            f"The {query.field} file is not Parquet that can be read ({str(error)[:120]}). "
            "Export it again.",
            query.field,
        ) from None


def _table(data: bytes, query: Query) -> Table:
    file = pq.ParquetFile(pa.BufferReader(data))
    schema = file.schema_arrow
    if len(schema) > ceilings.MAX_COLUMNS:
        raise ceilings.exceeded(query.field, ceilings.MAX_COLUMNS, "columns")
    geometry, crs = _geometry(schema, query)
    headers = [name for name in schema.names if name != geometry]
    if not (geometry or has_coordinates(headers) or (query.keyed and has_key(headers))):
        empty = Table(query, headers, [], [], "Row", [])
        raise empty.missing("columns of coordinates", COORDINATE_ADVICE)
    flat = [name for name in headers if not pa.types.is_nested(schema.field(name).type)]
    kept = [flat[i] for i in query.kept(flat)]
    cells = _cells(data, file, [*kept, geometry] if geometry else kept, query)
    columns = [Column(name, list(map(_cell, cells[name]))) for name in kept]
    rows = range(1, len(next(iter(cells.values()))) + 1)
    table = Table(query, headers, columns, rows, "Row", [], usual_mark=".")
    if not geometry:
        return table
    if any(isinstance(shape, str) for shape in cells[geometry]):
        shapes_as_text = Column(geometry, list(map(_cell, cells[geometry])))
        return with_points(replace(table, columns=[*columns, shapes_as_text]))
    shapes = Shapes(query)
    points = [_point(shape, number, shapes) for number, shape in enumerate(cells[geometry], 1)]
    return with_places(table, points, shapes, crs)


def _geometry(schema: Any, query: Query) -> tuple[str | None, str | None]:
    """Return the name of the column of shapes, if it gives the places, and its CRS, if known."""
    if b"geo" not in (schema.metadata or {}):
        shaped = [f.name for f in schema if is_shapes(f.name) and not pa.types.is_nested(f.type)]
        is_needed = query.outlines or not has_coordinates(schema.names)
        return (shaped[0] if shaped and is_needed else None), None
    try:
        geo = json.loads(schema.metadata[b"geo"])
    except RecursionError:
        raise ValueError("its metadata is nested too deeply") from None
    name = geo["primary_column"]
    about = geo["columns"][name]
    if about["encoding"] not in ("WKB", "point"):
        raise ValueError(f"its shapes have the encoding {about['encoding']!r:.40}, not WKB")
    kind = schema.field(name).type
    if pa.types.is_nested(kind) and not (
        pa.types.is_struct(kind) and all(pa.types.is_floating(one.type) for one in kind)
    ):
        raise ValueError("its points are not pairs of numbers")
    # GeoParquet has PROJJSON here. No key means longitude and latitude, and null means unknown.
    if "crs" not in about:
        return name, WGS84
    if not isinstance(crs := about["crs"], dict):
        return name, crs and str(crs)
    if "id" in crs:
        code = f"{crs['id']['authority']}:{crs['id']['code']}"
        return name, WGS84 if code == "OGC:CRS84" else code
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return name, CRS.from_json_dict(crs).to_wkt()
    except CRSError:
        raise ValueError("its CRS is not a known one") from None


def _cells(data: bytes, file: Any, names: list[str], query: Query) -> dict[str, list[Any]]:
    metadata, most = file.metadata, ceilings.max_bytes(query.field)
    if query.top is None:
        query.check_count(metadata.num_rows, len(names))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > most:
        raise ceilings.exceeded(query.field, most, "bytes when inflated")
    # As a dictionary, one long text that every row repeats is held once, and can be counted.
    flat = [name for name in names if not pa.types.is_nested(file.schema_arrow.field(name).type)]
    reader = pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=flat)
    cells: dict[str, list[Any]] = {name: [] for name in names}
    size = 0
    for batch in reader.iter_batches(query.top or _BATCH_ROWS, columns=names, use_threads=False):
        for name in names:
            values = _values(batch.column(name))
            size += sum(len(value) for value in values if isinstance(value, str | bytes))
            cells[name] += values
        if size > most:
            raise ceilings.exceeded(query.field, most, "bytes when inflated")
        if query.top is not None:
            break
        query.check_count(len(cells[names[0]]), len(names))
    return cells


def _values(array: Any) -> list[Any]:
    if pa.types.is_dictionary(array.type):
        distinct = array.dictionary.to_pylist()
        return [None if index is None else distinct[index] for index in array.indices.to_pylist()]
    if pa.types.is_temporal(array.type) or pa.types.is_float32(array.type):
        # As text, 0.1 in single precision stays 0.1.
        array = array.cast(pa.string())
    values: list[Any] = array.to_pylist()
    return values


def _cell(value: Any) -> Cell:
    """Return the value as a cell. pandas writes NaN for a blank."""
    is_nan = value == "nan" or (isinstance(value, float) and math.isnan(value))
    return "" if is_nan else as_cell(value)


def _point(shape: Any, number: int, shapes: Shapes) -> Point:
    if shape is None:
        return NOWHERE
    if isinstance(shape, dict):
        return shape["x"], shape["y"]
    if len(shape) > ceilings.MAX_SHAPE_BYTES:
        raise ValueError(f"the shape in row {number} is too large")
    return point_of_wkb(shape, number, shapes)
