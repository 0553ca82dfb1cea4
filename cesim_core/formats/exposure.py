"""What the assets of a site file are worth: a column `value`, or an exposure's several."""

import re

import numpy as np

from cesim_core.formats.table.columns import Column, Table, listed
from cesim_core.formats.table.headers import folded, name_and_units
from cesim_core.numerics.arrays import Bools, Floats

_CURRENCY = "(?:usd|eur)?"
# Each is the whole value, or the parts that add up to it. The first that a file has is used.
# Shapefiles cut names at ten letters.
_VALUE_COLUMNS = [
    re.compile(pattern)
    for pattern in (
        "value",
        f"(?:total)?(?:tiv|insuredvalue)|totalvalue{_CURRENCY}|totalreplcost{_CURRENCY}",
        "(?:building|other|contents|bi)tiv?",  # Oasis
        # OpenQuake
        "(?:value)?(?:structural|nonstructu(?:ral)?|contents|businessi(?:nterruption)?)",
        f"(?:cost(?:structural|nonstructural|contents)|bldgreplcost){_CURRENCY}",  # GEM
        f"(?:replacementcost|replacementvalue|assetvalue){_CURRENCY}",  # SimCenter and others
    )
]
# The column of each loss type in the exposures of OpenQuake, GEM and Oasis.
LOSS_TYPES = {
    "structural": f"(?:value|cost)?structural{_CURRENCY}|bldgreplcost{_CURRENCY}|buildingtiv?",
    "nonstructural": f"(?:value|cost)?nonstructu(?:ral)?{_CURRENCY}|othertiv",
    "contents": f"(?:value|cost)?contents{_CURRENCY}|contentstiv?",
    "business_interruption": "(?:value)?businessi(?:nterruption)?|bitiv",
}
_OED_KEY = {"portnumber": "PortNumber", "accnumber": "AccNumber", "locnumber": "LocNumber"}
_OF_ASSETS = re.compile(
    "|".join(_OED_KEY) + "|loccurrency|assetid|taxonomy|occupancy(?:code|class)?|constructioncode"
    "|structuretype|numberofstories|yearbuilt|buildingid"
)


def is_exposure_column(header: str) -> bool:
    """Return whether only a list of assets has such a column. `value` is not one of them."""
    name = name_and_units(header)[0]
    return any(pattern.fullmatch(name) for pattern in (_OF_ASSETS, *_VALUE_COLUMNS[1:]))


def bears_on_values(header: str) -> bool:
    name = name_and_units(header)[0]
    return name in (*_OED_KEY, "loccurrency") or any(p.fullmatch(name) for p in _VALUE_COLUMNS)


def read_oed_keys(table: Table) -> dict[str, list[str]]:
    """Return those of PortNumber, AccNumber and LocNumber that the table has, for every row."""
    named = {name_and_units(column.header)[0]: column for column in table.columns}
    return {header: named[name].texts() for name, header in _OED_KEY.items() if name in named}


def amounts_in(table: Table, column: Column) -> Floats:
    return table.optional_numbers(column, 0, 1e30, "an amount of 0 or more")


def read_values(table: Table) -> tuple[Floats | None, Bools]:
    """Return each site's value, and which rows only repeat a location and so have a value of 0.

    A value is NaN where it is unknown, and there are none if no column has any.
    """
    repeats = np.zeros(len(table), bool)
    named = {name_and_units(column.header)[0]: column for column in table.columns}
    for pattern in _VALUE_COLUMNS:
        if columns := [column for name, column in named.items() if pattern.fullmatch(name)]:
            break
    else:
        return None, repeats
    parts = np.array([amounts_in(table, column) for column in columns])
    unknown = np.isnan(parts).all(axis=0)
    if unknown.all():
        return None, repeats
    if pattern is not _VALUE_COLUMNS[0]:
        headers = listed((column.header for column in columns), 8)
        text = f"Each site's value is {'the sum of' if columns[1:] else 'its'} {headers}."
        if "structural" in named and table.row_word != "Asset":
            text += " They are taken as totals, not as costs for one building or unit of area."
        table.note("site_values", text)
    currencies = {*named["loccurrency"].texts()} if "loccurrency" in named else set()
    if len(used := {folded(code).upper() for code in currencies if code}) > 1:
        table.warn(
            "mixed_currencies",
            f"The sites' values are in {listed(sorted(used))}, and are added up unconverted.",
        )
    values = np.where(unknown, np.nan, np.nansum(parts, axis=0))
    if "locnumber" in named:
        repeats[_repeats(table, values, [named[key] for key in _OED_KEY if key in named])] = True
    return np.where(repeats, 0.0, values), repeats


def _repeats(table: Table, values: Floats, key: list[Column]) -> list[int]:
    """Return the rows that repeat a location. Oasis lists one once for each of its perils."""
    first: dict[tuple[object, ...], int] = {}
    rows = enumerate(zip(*(column.texts() for column in key), values.tolist(), strict=True))
    again = [row for row, same in rows if same[-2] and first.setdefault(same, row) != row]
    if not again:
        return []
    table.warn(
        "repeated_locations",
        f"{len(again):,} rows repeat an earlier LocNumber and its value, starting with "
        f"{table.place(again[0])}. Their value is 0, so that each location counts once.",
    )
    return again
