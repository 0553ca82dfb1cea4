"""A job's covariates: their names, and their values where a station or a site gives none."""

from dataclasses import replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.notices import Notices, info, warning
from cesim_core.priors.places import Places


def check_names(names: list[str], has_raster: bool) -> None:
    if bool(names) != has_raster or len(set(names)) < len(names):
        raise InputError(
            "Covariates need both their names, each once, in `covariates`, and a `covariates` "
            "raster with a band for each.",
            "covariates",
        )


def with_sampled_covariates(
    table: StationTable, raster: Raster | None, crs: str
) -> tuple[StationTable, Notices]:
    """Return the stations with the raster's values where they have none of their own."""
    lacking = {name: np.isnan(column) for name, column in table.covariates.items()}
    if not (raster and any(rows.any() for rows in lacking.values())):
        return table, ()
    sampled = Places.stations(table, crs).sample(raster)
    columns = {
        name: np.where(lacking[name], band, column)
        for (name, column), band in zip(table.covariates.items(), sampled, strict=True)
    }
    counts = ", ".join(f"{name} at {rows.sum():,}" for name, rows in lacking.items() if rows.any())
    text = f"Stations that give no covariate take it from the raster: {counts}."
    notices, table = [info("covariates_sampled", text)], replace(table, covariates=columns)
    before = len(table.ids)
    for name in columns:
        table = table.without(np.isnan(table.covariates[name]), f"no {name}")
    if len(table.ids) < before:
        text = (
            f"{before - len(table.ids):,} of the {before:,} stations are not used: they give no "
            "covariate, and the raster has no data where they are. Give them a column for it."
        )
        notices.append(warning("stations_without_covariate", text))
    return table, tuple(notices)
