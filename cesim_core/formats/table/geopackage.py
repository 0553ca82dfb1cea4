"""A GeoPackage, read in memory. Only stored tables are read: no view, trigger or module runs."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.table.columns import Query, Table, chosen_layer
from cesim_core.formats.table.headers import role
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes
from cesim_core.formats.table.wkb import point_of_wkb

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_MAX_LAYERS = 1000
# A stored cell takes one or two of SQLite's steps, and at least a byte of the file.
_STEPS_A_BYTE, _STEPS_A_CALL = 4, 10_000


def read_geopackage(data: bytes, query: Query) -> Table:
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            _load(database, data)
            return _table(database, query)
    except InputError:
        raise
    # SQLite reports some damage as a lack of memory, and quotes bytes that are no text.
    except (sqlite3.Error, ValueError, MemoryError, OverflowError) as error:
        raise InputError(
            f"The {query.field} file is not a GeoPackage that can be read ({str(error)[:120]}). "
            "Export the layer again.",
            query.field,
        ) from None


def _load(database: sqlite3.Connection, data: bytes) -> None:
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, ceilings.MAX_SHAPE_BYTES)
    database.setlimit(sqlite3.SQLITE_LIMIT_SQL_LENGTH, ceilings.MIB)
    database.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 1)
    # These two bytes can ask for a write-ahead log, which is a second file.
    logged = data[18:20] != b"\1\1"
    database.deserialize(b"".join([data[:18], b"\1\1", memoryview(data)[20:]]) if logged else data)
    database.text_factory = lambda raw: raw.decode(errors="replace")
    calls, most = count(), 100 + _STEPS_A_BYTE * len(data) // _STEPS_A_CALL
    database.set_progress_handler(lambda: next(calls) > most, _STEPS_A_CALL)
    for setting in ("trusted_schema = OFF", "cell_size_check = ON", "query_only = ON"):
        database.execute(f"PRAGMA {setting}")


def _select(database: sqlite3.Connection, table: str, columns: list[str] | None) -> sqlite3.Cursor:
    """Return a cursor over a stored table. Refuse views, virtual tables and computed columns."""
    name = _quoted(table)
    lookup = "SELECT sql FROM sqlite_master WHERE name = ? COLLATE NOCASE AND type != 'trigger'"
    made = [str(sql) for (sql,) in database.execute(lookup, [table])]
    if [sql[:13].upper() for sql in made] != ["CREATE TABLE "] or any(
        row[6] == 2 for row in database.execute(f"PRAGMA table_xinfo({name})")
    ):
        raise ValueError(f"{table[:60]!r} is not a stored table")
    # Qualified, since SQLite takes a lone quoted name that it does not know for text.
    listed = ", ".join(f"t.{_quoted(column)}" for column in columns) if columns else "*"
    return database.execute(f"SELECT {listed} FROM {name} AS t NOT INDEXED")


def _table(database: sqlite3.Connection, query: Query) -> Table:
    keys = ["table_name", "column_name", "srs_id"]
    layers = _select(database, "gpkg_geometry_columns", keys).fetchmany(_MAX_LAYERS)
    if not layers:
        raise ValueError("it has no layer of features")
    layer, geometry, srs = layers[chosen_layer([str(row[0]) for row in layers], query)]
    layer, geometry = str(layer), str(geometry)
    names = [column[0] for column in _select(database, layer, None).description]
    names = [name for name in names if name.lower() != geometry.lower()]
    kept = [names[i] for i in query.kept(names)]
    # Without an id of the user's, the feature's own number is what joins to the layer.
    fid = ["fid"] if "fid" in names and "id" not in map(role, names) else []
    shapes = Shapes(query)

    def records() -> Iterator[dict[str, Any]]:
        first = dict.fromkeys(names)
        rows = _select(database, layer, [geometry, *kept, *fid])
        for number, (blob, *cells) in enumerate(rows, 1):
            record, first = first | dict(zip([*kept, query.feature_id], cells, strict=False)), {}
            record["lon"], record["lat"] = _point(blob, number, shapes)
            yield record

    table = tabulate_records(records(), query, "Feature")
    return shapes.place(table, _crs(database, srs))


def _crs(database: sqlite3.Connection, srs: Any) -> str | None:
    keys = ["srs_id", "organization", "organization_coordsys_id", "definition"]
    for number, body, code, definition in _select(database, "gpkg_spatial_ref_sys", keys):
        if number == srs:
            if str(body).upper() in ("EPSG", "ESRI"):
                return f"{body.upper()}:{code}"
            # GDAL writes a local CRS of this name for a layer that has none.
            return None if "undefined" in str(definition)[:40].lower() else str(definition)
    return None


def _point(blob: Any, number: int, shapes: Shapes) -> Point:
    if blob is None:
        return NOWHERE
    if not isinstance(blob, bytes) or blob[:2] != b"GP" or len(blob) < 8 or blob[3] >> 1 & 7 > 4:
        raise ValueError(f"feature {number} is no point, line or polygon")
    return point_of_wkb(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :], number, shapes)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
