"""Flat grids that approximate a lon/lat grid, whose cells narrow towards the poles.

Circulant embedding needs equal cells. Where the width varies little, one flat grid stands in.
Otherwise several do, driven by the same noise, and each row blends the two nearest its own width.
"""

import math
from dataclasses import dataclass

import numpy as np

from cesim_core.geometry.grid import MAX_LATITUDE, Grid
from cesim_core.numerics.arrays import Floats

# The ratio of cell widths, as a logarithm, that one flat grid serves. At its ends the width is 6%
# off, which moves the spread of the draws beside a station by about 1.5%.
LOG_WIDTH_PER_BAND = 0.12


@dataclass(frozen=True)
class Bands:
    planes: list[Grid]
    blend: Floats  # (planes, rows); each column sums to 1.
    width_error: float  # The most by which a row's cell width differs from its stand-in's.

    @classmethod
    def of(cls, grid: Grid) -> "Bands":
        def plane(step_km: Floats) -> Grid:
            return Grid(grid.shape, (0.0,) * len(grid.shape), tuple(step_km.tolist()))

        single = np.ones((1, grid.shape[0]), np.float32)
        if not grid.is_geographic:
            return cls([plane(grid.step_km())], single, 0.0)
        equator = grid.step_km(-grid.origin[0] / grid.step[0])
        latitudes = np.clip(grid.axes[1], -MAX_LATITUDE, MAX_LATITUDE)  # Padding may pass a pole.
        widths = np.log(np.cos(np.radians(latitudes)))
        spread = float(np.ptp(widths))
        if spread <= LOG_WIDTH_PER_BAND:
            middle = math.exp(widths.min() + spread / 2)
            return cls([plane(equator * (1, middle))], single, math.expm1(spread / 2))
        levels = np.linspace(widths.min(), widths.max(), math.ceil(spread / LOG_WIDTH_PER_BAND) + 1)
        blend = np.array([np.interp(widths, levels, unit) for unit in np.eye(len(levels))])
        # The blend is linear in the width, so what is left is of second order.
        error = (levels[1] - levels[0]) ** 2 / 8
        planes = [plane(equator * (1, math.exp(level))) for level in levels]
        return cls(planes, blend.astype(np.float32), float(error))
