"""The rasters of a job, and what each says about itself."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cesim_core.formats.geotiff import Legend, write_cog
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.outputs.cells import CellStatistics
from cesim_core.mapping.outputs.maps import INTERVAL_90, Maps, levels_of, linear
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import in_parallel
from cesim_core.summaries.marginals import Marginal, exceedance
from cesim_core.version import __version__

OWN_SCALE = "the values' own units, and not their transform"
THREADED_CELLS = 10**6  # Each new thread first spends some 30 ms on opening GDAL and PROJ.


@dataclass(frozen=True)
class Raster:
    kind: str  # The file's name without its prefix and ending.
    statistic: str
    units: str
    bands: Sequence[Floats]
    names: Sequence[str] = ()


def provenance(field: Conditioned) -> dict[str, str]:
    plan = field.plan
    options = plan.options.model_dump(mode="json", exclude_none=True, exclude={"webhook"})
    return {
        "software": f"cesim {__version__}",
        "seed": str(plan.options.seed),
        "stations": str(len(field.readings.table.ids)),
        "request": json.dumps(options),
    }


def legend(
    field: Conditioned, layer: Layer, statistic: str, units: str, names: Sequence[str] = ()
) -> Legend:
    tags = provenance(field) | {"quantity": layer.description, "statistic": statistic}
    if layer.component:
        tags["component"] = layer.component
    if layer.transform:
        tags |= {"transform": layer.transform, "scale": OWN_SCALE}
    return Legend(names or [statistic], units, tags, None if field.plan.masked is None else np.nan)


def write_closed_forms(folder: Path, maps: Maps) -> None:
    """Write the rasters that need no realizations."""
    for layer, marginal in zip(maps.layers, maps.cells, strict=True):
        _write(folder, maps, layer, closed_forms(maps.plan, layer, marginal))


def write_tallied(folder: Path, maps: Maps, tallies: CellStatistics) -> None:
    """Write the rasters of the realizations' statistics."""
    statistics = tallies.statistics
    if not statistics.count:
        return
    means, ses = statistics.mean, statistics.se if statistics.count >= 2 else None
    for c, layer in enumerate(maps.layers):
        log, units = "log " if layer.logarithmic else "", layer.field_units
        rasters = [Raster("ensemble_mean", f"ensemble {log}mean", units, [means[c]])]
        if ses is not None:
            rasters.append(Raster("ensemble_se", f"ensemble {log}standard error", units, [ses[c]]))
        if layer.thresholds:
            shares = tallies.level_sets[c].counts / statistics.count
            bands, names = list(np.where(np.isnan(means[c]), np.nan, shares)), _above(layer)
            statistic = "share of realizations"
            rasters.append(Raster("ensemble_exceedance", statistic, "probability", bands, names))
        _write(folder, maps, layer, rasters)


def _write(folder: Path, maps: Maps, layer: Layer, rasters: Iterable[Raster]) -> None:
    grid = maps.plan.grid

    def write(raster: Raster) -> None:
        about = legend(maps.field, layer, raster.statistic, raster.units, raster.names)
        write_cog(folder / f"{layer.prefix}{raster.kind}.tif", grid, raster.bands, about)

    in_parallel(write, rasters, maps.field.system.threads if grid.size >= THREADED_CELLS else 1)


def closed_forms(plan: Plan, layer: Layer, marginal: Marginal) -> Iterator[Raster]:
    log = "log " if layer.logarithmic else ""
    yield Raster("mean", f"{log}mean", layer.field_units, [marginal.mean])
    yield Raster("se", f"{log}standard error", layer.field_units, [marginal.se])
    if plan.options.ground_motion or layer.transform:
        yield Raster("median", "median", layer.units, [linear(layer, marginal.quantile(0.5))])
    if not layer.is_gaussian:
        for kind, share in INTERVAL_90.items():
            yield Raster(kind, f"quantile {share:g}", layer.units, [marginal.quantile(share)])
    if shares := plan.options.quantiles:
        bands = [linear(layer, marginal.quantile(share)) for share in shares]
        names = [f"quantile {share:g}" for share in shares]
        yield Raster("quantiles", "quantile", layer.units, bands, names)
    if layer.thresholds:
        bands = [exceedance(marginal, level) for level in levels_of(layer)]
        yield Raster("exceedance", "probability of exceedance", "probability", bands, _above(layer))


def _above(layer: Layer) -> list[str]:
    return [f"P({layer.name} > {t:g} {layer.units}".strip() + ")" for t in layer.thresholds]
