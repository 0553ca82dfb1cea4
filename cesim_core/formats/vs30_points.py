"""Vs30 at scattered points, as in OpenQuake's site_model.csv."""

from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.table import Query, ReadOptions, opened, read_table
from cesim_core.formats.table.points import check_unit, read_coordinates, read_vs30
from cesim_core.geometry.crs import WGS84
from cesim_core.notices import Notice
from cesim_core.numerics.arrays import Floats

MAX_POINTS = 2_000_000


@dataclass(frozen=True)
class Vs30Points:
    """The rows that have a place and a value."""

    x: Floats
    y: Floats
    geographic: bool  # lon and lat, or else x and y in the grid's CRS
    vs30: Floats  # m/s
    notices: list[Notice]


def read_vs30_points(data: bytes, field: str = "vs30", crs: str = WGS84) -> Vs30Points:
    """Return the points of a table that have a Vs30. `crs` is that of its x and y."""
    query = Query(field, ReadOptions(), MAX_POINTS, wanted=lambda _: False)
    table = read_table(opened(data, query), query)
    if table.column("vs30") is None:
        raise table.missing("column `vs30`", "Give that name to the one with Vs30 in m/s.")
    points, vs30 = read_coordinates(table), read_vs30(table)
    check_unit(points.unit, crs, field)
    if not points.geographic and crs == WGS84:
        text = (
            f"The x and y of the {field} file are taken as longitude and latitude, like the grid's."
        )
        table.warn("degrees_assumed", text)
    known = ~np.isnan(points.x + points.y + vs30)
    if not known.any():
        raise InputError(
            f"No row of the {field} file has coordinates and a Vs30 from 10 to 5000 m/s.", field
        )
    if not known.all():
        table.warn(
            "vs30_points_skipped",
            f"{np.sum(~known):,} of the {len(known):,} rows of the {field} file lack a place "
            "or a Vs30, and are not used.",
        )
    return Vs30Points(
        points.x[known], points.y[known], points.geographic, vs30[known], table.notices
    )
