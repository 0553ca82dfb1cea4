"""Shapes in well-known binary (WKB), as a GeoPackage and GeoParquet store them."""

import math
import struct

import numpy as np
import shapely

from cesim_core.formats.table.shapes import NOWHERE, Point, Shapes

_POINT_CODES = (1, 1001, 2001, 3001)


def point_of_wkb(wkb: bytes, number: int, shapes: Shapes) -> Point:
    """Return the point that stands for feature `number`. Raise ValueError if it is no shape."""
    try:
        order = "<" if wkb[0] else ">"
        if struct.unpack_from(f"{order}I", wkb, 1)[0] in _POINT_CODES:
            x, y = struct.unpack_from(f"{order}2d", wkb, 5)
            return NOWHERE if math.isnan(x) else (x, y)
        _check_flat(wkb)
        with np.errstate(invalid="ignore"):
            shape = shapely.from_wkb(wkb)
    except (TypeError, IndexError, struct.error, NotImplementedError, shapely.errors.ShapelyError):
        raise ValueError(f"feature {number} is no point, line or polygon") from None
    return shapes.point_of(shape, number)


def _check_flat(wkb: bytes, place: int = 0, depth: int = 0) -> int:
    """Return where the WKB shape ends. Refuse deep collections, which overflow GEOS's stack."""
    order = "<" if wkb[place] else ">"
    code, size = struct.unpack_from(f"{order}2I", wkb, place + 1)
    extra, kind = divmod(code, 1000)
    point_bytes = (16, 24, 24, 32)[extra]
    if depth > 2 or not 1 <= kind <= 7:
        raise TypeError
    if kind < 3:
        return place + (5 + point_bytes if kind == 1 else 9 + size * point_bytes)
    place += 9
    for _ in range(size):
        if kind == 3:
            place += 4 + point_bytes * struct.unpack_from(f"{order}I", wkb, place)[0]
        else:
            place = _check_flat(wkb, place, depth + 1)
    return place
