"""The GeoJSON outputs and the areas above each threshold. Coordinates are WGS84.

On a local plane they are its x and y.
Across the antimeridian, longitudes run on past 180 as the map's do, so that nothing is cut in two.
"""

import csv
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri
from shapely.affinity import translate
from shapely.geometry import shape

from cesim_core.formats.stations.result import Dropped
from cesim_core.geometry.crs import WGS84, is_local, transform
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.outputs.cells import CellStatistics
from cesim_core.mapping.outputs.converted import Converted
from cesim_core.mapping.outputs.maps import Maps, levels_of
from cesim_core.mapping.report import Area
from cesim_core.numerics.arrays import Floats
from cesim_core.summaries.level_sets import contour_band, contour_lines

FORMAT_VERSION = 1
CONFIDENCE = 0.9
LEAST_DRAWS_FOR_BAND = 19  # With these, a tenth of the draws is more than the single worst one.


def write_stations(folder: Path, field: Conditioned) -> None:
    plan, checks = field.plan, field.checks
    table, layers = field.readings.table, plan.conditioned_layers
    rows: list[dict[str, Any]] = [
        {
            "id": id,
            "name": name,
            "used": True,
            "values": {},
            "leave_one_out_z": {},
            "outlier": False,
        }
        for id, name in zip(table.ids, table.names, strict=True)
    ]
    for layer, check in zip(layers, checks, strict=True):
        for row, value in zip(rows, table.values[layer.name].tolist(), strict=True):
            row["values"][layer.name] = None if np.isnan(value) else value
        if check:
            for station, z in zip(check.stations.tolist(), check.z.round(3).tolist(), strict=True):
                rows[station]["leave_one_out_z"][layer.name] = z
            for station in check.stations[check.outliers]:
                rows[station]["outlier"] = True
    if converted := Converted.of(field):
        for row, value in zip(rows, converted.at_stations().round(2).tolist(), strict=True):
            row["values"]["MMI"] = None if np.isnan(value) else value
    rows += map(_dropped_properties, table.dropped)
    lost = np.array([(d.x, d.y) for d in table.dropped], float).reshape(-1, 2)
    points = np.vstack([np.column_stack([table.x, table.y]), lost])
    points = lon_lat(plan.grid, points, WGS84 if table.geographic else None)
    geometries = [
        {"type": "Point", "coordinates": point} if math.isfinite(sum(point)) else None
        for point in points.tolist()
    ]
    _write(folder / "stations.geojson", zip(rows, geometries, strict=True))
    if rupture := plan.rupture:
        about = {k: getattr(rupture, k) for k in ("id", "description", "magnitude", "depth_km")}
        parts, epicentre = rupture.geojson()["features"], np.array([[rupture.lon, rupture.lat]])
        turns = round((lon_lat(plan.grid, epicentre, WGS84)[0, 0] - rupture.lon) / 360)
        for part in parts:
            part["geometry"] = translate(shape(part["geometry"]), 360 * turns).__geo_interface__
        _write(
            folder / "rupture.geojson", ((f["properties"] | about, f["geometry"]) for f in parts)
        )


def _dropped_properties(station: Dropped) -> dict[str, Any]:
    """Return a dropped station's properties. It has no `values`, which only used stations have."""
    return {
        "id": station.id,
        "name": station.name,
        "used": False,
        "reason": station.reason,
        "readings": {key: v for key, v in station.values.items() if math.isfinite(v)},
        "restorable": station.restorable,
    }


def write_level_sets(folder: Path, maps: Maps, tallies: CellStatistics) -> dict[str, list[Area]]:
    """Write the contours and the areas above each threshold, and return the areas' summaries."""
    grid, summaries = maps.plan.grid, {}

    def rings(lines: list[Floats]) -> list[Any]:
        points = lon_lat(grid, np.vstack([np.empty((0, 2)), *lines]))
        parts = np.split(points, np.cumsum([len(line) for line in lines], dtype=int))[:-1]
        return [part.tolist() for part in parts]

    for layer, marginal, sets in zip(maps.layers, maps.cells, tallies.level_sets, strict=True):
        if not layer.thresholds:
            continue
        median, features = marginal.quantile(0.5), []
        for k, (threshold, level) in enumerate(
            zip(layer.thresholds, levels_of(layer), strict=True)
        ):
            about: dict[str, Any] = {"threshold": threshold, "units": layer.units}
            if layer.scale:
                about["scale"] = layer.scale
            lines = rings(contour_lines(grid, median, level))
            features.append(
                (about | {"kind": "contour"}, {"type": "MultiLineString", "coordinates": lines})
            )
            margins = marginal.margins(level)
            widths = {"pointwise band": ndtri((1 + CONFIDENCE) / 2)}
            if len(sets.strays) >= LEAST_DRAWS_FOR_BAND:
                widths["simultaneous band"] = np.quantile(
                    sets.strays[:, k], CONFIDENCE, method="weibull"
                )
            for kind, width in widths.items():
                polygons = [rings(p) for p in contour_band(grid, margins, width)]
                band = {"kind": kind, "confidence": CONFIDENCE, "standard_errors": float(width)}
                features.append((about | band, {"type": "MultiPolygon", "coordinates": polygons}))
        _write(folder / f"{layer.prefix}contours.geojson", features)
        if len(sets.areas_km2):
            with (folder / f"{layer.prefix}exceedance_area.csv").open("w", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(["realization", "threshold", "area_km2"])
                for (draw, k), area in np.ndenumerate(sets.areas_km2):
                    writer.writerow([draw, layer.thresholds[k], f"{area:.7g}"])
            summaries[layer.name] = [
                Area(
                    threshold=threshold,
                    mean_km2=areas.mean(),
                    **{f"p{p:02d}_km2": np.percentile(areas, p) for p in (5, 50, 95)},
                )
                for threshold, areas in zip(layer.thresholds, sets.areas_km2.T, strict=True)
            ]
    return summaries


def lon_lat(grid: Grid, points: Floats, crs: str | None = None) -> Floats:
    """Return the longitudes and latitudes of points in `crs`, which is by default the grid's."""
    own = grid.map_crs
    if is_local(own):
        return points.round(6)
    lon, lat = transform(points[:, 0], points[:, 1], crs or own, WGS84)
    x, y = (axis.mean(keepdims=True) for axis in grid.axes)
    middle, _ = transform(x, y, own, WGS84)
    with np.errstate(invalid="ignore"):
        return np.column_stack([lon - 360 * np.round((lon - middle) / 360), lat]).round(6)


def _write(path: Path, features: Iterable[tuple[dict[str, Any], dict[str, Any] | None]]) -> None:
    listed = [{"type": "Feature", "properties": p, "geometry": g} for p, g in features]
    document = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": listed}
    path.write_text(json.dumps(document, allow_nan=False, separators=(",", ":")))
