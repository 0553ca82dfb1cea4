"""The columns that stations and sites share: ids, coordinates, Vs30 and covariates."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.table.columns import Column, Table
from cesim_core.formats.table.headers import is_named, name_and_units
from cesim_core.formats.table.numerals import NO_DATA_CODES, amount, is_marker
from cesim_core.formats.table.rows import COORDINATE_ADVICE
from cesim_core.geometry.crs import km_per_unit
from cesim_core.numerics.arrays import Floats

# Wider than peat to hard rock, yet it catches km/s and no-data codes.
_VS30_RANGE_M_S = (10.0, 5000.0)
# "°W" or "rad" in a header changes what the numbers mean. Folding turns the º of Spanish keyboards
# into o, and "°O" is west in Spanish but east in German.
_NOT_DEGREES_EAST_OR_NORTH = re.compile(
    r"(?<![a-z])((o|deg)?[ws]|(°|o|deg) ?o|west|oeste|ovest|ouest|south|su[rdl]|rad|radians|dms?)"
    r"(?![a-z])"
)
KM_PER_UNIT = {"m": 1e-3, "km": 1.0, "ft": 0.3048e-3, "cm": 1e-5, "mi": 1.609344}
TO_PLANE = 'set grid.crs to "local" and grid.units to "m" or "km"'
_LENGTHS = {
    unit: re.compile(spellings)
    for unit, spellings in {
        "m": "m|met(er|re|ro)s?",
        "km": "km|kilomet(er|re|ro)s?",
        "ft": "ft|ftus|usft|feet|foot",
        "cm": "cm|centimet(er|re)s?",
        "mi": "mi|miles?",
        "degrees": "°|deg|degrees?|dd|lon|lat|longitude|latitude",
    }.items()
}


@dataclass(frozen=True)
class Coordinates:
    """The rows' places, with NaN for blank cells. Longitudes lie from -180 to 180."""

    x: Floats
    y: Floats
    geographic: bool
    unit: str | None = None  # of x and y, where their headers state one: "m", "km", "ft", ...

    @property
    def places(self) -> list[tuple[float, float]]:
        return list(zip(self.x.tolist(), self.y.tolist(), strict=True))


def read_ids(table: Table) -> list[str]:
    """Return the rows' ids. A row without one takes its position, counted from 0."""
    return [text or str(row) for row, text in enumerate(table.texts("id"))]


def read_coordinates(table: Table) -> Coordinates:
    if (lon := table.column("lon")) and (lat := table.column("lat")):
        return _geographic(table, lon, lat)
    x, y = table.column("x"), table.column("y")
    if not (x and y):
        raise table.missing("columns of coordinates", COORDINATE_ADVICE)
    units = {_unit(column) for column in (x, y)} - {None}
    if len(units) > 1:
        raise InputError(
            f"The columns {x.header!r} and {y.header!r} differ in units. Convert one.",
            table.query.field,
        )
    if units == {"degrees"}:
        return _geographic(table, x, y)
    return Coordinates(table.numbers(x), table.numbers(y), False, next(iter(units), None))


def check_unit(unit: str | None, crs: str, field: str) -> None:
    """Refuse x and y whose headers state another unit than that of `crs`."""
    if unit not in KM_PER_UNIT:
        return
    own = km_per_unit(crs)
    # The foot of US surveys is two millionths longer.
    if own is None or not math.isclose(own, KM_PER_UNIT[unit], rel_tol=1e-5):
        size = "degrees" if own is None else f"units of {1000 * own:g} m"
        raise InputError(
            f"The x and y of the {field} are in {unit}, but the grid is in {size}. Convert them, "
            f"name their CRS in grid.crs, or for a plane with no place on Earth {TO_PLANE}.",
            field,
        )


def read_vs30(table: Table) -> Floats:
    """Return each row's Vs30 in m/s, with NaN where it is unknown."""
    column = table.column("vs30")
    if column is None:
        return np.full(len(table), np.nan)
    if (units := name_and_units(column.header)[1]).startswith(("f", "k", "c")):
        raise InputError(f"Vs30 is in {units}. Convert it to m/s.", table.query.field)
    low, high = _VS30_RANGE_M_S
    vs30 = table.optional_numbers(column, low, high, f"a number from {low:g} to {high:g} m/s")
    if np.isnan(vs30).all():
        given = np.array([amount(cell, ".") for cell in column.cells])
        complaint = f"is not from {low:g} to {high:g} m/s, and no other is. Convert them to m/s"
        table.refuse((given > 0) & (given < low), column, complaint)
    return vs30


def read_covariates(table: Table, names: Sequence[str]) -> dict[str, Floats]:
    """Return those of these covariates that the table has a column for, with NaN for blanks."""
    present = [name for name in names if any(is_named(h, name) for h in table.headers)]
    found = {name: table.numbers(table.named(name)) for name in present if len(table)}
    return {name: np.where(is_marker(own), np.nan, own) for name, own in found.items()}


def _unit(column: Column) -> str | None:
    """Return the unit that a header such as `x_km` or `Easting (metres)` states, or None."""
    name, bracketed = name_and_units(column.header)
    words = [re.sub("^(x|y|easting|northing)", "", name), *re.findall(r"[^\W\d_]+|°", bracketed)]
    for word in words:
        for unit, spellings in _LENGTHS.items():
            if spellings.fullmatch(word):
                return unit
    return None


def _geographic(table: Table, lon_column: Column, lat_column: Column) -> Coordinates:
    for column in (lon_column, lat_column):
        if _NOT_DEGREES_EAST_OR_NORTH.search(name_and_units(column.header)[1]):
            raise InputError(
                f"The column {column.header!r} is not in decimal degrees east or north. "
                "Convert it, with west and south negative.",
                table.query.field,
            )
    lon, lat = (
        np.where(np.isin(numbers, NO_DATA_CODES), np.nan, numbers)
        for numbers in map(table.numbers, (lon_column, lat_column))
    )
    projected = "Use degrees, or name projected coordinates x and y in a CSV file"
    table.refuse((lon < -180) | (lon > 360), lon_column, f"is not a longitude. {projected}")
    swapped = np.nanmax(abs(lon), initial=0) <= 90 and np.nanmax(abs(lat), initial=0) <= 360
    advice = "Longitude and latitude seem swapped: exchange them" if swapped else "Correct it"
    table.refuse(abs(lat) > 90, lat_column, f"is not a latitude from -90 to 90. {advice}")
    return Coordinates(np.where(lon > 180, lon - 360, lon), lat, geographic=True)
