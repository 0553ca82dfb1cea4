"""The points at which a prior is wanted: a job's stations, cells or sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.formats.vs30 import ScatteredVs30
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Places:
    """Points in some CRS, as arrays that broadcast. `kind` names them in messages."""

    kind: str
    x: Floats
    y: Floats
    crs: str
    vs30: Floats | float = np.nan
    ids: Sequence[str] = ()  # Those of stations and sites.

    @classmethod
    def cells(cls, grid: Grid) -> "Places":
        return cls("cells", grid.axes[0], grid.axes[1][:, None], grid.map_crs)

    @classmethod
    def stations(cls, table: StationTable, grid_crs: str) -> "Places":
        crs = WGS84 if table.geographic else grid_crs
        return cls("stations", table.x, table.y, crs, table.vs30, table.ids)

    @classmethod
    def nowhere(cls, crs: str) -> "Places":
        return cls("sites", np.empty(0), np.empty(0), crs, np.empty(0))

    def to(self, crs: str) -> tuple[Floats, Floats]:
        return transform(self.x, self.y, self.crs, crs)

    @cached_property
    def lon_lat(self) -> tuple[Floats, Floats]:
        return self.to(WGS84)

    def subset(self, rows: Bools) -> Self:
        vs30 = np.broadcast_to(self.vs30, rows.shape)[rows]
        ids = list(compress(self.ids, rows))
        return replace(self, x=self.x[rows], y=self.y[rows], vs30=vs30, ids=ids)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    def sample(self, raster: Raster | ScatteredVs30) -> Floats:
        return raster.sample(self.x, self.y, self.crs)

    def covered(self, raster: Raster, part: str) -> Floats:
        """Return samples of a raster that must have data at every one of these places."""
        return self.complete(self.sample(raster), part)

    def complete(self, values: Floats, part: str) -> Floats:
        """Return a file's values at these places, shaped (bands, *places), unless one is NaN."""
        if (gaps := np.isnan(values).any(axis=0)).any():
            x, y = (np.broadcast_to(axis, gaps.shape)[gaps][0] for axis in (self.x, self.y))
            raise InputError(
                f"The {part} file has no data for some of the {self.kind}, such as at "
                f"({x:.8g}, {y:.8g}). Fill its gaps, or choose a grid that it covers.",
                part,
            )
        return values
