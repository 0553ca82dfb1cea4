"""The values of a plain job, and the errors of any table's values."""

from collections.abc import Callable, Sequence

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations.measure_columns import measure_header
from cesim_core.formats.stations.repeats import check_repeats
from cesim_core.formats.stations.result import (
    AS_GIVEN,
    Motions,
    Reading,
    StationTable,
    usable_stations,
)
from cesim_core.formats.stations.sensors import UNKNOWN
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column, listed
from cesim_core.formats.table.headers import folded, name_and_units
from cesim_core.formats.table.numerals import NO_DATA_CODES, is_marker
from cesim_core.formats.table.points import read_coordinates
from cesim_core.numerics.arrays import Floats

_HOW_TO_MAP = (
    "To map shaking, add a `rupture` file or an `origin`. "
    "To map one column as it is, name it in station_file.value_column."
)


def plain_stations(
    table: Table, is_list: bool, unread: Callable[[], list[Column]], covariates: Sequence[str]
) -> StationTable:
    if is_list and table.query.options.value_column is None:
        raise InputError(f"The stations file is a ShakeMap station list. {_HOW_TO_MAP}", "stations")
    points, rows = read_coordinates(table), len(table)
    readings = {"value": _readings(table) if rows else []}
    motions = Motions(readings, [AS_GIVEN] * rows, [False] * rows, [UNKNOWN] * rows)
    if not is_list:
        check_repeats(table, points, motions, [""] * rows, unread)
    return usable_stations(table, points, motions, covariates, np.full(rows, np.nan), {})


def _readings(table: Table) -> list[Reading]:
    name = table.query.options.value_column
    column = table.named(name) if name is not None else table.column("value")
    if column is None:
        if any(map(measure_header, table.headers)):
            raise table.missing("column `value`", _HOW_TO_MAP)
        raise table.missing("column `value`", "Name the one to map in station_file.value_column.")
    sigma_column = table.column("sigma")
    values, sigmas = table.numbers(column), read_sigmas(table, sigma_column)
    own_units = name_and_units(column.header)[1]
    if sigma_column and name_and_units(sigma_column.header)[1] not in ("", own_units):
        table.warn(
            "sigma_units_assumed",
            f"The column {sigma_column.header!r} is taken to be in the units of "
            f"{column.header!r}. If it is not, convert it.",
        )
    units = table.texts("units")
    stated = sorted(
        {
            folded(unit)
            for unit, value in zip(units, values, strict=True)
            if unit and not np.isnan(value)
        }
    )
    if len(stated) > 1:
        table.warn(
            "mixed_units",
            f"The rows of the stations file are in {listed(stated)}, and are mapped together as "
            "they are. Convert them, or choose one in station_file.where.",
        )
    marked = is_marker(values)
    if (coded := np.isin(values, NO_DATA_CODES) & ~marked).any():
        row = int(coded.argmax())
        table.warn(
            "no_data_code",
            f"{table.place(row)} has the value {values[row]:g}, which is mapped as it is. "
            "If that means no data, leave such cells blank.",
        )
    readings: list[Reading] = list(zip(values.tolist(), sigmas.tolist(), strict=True))
    for row in np.flatnonzero(marked | np.isnan(values)).tolist():
        readings[row] = f"no value (marked {values[row]:g})" if marked[row] else "no value"
    return readings


def read_sigmas(table: Table, column: Column | None) -> Floats:
    """Return each row's error standard deviation, which is 0 where the file gives none."""
    if column is None:
        return np.zeros(len(table))
    endless = np.array([text.lower().lstrip("+").startswith("inf") for text in column.texts()])
    table.refuse(endless, column, "is not a finite number. Correct it, or remove the row")
    sigmas = table.optional_numbers(column, -1e300, 1e300, "a number")
    sigmas = np.where(np.isin(sigmas, NO_DATA_CODES), np.nan, sigmas)
    table.refuse(sigmas < 0, column, "is negative. Give a standard deviation, or leave it blank")
    return np.nan_to_num(sigmas)
