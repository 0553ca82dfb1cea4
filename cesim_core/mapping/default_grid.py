"""The grid of a job: as given, or that of one of its files, or around what is to be mapped."""

import math

import numpy as np
import shapely
from pyproj import CRS

from cesim_core.errors import InputError
from cesim_core.formats.polygons import PolygonTable
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.sites import SiteTable
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.crs import WGS84, is_local, km_per_unit, transform
from cesim_core.geometry.grid import MAX_LATITUDE, Grid
from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.mapping.grids import covers, in_crs
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.inputs.outlines import crs_of
from cesim_core.mapping.request import GridSpec
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.ground_motion import extent_km
from cesim_core.shaking.rupture import Rupture

DEFAULT_CELLS = 500  # The most cells along a default map's longer side, before it grows to sites.
LONE_STATION_KM = 50.0
# A default map leaves out a station this many times further from the middle than nine in ten are.
STRAY_FACTOR = 4.0
# A default map grows to sites this many times further than shaking is felt, and no further.
SITE_REACH = 2.0
MAX_SITE_REACH_KM = 1000.0


def job_grid(inputs: Inputs, stations: StationTable) -> tuple[Grid, GridSpec]:
    """Return the job's grid, and the request's `grid` with its bounds and shape resolved."""
    own = _grid_of_prior(inputs)
    spec = inputs.options.grid or own or GridSpec()
    if inputs.covariates and not (own or inputs.rupture):
        spec = _on_cells_of(inputs.covariates, spec)
    if spec.bounds:
        grid = make_grid(spec, spec.bounds)
    elif own and own.bounds and own.definition == spec.definition:
        grid = make_grid(spec, own.bounds)
    elif inputs.rupture:
        grid = _around_earthquake(spec, inputs.rupture, inputs.sites)
    else:
        grid = make_grid(spec, _around_points(inputs, stations, spec.definition))
    bounds = spec.bounds if spec.bounds and spec.shape else list(grid.bounds)
    return grid, spec.model_copy(
        update={"bounds": bounds, "shape": list(grid.shape), "spacing": None}
    )


def _grid_of_prior(inputs: Inputs) -> GridSpec | None:
    if inputs.shakemap:
        return GridSpec(bounds=list(inputs.shakemap.bounds), shape=list(inputs.shakemap.shape))
    return _grid_of_raster(inputs.prior) if inputs.prior else None


def _grid_of_raster(raster: Raster) -> GridSpec | None:
    """Return the raster's own cells, unless it is rotated or is a single row or column."""
    a, (_, rows, columns) = raster.transform, raster.values.shape
    if a.b or a.d or min(rows, columns) < 2:
        return None
    corners = np.array([a @ (0.5, 0.5), a @ (columns - 0.5, rows - 0.5)])
    bounds = np.sort(corners, axis=0).ravel().tolist()
    return GridSpec(bounds=bounds, shape=[rows, columns], crs=raster.crs.to_string())


def _on_cells_of(raster: Raster, spec: GridSpec) -> GridSpec:
    """Return the grid with the raster's cells, if it gives none itself and has the same CRS."""
    own = _grid_of_raster(raster)
    if not own or spec.bounds or spec.shape or spec.spacing:
        return spec
    if is_local(spec.definition):
        is_same = km_per_unit(raster.crs.to_wkt()) == km_per_unit(spec.definition)
    else:
        is_same = raster.crs.equals(CRS(spec.definition), ignore_axis_order=True)
    return spec.model_copy(update={"bounds": own.bounds, "shape": own.shape}) if is_same else spec


def _around_points(inputs: Inputs, stations: StationTable, crs: str) -> list[float]:
    """Return bounds around the stations and sites, and the zones or mask that reach in there."""
    x, y = in_crs(stations.x, stations.y, stations.geographic, crs, "stations")
    if sites := inputs.sites:
        site_x, site_y = in_crs(sites.x, sites.y, sites.geographic, crs, "sites")
        x, y = np.append(site_x, x), np.append(site_y, y)
    bounds = bounds_around(x, y, crs, keep=len(sites.ids) if sites else 0)
    low, high = np.reshape(bounds, (2, 2))
    corners = [low[None], high[None]]
    for table in (inputs.zones, inputs.mask):
        if isinstance(table, PolygonTable):
            least, most = _boxes(table, crs, (low[0] + high[0]) / 2)
            # One that reaches much further than the stations do would only make the cells coarse.
            reach = np.max(high - low)
            taken = (least < high) & (most > low) & (least > low - reach) & (most < high + reach)
            corners += [least[taken.all(axis=1)], most[taken.all(axis=1)]]
    points = np.vstack(corners)
    return [*points.min(axis=0).tolist(), *points.max(axis=0).tolist()]


