"""CSV and its kin. The separator is the one under which a row names the coordinates."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice, product

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.table import wkt
from cesim_core.formats.table.columns import Column, Query, Table
from cesim_core.formats.table.gslib import gslib_header
from cesim_core.formats.table.headers import has_coordinates, has_key
from cesim_core.formats.table.rows import COORDINATE_ADVICE, HEADER_SEARCH_ROWS, Row, Rows, tabulate
from cesim_core.formats.text import utf8_or_western
from cesim_core.notices import info

# From here on, Arrow saves more than it takes to import.
BULK_BYTES = 2**21
_WRAPPED_JSON = re.compile(r'^[ \t]*\{\s*"', re.MULTILINE)
# Longer than the header of any flatfile, and short enough to try every separator on.
_MAX_HEADER_CHARACTERS = 20_000
_MAX_HEADER_LINES = 20
_TOP_BYTES = 2**20
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_BEFORE_THE_HEADER = re.compile(r"^[# ]*(columns: *)?", re.IGNORECASE)
_MAY_NAME_A_PLACE = re.compile(r"wkt|geom|lat|stla|northing|(?<![a-z])y|[^\0-\x7f]", re.IGNORECASE)
_NUMBERED_LINE = re.compile(rb"[0-9][^\n]*")


def read_delimited(data: bytes, query: Query) -> Table:
    top = data if query.top is None else data[:_TOP_BYTES]
    text, notices = utf8_or_western(
        top, query.field, query.options.encoding, query.option("encoding")
    )
    _check_size(text, query)
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    head = list(islice(lines, HEADER_SEARCH_ROWS))
    if names := gslib_header(head):
        end = 2 + len(names)
        separator = "," if "," in head[end] else " "
        table = tabulate(
            [], names, _rows(chain(head[end:], lines), separator, end, query), query, _never
        )
        return replace(table, notices=notices + table.notices, usual_mark=".")
    found = None if query.outlines else _header(head, ",;\t|") or _header(head, " ")
    if shaped := not found and (found := _header(head, ",;\t|", wkt.has_shapes)):
        query = wkt.with_shapes_wanted(query)
        # A detailed outline passes the module's own limit. Ours on a line's length still holds.
        csv.field_size_limit(max(csv.field_size_limit(), ceilings.MAX_LINE_BYTES))
    if not found and query.keyed:
        found = _header(head[:_MAX_HEADER_LINES], ",;\t| ", has_key, any_line=True)
    if not found:
        raise _no_header(head, query)
    header, named, start, end = found
    separator = _separator_of_rows(head[end:], named, len(header))
    if separator != named:
        notices.append(
            info(
                "separator_differs",
                f"The header of the {query.field} file is parted by {_SEPARATORS[named]}, and its "
                f"rows were parted at {_SEPARATORS[separator]}.",
            )
        )
    ceilings.check_marks(text, [separator.encode()], ceilings.MAX_CELLS, query.field, "cells")
    if text.count(b"\n") > query.max_rows + end and query.top is None:
        # Counting the lines with a number is ten times quicker than parsing them.
        numbered = _NUMBERED_LINE.finditer(text, _offset(head, end))
        query.check_count(sum(1 for _ in islice(numbered, query.max_rows + 3)) - 2)
    above = _cells(head[start - 1 : start], named)[0] if start else []
    rows = _rows(chain(head[end:], lines), separator, end, query)
    table = tabulate(above, header, rows, query, partial(_bulk, text, head, separator, query))
    usual_mark = "." if separator == "," else None
    table = replace(table, notices=notices + table.notices, usual_mark=usual_mark)
    return wkt.with_points(table) if shaped else table


def _never(*_: object) -> None:
    """Decline to split a file in bulk."""


def _check_size(text: bytes, query: Query) -> None:
    ceilings.check_line_length(text, query.field)
    for end in (b"\n", b"\r"):
        most = 2 * query.max_rows + ceilings.MAX_SPARE_LINES
        ceilings.check_marks(text, [end], most, query.field, "lines")


def _header(
    head: list[str],
    separators: str,
    fits: Callable[[list[str]], bool] = has_coordinates,
    any_line: bool = False,
) -> tuple[list[str], str, int, int] | None:
    """Return the header's cells, its separator, and the range of lines that it takes."""
    for start, separator in product(range(len(head)), separators):
        # Spreadsheets wrap headers, which then span lines inside their quotes.
        first = head[start][:_MAX_HEADER_CHARACTERS]
        if any_line or '"' in first or _MAY_NAME_A_PLACE.search(first):
            cells, count = _cells(head[start : start + _MAX_HEADER_LINES], separator)
            if fits(cells):
                return cells, separator, start, start + count
    return None


