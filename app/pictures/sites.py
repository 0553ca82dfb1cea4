"""A job's sites, ranked and searched, from its `sites_summary.csv` and `sites_dropped.csv`."""

import numpy as np
import pyarrow.parquet

from app.pictures.point import Exceedance, check_realization
from app.pictures.tables import Match, Table, best_first, table_of
from cesim_core.mapping.outputs.maps import linear, threshold_label
from cesim_core.mapping.pictures.scales import Z_90
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.schema import Documented, optional

SUMMARY, DROPPED, DRAWS = "sites_summary.csv", "sites_dropped.csv", "sites.parquet"


class SiteValues(Documented):
    site: int
    """Its row in `sites_summary.csv`, from 0."""
    rank: int
    """Its rank by median among all the job's sites, from 1."""
    id: str
    name: str
    lon: float | None = optional()
    lat: float | None = optional()
    x: float | None = optional()
    """Its place on a projected grid, with `y`. A local plane has no `lon` and `lat`."""
    y: float | None = optional()
    value: float | None
    """The asset's worth, from the `value` column of the sites that were sent."""
    median: float
    """The median, in the layer's units."""
    interval_90: tuple[float, float]
    mean: float | None = optional()
    """The mean, where a transform sets it apart from the median."""
    se: float
    """The standard error. It is that of the natural log if the layer is logarithmic."""
    exceedance: list[Exceedance]
    realization: float | None = optional()
    """The value in the realization that was asked for, in the layer's units."""


class DroppedSite(Documented):
    id: str
    name: str = ""
    reason: str = "outside the map"
    exact: bool
    """Whether the search is its whole id or name."""


class Ranking(Documented):
    matches: int
    """The number of sites on the map that match. `sites` has one page of them."""
    sites: list[SiteValues]
    dropped_matches: int = 0
    """The number of sites with no values that match a search. `dropped` has one page of them."""
    dropped: list[DroppedSite] = []


class Points(Documented):
    """The sites as lists, each in the order of the rows of `sites_summary.csv`."""

    lon: list[float] | None = optional()
    lat: list[float] | None = optional()
    x: list[float] | None = optional()
    """The places on a local plane, with `y`, instead of `lon` and `lat`."""
    y: list[float] | None = optional()
    median: list[float | None]


def points(outputs: Outputs, layer: Layer) -> Points:
    table, keys = _summary(outputs), ("x", "y") if outputs.is_local else ("lon", "lat")
    places = {key: table.numbers(key).round(6).tolist() for key in keys}
    return Points(**places, median=_quantile(table, layer, "median", 0).tolist())


def ranking(
    outputs: Outputs,
    layer: Layer,
    search: str,
    page: slice,
    site: int | None = None,
    realization: int | None = None,
) -> Ranking:
    """Return a page of the sites that match: the best matches first, then the highest medians."""
    table = _summary(outputs)
    median = _quantile(table, layer, "median", 0)
    order = np.argsort(-median, kind="stable")
    wanted = np.isfinite(median)
    if site is not None:
        wanted &= np.arange(len(median)) == site
    ranks = best_first(np.where(wanted, table.matches(search), Match.NONE)[order])
    rows = order[ranks[page]]
    found = table.take(rows)
    low, high = _quantile(found, layer, "p05", -Z_90), _quantile(found, layer, "p95", Z_90)
    chances = {t: f"{layer.prefix}exceeds_{threshold_label(t)}" for t in layer.thresholds}
    drawn = None if realization is None else _drawn(outputs, layer, realization, rows)
    sites = [
        SiteValues(
            site=rows[k],
            rank=ranks[page][k] + 1,
            id=row["id"],
            name=row.get("name", ""),
            **{key: row.get(key) for key in ("lon", "lat", "x", "y", "value")},
            median=median[rows[k]],
            interval_90=(low[k], high[k]),
            mean=row["mean"] if layer.transform else None,
            se=row[f"{layer.prefix}se"],
            exceedance=[
                Exceedance(threshold=threshold, probability=row[column])
                for threshold, column in chances.items()
                if column in row
            ],
            realization=None if drawn is None else drawn[k],
        )
        for k, row in enumerate(found.records())
    ]
    count, dropped = _dropped(outputs, search, page)
    return Ranking(matches=len(ranks), sites=sites, dropped_matches=count, dropped=dropped)


def _summary(outputs: Outputs) -> Table:
    return table_of(outputs, SUMMARY, "The job has no sites.")


def _quantile(table: Table, layer: Layer, name: str, z: float) -> Floats:
    """Return a quantile's column. Release 0.1 wrote only the mean and SE of a normal."""
    if layer.prefix + name in table.columns:
        return table.numbers(layer.prefix + name)
    values = table.numbers(f"{layer.prefix}mean") + z * table.numbers(f"{layer.prefix}se")
    return linear(layer, values)


def _drawn(outputs: Outputs, layer: Layer, realization: int, rows: Ints) -> Floats | None:
    """Return the values of these sites in one realization, or None if the job kept none."""
    check_realization(outputs, realization)
    if DRAWS not in outputs.names:
        return None
    with outputs.open(DRAWS) as file:
        only = [("realization", "==", realization)]
        draws = pyarrow.parquet.read_table(file, columns=[layer.name], filters=only)
    return np.asarray(draws[layer.name].take(rows))


def _dropped(outputs: Outputs, search: str, page: slice) -> tuple[int, list[DroppedSite]]:
    """Return the number of sites with no values that match, and a page of them."""
    if not search.strip() or DROPPED not in outputs.names:
        return 0, []
    table = table_of(outputs, DROPPED)
    matches = table.matches(search)
    found = best_first(matches)
    return len(found), [
        DroppedSite(
            **{key: site[key] for key in ("id", "name", "reason") if key in site},
            exact=matches[row] == Match.EXACT,
        )
        for row, site in zip(found[page], table.take(found[page]).records(), strict=True)
    ]