def _boxes(table: PolygonTable, crs: str, middle_x: float) -> tuple[Floats, Floats]:
    """Return the least and the greatest x and y of each part, both shaped (parts, 2)."""
    bounds = shapely.bounds(table.parts)
    x, y = transform(bounds[:, [0, 2, 2, 0]], bounds[:, [1, 1, 3, 3]], crs_of(table, crs), crs)
    if km_per_unit(crs) is None:
        with np.errstate(invalid="ignore"):
            x = x - 360 * np.round((x - middle_x) / 360)
    corners = np.stack([x, y], axis=-1)
    return corners.min(axis=1), corners.max(axis=1)


def make_grid(spec: GridSpec, bounds: list[float]) -> Grid:
    spacing = spec.spacing
    if spacing is None and spec.shape is None:
        extent = Grid.from_bounds(bounds, shape=(2, 2), crs=spec.definition).step
        least = max(map(abs, extent)) / DEFAULT_CELLS
        power = 10.0 ** math.floor(math.log10(least))
        spacing = next(k * power for k in (1, 1.25, 2, 2.5, 4, 5, 10) if k * power >= least)
    return Grid.from_bounds(bounds, shape=spec.shape, spacing=spacing, crs=spec.definition)


def bounds_around(x: Floats, y: Floats, crs: str, keep: int = 0) -> list[float]:
    """Return bounds with a margin around the points, but for strays after the first `keep`."""
    unit, finite = km_per_unit(crs), np.isfinite(x + y)
    if not finite.any():
        raise InputError("There is nothing to choose a grid around. Give grid.bounds.", "grid")
    x, y = x[finite], y[finite]
    if unit is None:
        middle = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
        x = middle + (x - middle + 180) % 360 - 180
    distances = np.hypot(x - np.median(x), y - np.median(y))
    usual = np.quantile(distances, 0.9, method="lower")
    near = (
        (distances <= STRAY_FACTOR * usual)
        | (np.arange(len(x)) < keep)
        | (len(x) < 10)
        | (usual == 0)
    )
    x, y = x[near], y[near]
    lone = LONE_STATION_KM / (1 if is_local(crs) else unit or KM_PER_DEGREE)
    margin = 0.05 * max(np.ptp(x), np.ptp(y)) or lone
    digits = 1 - math.floor(math.log10(margin))
    bounds = np.round(
        [x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin], digits
    )
    if unit is None and (np.abs(bounds[1::2]).max() > MAX_LATITUDE or np.ptp(bounds[::2]) > 180):
        raise InputError(
            "The points lie too near a pole or too far apart for one lon/lat map. "
            "Give grid.bounds, or a projected grid.crs.",
            "grid",
        )
    return list(bounds.tolist())


def _around_earthquake(spec: GridSpec, rupture: Rupture, sites: SiteTable | None) -> Grid:
    """Return a grid over the felt shaking, with more cells out to the sites that still shake.

    The earthquake alone fixes where the cells lie and how large they are, so that no site changes
    the value of a cell or a town. Only a given `shape` must stretch its cells to reach the sites.
    """
    crs, radius_km = spec.definition, extent_km(rupture)
    x, y = transform(*_box_around(rupture.lon, rupture.lat, radius_km / 1.1), WGS84, crs)
    grid = make_grid(spec, bounds_around(x, y, crs))
    if sites is None:
        return grid
    x, y = in_crs(sites.x, sites.y, sites.geographic, crs, "sites")
    with np.errstate(invalid="ignore"):
        km = rupture.epicentral_km(*transform(x, y, crs, WGS84))
    wanted = (km <= min(SITE_REACH * radius_km, MAX_SITE_REACH_KM)) & ~covers(grid, x, y)
    if not wanted.any():
        return grid
    cells, last = grid.positions(np.column_stack([x, y])[wanted]), np.subtract(grid.shape, 1)
    low = np.minimum(np.ceil(cells.min(axis=0)) - 1, 0)
    high = np.maximum(np.floor(cells.max(axis=0)) + 1, last)
    (west, east), (north, south) = grid.coordinates(list(np.transpose([low, high])))
    shape = spec.shape or (high - low + 1).astype(int).tolist()
    return Grid.from_bounds([west, south, east, north], shape=shape, crs=crs)


def _box_around(lon: float, lat: float, radius_km: float) -> tuple[Floats, Floats]:
    """Return the corners of the lon/lat box around a circle."""
    height = radius_km / KM_PER_DEGREE
    width = min(height / math.cos(math.radians(lat)), 80)
    return lon + width * np.array([-1, 1, 1, -1]), lat + height * np.array([-1, -1, 1, 1])
