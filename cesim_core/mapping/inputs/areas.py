"""The reading of the files that outline areas: zones, and a mask."""

from cesim_core.errors import InputError
from cesim_core.formats.containers import unzipped
from cesim_core.formats.polygons import PolygonTable, read_polygons
from cesim_core.formats.raster_input import Raster, is_raster, read_raster
from cesim_core.formats.table import ReadOptions
from cesim_core.geometry.crs import is_local
from cesim_core.mapping.request.stations import FileOptions
from cesim_core.mapping.submission import File


def polygons_of(file: File | None, how: FileOptions, crs: str) -> PolygonTable | None:
    if not (file and file.role):
        return None
    return read_polygons(file.data, file.role, ReadOptions(**dict(how)), is_local(crs))


def mask_of(
    file: File | None, how: FileOptions, crs: str, max_cells: int
) -> PolygonTable | Raster | None:
    if not (file and is_raster(unzipped(file.data, "mask"))):
        return polygons_of(file, how, crs)
    raster = read_raster(file.data, "mask", max_cells, crs)
    if len(raster.values) > 1:
        raise InputError(f"The mask has {len(raster.values)} bands. Give it one.", "mask")
    return raster
