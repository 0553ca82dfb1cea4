"""Station files as they come. The format is detected from the content."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import unzipped
from cesim_core.formats.stations import plain, shakemap, tabular
from cesim_core.formats.stations.earthquakes import one_earthquake
from cesim_core.formats.stations.result import (
    AS_GIVEN,
    Dropped,
    Motions,
    Prediction,
    StationTable,
    usable_stations,
)
from cesim_core.formats.table import Query, ReadOptions, Table, opened, read_table
from cesim_core.formats.table.geojson import read_features
from cesim_core.formats.table.headers import is_named
from cesim_core.formats.table.points import read_coordinates, read_vs30
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.text import first_character, marked_encoding
from cesim_core.shaking.measures import Measure

__all__ = [
    "Dropped",
    "Prediction",
    "ReadOptions",
    "StationTable",
    "has_predictions",
    "read_stations",
]

MAX_STATION_ROWS = 100_000
# Above the strongest motion on record, so more likely a mistake in the units.
_IMPLAUSIBLE = {"PGA": 5.0, "PGV": 600.0}
_IMPLAUSIBLE_SA_G = 20.0


def read_stations(
    data: bytes,
    measures: Sequence[Measure] | None,
    options: ReadOptions = ReadOptions(),  # noqa: B008  (it is frozen)
    *,
    covariates: Sequence[str] = (),
    max_rows: int = MAX_STATION_ROWS,
) -> StationTable:
    """Return the stations with their `measures`, or with a plain job's `value` if that is None.

    A file without usable stations gives an empty table, whose `dropped` says why.
    """
    if measures is not None and options.value_column is not None:
        raise InputError(
            "station_file.value_column is for jobs without `ground_motion`. Leave out one of them.",
            "station_file.value_column",
        )
    named = [*covariates, *filter(None, [options.value_column])]
    measure_names = {measure.name for measure in measures or ()}

    def wanted(header: str) -> bool:
        of_motion = measures is not None and tabular.is_wanted(header, measure_names)
        return of_motion or any(is_named(header, name) for name in named)

    query = Query("stations", options, max_rows, wanted)
    table, records = _table_and_records(opened(data, query), query)
    if not records:
        table = one_earthquake(table, shaking=measures is not None)
    if measures is not None:
        return _shaking_stations(table, records, list(measures), covariates)
    if records and options.value_column is None:
        raise InputError(
            f"The stations file is a ShakeMap station list. {plain.ADD_GROUND_MOTION}, "
            "or set station_file.value_column to a property to map as it is.",
            "stations",
        )
    points = read_coordinates(table)
    readings = {"value": plain.plain_readings(table) if len(table) else []}
    rows = len(table)
    motions = Motions(readings, [AS_GIVEN] * rows, [False] * rows)
    return usable_stations(table, points, motions, covariates, np.full(rows, np.nan), {})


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


def _table_and_records(content: bytes, query: Query) -> tuple[Table, Sequence[Mapping[str, Any]]]:
    """Return the file as a table and, if it nests amplitudes in channels, its records too."""
    start = first_character(content)
    if start == "<":
        records = shakemap.read_xml(content, query)
        return tabulate_records(records, query, "Entry"), records
    if start == "{":
        table, records = read_features(content, query, keep=True)
        return table, records if shakemap.is_station_list(records) else []
    return read_table(content, query), []


def _shaking_stations(
    table: Table,
    records: Sequence[Mapping[str, Any]],
    measures: list[Measure],
    covariates: Sequence[str],
) -> StationTable:
    points = read_coordinates(table)
    motions = Motions({measure.name: [] for measure in measures}, [], [])
    if records:
        motions = shakemap.shakemap_motions(table, records, measures)
    elif len(table):
        motions = tabular.table_motions(table, measures)
    predictions = {}
    for measure in measures:
        if any(record.get("predictions") for record in records):
            predictions[measure.name] = shakemap.shakemap_prediction(table, records, measure)
        _warn_of_doubts(table, measure, motions)
    return usable_stations(table, points, motions, covariates, read_vs30(table), predictions)


def _warn_of_doubts(table: Table, measure: Measure, motions: Motions) -> None:
    readings = motions.readings[measure.name]
    used = {row: found for row, found in enumerate(readings) if not isinstance(found, str)}
    if exact := sum(motions.felt[row] and sigma == 0 for row, (_, sigma) in used.items()):
        table.warn(
            "felt_without_sigma",
            f"{exact:,} of the felt reports give no sigma for {measure.name}, "
            "so they count as much as instruments.",
        )
    limit = _IMPLAUSIBLE.get(measure.name, _IMPLAUSIBLE_SA_G)
    if strong := [row for row, (value, _) in used.items() if value > limit]:
        table.warn(
            "implausible_amplitude",
            f"{table.place(strong[0])} has a {measure.name} of {used[strong[0]][0]:g} "
            f"{measure.units}; {len(strong):,} in all exceed {limit:g} {measure.units}. "
            "Check the units.",
        )
