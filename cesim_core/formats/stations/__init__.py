"""Station files as they come. The format is detected from the content."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from cesim_core.errors import InputError
from cesim_core.formats.containers import unzipped
from cesim_core.formats.stations import agencies, plain, shakemap, shaking, tabular
from cesim_core.formats.stations.felt import has_felt_boxes
from cesim_core.formats.stations.measure_columns import measure_header
from cesim_core.formats.stations.result import Dropped, Prediction, StationTable
from cesim_core.formats.stations.selection import selected_rows
from cesim_core.formats.stations.shakemap import Record
from cesim_core.formats.stations.standing import StandingFacts
from cesim_core.formats.table import Query, ReadOptions, Table, opened, read_table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.geojson import read_features
from cesim_core.formats.table.headers import is_named, role
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.table.shapes import AS_POINTS
from cesim_core.formats.text import first_character, marked_encoding
from cesim_core.shaking.measures import Measure

__all__ = [
    "MAX_STATION_ROWS",
    "Dropped",
    "Prediction",
    "ReadOptions",
    "StationTable",
    "has_predictions",
    "read_stations",
]

MAX_STATION_ROWS = 100_000
_MAX_UNREAD_COLUMNS = 120  # A flatfile describes its records in fewer, before its spectra.


def read_stations(
    data: bytes,
    measures: Sequence[Measure] | None,
    options: ReadOptions = ReadOptions(),  # noqa: B008  (it is frozen)
    *,
    covariates: Sequence[str] = (),
    standing: StandingFacts | None = None,
    max_rows: int = MAX_STATION_ROWS,
) -> StationTable:
    """Return the stations with their `measures`, or with a plain job's `value` if that is None.

    A file without usable stations gives an empty table, whose `dropped` says why. `standing`
    places the stations that the file gives by id alone.
    """
    if measures is not None and options.value_column is not None:
        raise InputError(
            "station_file.value_column is for jobs without `ground_motion`. Leave out one of them.",
            "station_file.value_column",
        )
    named = [*covariates, *options.where, *filter(None, [options.value_column])]
    measure_names = {measure.name for measure in measures or ()}

    def wanted(header: str) -> bool:
        of_motion = measures is not None and tabular.is_wanted(header, measure_names)
        return of_motion or any(is_named(header, name) for name in named)

    has_places = bool(standing and any(facts.place for facts in standing.by_id.values()))
    query = Query("stations", options, max_rows, wanted, keyed=has_places)
    content = opened(data, query)
    table, records = _table_and_records(content, query)
    if any(notice.code == AS_POINTS for notice in table.notices) and not has_felt_boxes(table):
        raise InputError("The stations file has polygons or lines. Send points only.", "stations")
    table, selected_by = selected_rows(table, shaking=measures is not None)
    records = [records[number - 1] for number in table.row_numbers] if records else []
    unread = cache(partial(_unread_columns, content, table))
    if standing and has_places:
        table = standing.with_places(table)
    if measures is None:
        stations = plain.plain_stations(table, bool(records), unread, covariates)
    elif records:
        agencies.add_agency_notices(table, records)
        stations = shaking.stations_of_records(table, records, list(measures), covariates)
    else:
        stations = shaking.stations_of_table(table, unread, list(measures), covariates)
    return replace(stations, selected_by=selected_by)


def has_predictions(data: bytes) -> bool:
    """Return whether the bytes look like a ShakeMap 4 stationlist.json, without parsing them."""
    content = unzipped(data, "stations")
    if first_character(content) != "{":
        return False
    encoding = (marked_encoding(content) or "utf-8").removesuffix("-le").removesuffix("-be")
    # The gaps between the letters are the same in either byte order.
    gap = bytes({"utf-16": 1, "utf-32": 3}.get(encoding, 0))
    keys = ('"features"', '"channels"', '"predictions"')
    return all(gap.join(letter.encode() for letter in key) in content for key in keys)


def _table_and_records(content: bytes, query: Query) -> tuple[Table, list[Record]]:
    """Return the file as a table and, if it nests amplitudes in channels, its records too."""
    start = first_character(content)
    if start == "<":
        records = shakemap.read_xml(content, query)
        return tabulate_records(records, query, "Entry"), list(records)
    if start in ("{", "["):
        adapt = partial(agencies.as_shakemap_record, options=query.options)
        table, records = read_features(content, query, adapt)
        return table, list(records) if shakemap.is_station_list(records) else []
    return read_table(content, query), []


def _unread_columns(content: bytes, table: Table) -> list[Column]:
    """Return the columns that `table` did not keep, for its rows, by reading the file again.

    Few files need this, and keeping every column of every file would slow them all.
    """
    kept = {column.header for column in table.columns}
    headers = [name for name in table.headers if name not in kept and not measure_header(name)]
    wanted = set([name for name in headers if not role(name)][:_MAX_UNREAD_COLUMNS])
    if not wanted:
        return []
    whole, _ = _table_and_records(content, replace(table.query, wanted=wanted.__contains__))
    if len(whole) > len(table):
        numbers = set(table.row_numbers)
        rows = [row for row, number in enumerate(whole.row_numbers) if number in numbers]
        whole = whole.take(rows)
    return [column for column in whole.columns if column.header in wanted]
