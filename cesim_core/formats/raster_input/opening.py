"""Tells a raster's format from its first bytes, and opens it."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.raster_input import gdal, netcdf
from cesim_core.formats.raster_input.source import Source
from cesim_core.formats.raster_input.text_grid import is_text_grid, read_text_grid

HEAD_BYTES = 1024
_SMALL_BYTES = 2**20


def is_bare_raster(data: bytes) -> bool:
    return data.startswith((*gdal.DRIVERS, *netcdf.SIGNATURES)) or is_text_grid(data)


def opened(file: bytes | Path, field: str, max_cells: int) -> AbstractContextManager[Source]:
    """Open a user's upload, given as bytes, or the operator's file, given as a path."""
    head = _head(file, field) if isinstance(file, Path) else file[:HEAD_BYTES]
    if head[:4] in gdal.DRIVERS:
        return gdal.opened(file, gdal.DRIVERS[head[:4]], field)
    if head.startswith(netcdf.SIGNATURES):
        return netcdf.opened(file, head, field, max_cells)
    if is_text_grid(head):
        # A cell takes two bytes of text at the least, and usually under a dozen.
        if isinstance(file, bytes) and len(file) > 12 * max_cells + _SMALL_BYTES:
            raise TooLargeError(
                f"The {field} raster has too much text for {max_cells:,} cells. "
                "Crop it, or convert it with gdal_translate -of GTiff.",
                field,
            )
        data = file.read_bytes() if isinstance(file, Path) else file
        return nullcontext(read_text_grid(data, field))
    raise InputError(
        f"The {field} file is not a GeoTIFF, NetCDF, ESRI ASCII or Surfer grid. "
        "Convert it with gdal_translate -of GTiff.",
        field,
    )


def _head(path: Path, field: str) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"The {field} file cannot be read: {error.strerror}.", field) from None
