"""A zipped ESRI shapefile, after ESRI's technical description of 1998 and dBASE III's layout.

pyshp's readers stay in memory for good, with their files, which a service cannot afford.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.containers import member
from cesim_core.formats.table.columns import Query, Rings, Table, chosen_layer
from cesim_core.formats.table.numerals import Cell
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes
from cesim_core.formats.text import searchable, utf8_or_western
from cesim_core.notices import Notice

SIGNATURE = b"\x00\x00\x27\x0a"
_HEADER_BYTES, _FIELD_BYTES = 100, 32
_MULTIPATCH = 31
# By the type's last digit: 10 more adds heights, and 20 more measures, after what we read.
_KINDS = {3: "line", 5: "polygon", 8: "set of points"}


def read_shapefile(data: bytes, names: list[str], query: Query) -> Table:
    stems = [name[:-4] for name in names if name.lower().endswith(".shp")]
    titles = [stem.rpartition("/")[2] for stem in stems]
    stem = stems[chosen_layer(titles, query)].lower()
    files = {
        name[-3:].lower(): member(data, name, query.field)
        for name in names
        if name.lower() in (f"{stem}.{kind}" for kind in ("shp", "shx", "dbf", "prj", "cpg"))
    }
    shapes = Shapes(query)
    notices: list[Notice] = []
    numbers: list[int] = []  # Those of the features that are not deleted.

    def records() -> Iterator[dict[str, Any]]:
        points = _points(files["shp"], files.get("shx"), shapes, query.field)
        rows = _attributes(files, query, notices) if "dbf" in files else ()
        for number, (point, row) in enumerate(zip_longest(points, rows, fillvalue=False), 1):
            if isinstance(point, bool) or (row is False and "dbf" in files):
                raise ValueError("its .shp and .dbf differ in their number of features")
            if row is not None:
                numbers.append(number)
                yield {**(row if isinstance(row, dict) else {}), "lon": point[0], "lat": point[1]}

    try:
        if query.top is None and "dbf" in files:
            query.check_count(struct.unpack_from("<I", files["dbf"], 4)[0])
        table = tabulate_records(records(), query, "Feature")
    except InputError:
        raise
    except (struct.error, ValueError) as error:
        cause = error if type(error) is ValueError else "it is cut short"
        raise InputError(
            f"The {query.field} shapefile is damaged: {cause}. Export it again.", query.field
        ) from None
    crs = searchable(files.get("prj", b"")[: 2**16]).strip("\ufeff\0 \r\n") or None
    return shapes.place(replace(table, notices=list(dict.fromkeys(notices))), crs, numbers)


def _points(shp: bytes, shx: bytes | None, shapes: Shapes, field: str) -> Iterator[Point]:
    if not shp.startswith(SIGNATURE):
        raise ValueError("its .shp does not start as one")
    unread = len(shp)
    for number, start in enumerate(_starts(shp, shx), 1):
        words, kind = (
            *struct.unpack_from(">I", shp, start + 4),
            *struct.unpack_from("<I", shp, start + 8),
        )
        # An index that names one shape many times would multiply the work.
        if (unread := unread - 2 * words) < 0 or start + 8 + 2 * words > len(shp):
            raise ValueError("it is cut short")
        if 2 * words > ceilings.MAX_SHAPE_BYTES:
            raise ceilings.exceeded(field, ceilings.MAX_SHAPE_BYTES, "bytes in one shape")
        body = memoryview(shp)[start + 12 : start + 8 + 2 * words]
        if kind == 0:
            yield NOWHERE
        elif kind in (1, 11, 21):
            yield struct.unpack_from("<2d", body)
        elif kind in (5, 15, 25) and shapes.keeps_outlines:
            yield shapes.polygons(_nested(_parts(body, True)), number)
        elif kind % 10 in _KINDS and kind < _MULTIPATCH:
            yield shapes.point(_KINDS[kind % 10], _parts(body, kind % 10 != 8), number)
        else:
            raise ValueError(f"feature {number} is no point, line or polygon")


def _starts(shp: bytes, shx: bytes | None) -> Iterator[int]:
    """Yield each record's offset. A file edited in place has gaps, which only its index knows."""
    if shx is not None:
        for place in range(_HEADER_BYTES, len(shx), 8):
            yield 2 * struct.unpack_from(">I", shx, place)[0]
        return
    start = _HEADER_BYTES
    while start < len(shp):
        yield start
        start += 8 + 2 * struct.unpack_from(">I", shp, start + 4)[0]


