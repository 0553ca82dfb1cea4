"""The points at which a loss model wants the field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cesim_core.arrays import Floats
from cesim_core.errors import InputError
from cesim_core.formats.table import Query, ReadOptions, opened, read_table
from cesim_core.formats.table.headers import is_named
from cesim_core.formats.table.points import read_coordinates, read_ids, read_vs30

MAX_SITES = 1_000_000


@dataclass(frozen=True)
class SiteTable:
    """Every row of the file, in its order."""

    ids: list[str]
    x: Floats
    y: Floats
    geographic: bool  # lon and lat, or else x and y in the grid's CRS
    vs30: Floats  # m/s, NaN where unknown
    covariates: dict[str, Floats]
    warnings: list[str] = field(default_factory=list)


def read_sites(
    data: bytes,
    options: ReadOptions = ReadOptions(),  # noqa: B008  (it is frozen)
    *,
    covariates: Sequence[str] = (),
    max_rows: int = MAX_SITES,
) -> SiteTable:
    """Reads CSV, xlsx or GeoJSON points. A bad row is an error, since an asset must not vanish."""
    query = Query("sites", options, max_rows, lambda h: any(is_named(h, c) for c in covariates))
    table = read_table(opened(data, query), query)
    if not len(table):
        raise InputError("The sites file has no rows. Add some, or leave the file out.", "sites")
    points = read_coordinates(table)
    extra = {name: table.numbers(table.named(name)) for name in covariates}
    for name, values in (("coordinates", points.x + points.y), *extra.items()):
        if (blank := np.isnan(values)).any():
            place = table.place(int(blank.argmax()))
            raise InputError(f"{place} has no {name}. Complete the row or remove it.", "sites")
    return SiteTable(
        read_ids(table),
        points.x,
        points.y,
        points.geographic,
        read_vs30(table),
        extra,
        table.warnings,
    )
