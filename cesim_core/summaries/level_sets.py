"""Where, and over what area, a field exceeds a level: the questions that take an ensemble."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import FillType, LineType, contour_generator

from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats
from cesim_core.summaries.marginals import Marginal


class LevelSets:
    """Tallies of the realizations of one map, for each of several levels.

    `counts` has how many realizations exceed the level in each cell, and `areas_km2` the area of
    each above it. `strays` has how far each realization's contour strays from the median's: the
    largest normal score among the cells that the two put on opposite sides of the level.
    """

    def __init__(self, grid: Grid, marginal: Marginal, levels: Sequence[float]) -> None:
        self._levels, self._row_areas = levels, grid.cell_areas_km2()
        self._margins = [
            np.nan_to_num(marginal.margins(level).astype(np.float32)) for level in levels
        ]
        self.counts = np.zeros((len(levels), *grid.shape), np.int32)
        self.areas_km2, self.strays = np.empty((2, 0, len(levels)))

    def add(self, batch: Floats) -> None:
        areas, strays = np.empty((2, len(batch), len(self._levels)))
        for k, (level, margin) in enumerate(zip(self._levels, self._margins, strict=True)):
            expected, size = margin > 0, np.abs(margin)
            for draw, field in enumerate(batch):
                above = field > level
                self.counts[k] += above
                areas[draw, k] = np.count_nonzero(above, axis=1) @ self._row_areas
                strays[draw, k] = (size * (above != expected)).max()
        self.extend(areas, strays)

    def extend(self, areas_km2: Floats, strays: Floats) -> None:
        self.areas_km2 = np.vstack([self.areas_km2, areas_km2])
        self.strays = np.vstack([self.strays, strays])


def contour_lines(grid: Grid, values: Floats, level: float) -> list[Floats]:
    """Return the contour lines at a level, each shaped (vertices, 2) in the grid's coordinates."""
    x, y = grid.axes
    lines: Any = contour_generator(x, y, values, line_type=LineType.Separate).lines(level)
    return list(lines)


def contour_band(grid: Grid, margin: Floats, width: float) -> list[list[Floats]]:
    """Return the polygons where |margin| <= width, each as its outline and then its holes."""
    x, y = grid.axes
    generator = contour_generator(x, y[::-1], margin[::-1], fill_type=FillType.OuterOffset)
    filled: Any = generator.filled(-width, width) if width > 0 else ([], [])
    return [np.split(points, offsets[1:-1]) for points, offsets in zip(*filled, strict=True)]
