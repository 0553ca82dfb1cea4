"""The points at which a loss model wants the field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.assets import AssetQuery, Assets, read_assets
from cesim_core.formats.exposure import bears_on_values, read_oed_keys, read_values
from cesim_core.formats.table import Query, ReadOptions, opened, read_table
from cesim_core.formats.table.headers import is_named
from cesim_core.formats.table.points import read_coordinates, read_covariates, read_ids, read_vs30
from cesim_core.notices import Notice
from cesim_core.numerics.arrays import Floats


@dataclass(frozen=True)
class SiteTable:
    """The sites of a file: every row, in the file's order."""

    ids: list[str]
    names: list[str]  # empty text where the file has none
    x: Floats
    y: Floats
    geographic: bool  # lon and lat, or else x and y in the grid's CRS
    unit: str | None  # of x and y, where their headers state one
    vs30: Floats  # m/s, NaN where unknown
    values: Floats | None  # what each asset is worth, NaN where unknown; None if no column says
    notices: list[Notice]
    # Oasis names a location by PortNumber, AccNumber and LocNumber. These are those in the file.
    oed_keys: dict[str, list[str]] = field(default_factory=dict)
    covariates: dict[str, Floats] = field(default_factory=dict)  # NaN where a site has none.
    assets: Assets | None = None  # Read only for a job with curves.


def read_sites(
    data: bytes,
    options: ReadOptions,
    max_rows: int,
    covariates: Sequence[str] = (),
    assets: AssetQuery | None = None,
) -> SiteTable:
    """Return the sites in a table. A bad row is an error, since an asset must not vanish."""

    def wanted(header: str) -> bool:
        is_covariate = any(is_named(header, name) for name in covariates)
        return is_covariate or bears_on_values(header) or bool(assets and assets.wants(header))

    query = Query("sites", options, max_rows, wanted)
    table = read_table(opened(data, query), query)
    if not len(table):
        raise InputError("The sites file has no rows. Add some, or leave the file out.", "sites")
    points = read_coordinates(table)
    if (blank := np.isnan(points.x + points.y)).any():
        place = table.place(int(blank.argmax()))
        raise InputError(f"{place} has no coordinates. Complete the row or remove it.", "sites")
    values, repeats = read_values(table)
    return SiteTable(
        ids=read_ids(table),
        names=table.texts("name"),
        x=points.x,
        y=points.y,
        geographic=points.geographic,
        unit=points.unit,
        vs30=read_vs30(table),
        values=values,
        notices=table.notices,
        oed_keys=read_oed_keys(table),
        covariates=read_covariates(table, covariates),
        assets=read_assets(table, assets, repeats) if assets else None,
    )
