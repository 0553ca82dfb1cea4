"""True areas, of a grid's cells and of polygons."""

from typing import Any

import numpy as np
import shapely
from pyproj import Proj

from cesim_core.geometry.crs import is_local, km_per_unit
from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats

EQUATORIAL_KM, ECCENTRICITY = 6378.137, 0.0818191908426  # WGS84.
# An edge this long is as good as straight in any projection: it bulges by some 10 m.
STRAIGHT_DEGREES = 0.2
# Within this of the truth, areas are those of the projection's plane, as a GIS gives them.
PLANE_AREA_ERROR = 0.01
PROBES = 200
MAX_NEW_VERTICES = 2_000_000  # A wrong coordinate can make an edge of any length.


def cell_areas_km2(grid: Grid) -> Floats:
    """Return the area of each cell on the ground, as an array that broadcasts to the grid."""
    x, y = grid.axes
    height, width = map(abs, grid.step)
    if grid.is_geographic:
        per_radian = _area_from_equator(y + height / 2) - _area_from_equator(y - height / 2)
        return np.asarray(np.radians(width) * per_radian[:, None])
    return height * width * _km2_per_unit(grid.map_crs, *np.broadcast_arrays(x, y[:, None]))


def polygon_areas_km2(polygons: Any, crs: str) -> Floats:
    """Return the area of each polygon on the ground."""
    if km_per_unit(crs) is not None:
        west, south, east, north = shapely.bounds(polygons).T
        scale = _km2_per_unit(crs, (west + east) / 2, (south + north) / 2)
        return np.asarray(shapely.area(polygons) * scale)

    def equal_area(points: Floats) -> Floats:
        return np.column_stack([np.radians(points[:, 0]), _area_from_equator(points[:, 1])])

    dense = with_short_edges(polygons, STRAIGHT_DEGREES)
    return np.asarray(shapely.area(shapely.transform(dense, equal_area)))


def with_short_edges(polygons: Any, longest: float) -> Any:
    """Return the polygons with further vertices, so that no edge is much longer than this."""
    lengths = shapely.length(polygons)
    longest = max(longest, lengths[np.isfinite(lengths)].sum() / MAX_NEW_VERTICES)
    west, south, east, north = shapely.bounds(polygons).T
    large, result = np.maximum(east - west, north - south) > longest, polygons.copy()
    result[large] = shapely.segmentize(polygons[large], longest)
    return result


def _area_from_equator(lat: Floats) -> Floats:
    """Return the ellipsoid's km² from the equator to a latitude, for one radian of longitude."""
    e, sine = ECCENTRICITY, np.sin(np.radians(lat))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return np.asarray(EQUATORIAL_KM**2 * q / 2)


def _km2_per_unit(crs: str, x: Floats, y: Floats) -> Floats:
    """Return the ground's km² in a square unit of a plane, at each point or as one number."""
    plane = np.asarray((km_per_unit(crs) or 1.0) ** 2)
    if is_local(crs) or not x.size:
        return plane
    projection = Proj(crs)

    def stretch(x: Floats, y: Floats) -> Floats:
        return np.asarray(projection.get_factors(*projection(x, y, inverse=True)).areal_scale)

    probes = np.linspace(0, x.size - 1, PROBES).astype(int)
    if np.abs(stretch(x.flat[probes], y.flat[probes]) - 1).max() <= PLANE_AREA_ERROR:
        return plane
    return np.asarray(plane / stretch(np.append(x, 0), np.append(y, 0))[:-1].reshape(x.shape))
