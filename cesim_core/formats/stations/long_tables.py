"""Long tables, in which a station has a row for each channel, for each measure, or for both."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from cesim_core.formats.stations.channels import (
    Orientation,
    channel_notices,
    greater_horizontal,
    is_channel_name,
    names_a_sensor,
    orientations,
    split_seed_id,
)
from cesim_core.formats.stations.measure_columns import component_named, measure_header
from cesim_core.formats.stations.repeats import Groups, groups_of, pooled_texts
from cesim_core.formats.stations.result import AS_GIVEN, GREATER_OF_TWO, Columns, Reading
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import MAX_COLUMNS_READ, Column, listed
from cesim_core.formats.table.headers import folded, name_and_units, role
from cesim_core.formats.table.points import Coordinates, read_ids
from cesim_core.shaking.measures import Measure

_AMPLITUDE = re.compile("value|amp|amplitude|(?:peak|im|imt|amplitude)value|iml")
_MOST_PLACES_A_ROW = 0.8  # With more, a few stations share sites, and rows are not channels.
_SPECTRAL = re.compile("p?sa")


def is_amplitude(header: str) -> bool:
    """Return whether a column may hold the readings of a table with a row for each measure."""
    return bool(_AMPLITUDE.fullmatch(name_and_units(header)[0]))


def names_measures(cells: Sequence[str]) -> bool:
    """Return whether a column's cells name measures. Some, such as PGD, may be unknown to us."""
    names = set(filter(None, cells))
    known = sum(bool(measure_header(name) or _SPECTRAL.fullmatch(folded(name))) for name in names)
    return known > 0 and known >= len(names) / 4


def with_measure_columns(table: Table, unread: Callable[[], list[Column]]) -> Table:
    """Return a table that has a row for each measure with a column for each, blank elsewhere."""
    amplitudes = [column for column in table.columns if is_amplitude(column.header)]
    if not amplitudes or any(map(measure_header, table.headers)):
        return table
    every = [*table.columns, *unread()]
    naming = next((column for column in every if names_measures(column.texts())), None)
    if naming is None:
        return table
    amplitude, names = amplitudes[0], naming.texts()
    periods = next((c.texts() for c in every if name_and_units(c.header)[0] == "period"), None)
    if periods:
        names = [
            f"SA({period})" if _SPECTRAL.fullmatch(folded(name)) else name
            for name, period in zip(names, periods, strict=True)
        ]
    units = name_and_units(amplitude.header)[1]
    names = [f"{folded(name)} ({units})" if units else folded(name) for name in names]
    headers = [name for name in dict.fromkeys(names) if measure_header(name)]
    cells = list(amplitude.cells)
    columns = [
        Column(header, [c if name == header else "" for c, name in zip(cells, names, strict=True)])
        for header in list(filter(table.query.wanted, headers))[:MAX_COLUMNS_READ]
    ]
    kept = [column for column in table.columns if role(column.header) != "measure"]
    columns = [*kept, Column("imt", names), *columns]
    return replace(table, headers=[*table.headers, "imt", *headers], columns=columns)


def channels_of_rows(
    table: Table, points: Coordinates, unread: Callable[[], list[Column]]
) -> list[str]:
    """Return each row's channel, or "": from its column, whatever that is called, or its id."""
    texts = table.texts("channel")
    tidied = {text: folded(text).upper().rstrip(".") for text in set(texts)}
    names = ["" if names_a_sensor(tidied[text]) else tidied[text] for text in texts]
    if not any(names):
        names = [split_seed_id(text)[1] for text in table.texts("id")]
    if not any(names) and len(set(points.places)) < _MOST_PLACES_A_ROW * len(table):
        columns = (c.texts() for c in (*table.columns, *unread()) if not role(c.header))
        names = next(filter(_are_channels, columns), names)
    return names


def rows_of_stations(table: Table, points: Coordinates, channels: list[str]) -> Groups | None:
    """Return the rows of each station, or None if every row is a station of its own."""
    measures = table.texts("measure")
    if not (any(channels) or any(measures)):
        return None
    ids = station_ids(table)
    places = points.places
    rows_at = Counter(places).values()
    most_repeat = sum(count > 1 for count in rows_at) > max(1, len(rows_at) / 2)
    if most_repeat and len(set(ids)) == len(ids):
        ids = [""] * len(ids)  # They number the rows, so only the place shows the station.
    stations = zip(places, ids, table.texts("network"), *pooled_texts(table), strict=True)
    # A channel that comes again is a second recording, and makes a second station.
    seen: Counter[object] = Counter()
    keys = []
    for station, *part in zip(stations, with_locations(table, channels), measures, strict=True):
        seen[station, *part] += 1
        keys.append((station, seen[station, *part]))
    groups = groups_of(keys)
    return groups if len(groups) < len(table) else None


def by_station(
    table: Table, by_row: Columns, measure: Measure, row_channels: list[str], groups: Groups
) -> Columns:
    """Return a long table's readings for each station, with its channels reduced to one value."""
    names, doubts, unknown = with_locations(table, row_channels), [], set[str]()
    found: Columns = {component: ["no value"] * len(groups) for component in by_row}
    for index, rows in enumerate(groups):
        recorded = [row for row in rows if row_channels[row] and measure.is_logarithmic]
        recorded = [row for row in recorded if not component_named(row_channels[row])]
        distinct = tuple(dict.fromkeys(names[row] for row in recorded))
        pointing = dict(zip(distinct, orientations(distinct), strict=True))
        doubts.append(list(pointing.values()))
        unknown |= {name for name in distinct if pointing[name] is Orientation.UNKNOWN}
        given: dict[str, list[Reading]] = {}
        for component, readings in by_row.items():
            own = [row for row in rows if readings[row] != "no value"]
            if pairs := [(pointing[names[r]], readings[r]) for r in own if r in recorded]:
                combined = GREATER_OF_TWO if component == AS_GIVEN else component
                given.setdefault(combined, []).append(greater_horizontal(pairs))
            for row in (row for row in own if row not in recorded):
                named = measure.is_logarithmic and component_named(row_channels[row])
                given.setdefault(named or component, []).append(readings[row])
        for component, readings in given.items():
            good = [reading for reading in readings if not isinstance(reading, str)]
            column = found.setdefault(component, ["no value"] * len(groups))
            column[index] = max(good) if good else readings[0]
    if unknown:
        table.warn(
            "channels_unknown",
            f"Rows of the channels {listed(sorted(unknown))} are left out, since their names "
            "do not "
            "say whether they are horizontal. End such a name with E, N, 1 or 2 to use it.",
        )
    ids = read_ids(table)
    table.notices.extend(channel_notices([ids[rows[0]] for rows in groups], doubts))
    return found


def with_locations(table: Table, channels: list[str]) -> list[str]:
    """Return the channels with their SEED location codes, as in `01.HNE`."""
    return [
        f"{location}.{channel}" if channel and 0 < len(location) <= 2 else channel
        for location, channel in zip(table.texts("location"), channels, strict=True)
    ]


def station_ids(table: Table) -> list[str]:
    """Return the rows' ids without the channels that they may end in."""
    return [split_seed_id(text)[0] for text in table.texts("id")]


def _are_channels(cells: list[str]) -> bool:
    names = set(cells) - {""}
    return len(names) > 1 and all(map(is_channel_name, names))
