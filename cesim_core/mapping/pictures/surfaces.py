"""A job's rasters, read one band at a time from wherever they are stored."""

import json
import math
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from cesim_core.errors import InputError, NotFoundError
from cesim_core.geometry.crs import WGS84, local_crs, transform
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.report import Layer, Report
from cesim_core.numerics.arrays import Floats

# A band of this size is read whole and kept: 4 MB, and about a screen's worth of cells.
SMALL_CELLS = 2**20
KEPT_BANDS = 32
# rasterio's opener adds and removes a GDAL file system, and GDAL does not lock its list of them.
GDAL_LOCK = threading.RLock()


@dataclass(frozen=True)
class Outputs:
    """The files of a job that has succeeded. They never change, so `id` alone keys a cache."""

    id: str
    report: Report = field(compare=False)
    names: list[str] = field(compare=False)
    open: Callable[[str], IO[bytes]] = field(compare=False)
    is_of_job: bool = True  # False for a folder that the library wrote.

    @classmethod
    def in_folder(cls, folder: Path, report: Report) -> "Outputs":
        """Return a folder's files under a new id, since it may have held others before."""
        names = [path.name for path in folder.iterdir()]
        return cls(uuid.uuid4().hex, report, names, lambda n: (folder / n).open("rb"), False)

    @cached_property
    def grid(self) -> Grid:
        spec = self.report.request["grid"]
        crs = local_crs(spec["units"]) if spec["crs"] == "local" else spec["crs"]
        return Grid.from_bounds(spec["bounds"], shape=spec["shape"], crs=crs)

    @property
    def is_local(self) -> bool:
        """Whether the map is on a local plane, where x and y stand for longitude and latitude."""
        return bool(self.report.request["grid"]["crs"] == "local")

    @property
    def value_column(self) -> str | None:
        """The column of the station file that a plain job was asked to map, if it was."""
        request = self.report.request
        column: str | None = request.get("station_file", {}).get("value_column")
        return None if request.get("ground_motion") else column

    def features(self, name: str) -> list[dict[str, Any]]:
        if name not in self.names:
            return []
        with self.open(name) as file:
            return list(json.load(file)["features"])

    def layer(self, name: str | None) -> Layer:
        """Return the layer of this name, or by default the first."""
        for layer in self.report.layers:
            if name is None or name.casefold() == layer.name.casefold():
                return layer
        known = ", ".join(layer.name for layer in self.report.layers)
        raise NotFoundError(f"The job has no such measure. It has {known}.")

    def surface(self, name: str, band: int = 1) -> "Surface":
        rasters = [known for known in self.names if known.endswith(".tif")]
        if name not in rasters:
            raise NotFoundError(f"The job has no such raster. It has {', '.join(rasters)}.")
        layer = next(layer for layer in self.report.layers if name.startswith(layer.prefix))
        kind = name.removeprefix(layer.prefix).removesuffix(".tif")
        bands = {
            "realizations": self.report.request["realizations"],
            "quantiles": len(self.report.request["quantiles"]),
            "exceedance": len(layer.thresholds),
        }.get(kind.removeprefix("ensemble_"), 1)
        if band > bands:
            raise NotFoundError(f"The last band of {name} is {bands}.")
        return Surface(self, name, band, layer, kind)

    def statistic(self, layer: Layer, kind: str, band: int = 1) -> "Surface":
        return self.surface(f"{layer.prefix}{kind}.tif", band)

    def positions(self, lon: Floats, lat: Floats) -> Floats:
        """Return fractional rows and columns, by the same rule that placed the stations."""
        x, y = (lon, lat) if self.is_local else transform(lon, lat, WGS84, self.grid.map_crs)
        with np.errstate(invalid="ignore"):
            return self.grid.positions(np.stack(np.broadcast_arrays(x, y), axis=-1))

    def projected(self, lon_lat: Floats) -> list[Floats]:
        """Return the x and y, in the grid's CRS, of points shaped (points, 2)."""
        return self.grid.coordinates(list(self.positions(*lon_lat.T).T))

    def lon_lat(self, rows: Floats, columns: Floats) -> Floats:
        """Return lon and lat shaped (points, 2). Longitudes run on past ±180 as the map does."""
        height, width = self.grid.shape
        index = [np.append(rows, (height - 1) / 2), np.append(columns, (width - 1) / 2)]
        x, y = self.grid.coordinates(index)
        if self.is_local:
            return np.column_stack([x, y])[:-1]
        lon, lat = transform(x, y, self.grid.map_crs, WGS84)
        if not np.isfinite(lon + lat).all():
            raise InputError("The grid's edge has no longitude and latitude in its CRS.")
        return np.column_stack([lon - 360 * np.round((lon - lon[-1]) / 360), lat])[:-1]


@dataclass(frozen=True)
class Surface:
    """One band, counted from 1. `kind` is the file's name without its prefix and ending."""

    outputs: Outputs
    name: str
    band: int
    layer: Layer = field(compare=False)
    kind: str = field(compare=False)

    def overview(self) -> Floats:
        """Return the whole band, thinned to about SMALL_CELLS if it is larger."""
        with GDAL_LOCK:  # So that a screenful of tiles reads it once.
            return _overview(self)

    def at(self, positions: Floats) -> Floats:
        """Return the value of the cell that holds each position, and NaN off the map."""
        grid, cells = self.outputs.grid, np.floor(positions + 0.5)
        inside = np.all((cells >= 0) & (cells < grid.shape), axis=1)
        values, cells = np.full(len(cells), np.nan), cells[inside].astype(int)
        if not inside.any():
            return values
        if grid.size <= SMALL_CELLS:
            block = self.overview()
        else:
            first, shape = cells.min(axis=0), np.ptp(cells, axis=0) + 1
            block = self.read(first.tolist(), shape.tolist())
            cells = ((cells - first + 0.5) * block.shape / shape).astype(int)
        values[inside] = block[cells[:, 0], cells[:, 1]]
        return values

    def read(self, first: list[int], shape: list[int]) -> Floats:
        """Return a block from its first row and column, thinned to about SMALL_CELLS."""
        step = math.ceil(math.sqrt(math.prod(shape) / SMALL_CELLS))
        self.outputs.open(self.name).close()  # GDAL would hide the reason for a failure.

        def opener(path: str, mode: str = "rb") -> IO[bytes]:
            if path != self.name:  # GDAL looks for side files.
                raise FileNotFoundError(path)
            return self.outputs.open(path)

        try:
            with (
                GDAL_LOCK,
                rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_CACHEMAX=16 * 2**20),
                rasterio.open(self.name, driver="GTiff", opener=opener) as file,
            ):
                block: Floats = file.read(
                    self.band,
                    window=Window(*first[::-1], *shape[::-1]),
                    out_shape=tuple(math.ceil(n / step) for n in shape),
                )
        except RasterioIOError as error:
            raise OSError(f"{self.name} cannot be read") from error
        return block


@lru_cache(KEPT_BANDS)
def _overview(surface: Surface) -> Floats:
    return surface.read([0, 0], list(surface.outputs.grid.shape))
