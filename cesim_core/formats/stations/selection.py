"""The rows of a station table that `station_file.event` and `station_file.where` select."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from cesim_core.errors import InputError
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import folded, is_named, rank, role

EVENT_KEY, WHERE_KEY = "station_file.event", "station_file.where"
ANY_VALUE = "*"  # In `where`, it takes the rows of every value of its column together.
_CHOICES_SHOWN = 8


def selected_rows(table: Table, shaking: bool) -> tuple[Table, tuple[str, ...]]:
    """Return the selected rows, and the request's keys for which the table has a column.

    Another of the job's files may have the column for a key, so a missing one is no error here.
    """
    keys = []
    for name, wanted in table.query.options.where.items():
        if any(is_named(header, name) for header in table.headers):
            keys.append(f"{WHERE_KEY}.{name}")
            if wanted != ANY_VALUE and len(table):
                table = _rows_with(table, [table.named(name)], str(wanted), WHERE_KEY)
    columns = [column for column in table.columns if role(column.header) == "event"]
    columns.sort(key=lambda column: rank(column.header))
    if columns and (event := table.query.options.event) is not None:
        keys.append(EVENT_KEY)
        table = _rows_with(table, columns, event, EVENT_KEY) if len(table) else table
    elif columns:
        _check_one_earthquake(columns[0], shaking)
    return table, tuple(keys)


def choices(texts: Iterable[str]) -> str:
    """Return the commonest of a column's values with their counts, for a message."""
    counts = Counter(filter(None, texts))
    shown = [
        f"{text[:60]!r} ({_rows(count)})" for text, count in counts.most_common(_CHOICES_SHOWN)
    ]
    rest = len(counts) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _rows_with(table: Table, columns: list[Column], wanted: str, key: str) -> Table:
    """Return the rows with the wanted value, in the first of the columns that has it."""
    for column in columns:
        texts = column.texts()
        # Ids such as 01 and 1 may differ, so numbers are compared only if no text is equal.
        same = {text for text in set(texts) if folded(text) == folded(wanted)}
        same = same or {text for text in set(texts) if _is_same_number(text, wanted)}
        if same:
            chosen = table.take([row for row, text in enumerate(texts) if text in same])
            if left := len(table) - len(chosen):
                text = (
                    f"Only the rows of the stations file whose {column.header[:60]} is {wanted!r} "
                    f"are used, which leaves out {_rows(left)}."
                )
                if key == EVENT_KEY:
                    chosen.note("other_earthquakes", text)
                else:
                    chosen.note("rows_selected", text)
            return chosen
    found = choices(columns[0].texts())
    advice = f"Set {key} to one of {found}" if found else f"It is blank, so leave out {key}"
    raise InputError(
        f"No row of the stations file has the {columns[0].header[:60]} {wanted!r}. {advice}.", key
    )


def _is_same_number(first: str, second: str) -> bool:
    with suppress(ValueError):
        return float(first.replace(",", ".")) == float(second)
    return False


def _check_one_earthquake(column: Column, shaking: bool) -> None:
    """Refuse several earthquakes. In a plain job a column `event` may name other things."""
    header, texts = column.header[:60], column.texts()
    count = len({folded(text) for text in set(texts) if text})
    if count > 1 and (shaking or "earthquake" in folded(header) or folded(header) == "eqid"):
        raise InputError(
            f"The column {header!r} of the stations file names {count:,} earthquakes, and a "
            f"map is of one. Set {EVENT_KEY} to it: {choices(texts)}.",
            EVENT_KEY,
        )
