"""Parts of a raster on disk, which may be far too large to read whole."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from rasterio.transform import Affine

from cesim_core.formats.raster_input.opening import opened
from cesim_core.formats.raster_input.raster import Raster
from cesim_core.formats.raster_input.source import Source, placed
from cesim_core.geometry.crs import WGS84
from cesim_core.numerics.arrays import Floats

# The most that is in memory at once, beside the result.
_READ_CELLS = 2**22
# Points in one square of this many cells a side share a read.
_SQUARE_CELLS = 256
# Enough to follow the curved edges of a box of longitude and latitude in a projection.
_EDGE_POINTS = 65


def read_window(path: Path, bounds: Sequence[float], field: str, max_cells: int) -> Raster | None:
    """Return the cells around west, south, east and north in degrees, or None if there are none.

    East < west, or east > 180, crosses the antimeridian. Where the window has more than
    `max_cells`, every n-th row and column is kept.
    """
    west, south, east, north = bounds
    lon = np.linspace(west, east + (360 if east < west else 0), _EDGE_POINTS)
    lon, lat = np.meshgrid(lon, np.linspace(south, north, _EDGE_POINTS))
    with opened(path, field, max_cells) as source:
        crs, _ = placed(source, field)
        across, down = _positions(source, crs, lon.ravel(), lat.ravel(), whole=True)
        known = np.isfinite(across + down)
        return _around(source, crs, across[known], down[known], max_cells) if known.any() else None


def sample_file(path: Path, lon: ArrayLike, lat: ArrayLike, field: str) -> Floats:
    """Return what `Raster.sample` of the whole file would, reading only cells near the points."""
    lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
    shape, lon, lat = lon.shape, lon.ravel(), lat.ravel()
    with opened(path, field, _READ_CELLS) as source:
        crs, _ = placed(source, field)
        values = np.full((source.shape[0], len(lon)), np.nan)
        across, down = _positions(source, crs, lon, lat, whole=False)
        known = np.flatnonzero(np.isfinite(across + down))
        squares = down[known] // _SQUARE_CELLS + 1j * (across[known] // _SQUARE_CELLS)
        order = np.argsort(squares)
        starts = np.unique(squares[order], return_index=True)[1]
        for some in np.split(known[order], starts)[1:]:
            if window := _around(source, crs, across[some], down[some], _READ_CELLS):
                values[:, some] = window.sample(lon[some], lat[some], WGS84)
    return values.reshape(-1, *shape)


def _positions(source: Source, crs: CRS, lon: Floats, lat: Floats, whole: bool) -> Any:
    """Columns and rows. `whole` keeps the points in one piece where longitudes wrap."""
    x, y = lon, lat
    if not crs.equals(WGS84, ignore_axis_order=True):
        transformer = Transformer.from_crs(WGS84, crs, always_xy=True)
        x, y = np.array(transformer.transform(lon.tolist(), lat.tolist()))
    with np.errstate(invalid="ignore"):
        if crs.is_geographic:
            x = x - 360 * np.rint((x - lon) / 360)
            centre = (source.transform @ (source.shape[2] / 2, source.shape[1] / 2))[0]
            x = x - 360 * np.rint(((x.mean() if whole else x) - centre) / 360)
        return np.reshape((~source.transform)[:6], (2, 3)) @ [x, y, np.ones_like(x)]


def _around(source: Source, crs: CRS, across: Floats, down: Floats, most: int) -> Raster | None:
    bands, height, width = source.shape
    turn = round(360 / abs(source.transform.a)) if crs.is_geographic and source.transform.a else 0
    wraps = 0 < turn <= width
    for step in range(1, max(height, width) + 1):
        rows = _span(down, step, height)
        columns = _span(across, step, None if wraps else width)
        if bands * len(rows) * len(columns) <= most:
            break
    if not rows or not columns:
        return None
    stored = np.array(columns) % (turn if wraps else width)
    runs = np.split(stored, np.flatnonzero(np.diff(stored) < 0) + 1)
    values = np.concatenate([_thinned(source, rows, run, step) for run in runs], axis=2)
    corner = Affine.translation(columns[0] + (1 - step) / 2, rows[0] + (1 - step) / 2)
    return Raster(values, source.transform @ corner @ Affine.scale(step), crs, source.band_names)


def _span(positions: Floats, step: int, count: int | None) -> range:
    """Return the cells that the positions lie between."""
    first, last = math.floor(positions.min()) - 1, math.ceil(positions.max()) + step
    if count is None:
        return range(first, last + 1, step)
    return range(max(first, 0), min(last + 1, count), step)


def _thinned(source: Source, rows: range, columns: Any, step: int) -> Floats:
    across = slice(int(columns[0]), int(columns[-1]) + 1)
    at_once = max(1, _READ_CELLS // (source.shape[0] * (across.stop - across.start) * step))
    strips = (rows[start : start + at_once] for start in range(0, len(rows), at_once))
    return np.concatenate(
        [source.read(slice(s[0], s[-1] + 1), across)[:, ::step, ::step].copy() for s in strips],
        axis=1,
    )