def _cells(lines: list[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first row, and how many lines that row takes."""
    first, *rest = (line[:_MAX_HEADER_CHARACTERS] for line in lines)
    lines = [_BEFORE_THE_HEADER.sub("", first), *rest]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        return next(reader, []), reader.line_num
    return [], 1


def _separator_of_rows(lines: list[str], named: str, width: int) -> str:
    """Return the rows' separator. A header in a comment may have commas where they have none."""
    rows = [line for line in lines if line.strip() and not line.startswith("#")]
    if rows and (named == " " or not any(named in row for row in rows)):
        for other in (named, *_SEPARATORS):
            parted = (row.split(None if other == " " else other, width) for row in rows[:5])
            if all(len(cells) == width for cells in parted):
                return other
    if rows and named != " " and not any(named in row for row in rows) and " " in rows[0].strip():
        return " "
    return named


def _offset(head: list[str], lines: int) -> int:
    return sum(len(line.encode()) for line in head[:lines])


def _bulk(
    text: bytes,
    head: list[str],
    separator: str,
    query: Query,
    number: int,
    width: int,
    headers: list[str],
    kept: list[int],
) -> tuple[list[Column], Row] | None:
    if len(text) < BULK_BYTES or query.top is not None or number > len(head):
        return None
    start, end = _offset(head, number - 1), len(text)
    end -= len(text[-100:]) - len(text[-100:].rstrip(b"\r\n"))
    lines = text.count(b"\n", start, end) + 1
    query.check_count(min(lines, query.max_rows) if lines < 2**20 - number else 0, len(kept))
    if separator == " " or width != len(headers) or lines > query.max_rows:
        return None
    from cesim_core.formats.table.bulk import split

    columns = split(memoryview(text)[start:end], lines, separator, headers, width, kept)
    last = text[max(start, text.rfind(b"\n", start, end) + 1) : end].decode()
    return (
        (columns, next(_rows([last], separator, number + lines - 2, query))[1]) if columns else None
    )


def _rows(lines: Iterable[str], separator: str, above: int, query: Query) -> Rows:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # Without `strict`, a quote that is never closed swallows the rest of the file.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = above + 1
    try:
        for row in reader:
            if len(row) > ceilings.MAX_COLUMNS:
                raise ceilings.exceeded(query.field, ceilings.MAX_COLUMNS, "cells in one row")
            if row:
                yield number, row
            number = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Row {number} of the {query.field} file cannot be split into cells ({error}). "
            "Check that its quotes are closed, and doubled inside quoted text.",
            query.field,
        ) from None


def _no_header(head: list[str], query: Query) -> InputError:
    first = next((line.strip() for line in head if line.strip()), None)
    needed, advice = "coordinates", COORDINATE_ADVICE
    if query.field == "station_table":
        needed, advice = "stations' ids", "Name that column id."
    if query.outlines:
        needed, advice = "polygons", wkt.ADVICE
    if _WRAPPED_JSON.search("".join(line[:200] for line in head[:20])):
        fault = (
            "seems to be JSON below a comment or a code fence. "
            "Remove all that is outside its braces."
        )
    elif first is None:
        fault = "is empty. Export it again."
    else:
        fault = f"has no header that names the {needed}. It starts with {first[:120]!r}. {advice}"
    return InputError(f"The {query.field} file {fault}", query.field)