def _parts(body: memoryview, has_parts: bool) -> list[Any]:
    """Return a record's rings or lines as arrays of points. They follow its bounding box."""
    parts, points = (
        struct.unpack_from("<2I", body, 32)
        if has_parts
        else (0, *struct.unpack_from("<I", body, 32))
    )
    start = 40 + 4 * parts if has_parts else 36
    if start + 16 * points > len(body) or parts > points:
        raise ValueError("it is cut short")
    firsts = struct.unpack_from(f"<{parts}I", body, 40) if parts else ()
    return np.split(np.frombuffer(body, "<f8", 2 * points, start).reshape(-1, 2), firsts[1:])


def _nested(rings: Rings) -> list[Rings]:
    """Return a record's rings as polygons. A ring inside an odd number of others is a hole.

    The format tells holes by their direction, but many writers get that wrong.
    """
    import shapely

    closed = [ring for ring in rings if len(ring) > 3 and np.isfinite(ring).all()]
    if len(closed) < max(len(rings), 2):
        return [[ring] for ring in rings]
    filled = np.array([shapely.Polygon(ring) for ring in rings])
    areas, boxes = shapely.area(filled), shapely.envelope(filled)
    outer, inner = shapely.STRtree(boxes).query(boxes, predicate="covers")
    x, y = shapely.get_coordinates(shapely.point_on_surface(filled)).T
    shapely.prepare(filled)
    holds = (areas[outer] > areas[inner]) & shapely.contains_xy(filled[outer], x[inner], y[inner])
    outer, inner = outer[holds], inner[holds]
    depth = np.bincount(inner, minlength=len(rings))
    polygons = {k: [rings[k]] for k in np.flatnonzero(depth % 2 == 0).tolist()}
    for shell, hole in zip(outer.tolist(), inner.tolist(), strict=True):
        if shell in polygons and depth[hole] == depth[shell] + 1:
            polygons[shell].append(rings[hole])
    return list(polygons.values())


def _attributes(
    files: dict[str, bytes], query: Query, notices: list[Notice]
) -> Iterator[dict[str, Cell] | None]:
    """Yield each feature's cells in the columns that are read, or None for a deleted feature."""
    dbf, encoding = files["dbf"], query.options.encoding or _code_page(files.get("cpg", b""))

    def text(raw: bytes) -> str:
        raw = raw.partition(b"\0")[0].strip()
        if raw.isascii():
            return raw.decode()
        if encoding:
            with suppress(LookupError, ValueError):
                return raw.decode(encoding)
        recoded, guess = utf8_or_western(b"  " + raw, query.field, None, query.option("encoding"))
        notices.extend([] if notices else guess)
        return recoded.decode().strip()

    count, header_bytes, row_bytes = struct.unpack_from("<IHH", dbf, 4)
    fields, end = [], 1  # A row's first byte marks deletion.
    for place in range(_FIELD_BYTES, header_bytes - _FIELD_BYTES, _FIELD_BYTES):
        name, kind, width = struct.unpack_from("<11sc4xB", dbf, place)
        if name.startswith(b"\r"):
            break
        fields.append((text(name), kind in b"NF", end, end := end + width))
    if end > row_bytes or header_bytes + count * row_bytes > len(dbf):
        raise ValueError("its .dbf is cut short")
    kept = [fields[i] for i in query.kept([field[0] for field in fields])]
    first: dict[str, Cell] = {field[0]: "" for field in fields}
    for start in range(header_bytes, header_bytes + count * row_bytes, row_bytes):
        if dbf[start : start + 1] == b"*":
            yield None
            continue
        row, first = first, {}
        for name, numeric, low, high in kept:
            cell = text(dbf[start + low : start + high])
            row[name] = _number(cell) if numeric else cell
        yield row


def _number(text: str) -> Cell:
    """Return a numeric cell. Asterisks are a blank, and long integers stay text as ids."""
    with suppress(ValueError):
        return text if len(text) > 15 and text.isdecimal() else float(text)
    return text.strip("*")


def _code_page(cpg: bytes) -> str | None:
    name = searchable(cpg[:60]).strip().upper()
    if iso := re.fullmatch(r"(?:ISO)?\W?8859\W?(\d+)", name):
        return f"iso8859-{iso[1]}"
    number = re.fullmatch(r"(?:ANSI|OEM)?\W?(\d+)", name)
    return f"cp{number[1]}" if number else name or None
