"""A raster in memory, and its values at any points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from rasterio.transform import Affine

from cesim_core.geometry.crs import WGS84, is_local, transform
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Floats

# Rounding in the coordinates moves a cell centre by less than this many cells.
_SNAP_CELLS = 1e-6
# Points at once: the work arrays stay in the processor's cache.
_BLOCK_POINTS = 2**13


@dataclass(frozen=True, eq=False)
class Raster:
    """A raster whose `values` are (bands, rows, columns), with NaN where there is no data.

    `transform` takes the column and row of a cell's corner to x and y in `crs`.
    A band without a name has "" in `band_names`. `notices` says what its reader had to assume.
    """

    values: Floats
    transform: Affine
    crs: CRS
    band_names: tuple[str, ...]
    notices: Notices = ()

    @classmethod
    def from_bounds(cls, values: ArrayLike, bounds: Sequence[float]) -> "Raster":
        """Return the raster of a (rows, columns) or (bands, rows, columns) array, row 0 north.

        `bounds` is west, south, east and north of the outermost cell centres, in degrees.
        East < west crosses the antimeridian.
        """
        bands = np.array(values, dtype=float, ndmin=3, order="C")
        west, south, east, north = bounds
        width = (east - west + (360 if east < west else 0)) / (bands.shape[2] - 1)
        height = (north - south) / (bands.shape[1] - 1)
        transform = Affine(width, 0, west - width / 2, 0, -height, north + height / 2)
        return cls(bands, transform, CRS(WGS84), ("",) * len(bands))

    def sample(self, x: ArrayLike, y: ArrayLike, crs: str) -> Floats:
        """Return bilinear values, (bands, *points), at x and y in `crs`, which broadcast.

        The outer half cell has the edge's values. A point outside, or in a cell with no data, is
        NaN. Beside such a cell, the neighbours that have data share its weight.
        """
        if local := self.crs.is_engineering or is_local(crs):
            x, y = transform(np.asarray(x, float), np.asarray(y, float), crs, self.crs.to_wkt())
        same = local or self.crs.equals(crs, ignore_axis_order=True)
        transformer = None if same else Transformer.from_crs(crs, self.crs, always_xy=True)
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        result = np.empty((len(self.values), x.size))
        # Points that the projection cannot place are infinite, and come out as NaN.
        with np.errstate(invalid="ignore", divide="ignore"):
            for start in range(0, x.size, _BLOCK_POINTS):
                block = slice(start, start + _BLOCK_POINTS)
                points = x.flat[block], y.flat[block]
                if transformer:
                    points = transformer.transform(*points)
                result[:, block] = self._bilinear(*points)
        return result.reshape(len(result), *x.shape)

    def _bilinear(self, x: Floats, y: Floats) -> Floats:
        bands, rows, columns = self.values.shape
        if self.crs.is_geographic:
            centre = np.dot(self.transform[:3], (columns / 2, rows / 2, 1))
            x = x - 360 * np.rint((x - centre) / 360)
        across, down = np.reshape((~self.transform)[:6], (2, 3)) @ [x, y, np.ones_like(x)]
        left, right, east = _neighbours(across, columns)
        upper, lower, south = _neighbours(down, rows)
        cells = np.array([upper * columns, lower * columns])[:, None] + np.array([left, right])
        weights = (np.array([1 - south, south])[:, None] * [1 - east, east]).reshape(4, -1)
        corners = self.values.reshape(bands, -1).take(cells.reshape(4, -1), axis=1)
        values: Floats = np.einsum("bkn,kn->bn", corners, weights)
        band, point = np.nonzero(np.isnan(values))
        if len(point):
            some, weight = corners[band, :, point], weights[:, point].T
            own = some[np.arange(len(point)), weight.argmax(axis=1)]
            shared = np.nansum(some * weight, axis=1) / (weight * ~np.isnan(some)).sum(axis=1)
            values[band, point] = np.where(np.isnan(own), np.nan, shared)
        return values


def _neighbours(position: Floats, count: int) -> tuple[Any, Any, Floats]:
    """Return the two nearest cells on one axis, and the second's weight, which is NaN outside."""
    inside = np.abs(position - count / 2) <= count / 2 + _SNAP_CELLS
    centred = np.fmin(np.fmax(position - 0.5, 0), count - 1)
    first = (centred + _SNAP_CELLS).astype(np.intp)
    weight = centred - first
    weight[weight < _SNAP_CELLS] = 0
    weight[~inside] = np.nan
    return first, np.minimum(first + 1, count - 1), weight
