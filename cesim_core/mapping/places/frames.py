"""The box of longitudes and latitudes around a grid."""

import numpy as np

from cesim_core.geometry.crs import WGS84, transform
from cesim_core.geometry.grid import Grid

Box = tuple[float, float, float, float]  # West, south, east and north.

POINTS_A_SIDE = 33
MARGIN = 0.02  # A share of the box, for edges that bulge between those points.


def box_of(grid: Grid) -> Box:
    """Return a box that holds the whole map. Its longitudes may run on past ±180."""
    index = np.meshgrid(*(np.linspace(-0.5, n - 0.5, POINTS_A_SIDE) for n in grid.shape))
    x, y = grid.coordinates([axis.ravel() for axis in index])
    lon, lat = transform(x, y, grid.map_crs, WGS84)
    if not np.isfinite(lon + lat).all():
        return -180, -90, 180, 90
    lon = lon - 360 * np.round((lon - lon[len(lon) // 2]) / 360)
    wide, high = MARGIN * np.ptp(lon), MARGIN * np.ptp(lat)
    west, east = lon.min() - wide, lon.max() + wide
    south, north = max(lat.min() - high, -90), min(lat.max() + high, 90)
    if east - west > 270:  # It lies around a pole.
        return (-180, south, 180, 90) if north > -south else (-180, -90, 180, north)
    return float(west), float(south), float(east), float(north)
