"""From features, each a mapping of its properties with `lon` and `lat`, to a table."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from cesim_core.formats import ceilings
from cesim_core.formats.table.columns import Column, Query, Table
from cesim_core.formats.table.headers import folded, role
from cesim_core.formats.table.numerals import Cell

_EXACT_INTEGERS = 2**53


def tabulate_records(records: Iterable[Mapping[str, Any]], query: Query, row_word: str) -> Table:
    """Return a table with a column for each key. `lon` and `lat` replace their synonyms."""
    keys: dict[str, list[Cell | None] | None] = {}  # with the cells of those that are kept
    kept: dict[str, list[Cell | None]] = {}
    count = 0
    for record in islice(records, query.top):
        if not record.keys() <= keys.keys():
            if len(keys) + len(record) > ceilings.MAX_COLUMNS:
                raise ceilings.exceeded(query.field, ceilings.MAX_COLUMNS, "different properties")
            for key in (key for key in record if key not in keys):
                keys[key] = None
                if (key in ("lon", "lat") or role(key) not in ("lon", "lat")) and query.kept([key]):
                    keys[key] = kept[key] = [None] * count
            query.kept(list(kept))
        count += 1
        query.check_count(count, len(kept))
        for key, cells in kept.items():
            cells.append(as_cell(record[key]) if key in record else None)
    spellings: dict[str, list[str]] = {}
    for key in kept:
        spellings.setdefault(folded(key), []).append(key)
    columns = [] if count else [Column("lon", []), Column("lat", [])]
    for same in spellings.values():
        # Keys that differ in case between records are one column, and within a record two.
        if same[1:]:
            rows = zip(*(kept[key] for key in same), strict=True)
            given = [[cell for cell in row if cell is not None] for row in rows]
            if max(map(len, given)) < 2:
                columns.append(Column(same[0], [row[0] if row else "" for row in given]))
                continue
        columns += [Column(key, ["" if c is None else c for c in kept[key]]) for key in same]
    headers = [key for key in keys if key in kept or role(key) not in ("lon", "lat")]
    return Table(query, headers or ["lon", "lat"], columns, range(1, count + 1), row_word, [])


def as_cell(value: Any) -> Cell:
    if isinstance(value, float):
        return value
    if type(value) is int and abs(value) < _EXACT_INTEGERS:
        return float(value)
    if isinstance(value, str):
        # JSON can escape half a surrogate pair, which no output file could then hold.
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, list | dict | bytes):
        return "[…]"
    return "" if value is None else str(value)
