"""Rasters out: float32, north up, with band names, units and provenance."""

import errno
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.transform import Affine

from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats

FORMAT_VERSION = 1
# By default GDAL keeps a twentieth of the machine's memory in unwritten blocks.
_OPTIONS = {"GDAL_CACHEMAX": 16 * 2**20, "GDAL_PAM_ENABLED": "NO"}
_STRIP_BYTES = 2**20


@dataclass(frozen=True)
class Legend:
    """What a file says about its bands."""

    names: Sequence[str]
    units: str
    tags: Mapping[str, str]
    nodata: float | None = None


def write_cog(path: Path, grid: Grid, bands: Sequence[Floats], legend: Legend) -> None:
    """Write a Cloud Optimized GeoTIFF. Compression would take longer than computing the maps."""
    # A small map is one tile, as small as TIFF allows, since the padding is written too.
    side = int(np.clip(16 * math.ceil(max(grid.shape) / 16), 128, 512))
    options = {"compress": "NONE", "resampling": "AVERAGE", "blocksize": side}
    # Opened as a COG, the file would be made as it closes, with the GIL held. `copy` releases it.
    with _created(Path("bands"), grid, legend, "MEM") as held:
        for number, band in enumerate(bands, 1):
            held.write(band.astype(np.float32), number)
        try:
            rasterio.shutil.copy(held, path, driver="COG", **options)
        except CPLE_BaseError as error:
            raise OSError(f"{path.name} could not be written: {error}") from error
    _check_written(path, len(bands) * grid.size)


class BandWriter:
    """Takes bands in order, a batch at a time. Make one with `band_writer`."""

    def __init__(self, file: IO[bytes], starts: Iterable[int]) -> None:
        self._file, self._starts = file, iter(starts)

    def write(self, bands: Floats) -> None:
        for band in bands:
            self._file.seek(next(self._starts))
            self._file.write(np.ascontiguousarray(band, np.float32).data)


@contextmanager
def band_writer(path: Path, grid: Grid, legend: Legend) -> Iterator[BandWriter]:
    """Open a plain band-interleaved GeoTIFF, which is ten times as quick to write as a COG.

    GDAL lays out an empty file, and the bands go straight to their places, past its block cache.
    Through rasterio they take 65% more processor time.
    """
    height, row_bytes = grid.shape[0], 4 * grid.shape[1]
    # Even strips, since the last takes a whole strip's room.
    rows = math.ceil(height / math.ceil(height / max(1, _STRIP_BYTES // row_bytes)))
    options = {"interleave": "band", "blockysize": rows, "bigtiff": "IF_SAFER", "sparse_ok": False}
    # Given a nodata value at once, GDAL would first write it to every cell.
    with _created(path, grid, replace(legend, nodata=None), "GTiff", **options):
        pass
    _check_written(path, len(legend.names) * grid.size)
    with rasterio.Env(**_OPTIONS), rasterio.open(path, "r+") as file:
        if legend.nodata is not None:
            file.nodata = legend.nodata
        rows = file.block_shapes[0][0]
        last = (height - 1) // rows
        starts, ends = (
            [int(file.get_tag_item(f"BLOCK_OFFSET_0_{strip}", "TIFF", k)) for k in file.indexes]
            for strip in (0, last)
        )
    assert np.all(np.subtract(ends, starts) == last * rows * row_bytes), "Strips lie apart."
    with path.open("r+b") as pixels:
        yield BandWriter(pixels, starts)


@contextmanager
def _created(path: Path, grid: Grid, legend: Legend, driver: str, **options: Any) -> Iterator[Any]:
    (rows, columns), (north, west), (height, width) = grid.shape, grid.origin, grid.step
    count = len(legend.names)
    with (
        rasterio.Env(**_OPTIONS),
        rasterio.open(
            path,
            "w",
            driver,
            columns,
            rows,
            count,
            grid.crs,
            Affine(width, 0, west - width / 2, 0, height, north - height / 2),
            "float32",
            legend.nodata,
            **options,
        ) as file,
    ):
        file.descriptions, file.units = legend.names, [legend.units] * count
        file.update_tags(**legend.tags, units=legend.units, format_version=FORMAT_VERSION)
        yield file


def _check_written(path: Path, values: int) -> None:
    """Raise if the file is too short. GDAL only logs a write that fails as the file closes."""
    if path.stat().st_size < 4 * values:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path.name)
