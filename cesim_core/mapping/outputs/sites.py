"""The tables about a job's sites: each one's summary, and how many lie above each threshold."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.tables import as_text, write_csv
from cesim_core.geometry.crs import is_local
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.outputs.exports import chosen_exports
from cesim_core.mapping.outputs.maps import INTERVAL_90, Maps, levels_of, linear, threshold_label
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.report import Layer, SitesAbove, Spread
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.summaries.marginals import exceedance


def needs_site_draws(plan: Plan) -> bool:
    """Return whether `sites.parquet` is written, to be kept or for other files to be made from."""
    is_kept = plan.options.keep_site_realizations is not False
    has_thresholds = any(layer.thresholds for layer in plan.layers)
    return is_kept or has_thresholds or any(one.reads_site_draws for one in chosen_exports(plan))


def site_columns(maps: Maps, openquake: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns of `sites_summary.csv`. Newer ones come last, so that none moves."""
    sites, grid = maps.plan.sites, maps.plan.grid
    assert sites
    columns: dict[str, Any] = {"id": maps.site_ids}
    if not is_local(grid.crs):
        columns |= {"lon": sites.lon, "lat": sites.lat}
    if not grid.is_geographic:
        columns |= {"x": sites.places.x, "y": sites.places.y}
    later: dict[str, Any] = {"name": list(itertools.compress(sites.table.names, sites.rows))}
    if sites.table.values is not None:
        later["value"] = sites.table.values[sites.rows]
    if openquake:
        columns["site_id"] = openquake["site_id"]
        later["custom_site_id"] = openquake["custom_site_id"]

    def put(table: dict[str, Any], layer: Layer, name: str, values: Floats) -> None:
        table[layer.prefix + name] = values.astype(np.float32)

    for layer, marginal in zip(maps.layers, maps.sites, strict=True):
        put(columns, layer, "mean", marginal.mean)
        put(columns, layer, "se", marginal.se)
        if maps.plan.options.ground_motion or layer.transform:
            median = linear(layer, marginal.quantile(0.5).astype(np.float32))
            put(columns if layer.logarithmic else later, layer, "median", median)
        for name, share in INTERVAL_90.items():
            put(later, layer, name, linear(layer, marginal.quantile(share)))
        for threshold, level in zip(layer.thresholds, levels_of(layer), strict=True):
            name = f"exceeds_{threshold_label(threshold)}"
            put(later, layer, name, exceedance(marginal, level))
    return columns | later


def write_site_summary(folder: Path, maps: Maps, openquake: Mapping[str, Any]) -> None:
    sites, columns = maps.plan.sites, site_columns(maps, openquake)
    assert sites
    texts = {key: as_text(columns[key]) for key in ("id", "name")}
    write_csv(folder / "sites_summary.csv", columns | texts)
    if not sites.rows.all():
        write_csv(folder / "sites_dropped.csv", _dropped_columns(sites))


def _dropped_columns(sites: Sites) -> dict[str, Any]:
    table, rows = sites.table, np.flatnonzero(~sites.rows)
    return {
        "id": as_text([table.ids[row] for row in rows]),
        "row": rows,
        "name": as_text([table.names[row] for row in rows]),
        "reason": sites.reasons(rows),
    }


def write_site_exceedance(
    folder: Path, draws: SiteDraws, sites: Sites, layers: list[Layer]
) -> tuple[dict[str, list[SitesAbove]], Notices]:
    """Write `sites_exceedance.csv` if there are thresholds, and return its summary."""
    layers = [layer for layer in layers if layer.thresholds]
    if not layers:
        return {}, ()
    given = None if sites.table.values is None else sites.table.values[sites.rows]
    worth = None if given is None else np.nan_to_num(given)
    names, thresholds = zip(*((x.name, t) for x in layers for t in x.thresholds), strict=True)
    counts, sums = np.hstack([_above(draws, layer, worth) for layer in layers])
    columns = {
        "realization": np.repeat(np.arange(draws.realizations), len(names)),
        "measure": names * draws.realizations,
        "threshold": thresholds * draws.realizations,
        "sites": counts.T.ravel().astype(np.int64),
    }
    valued = {} if worth is None else {"value": sums.T.ravel()}
    write_csv(folder / "sites_exceedance.csv", columns | valued)

    summary: dict[str, list[SitesAbove]] = {layer.name: [] for layer in layers}
    for name, threshold, count, value in zip(names, thresholds, counts, sums, strict=True):
        summary[name].append(
            SitesAbove(
                threshold=threshold,
                sites=_spread(count),
                value=None if worth is None else _spread(value),
                total_value=None if worth is None else worth.sum(),
            )
        )
    return summary, () if given is None else _unvalued(given)


def _above(draws: SiteDraws, layer: Layer, worth: Floats | None) -> Floats:
    """Return the count and value of the sites above each threshold: (2, thresholds, draws)."""
    totals = np.zeros((2, len(layer.thresholds), draws.realizations))
    for realization, site, (values,) in draws.rows(layer.name):
        for k, threshold in enumerate(layer.thresholds):
            # In the file's own float32, so that a value that prints as 0.1 does not exceed 0.1.
            above = values > np.float32(threshold)
            which = realization[above]
            totals[0, k] += np.bincount(which, minlength=draws.realizations)
            if worth is not None:
                totals[1, k] += np.bincount(which, worth[site[above]], draws.realizations)
    return totals


def _spread(values: Floats) -> Spread:
    p05, p50, p95 = np.percentile(values, (5, 50, 95))
    return Spread(mean=values.mean(), p05=p05, p50=p50, p95=p95)


def _unvalued(values: Floats) -> Notices:
    if not (count := np.count_nonzero(np.isnan(values))):
        return ()
    text = (
        f"{count:,} of the {len(values):,} sites have no monetary value. sites_exceedance.csv "
        "counts them, and adds nothing for them to its sums."
    )
    return (warning("sites_without_value", text),)
