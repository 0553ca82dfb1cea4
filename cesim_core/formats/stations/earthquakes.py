"""One earthquake out of a table that has the records of several."""

from collections import Counter

from cesim_core.errors import InputError
from cesim_core.formats.table import Table
from cesim_core.formats.table.headers import folded, rank, role

_KEY = "station_file.event"


def one_earthquake(table: Table, shaking: bool) -> Table:
    """The rows of `station_file.event`, which any of the columns that name an earthquake may hold.

    In a plain job an `event` can be any kind of thing, so only earthquakes are refused there.
    """
    columns = [column for column in table.columns if role(column.header) == "event"]
    columns.sort(key=lambda column: rank(column.header))
    wanted = table.query.options.event
    if not columns:
        return table
    if wanted is not None:
        for column in columns:
            texts = column.texts()
            if rows := [row for row, text in enumerate(texts) if folded(text) == folded(wanted)]:
                chosen = table.take(rows)
                if left := len(table) - len(rows):
                    chosen.note(
                        "other_earthquakes",
                        f"{left:,} rows of the stations file are left out, since their "
                        f"{column.header[:60]} is not {wanted!r}.",
                    )
                return chosen
    header, counts = columns[0].header[:60], Counter(filter(None, columns[0].texts()))
    choices = ", ".join(f"{name[:60]!r} ({count:,} rows)" for name, count in counts.most_common(8))
    if wanted is not None and counts:
        raise InputError(
            f"No row of the stations file has the {header} {wanted!r}. "
            f"Set {_KEY} to one of {choices}.",
            _KEY,
        )
    of_earthquakes = shaking or "earthquake" in folded(header) or folded(header) == "eqid"
    if of_earthquakes and len(set(map(folded, counts))) > 1:
        raise InputError(
            f"The column {header!r} of the stations file names {len(counts):,} earthquakes, and a "
            f"map is of one. Set {_KEY} to it: {choices}.",
            _KEY,
        )
    return table
