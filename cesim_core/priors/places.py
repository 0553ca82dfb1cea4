"""The points at which a prior is wanted: a job's stations, cells or sites."""

from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.vs30 import ScatteredVs30
from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats


@dataclass(frozen=True)
class Places:
    """Points in the grid's CRS, as arrays that broadcast. `kind` names them in messages."""

    kind: str
    x: Floats
    y: Floats
    crs: str
    vs30: Floats | float = np.nan

    @classmethod
    def cells(cls, grid: Grid) -> "Places":
        return cls("cells", grid.axes[0], grid.axes[1][:, None], grid.map_crs)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    def sample(self, raster: Raster | ScatteredVs30) -> Floats:
        return raster.sample(self.x, self.y, self.crs)

    def covered(self, raster: Raster, part: str) -> Floats:
        """Samples of a raster that must have data at every one of these places."""
        values = self.sample(raster)
        if (gaps := np.isnan(values).any(axis=0)).any():
            x, y = (np.broadcast_to(axis, gaps.shape)[gaps][0] for axis in (self.x, self.y))
            raise InputError(
                f"The {part} file has no data for some of the {self.kind}, such as at "
                f"({x:.8g}, {y:.8g}). Fill its gaps, or choose a grid that it covers.",
                part,
            )
        return values
