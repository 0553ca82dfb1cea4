"""How much a file may hold. Each ceiling is well above real use, and is checked before parsing."""

import re

from cesim_core.errors import TooLargeError

MIB = BLOCK_BYTES = 2**20
# Inflated. The largest ShakeMap grid.xml has 100 MB, and a million sites as GeoJSON some 200.
MAX_BYTES = 512 * MIB
MAX_BYTES_OF_PART = {"stations": 256 * MIB, "rupture": 64 * MIB}
# Tables, JSON and XML deflate to a 30th at best. Only one thing repeated reaches a 150th.
MAX_INFLATION = 150
MAX_ZIP_MEMBERS = 10_000

MAX_LINE_BYTES = MIB
MAX_COLUMNS = 16_384  # As in Excel.
# A spreadsheet can add a million empty rows, and a bad export doubles every line end.
MAX_SPARE_LINES = 2**21
MAX_CELLS = 200_000_000
MAX_CELLS_READ = 16_000_000

MAX_SHAPE_BYTES = 16 * MIB  # A million vertices.

MAX_JSON_BYTES = 64 * MIB  # Of a document that is parsed whole, or of one feature.
MAX_JSON_VALUES = 2_000_000
MAX_VALUES_OF_FEATURES = {
    "stations": 10_000_000,
    "sites": 100_000_000,
    "vs30": 100_000_000,
    "zones": 50_000_000,
    "mask": 50_000_000,
}

MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 1_000_000  # Held at once: of a document, or of one asset or row in it.
MAX_XML_ATTRIBUTES = 4_000_000
MAX_STREAMED_XML_ELEMENTS = 16_000_000
MAX_XML_TAG_BYTES = 4 * MIB


def exceeded(field: str, most: int, what: str) -> TooLargeError:
    return TooLargeError(
        f"The {field} file has more than {most:,} {what}, which is the limit. "
        "Check that it is the right file, or send a part of it.",
        field,
    )


def max_bytes(field: str) -> int:
    return MAX_BYTES_OF_PART.get(field, MAX_BYTES)


def check_marks(data: bytes, marks: list[bytes], most: int, field: str, what: str) -> None:
    """Refuse data in which the byte strings `marks` occur more than `most` times in all."""
    count = 0
    for start in range(0, len(data) if len(data) > most else 0, BLOCK_BYTES):
        count += sum(data.count(mark, start, start + BLOCK_BYTES + len(mark) - 1) for mark in marks)
        if count > most:
            raise exceeded(field, most, what)


def check_line_length(data: bytes, field: str) -> None:
    """Refuse data with an overlong line. It skips ahead, so that short lines cost nothing."""
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        reach = start + MAX_LINE_BYTES + 1
        end = data.rfind(b"\n", start, reach)
        if end < 0 and (end := data.rfind(b"\r", start, reach)) < 0:
            raise exceeded(field, MAX_LINE_BYTES, "bytes in one line")
        start = end + 1


# A raster may rightly hold one value throughout, and its reader limits the cells.
_RASTER = re.compile(rb"II[*+]\0|MM\0[*+]|CDF|\x89HDF|DS[ABR][AB]|\W*(?i:n(cols|rows)\s)")


def may_repeat(start: bytes) -> bool:
    return bool(_RASTER.match(start[:4096]))
