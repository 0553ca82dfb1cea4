"""Tables with many rows at one place, which usually hide a dimension such as a date or a depth.

Pooling such rows gives a wrong map, so the column that tells them apart is found, by its content
and whatever its name, and the user is asked to choose one of its values.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations.measure_columns import measure_header
from cesim_core.formats.stations.result import Motions
from cesim_core.formats.stations.selection import ANY_VALUE, WHERE_KEY, choices
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import folded, is_named, role
from cesim_core.formats.table.points import Coordinates

# So many places must repeat, and such a share of them. Different stations do share sites, so
# they need the larger share; one station that repeats needs the smaller.
_FEW_PLACES = 3
_FEW_ROWS = 4  # If a table has only one place, it needs this many rows there.
_SHARE_OF_ONE_STATION, _SHARE_OF_SEVERAL = 0.1, 0.3
# Two sensors at one site agree within this factor, or this share of a plain job's spread.
_TWIN_FACTOR, _TWIN_SHARE_OF_SD = 1.25, 0.1
# A dimension tells apart at least this share of the rows that share a place.
_LEAST_SEPARATION = 0.25
_DIMENSION_NAME = re.compile(
    r"date|time|depth|year|month|hour|(?<![a-z])(z|day|level|layer|elev(ation)?|from)(?![a-z])"
)
_NO_DIMENSION = ("lon", "lat", "x", "y", "value", "sigma", "flag")

Groups = list[list[int]]


@dataclass(frozen=True)
class _Candidate:
    """A column, and how it behaves among the rows that share places."""

    column: Column
    separation: float  # 1 if it differs between all the rows of each place, 0 if between none.
    variety: float  # 1 if no value occurs twice; near 0 if the same few occur at every place.

    @property
    def has_dimension_name(self) -> bool:
        return bool(_DIMENSION_NAME.search(folded(self.column.header)))

    @property
    def recurs(self) -> bool:
        return self.variety <= 0.5 and self.separation >= 0.8

    @property
    def score(self) -> float:
        """Return how likely it is the dimension. Other readings differ too, but never recur."""
        return self.separation * (1 - self.variety / 2) + (0.25 if self.has_dimension_name else 0)


def groups_of(keys: Iterable[Hashable]) -> Groups:
    """Return the row numbers grouped by their keys, in the order of their first rows."""
    groups = defaultdict(list)
    for row, key in enumerate(keys):
        groups[key].append(row)
    return list(groups.values())


def pooled_texts(table: Table) -> list[list[str]]:
    """Return the cells of the columns whose rows the request pools on purpose."""
    names = [name for name, value in table.query.options.where.items() if value == ANY_VALUE]
    return [c.texts() for c in table.columns if any(is_named(c.header, name) for name in names)]


def check_repeats(
    table: Table,
    points: Coordinates,
    motions: Motions,
    channels: Sequence[str],
    unread: Callable[[], list[Column]],
) -> None:
    """Refuse a table whose repeated places some column tells apart, or warn if none does.

    `motions` and `channels` have an entry for each row. `unread` gives the other columns.
    """
    places = points.places
    if len(set(places)) == len(places):
        return
    measures, values = _first_readings(motions, len(table))
    usable = ~np.isnan(values + points.x + points.y)
    keys = zip(places, measures, channels, *pooled_texts(table), strict=True)
    groups = [[row for row in rows if usable[row]] for rows in groups_of(keys)]
    groups, ids = [rows for rows in groups if rows], table.texts("id")
    if "value" in motions.readings:
        twin_gap = _TWIN_SHARE_OF_SD * float(np.std(values[usable])) if groups else 0.0
    else:
        values, twin_gap = np.log(values), np.log(_TWIN_FACTOR)

    def is_one_station(rows: list[int]) -> bool:
        return len({ids[row] for row in rows}) < len(rows) and not motions.felt[rows[0]]

    shared = [rows for rows in groups if len(rows) > 1]
    repeated = [r for r in shared if np.ptp(values[r]) > (0 if is_one_station(r) else twin_gap)]
    one_station = sum(map(is_one_station, repeated)) > len(repeated) / 2
    share = _SHARE_OF_ONE_STATION if one_station else _SHARE_OF_SEVERAL
    if len(repeated) < max(1, min(_FEW_PLACES, len(groups)), share * len(groups)):
        return
    if len(groups) == 1 and len(groups[0]) < _FEW_ROWS:
        return
    felt = sum(motions.felt[rows[0]] for rows in repeated) > len(repeated) / 2
    candidates = [
        candidate
        for column in _possible_dimensions(table, unread)
        if (candidate := _judged(column, repeated)).separation >= _LEAST_SEPARATION
        # Among different stations, any column with a value of each one's own tells them apart.
        and (one_station or candidate.recurs or (candidate.has_dimension_name and not felt))
    ]
    count = len({places[rows[0]] for rows in repeated})
    total = len({places[rows[0]] for rows in groups})
    fact = f"{count:,} of the {total:,} places in the stations file have several different readings"
    if candidates:
        raise _choose_one(fact, max(candidates, key=lambda candidate: candidate.score).column)
    if not felt:
        table.warn(
            "repeated_places",
            f"{fact}, and no column says why. They are all used, as repeated measurements. If they "
            "are of different dates, depths or earthquakes, send the rows of one.",
        )


def _first_readings(motions: Motions, rows: int) -> tuple[list[str], np.ndarray]:
    """Return for each row the first measure that it has, and its value or else NaN."""
    measures, values = [""] * rows, np.full(rows, np.nan)
    for name, readings in reversed(motions.readings.items()):
        for row, reading in enumerate(readings):
            if not isinstance(reading, str):
                measures[row], values[row] = name, reading[0]
    return measures, values


def _possible_dimensions(table: Table, unread: Callable[[], list[Column]]) -> list[Column]:
    mapped = table.query.options.value_column
    return [
        column
        for column in (*table.columns, *unread())
        if column.header
        and role(column.header) not in _NO_DIMENSION
        and not measure_header(column.header)
        and not (mapped and is_named(column.header, mapped))
    ]


def _judged(column: Column, groups: Groups) -> _Candidate:
    texts = column.texts()
    cells = [[texts[row] for row in rows] for rows in groups]
    rows = sum(map(len, cells))
    separation = sum(len(set(own)) - 1 for own in cells) / (rows - len(cells))
    return _Candidate(column, separation, len({text for own in cells for text in own}) / rows)


def _choose_one(fact: str, column: Column) -> InputError:
    texts, header = column.texts(), column.header[:200]
    example = json.dumps({header: next(filter(None, texts))[:60]}, ensure_ascii=False)
    return InputError(
        f"{fact}, which the column {header!r} tells apart: {choices(texts)}. A map is of one of "
        f'these. Choose it in {WHERE_KEY}, as in {example}, or give "{ANY_VALUE}" as the value '
        "to average them all.",
        WHERE_KEY,
    )
