"""Checks of a job's grid, and of its points against it."""

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.crs import WGS84, is_local, km_per_unit, transform
from cesim_core.geometry.grid import Grid
from cesim_core.geometry.separation import Separation
from cesim_core.notices import Notices, severe, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.shaking.rupture import Rupture

NEARBY_KM = 300.0  # A regional network records a small earthquake about this far away.
# In 29 real earthquakes of M3.4 to 8.2, the farthest station lies 995 km from the epicentre.
FOREIGN_KM, FOREIGN_SHARE, FOREIGN_COUNT = 1500.0, 0.1, 5
MAX_SCALE_ERROR = 0.02  # UTM is 20 times better; Web Mercator passes it from 12° of latitude.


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
        "from this earthquake. Check the place of the origin, and that no file holds another "
        "earthquake's stations."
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
