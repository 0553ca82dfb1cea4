"""xlsx workbooks. `unzipped` has checked their size, and their XML is checked as it is read."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.reader.excel import ExcelReader

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.table import wkt
from cesim_core.formats.table.columns import Query, Table, listed
from cesim_core.formats.table.headers import folded, has_coordinates, has_key
from cesim_core.formats.table.numerals import Cell
from cesim_core.formats.table.rows import COORDINATE_ADVICE, HEADER_SEARCH_ROWS, Row, Rows, tabulate
from cesim_core.formats.xml_scanner import XmlScanner

_EXCEL_ROWS = 2**20
# The parts of a number format that are only shown: quoted text, an escaped character, padding.
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')


class _WatchedZip(zipfile.ZipFile):
    """A zip that checks each XML part against our limits, since openpyxl has none."""

    def __init__(self, data: bytes, field: str) -> None:
        super().__init__(io.BytesIO(data))
        self._field, self._unread = field, 2 * ceilings.max_bytes(field)

    def open(self, name: Any, *_: Any, **__: Any) -> Any:
        part = super().open(name)
        # A workbook can name one part as any number of sheets. Each sheet is opened twice.
        self._unread -= max(self.getinfo(part.name).file_size, ceilings.MIB // 4)
        if self._unread < 0:
            raise ceilings.exceeded(self._field, ceilings.max_bytes(self._field), "bytes in sheets")
        if part.name.lower().endswith((".png", ".jpg", ".jpeg")):
            return io.BytesIO()
        return io.BufferedReader(_WatchedPart(part, self._field))


class _WatchedPart(io.RawIOBase):
    def __init__(self, part: Any, field: str) -> None:
        self._part, self._scanner = part, XmlScanner(field, ("row", "si"), build=False)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._part.read(len(buffer))
        self._scanner.feed(block)
        buffer[: len(block)] = block
        return len(block)


def read_workbook(data: bytes, query: Query) -> Table:
    try:
        # openpyxl warns about styles and extensions that it skips, none of which hold data.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.archive = _WatchedZip(data, query.field)
            reader.read()
            return _table(reader.wb.worksheets, query)
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        for cause in (error, error.__cause__):
            if isinstance(cause, InputError):
                raise cause from None
        raise InputError(
            f"The {query.field} workbook cannot be read ({str(error)[:120]}). "
            "Save it again as xlsx or CSV.",
            query.field,
        ) from None


def _table(sheets: list[Any], query: Query) -> Table:
    name, key = query.options.sheet, query.option("sheet")
    titles = listed((sheet.title for sheet in sheets), 20)
    chosen = [sheet for sheet in sheets if name is None or folded(sheet.title) == folded(name)]
    if not chosen:
        raise InputError(f"The workbook has no sheet {name!r}. Set {key} to one of {titles}.", key)
    found, names_places = [], wkt.has_shapes if query.outlines else has_coordinates
    for sheet in chosen:
        rows = _rows(sheet, query.field)
        above: Row = ()
        for _, row in islice(rows, HEADER_SEARCH_ROWS):
            names = [str(cell) for cell in row if cell]
            if names_places(names) or (query.keyed and has_key(names)):
                found.append((sheet.title, above, row, rows))
                break
            above = row
    if not found:
        needed, advice = (
            ("polygons", wkt.ADVICE) if query.outlines else ("coordinates", COORDINATE_ADVICE)
        )
        raise InputError(
            f"The {query.field} workbook has no header that names the {needed} in "
            f"{listed(sheet.title for sheet in chosen)}. {advice}",
            query.field,
        )
    if len(found) > 1 and query.top is None:
        raise InputError(
            f"The sheets {listed(title for title, *_ in found)} all hold coordinates. "
            f"Set {key} to the one to read.",
            key,
        )
    if query.outlines:
        return wkt.with_points(tabulate(*found[0][1:], wkt.with_shapes_wanted(query)))
    return tabulate(*found[0][1:], query)


def _rows(sheet: Any, field: str) -> Rows:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would hide rows.
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _EXCEL_ROWS:
            raise ValueError("it has more rows than a sheet can hold")
        if (cells := cells + len(row)) > ceilings.MAX_CELLS_READ:
            raise ceilings.exceeded(field, ceilings.MAX_CELLS_READ, "cells in one sheet")
        yield number, ["" if cell is EMPTY_CELL else _cell(cell) for cell in row]


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if type(value) not in (int, float):
        return str(value)
    # 12% under "PGA (%g)" is stored as 0.12. As text it is refused, not read 100 times too small.
    if "%" in cell.number_format and "%" in _LITERALS.sub("", cell.number_format):
        return f"{100 * value:g}%"
    return float(value)
