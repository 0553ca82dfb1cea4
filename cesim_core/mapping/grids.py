"""The grid of a job: as given, or chosen around what is to be mapped, and checked against it."""

import math

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.sites import SiteTable
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.crs import WGS84, is_local, km_per_unit, transform
from cesim_core.geometry.grid import MAX_LATITUDE, Grid
from cesim_core.geometry.separation import KM_PER_DEGREE, Separation
from cesim_core.mapping.request import GridSpec
from cesim_core.notices import Notices, severe, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.shaking.ground_motion import extent_km
from cesim_core.shaking.rupture import Rupture

DEFAULT_CELLS = 500  # The most cells along a default map's longer side, before it grows to sites.
LONE_STATION_KM = 50.0
# A default map leaves out a station this many times further from the middle than nine in ten are.
STRAY_FACTOR = 4.0
# A default map grows to sites this many times further than shaking is felt, and no further.
SITE_REACH = 2.0
MAX_SITE_REACH_KM = 1000.0
NEARBY_KM = 300.0  # A regional network records a small earthquake about this far away.
# In 29 real earthquakes of M3.4 to 8.2, the farthest station lies 995 km from the epicentre.
FOREIGN_KM, FOREIGN_SHARE, FOREIGN_COUNT = 1500.0, 0.1, 5
MAX_SCALE_ERROR = 0.02  # UTM is 20 times better; Web Mercator passes it from 12° of latitude.


def choose_grid(
    spec: GridSpec,
    prior_grid: GridSpec | None,
    rupture: Rupture | None,
    stations: StationTable,
    sites: SiteTable | None,
) -> Grid:
    """Return the grid. Its default bounds are the prior's, the earthquake's or the stations'."""
    crs = spec.definition
    if spec.bounds:
        return make_grid(spec, spec.bounds)
    if prior_grid and prior_grid.bounds and prior_grid.definition == crs:
        return make_grid(spec, prior_grid.bounds)
    if rupture:
        return _around_earthquake(spec, rupture, sites)
    x, y = in_crs(stations.x, stations.y, stations.geographic, crs, "stations")
    if sites:
        site_x, site_y = in_crs(sites.x, sites.y, sites.geographic, crs, "sites")
        x, y = np.append(site_x, x), np.append(site_y, y)
    return make_grid(spec, bounds_around(x, y, crs, keep=len(sites.ids) if sites else 0))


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


def in_crs(x: Floats, y: Floats, geographic: bool, crs: str, field: str) -> tuple[Floats, Floats]:
    if geographic:
        return transform(x, y, WGS84, crs)
    if km_per_unit(crs) is None and (np.any(np.abs(x) > 360) or np.any(np.abs(y) > 90)):
        raise InputError(
            f"The {field} have x and y that are not longitudes and latitudes, but the grid is in "
            "degrees. If they are metres, name their CRS in grid.crs; if they are swapped, "
            "exchange them.",
            field,
        )
    return x, y


def covers(grid: Grid, x: Floats, y: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        positions = grid.positions(np.column_stack([x, y]))
    return np.asarray(np.all((positions >= -0.5) & (positions <= np.add(grid.shape, -0.5)), axis=1))


def check_overlap(grid: Grid, x: Floats, y: Floats, geographic: bool) -> Notices:
    """Return a warning if no station is on the map. Refuse those that seem swapped."""
    crs = grid.map_crs
    if not len(x) or covers(grid, *in_crs(x, y, geographic, crs, "stations")).any():
        return ()
    swapped = transform(y, x, WGS84, crs) if geographic else (y, x)
    if covers(grid, *swapped).mean() >= 0.5 and not (geographic and _any_near(grid, x, y)):
        raise InputError(
            "No station lies on the map, but most would with their two coordinates exchanged. "
            "Longitude and latitude seem swapped, in the stations or in grid.bounds.",
            "stations",
        )
    west, south, east, north = grid.bounds
    if not grid.is_geographic and geographic and covers(grid, x, y).mean() >= 0.5:
        raise InputError(
            f"The bounds {[west, south, east, north]} look like degrees, but {crs} is projected. "
            "Give them in its units, or use EPSG:4326.",
            "grid.bounds",
        )
    text = "No station lies on the map. Check the grid's bounds and CRS."
    return (warning("stations_off_map", text),)


def check_distances(grid: Grid, rupture: Rupture | None, stations: StationTable) -> Notices:
    """Return a severe notice if the map, or many stations, seem not to be this earthquake's."""
    if rupture is None:
        return ()
    lon, lat = np.array([[rupture.lon], [rupture.lat]])
    is_far = not (covers(grid, lon, lat).any() or _any_near(grid, lon, lat))
    if grid.is_geographic and is_far and covers(grid, lat, lon).any():
        text = "The epicentre is far from the map. Latitude and longitude seem swapped in one."
        return (severe("grid_seems_swapped", text),)
    crs = WGS84 if stations.geographic else grid.map_crs
    with np.errstate(invalid="ignore"):
        km = rupture.epicentral_km(*transform(stations.x, stations.y, crs, WGS84))
    far = km[km > FOREIGN_KM]
    if len(far) < max(FOREIGN_COUNT, FOREIGN_SHARE * len(km)):
        return ()
    text = (
        f"{len(far):,} of the {len(km):,} stations lie about {round(np.median(far), -2):,.0f} km "
        "from this earthquake. If a file holds another earthquake's stations, remove it."
    )
    return (severe("stations_far_away", text),)


def cell_km(grid: Grid) -> float:
    """Return the longer side of a cell in km, to two digits."""
    return float(f"{np.abs(grid.step_km()).max():.2g}")


def _any_near(grid: Grid, lon: Floats, lat: Floats) -> bool:
    """Return whether a point lies so near the map's middle that it may well be where it says."""
    x, y = (axis.mean(keepdims=True) for axis in grid.axes)
    middle_lon, middle_lat = transform(x, y, grid.map_crs, WGS84)
    return bool(np.any(Separation.great_circle(middle_lon, middle_lat, lon, lat).km <= NEARBY_KM))


def check_scale(grid: Grid) -> Notices:
    """Return a warning if the projection stretches distances, which are measured in its plane."""
    if grid.is_geographic or is_local(grid.crs):
        return ()
    west, south, east, north = grid.bounds
    x, y = np.array([west, east, east, west]), np.array([south, south, north, north])
    step = 0.1 / (km_per_unit(grid.crs) or 1)
    _, across, up = np.eye(3)[:, :, None] * step
    lon, lat = transform(x + across, y + up, grid.map_crs, WGS84)
    if not np.isfinite(lon + lat).all():
        raise InputError(f"The bounds reach beyond the Earth in {grid.crs}.", "grid.bounds")
    on_ground = Separation.great_circle(lon[0], lat[0], lon[1:], lat[1:]).km
    error = float(np.abs(0.1 / np.maximum(on_ground, 1e-9) - 1).max())
    if error <= MAX_SCALE_ERROR:
        return ()
    text = (
        f"Distances are measured in the plane of {grid.crs}, where they differ from those on the "
        f"ground by up to {error:.0%}. Use lon/lat or a local projection such as UTM."
    )
    return (warning("projection_stretched", text),)
