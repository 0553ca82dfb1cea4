"""Rasters that users and operators bring, such as Vs30 or a prior."""

import io
import math
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cesim_core.errors import TooLargeError
from cesim_core.formats.ceilings import MAX_BYTES
from cesim_core.formats.containers import unzipped
from cesim_core.formats.raster_input.opening import is_bare_raster, opened
from cesim_core.formats.raster_input.raster import Raster
from cesim_core.formats.raster_input.source import Source, placed
from cesim_core.formats.raster_input.windows import read_window, sample_file
from cesim_core.formats.text import searchable
from cesim_core.geometry.crs import WGS84
from cesim_core.numerics.arrays import Floats

__all__ = ["Raster", "is_raster", "read_cells", "read_raster", "read_window", "sample_file"]

# GDAL inflates a whole tile, however small the image. Ordinary tiles have up to this many cells.
_ORDINARY_TILE_CELLS = 1024**2
_ZIP_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    ValueError,
)


def is_raster(content: bytes) -> bool:
    """Return whether it is a raster. It is already unzipped, unless it is a grid with its .prj."""
    return is_bare_raster(content) or _with_prj(content, 0) is not None


def read_raster(data: bytes, field: str, max_cells: int, grid_crs: str = WGS84) -> Raster:
    """Return an uploaded raster, plain or zipped. `max_cells` bounds bands × rows × columns.

    A file with no CRS is in degrees if it can be, and else in `grid_crs`.
    """
    source, values = read_cells(data, field, max_cells)
    crs, notices = placed(source, field, grid_crs)
    return Raster(values, source.transform, crs, source.band_names, notices)


def read_cells(data: bytes, field: str, max_cells: int) -> tuple[Source, Floats]:
    """Return the header and the values, without asking where on Earth they lie."""
    content, wkt = _with_prj(data, MAX_BYTES) or (unzipped(data, field), "")
    with opened(content, field, max_cells) as source:
        _check_size(source, field, max_cells)
        values = np.ascontiguousarray(source.read(*(slice(0, n) for n in source.shape[1:])))
        return replace(source, wkt=source.wkt or wkt), values


def _with_prj(data: bytes, most_bytes: int) -> tuple[bytes, str] | None:
    """Return the first `most_bytes` of a zipped ESRI ASCII grid, and the CRS from its .prj file."""
    if data.startswith(b"PK"):
        with suppress(*_ZIP_FAULTS), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {
                member.filename.lower().rpartition(".")[2]: member
                for member in archive.infolist()
                if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                and "__MACOSX" not in member.filename
            }
            with archive.open(members["asc"]) as grid, archive.open(members["prj"]) as crs:
                return grid.read(most_bytes), searchable(crs.read(2**16)).strip("\ufeff \r\n")
    return None


def _check_size(source: Source, field: str, max_cells: int) -> None:
    bands, rows, columns = source.shape
    if bands * rows * columns > max_cells:
        raise TooLargeError(
            f"The {field} raster has {bands} × {rows:,} × {columns:,} cells, "
            f"more than {max_cells:,}. Crop it to the map with gdal_translate -projwin.",
            field,
        )
    tile = source.block
    if bands * math.prod(tile) > max(max_cells, _ORDINARY_TILE_CELLS):
        raise TooLargeError(
            f"The {field} raster has tiles of {tile[0]:,} × {tile[1]:,} cells. Use smaller ones.",
            field,
        )
