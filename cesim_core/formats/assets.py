"""What curves need to know of each site: its taxonomy, its buildings and its values by type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.formats.exposure import LOSS_TYPES, amounts_in
from cesim_core.formats.table.columns import Column, Table
from cesim_core.formats.table.headers import is_named, name_and_units
from cesim_core.numerics.arrays import Bools, Floats, Ints

# The first that a file has is used. Those after the first are of Oasis and SimCenter.
_TAXONOMY_COLUMNS = (
    "taxonomy", "flexiloctaxonomy", "constructioncode", "structuretype", "occupancycode",
    "occupancyclass",
)  # fmt: skip
_BUILDINGS = re.compile("(?:value)?number|(?:numberof)?buildings")


@dataclass(frozen=True)
class Assets:
    """Every row of a site file, in its order."""

    taxonomies: list[str]  # Each once. A blank cell is the empty text.
    codes: Ints  # Each row's place in `taxonomies`.
    buildings: Floats  # NaN where unknown.
    values: dict[str, Floats]  # By loss type, with NaN where unknown.
    headers: dict[str, str]  # The file's column for `taxonomy`, `buildings` and each loss type.

    @classmethod
    def of(
        cls,
        taxonomies: Sequence[str],
        buildings: Floats,
        values: dict[str, Floats],
        headers: dict[str, str],
    ) -> "Assets":
        places = {name: code for code, name in enumerate(dict.fromkeys(taxonomies))}
        codes = np.fromiter(map(places.__getitem__, taxonomies), np.int32, len(taxonomies))
        return cls(list(places), codes, buildings, values, headers)


@dataclass(frozen=True)
class AssetQuery:
    """Asks the reader of sites for their `Assets`."""

    taxonomy_column: str | None = None

    def wants(self, header: str) -> bool:
        name = name_and_units(header)[0]
        is_asked = bool(self.taxonomy_column and is_named(header, self.taxonomy_column))
        return is_asked or name in _TAXONOMY_COLUMNS or bool(_BUILDINGS.fullmatch(name))


def read_assets(table: Table, query: AssetQuery, repeats: Bools) -> Assets:
    """Return the assets. The rows in `repeats` list a location again, and count for nothing."""

    def matching(pattern: str | re.Pattern[str], meaning: str) -> Column | None:
        found = [c for c in table.columns if re.fullmatch(pattern, name_and_units(c.header)[0])]
        return table.only(found, meaning)

    if query.taxonomy_column:
        taxonomy: Column | None = table.named(query.taxonomy_column)
    else:
        candidates = (matching(name, "the taxonomy") for name in _TAXONOMY_COLUMNS)
        taxonomy = next(filter(None, candidates), None)
    number = matching(_BUILDINGS, "the number of buildings")
    buildings = amounts_in(table, number) if number else np.ones(len(table))
    if number and name_and_units(number.header)[0] == "numberofbuildings":
        buildings = np.fmax(buildings, 1)  # Oasis has 0 or a blank for "not stated".
    typed = {name: matching(pattern, f"the {name} value") for name, pattern in LOSS_TYPES.items()}
    columns = {"taxonomy": taxonomy, "buildings": number, **typed}
    return Assets.of(
        taxonomy.texts() if taxonomy else [""] * len(table),
        np.where(repeats, 0.0, buildings),
        {name: np.where(repeats, 0.0, amounts_in(table, c)) for name, c in typed.items() if c},
        {meaning: column.header for meaning, column in columns.items() if column},
    )
