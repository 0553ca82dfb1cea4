"""A job's rasters by the CF conventions, for `fields.nc` and for xarray alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from cesim_core.formats.netcdf import Variable, write_netcdf
from cesim_core.geometry.crs import is_local
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.rasters import OWN_SCALE, closed_forms, provenance
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats

FORMAT_VERSION = 2
# CF takes its units from UDUNITS, in which "g" is a gram. Any other unit of a layer is a number.
_UDUNITS = {"g": "9.80665 m s-2", "cm/s": "cm s-1"}


def netcdf_writer(path: Path, maps: Maps) -> AbstractContextManager[Callable[[Floats], None]]:
    """Write the closed forms, and return a function that appends the realizations' cells."""
    drawn = maps.plan.options.keep_realizations and maps.plan.options.realizations > 0
    draws = [None] * len(maps.layers) if drawn else []
    return write_netcdf(path, _coordinates(maps, drawn), _variables(maps, draws), _about(maps))


def dataset(maps: Maps, drawn: bool) -> Any:
    try:
        import xarray as xr
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install xarray") from None

    batches = maps.realizations(range(maps.plan.options.realizations if drawn else 0))
    cells = [batch.cells for batch in batches]
    draws = list(np.concatenate(cells).swapaxes(0, 1)) if cells else []
    data = xr.Dataset(dict(_variables(maps, draws)), _coordinates(maps, bool(cells)), _about(maps))
    for coordinate in data.coords.values():
        coordinate.encoding["_FillValue"] = None  # CF forbids the one that to_netcdf would add.
    return data


def _units(units: str, logarithm_of: str = "") -> dict[str, str]:
    """Return the attributes for `units`, which a plain job's values may lack."""
    if logarithm_of:
        return {"units": f"ln(re {_UDUNITS[logarithm_of]})", "cesim_units": units}
    return {"units": _UDUNITS.get(units, "1"), "cesim_units": units} if units else {}


def _axes(maps: Maps) -> tuple[str, str]:
    return ("lat", "lon") if maps.plan.grid.is_geographic else ("y", "x")


def _coordinates(maps: Maps, drawn: bool) -> dict[str, Variable]:
    grid, options, (y, x) = maps.plan.grid, maps.plan.options, _axes(maps)
    crs = CRS(grid.map_crs)
    described = {axis["axis"]: axis for axis in crs.cs_to_cf()}
    axes: dict[str, tuple[Any, dict[str, str]]] = {
        y: (grid.axes[1], described.get("Y", {})),
        x: (grid.axes[0], described.get("X", {})),
    }
    if drawn:
        numbers = np.arange(options.realizations, dtype=np.int32)
        axes["realization"] = numbers, {"standard_name": "realization", "units": "1"}
    if options.quantiles:
        axes["quantile"] = np.unique(options.quantiles), {"long_name": "probability", "units": "1"}
    for layer in maps.layers:
        if layer.thresholds:
            about = {
                "long_name": f"{layer.description or layer.name}: threshold",
                **_units(layer.units),
            }
            axes[f"{layer.prefix}threshold"] = np.unique(np.array(layer.thresholds, float)), about
    named = {name: Variable((name,), *axis) for name, axis in axes.items()}
    return named | {"crs": Variable((), np.int32(0), crs.to_cf())}


def _variables(maps: Maps, draws: Sequence[Floats | None]) -> Iterator[tuple[str, Variable]]:
    def variable(
        layer: Layer, statistic: str, units: dict[str, str], values: Floats | None, *bands: str
    ) -> Variable:
        about = {
            "long_name": f"{layer.description or layer.name}: {statistic}",
            **units,
            "component": maps.component_of(layer),
            "comment": f"Modelled by {layer.transform}. In {OWN_SCALE}." if layer.transform else "",
            # CF has no grid mapping for a plane with no place on Earth.
            "grid_mapping": "" if is_local(maps.plan.grid.crs) else "crs",
        }
        return Variable((*bands, *_axes(maps)), values, {k: v for k, v in about.items() if v})

    for layer, marginal in zip(maps.layers, maps.cells, strict=True):
        # A coordinate must be in order, which the request's levels need not be.
        stacked = {
            "quantiles": ("quantile", maps.plan.options.quantiles),
            "exceedance": (f"{layer.prefix}threshold", layer.thresholds),
        }
        for raster in closed_forms(maps.plan, layer, marginal):
            values = np.array(raster.bands, np.float32)
            # The standard error of a logarithm is a pure number.
            is_log = layer.logarithmic and raster.kind == "mean"
            units = _units(raster.units, layer.units if is_log else "")
            if raster.kind in stacked:
                dimension, levels = stacked[raster.kind]
                in_order = values[np.unique(levels, return_index=True)[1]]
                own = variable(layer, raster.statistic, units, in_order, dimension)
            else:
                own = variable(layer, raster.statistic, units, values[0])
            yield layer.prefix + raster.kind, own
    for layer, cells in zip(maps.layers, draws, strict=False):
        statistic = "log realization" if layer.logarithmic else "realization"
        units = _units(layer.field_units, layer.units if layer.logarithmic else "")
        yield f"{layer.prefix}realizations", variable(layer, statistic, units, cells, "realization")


def _about(maps: Maps) -> dict[str, Any]:
    tags = provenance(maps.field)
    return {
        "Conventions": "CF-1.8",
        "title": f"Conditional simulation of {', '.join(layer.name for layer in maps.layers)}",
        "history": f"Made by {tags['software']} from the attribute `request`.",
        "source": tags["software"],
        "request": tags["request"],
        "format_version": np.int32(FORMAT_VERSION),
    }
