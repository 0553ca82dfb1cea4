"""Grids in text: ESRI ASCII and Surfer's DSAA.

GDAL reads a word among the numbers as 0, and knows no byte-order mark.
"""

import re

import numpy as np
from rasterio.transform import Affine

from cesim_core.errors import InputError
from cesim_core.formats.raster_input.source import Source, damaged
from cesim_core.formats.text import searchable
from cesim_core.numerics.arrays import Floats

_KEY = r"ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEY})[ \t]+(\S+)", re.IGNORECASE)
_SURFER = re.compile(r"\s*DSAA\s")
_PIECE = re.compile(r".{1,1000000}\S*", re.DOTALL)
_SURFER_BLANK = 1.7014e38
# The format's own default.
_ESRI_BLANK = -9999.0


def is_text_grid(head: bytes) -> bool:
    text = searchable(head[:1024]).lstrip("\ufeff")
    first = _ENTRY.match(text)
    return bool(_SURFER.match(text) or (first and _ENTRY.match(text, first.end())))


def read_text_grid(data: bytes, field: str) -> Source:
    text = searchable(data).lstrip("\ufeff").rstrip("\x1a\0")
    if "." not in text:
        # ArcGIS writes the decimal mark of the computer's language.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    values, transform = (_surfer if _SURFER.match(text) else _esri)(text, field)
    values[np.isinf(values)] = np.nan
    rows, columns = values.shape
    return Source((1, rows, columns), transform, "", ("",), lambda r, c: values[None, r, c])


def _esri(text: str, field: str) -> tuple[Floats, Affine]:
    header, end = {}, 0
    while entry := _ENTRY.match(text, end):
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        header[key], end = float(_numbers(entry[2], field)[0]), entry.end()
    try:
        rows, columns = header["nrows"], header["ncols"]
        width, height = (header.get(key) or header["cellsize"] for key in ("dx", "dy"))
        west, south = (
            header[f"{a}llcenter"] - step / 2
            if f"{a}llcenter" in header
            else header[f"{a}llcorner"]
            for a, step in (("x", width), ("y", height))
        )
    except KeyError as key:
        raise damaged(field, f"its header lacks {key}") from None
    if not (width > 0 and height > 0):
        raise damaged(field, "its cellsize is not above 0")
    values = _shaped(_numbers(text[end:], field), rows, columns, field)
    values[values == header.get("nodata", _ESRI_BLANK)] = np.nan
    return values, Affine(width, 0, west, 0, -height, south + rows * height)


def _surfer(text: str, field: str) -> tuple[Floats, Affine]:
    numbers = _numbers(text.partition("DSAA")[2], field)
    if len(numbers) < 8 or not numbers[:2].min() >= 2:
        raise damaged(field, "its header is incomplete")
    columns, rows, west, east, south, north = numbers[:6].tolist()
    values = _shaped(numbers[8:], rows, columns, field)[::-1]
    values[values >= _SURFER_BLANK] = np.nan
    width, height = (east - west) / (columns - 1), (north - south) / (rows - 1)
    return values, Affine(width, 0, west - width / 2, 0, -height, north + height / 2)


def _numbers(text: str, field: str) -> Floats:
    """Return the numbers, parsed in pieces since a word takes far more memory than its number."""
    try:
        pieces = (np.array(piece[0].split(), float) for piece in _PIECE.finditer(text))
        return np.concatenate([[], *pieces])
    except ValueError as error:
        word = str(error).partition(": ")[2][:60]
        raise InputError(
            f"The {field} raster has {word} where a number belongs. Export it again.", field
        ) from None


def _shaped(numbers: Floats, rows: float, columns: float, field: str) -> Floats:
    if not (rows >= 1 and rows % 1 == columns % 1 == 0 < len(numbers) == rows * columns):
        raise damaged(field, f"it has {len(numbers):,} values for {rows:g} × {columns:g} cells")
    return numbers.reshape(int(rows), int(columns))
