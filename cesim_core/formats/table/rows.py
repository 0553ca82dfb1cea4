"""From the rows of a CSV file or a worksheet to a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from cesim_core.errors import InputError
from cesim_core.formats.table import layout
from cesim_core.formats.table.columns import Column, Query, Table
from cesim_core.formats.table.headers import folded, role
from cesim_core.formats.table.numerals import Cell
from cesim_core.notices import Notice, warning

Row = Sequence[Cell]
Rows = Iterator[tuple[int, Row]]  # each with its number in the file
# Takes the first row's number and width, the headers and the columns to keep. It gives those
# columns and the last row, or None to leave the work to `rows`.
Bulk = Callable[[int, int, list[str], list[int]], tuple[list[Column], Row] | None]

# Titles and export details above a header take a few rows, never this many.
HEADER_SEARCH_ROWS = 200
COORDINATE_ADVICE = "Name the columns lon and lat, or x and y, in one header row."
_TOTAL = re.compile(r"(grand )?totals?:?|average:?|summe:?|gesamt:?")
_MAX_ROWS_BELOW_THE_HEADER = 2  # The members of groups, and units.


def tabulate(above: Row, header: Row, rows: Rows, query: Query, bulk: Bulk | None = None) -> Table:
    """Return the table of the rows below `header`. `bulk` is given for delimited text only."""
    headers = layout.under_groups(layout.labels(header), above)
    rows = (item for item in rows if not _is_empty(item[1]))
    first = None if query.top == 0 else next(rows, None)
    for _ in range(_MAX_ROWS_BELOW_THE_HEADER):
        if first and (longer := layout.continued(headers, first[1])) is not None:
            headers, first = longer, next(rows, None)
    while not headers[-1]:
        headers.pop()

    kept = query.kept(headers)
    notices: list[Notice] = []
    numbers: Sequence[int]
    if first and bulk and (split := bulk(first[0], len(first[1]), headers, kept)):
        columns, last = split
        numbers = range(first[0], first[0] + len(columns[0].cells))
    else:
        rows = islice(chain([first], rows), query.top) if first else iter(())
        columns, numbers, last, short = _collect(headers, kept, rows, query, bulk is not None)
        if short and bulk:
            notices.append(
                warning(
                    "short_rows",
                    f"{len(short):,} of the rows in the {query.field} file, first row {short[0]}, "
                    "have fewer cells than the header. Their last cells were taken as blank.",
                )
            )
    named = zip(headers, last, strict=False)
    labels = [*last[:1], *(cell for name, cell in named if role(name) in ("id", "name"))]
    if total := next((cell for cell in labels if _TOTAL.fullmatch(folded(str(cell)))), None):
        raise InputError(
            f"Row {numbers[-1]} of the {query.field} file is marked {total!r}, "
            "so it seems to sum up the others. Remove or rename it.",
            query.field,
        )
    return Table(query, headers, columns, numbers, "Row", notices)


def _collect(
    headers: list[str], kept: list[int], rows: Rows, query: Query, delimited: bool
) -> tuple[list[Column], list[int], Row, list[int]]:
    """Return the columns, the rows' numbers, the last row, and the numbers of the short rows."""
    width, pick = len(headers), itemgetter(*kept, 0)
    cells: list[Cell] = []
    numbers: list[int] = []
    short: list[int] = []
    last: Row = ()
    for number, row in rows:
        if len(row) < width:
            if str(row[0]).startswith(("#", "```")) and _is_empty(row[1:]):
                continue
            short.append(number)
            cells += [row[i] if i < len(row) else "" for i in kept]
        elif len(row) > width and delimited and not _is_empty(row[width:]):
            raise InputError(
                f"Row {number} of the {query.field} file has {len(row)} cells, but the header has "
                f"{width}. Put quotes around text or numbers that hold the separator.",
                query.field,
            )
        else:
            cells += pick(row)[:-1]
        last = row
        numbers.append(number)
        query.check_count(len(numbers), len(kept))
    columns = [Column(headers[i], cells[k :: len(kept)]) for k, i in enumerate(kept)]
    return columns, numbers, last, short


def _is_empty(row: Row) -> bool:
    if row and row[0] == "" and row.count("") == len(row):
        return True
    for cell in row:  # noqa: SIM110  (a generator for each of a million rows doubles the time)
        if not isinstance(cell, str) or cell.strip():
            return False
    return True
